"""A calculator for ASE, the Atomic Simulation Environment."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators import calculator
from ase.outputs import Properties, all_outputs

from ._atoms import stated_charge, to_structure
from ._objects import Array, Posterior
from ._session import Session, load

__all__ = ["Calculator"]

Model = Posterior | str | PathLike[str] | None

# Each unit in ASE's own: eV, e Å, and e Å² / V.
_ENERGY_UNITS = {
    "ev": 1.0,
    "hartree": units.Hartree,
    "kcal_mol": units.kcal / units.mol,
    "kj_mol": units.kJ / units.mol,
}
_DIPOLE_UNITS = {"e_angstrom": 1.0, "debye": units.Debye, "au": units.Bohr}
_POLARIZABILITY_UNITS = {
    "e_angstrom2_volt": 1.0,
    "angstrom3": 1 / (units.Bohr * units.Hartree),
    "au": units.Bohr**2 / units.Hartree,
}
_UNITS = {"energy": _ENERGY_UNITS, "dipole": _DIPOLE_UNITS, "polarizability": _POLARIZABILITY_UNITS}

# For each property, the model that gives it, and the quantity that is asked of that model.
_SOURCES = {
    "energy": ("energy", "value"),
    "forces": ("energy", "forces"),
    "stress": ("energy", "stress"),
    "dipole": ("dipole", "value"),
    "polarizability": ("polarizability", "value"),
}
_OUTPUTS = {"energy": 1, "dipole": 3, "polarizability": 9}
_VOIGT_ORDER = [0, 4, 8, 5, 2, 1]

# All that one step needs is one call of this function, which is compiled once.
_PREDICT = """fn predict_frame(model, frames, quantities, errors) {
    let data = structures(frames);
    let found = [];
    for of in quantities {
        let pred = model.predict(data, #{ of: of });
        found.push(if errors { [pred.mean, pred.sd, pred.error, pred.novelty[0]] } else { [pred.mean] });
    }
    found
}"""


@functools.cache
def _session_of(process: int) -> Session:
    session = Session()
    session.run(_PREDICT)
    return session


def _factor(role: str, given: str | None, fitted: str | None) -> float:
    """The size in ASE's units of the unit that the user has given, or that the model was fitted with."""
    if given and fitted and given != fitted:
        raise ValueError(f"the model was fitted in {fitted}, and {role}_unit is {given}; leave the option out")
    unit, known = fitted or given, _UNITS[role]
    if unit is None:
        return 1.0
    if unit not in known:
        raise ValueError(f"unknown {role}_unit `{unit}` (known: {', '.join(sorted(known))})")
    return float(known[unit])


def _shaped(name: str, values: Array) -> Any:
    """A property in the shape that ASE expects."""
    if name == "energy":
        return values.item()
    if name == "stress":
        return values.ravel()[_VOIGT_ORDER]
    return values.ravel() if name == "dipole" else values.reshape(-1, 3)


class Calculator(calculator.Calculator):  # type: ignore[misc]
    """Energy, forces, stress, dipole and polarisability, from whichever of the three models it is given.

    A model is a posterior or the path of a saved one, with lengths in ångström. The results are in ASE's units: eV,
    Å, e Å, and e Å² / V for the polarisability. A model that was trained on other units must have been given its unit,
    or needs the unit option.

    Beside each property, `results` has its error bars in the same shape and unit, such as `forces_error` and
    `forces_sd`, and its novelty, such as `forces_novelty`. `novelty` is the largest of those that have been computed.
    All this costs far more than the property itself, and `errors=False` leaves it out.

    Assigning to `energy`, `dipole` or `polarizability` replaces that model.
    """

    atoms: Atoms | None
    results: dict[str, Any]

    def __init__(
        self,
        energy: Model = None,
        dipole: Model = None,
        polarizability: Model = None,
        *,
        energy_unit: str | None = None,
        dipole_unit: str | None = None,
        polarizability_unit: str | None = None,
        errors: bool = True,
    ) -> None:
        super().__init__()
        self._units = {"energy": energy_unit, "dipole": dipole_unit, "polarizability": polarizability_unit}
        self._factors = {role: _factor(role, unit, None) for role, unit in self._units.items()}
        self._errors = errors
        self._models: dict[str, Posterior] = {}
        self._state: dict[str, object] = {}
        for role, model in [("energy", energy), ("dipole", dipole), ("polarizability", polarizability)]:
            self._replace(role, model)
        if not self._models:
            raise ValueError("the calculator needs a model of the energy, the dipole or the polarizability")

    energy = property(lambda self: self._models.get("energy"), lambda self, model: self._replace("energy", model))
    dipole = property(lambda self: self._models.get("dipole"), lambda self, model: self._replace("dipole", model))
    polarizability = property(
        lambda self: self._models.get("polarizability"), lambda self, model: self._replace("polarizability", model)
    )

    def _replace(self, role: str, model: Model) -> None:
        if model is None:
            self._models.pop(role, None)
        else:
            posterior = model if isinstance(model, Posterior) else load(model)
            outputs = posterior.get("outputs")
            if outputs != _OUTPUTS[role]:
                raise ValueError(f"a model of the {role} needs {_OUTPUTS[role]} outputs, and this one has {outputs}")
            self._factors[role] = _factor(role, self._units[role], posterior.get("unit"))
            self._models[role] = posterior
        self.implemented_properties = [name for name, (source, _) in _SOURCES.items() if source in self._models]
        if "energy" in self._models:
            self.implemented_properties.append("free_energy")
            # A global model sees no cell.
            if self._models["energy"].plan.get("kind") == "global":
                self.implemented_properties.remove("stress")
        self.results = {}

    def _get_name(self) -> str:
        return "egp"

    @staticmethod
    def _state_of(atoms: Atoms) -> dict[str, object]:
        """All that the models see. Bytes compare many times faster than ASE's own check does."""
        return {
            "positions": atoms.positions.tobytes(),
            "numbers": atoms.numbers.tobytes(),
            "cell": atoms.cell.array.tobytes(),
            "pbc": atoms.pbc.tobytes(),
            "charge": stated_charge(atoms),
            "masses": atoms.arrays["masses"].tobytes() if atoms.has("masses") else None,
        }

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        if self.atoms is None:
            return list(calculator.all_changes)
        return [name for name, now in self._state_of(atoms).items() if now != self._state.get(name)]

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] | None = tuple(calculator.all_changes),
    ) -> None:
        """Without `properties` it gives the energy, or if it has no model of that, the first property that it has."""
        if properties is None:
            properties = self.implemented_properties[:1]
        if atoms is None:
            atoms = self.atoms
        if atoms is None:
            raise ValueError("there are no atoms to calculate")
        state = self._state_of(atoms)
        if state != self._state or self.atoms is None:
            self.atoms, self._state, self.results = atoms.copy(), state, {}

        wanted = {"energy" if name == "free_energy" else name for name in properties}
        if unknown := wanted.difference(self.implemented_properties):
            raise calculator.PropertyNotImplementedError(f"the calculator has no model that gives {sorted(unknown)}")
        if wanted & {"forces", "stress"}:
            # The energy adds little to their cost, and ASE's optimisers and trajectories ask for it next.
            wanted.add("energy")
        if "stress" in wanted and not atoms.pbc.any():
            raise calculator.PropertyNotImplementedError("a structure without a periodic cell has no stress")
        for role, model in self._models.items():
            names = [name for name in wanted if _SOURCES[name][0] == role and name not in self.results]
            if names:
                self._predict(model, self._factors[role], names, atoms)

    def _predict(self, model: Posterior, factor: float, names: list[str], atoms: Atoms) -> None:
        quantities = [_SOURCES[name][1] for name in names]
        found = _session_of(os.getpid()).evaluate(
            "predict_frame(m, f, q, e)", m=model._handle, f=[to_structure(atoms)], q=quantities, e=self._errors
        )
        for name, parts in zip(names, found, strict=True):
            for ending, values in zip(["", "_sd", "_error"], parts, strict=False):
                self.results[name + ending] = _shaped(name, factor * values)
            if self._errors:
                self.results[f"{name}_novelty"] = parts[3]
                self.results["novelty"] = max(parts[3], self.results.get("novelty", 0.0))
        if "energy" in names:
            self.results["free_energy"] = self.results["energy"]

    def export_properties(self) -> Properties:
        """The results that ASE has names for, as `atoms.get_properties` gives them."""
        return Properties({name: value for name, value in self.results.items() if name in all_outputs})

    def get_polarizability(self, atoms: Atoms | None = None) -> Array:
        return np.asarray(self.get_property("polarizability", atoms))
