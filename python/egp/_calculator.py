"""The calculator that runs fitted models."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators import calculator
from ase.outputs import Properties, all_outputs

from ._atoms import stated_charge, to_structure
from ._objects import Array, Posterior, Prediction
from ._session import _warn, load, shared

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
    "energies": ("energy", "atom_energies"),
    "stresses": ("energy", "atom_stresses"),
    "dipole": ("dipole", "value"),
    "polarizability": ("polarizability", "value"),
}
_NOVELTIES = [f"{name}_novelty" for name in _SOURCES]
_OUTPUTS = {"energy": 1, "dipole": 3, "polarizability": 9}
_VOIGT_ORDER = [0, 4, 8, 5, 2, 1]


class _Later:
    """A result that has not been computed yet."""

    def __init__(self, compute: Callable[..., Any], *args: object) -> None:
        self.compute = functools.partial(compute, *args)


class _Results(dict[str, Any]):
    """Results of which some are computed when they are first read."""

    def __getitem__(self, name: str) -> Any:
        if isinstance(value := super().__getitem__(name), _Later):
            value = self[name] = value.compute()
        return value

    def __iter__(self) -> Iterator[str]:
        # Python copies the stored values of a dict directly, unless its class defines this.
        return super().__iter__()

    # Unlike a dict's own methods, these read each value through `__getitem__`.
    get: Any = MutableMapping.get
    items: Any = MutableMapping.items
    values: Any = MutableMapping.values
    popitem: Any = MutableMapping.popitem
    setdefault: Any = MutableMapping.setdefault

    def pop(self, name: str, /, *default: Any) -> Any:
        self.get(name)
        return super().pop(name, *default)

    def copy(self) -> _Results:
        return _Results(super().items())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _factor(role: str, given: str | None, fitted: str | None) -> float:
    """The size in ASE's units of the unit that the user has given, or that the model was fitted with."""
    given, fitted = (unit and unit.lower().replace("/", "_") for unit in (given, fitted))
    if given and fitted and given != fitted:
        raise ValueError(f"the model was fitted in {fitted}, and {role}_unit is {given}; leave the option out")
    unit, known = fitted or given, _UNITS[role]
    if unit is None:
        return 1.0
    if unit not in known:
        raise ValueError(f"unknown {role}_unit `{unit}` (known: {', '.join(sorted(known))})")
    return float(known[unit])


def _shaped(name: str, values: Any) -> Any:
    """A property in the shape that ASE expects."""
    if name == "energy":
        return np.asarray(values).item()
    if name == "stress":
        return values.ravel()[_VOIGT_ORDER]
    if name == "stresses":
        return values[:, _VOIGT_ORDER]
    return values.reshape(-1, 3) if name in ("forces", "polarizability") else values.ravel()


def evaluate(model: Posterior, structure: dict[str, Any], factor: float = 1.0, novelty: bool = False) -> dict[str, Any]:
    """All properties of a local model of the energy, from one pass."""
    code = "model.evaluate(structures([frame]), #{ novelty: novelty })"
    found = shared().evaluate(code, model=model._handle, frame=structure, novelty=novelty)
    names = {"atom_energies": "energies", "atom_stresses": "stresses"}
    return {names.get(key, key): _shaped(names.get(key, key), factor * values) for key, values in found.items()}


def _predict(model: Posterior, structure: dict[str, Any], name: str) -> Prediction:
    code = "model.predict(structures([frame]), #{ of: of })"
    prediction: Prediction = shared().evaluate(code, model=model._handle, frame=structure, of=_SOURCES[name][1])
    return prediction


