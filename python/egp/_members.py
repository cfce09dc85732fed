"""A base class for each kind of object, with the properties and methods that it has in scripts."""

from typing import Any

from ._bindings import Binding, of_receiver

# The name of each kind's class.
CLASS_NAMES = {
    "chains": "Chains",
    "data": "Dataset",
    "environments": "Environments",
    "figure": "Figure",
    "group": "Group",
    "kernel": "Kernel",
    "model": "Model",
    "path": "SamplePath",
    "posterior": "Posterior",
    "prediction": "Prediction",
    "report": "Report",
    "section": "Section",
    "selector": "Selector",
    "table": "Table",
}


def _call(name: str, args: list[Any], options: dict[str, object]) -> Any:
    return args[0].call(name, *args[1:], **options)


def _member(binding: Binding) -> object:
    if binding.is_property:
        return property(lambda own: own.get(binding.name), doc=binding.docstring())
    return binding.function(_call)


for _kind, _name in CLASS_NAMES.items():
    _members = {name: _member(binding) for name, binding in of_receiver(_kind).items()}
    globals()[f"{_name}Members"] = type(f"{_name}Members", (), _members)
