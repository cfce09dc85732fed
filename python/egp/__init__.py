"""Equivariant Gaussian processes for molecules and vector fields.

`load` opens a saved model, `dataset` takes NumPy arrays or ASE's Atoms, and a `Session` runs anything that a script
can. `egp.ase` has a calculator for ASE.
"""

from ._native import Error, __version__
from ._objects import Dataset, Figure, Interval, Object, Posterior, Prediction, Table
from ._session import Session, Warning, dataset, load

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
    "load",
]
