"""Sessions, and the functions that use a shared one."""

from __future__ import annotations

import functools
import itertools
import json
import os
import re
import sys
import threading
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, cast

import numpy as np

from . import _atoms, _native, _tables
from ._bindings import Closure, with_keywords
from ._objects import CLASSES, Dataset, Figure, Object, Posterior


class Warning(UserWarning):
    """The category of egp's warnings."""


class Session:
    """Runs scripts, and keeps their variables and functions from one to the next.

    Numbers, text, lists, dicts and NumPy arrays cross in both directions, and so do egp's objects. ASE's Atoms become
    data sets, and pandas' data frames become tables. An array with more than two axes keeps its first, and the others
    are flattened. Other Python threads go on while a session works, and Ctrl-C stops it.

    `threads` of 0 means one for each core, and `quiet` silences remarks.
    """

    def __init__(self, *, threads: int = 0, seed: int = 0, device: str = "auto", quiet: bool = False) -> None:
        self._native = _native.Session(threads, seed, device)
        self._lock = threading.RLock()
        self._process = os.getpid()
        self._quiet = quiet

    def run(self, code: str) -> Any:
        """Runs some code, and returns the value of its last expression."""
        with self._turn():
            return self._native.run(self, code)

    def run_file(self, path: str | PathLike[str]) -> Any:
        """Runs a script. Its imports count from its folder."""
        with self._turn():
            return self._native.run_file(self, path)

    def evaluate(self, code: str, /, **variables: object) -> Any:
        """Runs some code with more variables, and keeps nothing that it defines."""
        if self._process != os.getpid():
            # Objects outlive a fork, though their session does not.
            return shared().evaluate(code, **variables)
        with self._lock:
            return self._native.evaluate(self, code, variables)

    def call(self, function: str, /, *args: object, **options: object) -> Any:
        """Calls a script function, as in `session.call("dipole_gp", data, charge=1, unit="au")`."""
        if not function.isidentifier():
            raise ValueError(f"{function!r} cannot be the name of a function")
        given = {name: value for name, value in options.items() if value is not None}
        if function in ("normal_modes", "relaxed") and len(args) > 1 and (frames := _atoms.as_frames(args[1])):
            # A data set has no room for constraints, or for other masses than those of the isotopes of hydrogen.
            args = (args[0], frames, *args[2:])
            if frames[0].constraints:
                _warn(f"{function} moves all atoms, whatever their constraints; ASE's own tools respect them")
            if function == "normal_modes" and len(args) == 2 and frames[0].has("masses"):
                given.setdefault("masses", frames[0].get_masses())
        variables: dict[str, object] = {}

        def as_code(value: object) -> str:
            if isinstance(value, Closure):
                return value.code
            variables[name := f"argument_{len(variables)}"] = value
            return name

        arguments = [as_code(value) for value in args]
        if given:
            arguments.append(f"#{{ {', '.join(f'{json.dumps(key)}: {as_code(own)}' for key, own in given.items())} }}")
        return self._worded(f"{function}({', '.join(arguments)})", variables)

    def _worded(self, code: str, variables: dict[str, object]) -> Any:
        """Runs code that the user has not written. An error quotes that only if it holds one of the user's closures."""
        try:
            return self.evaluate(code, **variables)
        except _native.Error as error:
            message, *places = re.split(r"(?=\n *┌─)", str(error), maxsplit=1)
            raise _native.Error(with_keywords(message) + "".join(own for own in places if "|" in own)) from None

    def __setitem__(self, name: str, value: object) -> None:
        with self._turn():
            self._native.set(self, name, value)

    def __getitem__(self, name: str) -> Any:
        with self._turn():
            found = self._native.get(self, name)
        if not found:
            raise KeyError(name)
        return found[0]

    def __contains__(self, name: str) -> bool:
        with self._turn():
            return bool(self._native.get(self, name))

    def _turn(self) -> threading.RLock:
        if self._process != os.getpid():
            raise _native.Error("a session's threads do not outlive a fork; start a new session in this process")
        return self._lock

    def _wrap(self, handle: _native.Handle) -> Object:
        return CLASSES.get(handle.kind, Object)(handle, self)

    def _simplify(self, value: Any) -> object:
        """A value in the types that the native module takes, or one step nearer to them."""
        if isinstance(value, Object):
            return value._handle
        if isinstance(value, PathLike):
            return os.fspath(value)
        if isinstance(value, range):
            return list(value)
        if isinstance(value, Mapping):
            return dict(value)
        if hasattr(value, "columns") and hasattr(value, "to_dict"):
            columns = {str(name): _tables.cells(value[name]) for name in value.columns}
            return self.call("table", columns, first=list(columns))
        if hasattr(value, "__array__"):
            return _plain_array(value)
        frames = _atoms.as_frames(value)
        if frames is None and callable(value):
            raise TypeError('egp cannot call a Python function; give the closure as Rhai text, such as "|x| 2 * x"')
        if frames is None:
            raise TypeError(f"egp cannot take a value of the type {type(value).__name__}")
        return self.call("structures", [_atoms.to_structure(atoms) for atoms in frames])

    def _report(self, kind: str, content: Any) -> None:
        if kind == "warning":
            _warn(with_keywords(content))
        elif kind == "note":
            if not self._quiet:
                print(content, file=sys.stderr)
        elif kind == "show" and _is_in_notebook():
            sys.modules["IPython.display"].display(content)
        elif isinstance(content, Figure):
            self._report("note", f"wrote {_write_numbered(content)}")
        else:
            print(content)


