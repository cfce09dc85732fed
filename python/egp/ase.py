"""Calculators for ASE, the Atomic Simulation Environment."""

from ._calculator import Calculator, Model
from ._learner import Learner

__all__ = ["Calculator", "Learner", "Model"]
