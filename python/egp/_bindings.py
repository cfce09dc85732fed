"""The script functions as Python functions, made from the signatures and the texts of the reference."""

from __future__ import annotations

import inspect
import json
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ._native import FUNCTIONS

# This gets a function's name, its arguments and its options.
Caller = Callable[[str, list[object], dict[str, object]], Any]

_CLOSURE = re.compile(r"\s*\|[\w\s,]*\|\s*\S")
_TAKES_TEXT = re.compile(r"title|text|message|path|[xy]|\w*name|caption|\w*labels?")
_MAP = re.compile(r"#\{ ([^{}]*) \}")
_WORDS = {"true": "True", "false": "False", "()": "None"}


@dataclass(frozen=True)
class Closure:
    """Rhai code that is an argument as it stands."""

    code: str


def closure_or_value(name: str, value: object) -> object:
    if isinstance(value, str) and _CLOSURE.match(value) and not _TAKES_TEXT.fullmatch(name):
        return Closure(value)
    return value


def python_name(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


def with_keywords(text: str) -> str:
    """A text in which the options, such as `#{ missing: true }`, are written as Python's keywords."""

    def as_keyword(option: str) -> str:
        key, _, value = option.partition(": ")
        return key if key.startswith("..") else f"{python_name(key)}={_WORDS.get(value, value or '...')}"

    return _MAP.sub(lambda found: ", ".join(as_keyword(option) for option in found[1].split(", ")), text)


@dataclass(frozen=True)
class Binding:
    """One function, method or property. `egp::functions_as_json` explains the fields."""

    name: str
    receiver: str | None
    is_property: bool
    params: list[str]
    required: int
    is_variadic: bool
    options: list[tuple[str, object]]
    topic: str
    doc: str

    def parameters(self) -> list[str]:
        """The names of the arguments in Python. One that an option has too, as in `scatter`, gets an underscore."""
        names = [f"{name}_" if name in dict(self.options) else python_name(name) for name in self.params]
        return ["self", *names[1:]] if self.receiver else names

    def signature(self) -> inspect.Signature:
        new = inspect.Parameter
        found = [
            new(name, new.POSITIONAL_OR_KEYWORD, default=new.empty if index < self.required else None)
            for index, name in enumerate(self.parameters())
        ]
        if self.is_variadic:
            found.append(new("more", new.VAR_POSITIONAL))
        found += [new(python_name(key), new.KEYWORD_ONLY, default=default) for key, default in self.options]
        return inspect.Signature(found)

    def docstring(self) -> str:
        text, _, example = self.doc.partition("  Example:\n")
        return f"{with_keywords(text)}Example, as a script:\n{example}"

    def function(self, call: Caller) -> Callable[..., Any]:
        names, signature = self.parameters(), self.signature()
        keys = {python_name(key): key for key, _ in self.options}

        def function(*args: object, **keywords: object) -> Any:
            # An unknown option is left to egp, which knows what may have been meant.
            named = {name: keywords.pop(name) for name in names if name in keywords}
            try:
                bound = signature.bind(*args, **named)
            except TypeError as error:
                raise TypeError(f"{python_name(self.name)}{signature}: {error}") from None
            bound.apply_defaults()
            given = [closure_or_value(name, value) for name, value in zip(names, bound.args, strict=False)]
            given += bound.args[len(names) :]
            while len(given) > self.required and given[-1] is None:
                given.pop()
            options = {keys.get(key, key): closure_or_value(key, value) for key, value in keywords.items()}
            return call(self.name, given, options)

        function.__name__ = function.__qualname__ = python_name(self.name)
        function.__module__, function.__doc__ = "egp", self.docstring()
        vars(function)["__signature__"] = signature
        return function


BINDINGS = [Binding(**fields) for fields in json.loads(FUNCTIONS)]


def of_receiver(receiver: str | None) -> Mapping[str, Binding]:
    """The members of one kind of object, or with None the functions, by their names in Python."""
    return {python_name(own.name): own for own in BINDINGS if own.receiver == receiver}