def _plain_array(value: Any) -> object:
    array = np.asarray(value)
    if np.ma.is_masked(value):
        array = np.ma.filled(value.astype(float), np.nan)
    if array.dtype.kind not in "biufUO":
        raise TypeError(f"egp cannot take an array of {array.dtype}")
    if array.ndim == 0 and array.dtype.kind != "f" or array.dtype.kind in "UO":
        return array.tolist()
    if array.ndim == 0:
        return float(array)
    return np.array(array.reshape(len(array), -1) if array.ndim > 2 else array, dtype=np.float64)


def _warn(message: str) -> None:
    warnings.warn(message, Warning, stacklevel=_first_level_outside())


def _first_level_outside() -> int:
    """The `stacklevel` at which a warning names the user's line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    return level


def _is_in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _write_numbered(figure: Figure) -> str:
    name = next(name for number in itertools.count(1) if not os.path.exists(name := f"figure-{number}.png"))
    png = figure.png()
    with open(name, "xb") as file:
        file.write(png)
    return name


@functools.cache
def _session_of(process: int) -> Session:
    return Session()


def shared() -> Session:
    """The session behind the package's functions. Each process has its own."""
    return _session_of(os.getpid())


Posterior._shared_session = shared


def call_shared(function: str, args: list[object], options: dict[str, object]) -> Any:
    return shared().call(function, *args, **options)


def load(path: str | PathLike[str]) -> Posterior:
    """Opens a model that a script or `egp fit` has saved. No script is run."""
    return cast(Posterior, shared().call("load", path))


def dataset(x: object, y: object = None, *, of: str | None = None, **options: object) -> Dataset:
    """A data set of points, which are the rows of an array, or of ASE's Atoms.

    `y` has the targets of each point. Atoms may differ in their elements and have cells. Their `y` may also have a row
    for each atom, or be a key such as "energy", "forces" or "dipole". `of` says what the targets are, and the keys
    "forces" and "stress" say it by themselves. The other options are those of the script function: `noise`, `weights`,
    `missing`, and for an array `species`. With `missing`, a target may be NaN or masked, and a frame may lack the key.
    """
    frames = _atoms.as_frames(x)
    if frames is None:
        return cast(Dataset, shared().call("dataset", x, y, of=of, **options))
    if isinstance(y, str):
        of = of or (y if y in ("forces", "stress") else None)
        y = _atoms.labels(frames, y, allows_gaps=bool(options.get("missing")))
    elif y is not None:
        y = _atoms.rows(frames, [y] if frames[0] is x else y, of_atoms=of == "forces")
    if (
        of == "forces"
        and isinstance(y, np.ndarray)
        and (zeroed := _atoms.first_with_zeroed_forces(frames, y)) is not None
    ):
        _warn(
            f"frame {zeroed} has forces of exactly zero on its fixed atoms, which are not those of its energy; "
            "take them from get_forces(apply_constraint=False), or make them NaN and give missing=True"
        )
    structures = [_atoms.to_structure(atoms) for atoms in frames]
    return cast(Dataset, shared().call("structures", structures, y, of=of, **options))