class Calculator(calculator.Calculator):  # type: ignore[misc]
    """Energy, forces, stress, dipole and polarisability, from whichever of the three models it is given.

    A model is a posterior or the path of a saved one, with lengths in ångström. The results are in ASE's units: eV,
    Å, e Å, and e Å² / V for the polarisability. A model that was trained on other units must have been given its unit,
    or needs the unit option.

    Beside each property, `results` has its error bars in the same shape and unit, such as `forces_error` and
    `forces_sd`, and its novelty, such as `forces_novelty`. `novelty` is the largest of those. A local model also has
    `atom_novelty`, the error to expect in each atom's force. All these are computed only when they are read. Besides,
    every `errors_every` geometries get a warning if they are unlike the training data. `errors=False` leaves all out.

    Assigning to `energy`, `dipole` or `polarizability` replaces that model.
    """

    atoms: Atoms | None
    results: Any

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
        errors_every: int = 50,
    ) -> None:
        super().__init__()
        if errors_every < 1:
            raise ValueError(f"errors_every must be at least 1, and is {errors_every}")
        self._units = {"energy": energy_unit, "dipole": dipole_unit, "polarizability": polarizability_unit}
        self._factors = {role: _factor(role, unit, None) for role, unit in self._units.items()}
        self._errors, self._errors_every, self._geometries = errors, errors_every, 0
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
            if role != "energy" and not (self._units[role] or posterior.get("unit")):
                _warn(f"the model of the {role} names no unit, so it is taken to be in ASE's; give {role}_unit")
            self._models[role] = posterior
        self.implemented_properties = [name for name, (source, _) in _SOURCES.items() if source in self._models]
        self._has_potential = "energy" in self._models and self._models["energy"].get("has_potential")
        if "energy" in self._models:
            self.implemented_properties.append("free_energy")
            lacking = [] if self._has_potential else ["energies", "stresses"]
            # A global model sees no cell.
            for name in lacking + (["stress"] if self._models["energy"].plan.get("kind") == "global" else []):
                self.implemented_properties.remove(name)
        self.results = _Results()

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
        if state != self._state or self.atoms is None or not isinstance(self.results, _Results):
            self.atoms, self._state, self.results = atoms.copy(), state, _Results()
            self._geometries += 1

        wanted = {"energy" if name == "free_energy" else name for name in properties}
        if unknown := wanted.difference(self.implemented_properties):
            raise calculator.PropertyNotImplementedError(f"the calculator has no model that gives {sorted(unknown)}")
        if wanted & {"forces", "stress"}:
            # The energy adds little to their cost, and ASE's optimisers and trajectories ask for it next.
            wanted.add("energy")
        if wanted & {"stress", "stresses"} and not atoms.pbc.any():
            raise calculator.PropertyNotImplementedError("a structure without a periodic cell has no stress")
        for role, model in self._models.items():
            names = [name for name in wanted if _SOURCES[name][0] == role and name not in self.results]
            if names:
                self._add(role, model, names, to_structure(self.atoms))

    def _add(self, role: str, model: Posterior, names: list[str], structure: dict[str, Any]) -> None:
        """Computes some properties of one model."""
        factor, results = self._factors[role], self.results
        predict = functools.cache(functools.partial(_predict, model, structure))

        def read(name: str, what: str) -> Any:
            return _shaped(name, factor * predict(name).get(what))

        if role == "energy" and self._has_potential:
            found = evaluate(model, structure, factor)
            if not self.atoms or not self.atoms.pbc.any():
                found = {name: found[name] for name in ("energy", "forces", "energies")}
            results.update(found)
            names = [name for name in ("energy", "forces", "stress") if name in found]
            if self._errors:
                results["atom_novelty"] = _Later(lambda: evaluate(model, structure, factor, True)["atom_novelty"])
        else:
            results.update({name: read(name, "mean") for name in names})
        if "energy" in names:
            results["free_energy"] = results["energy"]
        if not self._errors:
            return

        for name in names:
            results.update({f"{name}_{what}": _Later(read, name, what) for what in ("sd", "error")})
            results[f"{name}_novelty"] = _Later(lambda own: predict(own).novelty[0], name)
        results["novelty"] = _Later(lambda: max(results[key] for key in _NOVELTIES if key in results))
        if role in names and (self._geometries - 1) % self._errors_every == 0:
            # This warns of a geometry that is unlike the training data.
            results[f"{role}_novelty"]

    def export_properties(self) -> Properties:
        """The results that ASE has names for, as `atoms.get_properties` gives them."""
        return Properties({name: self.results[name] for name in self.results if name in all_outputs})

    def get_polarizability(self, atoms: Atoms | None = None) -> Array:
        return np.asarray(self.get_property("polarizability", atoms))
