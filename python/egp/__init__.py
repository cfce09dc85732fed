"""Equivariant Gaussian processes for molecules and vector fields.

`fit` makes a model of ASE's Atoms, and `load` opens a saved one. Every function of the scripts is here too, such as
`rbf` and `gp`, with its options as keywords. `egp.ase` has calculators for ASE.
"""

from . import _bindings, _objects, _session
from ._fit import fit
from ._native import Error, __version__
from ._objects import Dataset, Figure, Interval, Object, Posterior, Prediction, Table
from ._session import Session, Warning, dataset, load

# `from egp import *` leaves out the functions of the scripts, since they include `sum`, `min` and `round`.
__all__ = [
    "Dataset",
    "Error",
    "Figure",
    "Interval",
    "Object",
    "Posterior",
    "Prediction",
    "Session",
    "Table",
    "Warning",
    "__version__",
    "dataset",
    "fit",
    "load",
]

globals().update({kind.__name__: kind for kind in _objects.CLASSES.values()})
for _name, _binding in _bindings.of_receiver(None).items():
    globals().setdefault(_name, _binding.function(_session.call_shared))
