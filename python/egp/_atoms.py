"""ASE's Atoms as the maps that scripts use for structures, and back."""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian, FixedLine, FixedPlane, FixScaled
from ase.data import chemical_symbols
from ase.stress import voigt_6_to_full_3x3_stress
from numpy.typing import NDArray

_ISOTOPES = {"D": 2.014101778, "T": 3.016049281}
# Masses are often rounded to whole daltons, and partial charges to a few digits.
_MASS_TOLERANCE = 0.05
_CHARGE_TOLERANCE = 0.02


def as_frames(value: object) -> list[Atoms] | None:
    """The frames of one Atoms, or of a list, a trajectory or a generator of them. It is None for anything else."""
    if isinstance(value, Atoms):
        return [value]
    if isinstance(value, (str, bytes, Mapping)) or hasattr(value, "__array__"):
        return None
    if isinstance(value, Sequence) and not (value and isinstance(value[0], Atoms)):
        return None
    # A slice of a trajectory has only a length and items.
    if not isinstance(value, Iterable) and not (hasattr(value, "__getitem__") and hasattr(value, "__len__")):
        return None
    frames: list[Any] = list(value)  # type: ignore[call-overload]
    if not isinstance(value, (Sequence, Iterator)) and frames and not isinstance(frames[0], Atoms):
        return None
    if not all(isinstance(frame, Atoms) for frame in frames):
        raise TypeError("a list or a generator of frames must hold nothing but Atoms")
    if not frames:
        raise ValueError("there are no frames; a generator gives its frames only once")
    return frames


def stated_charge(atoms: Atoms) -> float | None:
    """The total charge, if the frame's `info` or its initial charges say what it is."""
    for key in ("charge", "total_charge"):
        if atoms.info.get(key) is not None:
            return float(atoms.info[key])
    if not atoms.has("initial_charges"):
        return None
    total = float(atoms.arrays["initial_charges"].sum())
    return float(round(total)) if abs(total - round(total)) < _CHARGE_TOLERANCE else total


def with_charge(atoms: Atoms, charge: float) -> Atoms:
    """The same frame, with its calculator's results, and with this total charge."""
    charged = atoms.copy()
    charged.info["charge"], charged.calc = charge, atoms.calc
    return charged


def _species(atoms: Atoms) -> list[str]:
    """The chemical symbols, with D and T for hydrogen that has their masses."""
    species = [chemical_symbols[number] for number in atoms.numbers.tolist()]
    if atoms.has("masses"):
        for symbol, mass in _ISOTOPES.items():
            for index in np.flatnonzero((atoms.numbers == 1) & (abs(atoms.arrays["masses"] - mass) < _MASS_TOLERANCE)):
                species[index] = symbol
    return species


def to_structure(atoms: Atoms) -> dict[str, Any]:
    structure = {"species": _species(atoms), "positions": atoms.positions}
    pbc = atoms.pbc.tolist()
    if any(pbc):
        structure.update(cell=atoms.cell.array, pbc=pbc)
    if (charge := stated_charge(atoms)) is not None:
        structure["charge"] = charge
    return structure


def from_structure(structure: dict[str, Any]) -> Atoms:
    symbols = ["H" if symbol in _ISOTOPES else symbol for symbol in structure["species"]]
    atoms = Atoms(symbols, structure["positions"], cell=structure.get("cell"), pbc=structure.get("pbc", False))
    if symbols != structure["species"]:
        atoms.set_masses([_ISOTOPES.get(symbol) for symbol in structure["species"]])
    if structure.get("charge") or structure.get("states_charge"):
        atoms.info["charge"] = structure["charge"]
    return atoms


def with_gaps(values: Any) -> NDArray[np.float64]:
    """Numbers in which all that is masked is NaN."""
    if isinstance(values, (list, tuple)) and any(isinstance(part, (list, tuple, np.ma.MaskedArray)) for part in values):
        return np.array([with_gaps(part) for part in values])
    return np.asarray(np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values, dtype=float)


def rows(frames: list[Atoms], targets: Any, of_atoms: bool) -> NDArray[np.float64]:
    """Targets as a matrix with a row for each frame, or for each atom if they are `of_atoms` or differ in size."""
    parts = [with_gaps(part) for part in targets]
    if len(parts) == len(frames) and (of_atoms or len({part.size for part in parts}) > 1):
        for index, (atoms, part) in enumerate(zip(frames, parts, strict=True)):
            if part.size % len(atoms) != 0:
                raise ValueError(f"frame {index} has {len(atoms)} atoms, which cannot share {part.size} targets")
        return np.concatenate([part.reshape(len(atoms), -1) for atoms, part in zip(frames, parts, strict=True)])
    return np.array([part.ravel() for part in parts])


def _known(atoms: Atoms) -> Mapping[str, Any]:
    """A frame's `info`, its arrays, and its calculator's results, to which no constraint has been applied."""
    # A calculator that several frames share has the results of only one of them.
    is_current = atoms.calc is not None and not atoms.calc.check_state(atoms)
    return ChainMap(atoms.info, atoms.arrays, atoms.calc.results if is_current else {})


def labels(frames: list[Atoms], key: str, allows_gaps: bool) -> NDArray[np.float64]:
    """What each frame has under a key. With `allows_gaps`, a frame that lacks it gets NaN, unless all do."""
    found: dict[int, NDArray[np.float64]] = {}
    is_tensor = "stress" in key.lower() or "virial" in key.lower()
    for index, atoms in enumerate(frames):
        if (values := _known(atoms).get(key)) is not None:
            values = with_gaps(values)
            found[index] = voigt_6_to_full_3x3_stress(values) if is_tensor and values.shape == (6,) else values
    lacking = [index for index in range(len(frames)) if index not in found]
    if lacking and not (allows_gaps and found):
        known = ", ".join(sorted(_known(frames[lacking[0]])))
        advice = "; missing=True takes that as not observed" if found else ""
        raise KeyError(f"frame {lacking[0]} has no `{key}` (known: {known}){advice}")
    first, example = next(iter(found.items()))
    of_atoms = key in frames[first].arrays or key in ("forces", "charges", "energies")
    for index in lacking:
        size = example.size // len(frames[first]) * len(frames[index]) if of_atoms else example.size
        found[index] = np.full(size, np.nan)
    return rows(frames, [found[index] for index in range(len(frames))], of_atoms)


def first_with_zeroed_forces(frames: list[Atoms], forces: NDArray[np.float64]) -> int | None:
    """The first frame whose forces are exactly zero wherever its constraints hold an atom, and not everywhere."""
    sizes = [3 * len(atoms) for atoms in frames]
    if forces.size != sum(sizes):
        return None
    for index, (atoms, own) in enumerate(zip(frames, np.split(forces.ravel(), np.cumsum(sizes)[:-1]), strict=True)):
        free = np.ones((len(atoms), 3))
        for constraint in atoms.constraints:
            if isinstance(constraint, (FixAtoms, FixCartesian, FixedLine, FixedPlane, FixScaled)):
                constraint.adjust_forces(atoms, free)
        held = own[free.ravel() == 0]
        if held.size > 0 and not held.any() and own.any():
            return index
    return None
