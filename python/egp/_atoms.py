"""ASE's Atoms as the maps that scripts use for structures, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.stress import voigt_6_to_full_3x3_stress
from numpy.typing import NDArray


def as_frames(value: object) -> list[Atoms] | None:
    """The frames of one Atoms, or of a list or a trajectory of them. It is None for anything else."""
    if isinstance(value, Atoms):
        return [value]
    if isinstance(value, (str, bytes, dict, np.ndarray)) or not hasattr(value, "__iter__"):
        return None
    if isinstance(value, Sequence) and not (value and isinstance(value[0], Atoms)):
        return None
    if not isinstance(value, Sequence) and not type(value).__module__.startswith("ase.io"):
        return None
    frames: list[Atoms] = list(value)
    if not all(isinstance(frame, Atoms) for frame in frames):
        raise TypeError("a list of frames must hold nothing but Atoms")
    return frames


def to_structure(atoms: Atoms) -> dict[str, Any]:
    structure = {
        "species": [chemical_symbols[number] for number in atoms.numbers.tolist()],
        "positions": atoms.positions,
    }
    pbc = atoms.pbc.tolist()
    if any(pbc):
        structure.update(cell=atoms.cell.array, pbc=pbc)
    if "charge" in atoms.info:
        structure["charge"] = float(atoms.info["charge"])
    return structure


def from_structure(structure: dict[str, Any]) -> Atoms:
    isotopes = {"D": 2.014101778, "T": 3.016049281}
    symbols = ["H" if symbol in isotopes else symbol for symbol in structure["species"]]
    atoms = Atoms(symbols, structure["positions"], cell=structure.get("cell"), pbc=structure.get("pbc", False))
    if symbols != structure["species"]:
        atoms.set_masses([isotopes.get(symbol) for symbol in structure["species"]])
    if structure.get("charge"):
        atoms.info["charge"] = structure["charge"]
    return atoms


def rows(frames: list[Atoms], targets: Any, of_atoms: bool) -> NDArray[np.float64]:
    """Targets as a matrix with a row for each frame, or for each atom if they are `of_atoms` or differ in size."""
    parts = [np.asarray(part, dtype=float) for part in targets]
    if len(parts) == len(frames) and (of_atoms or len({part.size for part in parts}) > 1):
        for index, (atoms, part) in enumerate(zip(frames, parts, strict=True)):
            if part.size % len(atoms) != 0:
                raise ValueError(f"frame {index} has {len(atoms)} atoms, which cannot share {part.size} targets")
        return np.concatenate([part.reshape(len(atoms), -1) for atoms, part in zip(frames, parts, strict=True)])
    return np.array([part.ravel() for part in parts])


def labels(frames: list[Atoms], key: str) -> NDArray[np.float64]:
    """What each frame has under a key: in its `info`, in its arrays, or among its calculator's results."""
    found = []
    for index, atoms in enumerate(frames):
        # A calculator that several frames share has the results of only one of them.
        is_current = atoms.calc is not None and not atoms.calc.check_state(atoms)
        known = {**(atoms.calc.results if is_current else {}), **atoms.arrays, **atoms.info}
        if key not in known:
            raise KeyError(f"frame {index} has no `{key}` (known: {', '.join(sorted(known))})")
        values = np.asarray(known[key], dtype=float)
        found.append(voigt_6_to_full_3x3_stress(values) if key == "stress" and values.shape == (6,) else values)
    return rows(frames, found, of_atoms=key in frames[0].arrays or key in ("forces", "charges", "energies"))
