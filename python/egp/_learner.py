"""A calculator that learns a force field during the simulation that it drives."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms
from ase.calculators import calculator
from ase.calculators.singlepoint import SinglePointCalculator

from ._atoms import to_structure
from ._calculator import evaluate
from ._native import Error
from ._objects import Dataset, Posterior
from ._session import Session, Warning, dataset, load

# With fewer frames than this, the errors of a model cannot be told.
_FEWEST_FRAMES = 3
_MOST_INDUCING = 600


def _generation(frames: int) -> int:
    """The parameters are learned again whenever this changes, which is when the frames have doubled."""
    return frames.bit_length()


def _labels(frames: list[Atoms]) -> list[Dataset]:
    return [dataset(frames, "energy"), dataset(frames, "forces")]


class Learner(calculator.Calculator):  # type: ignore[misc]
    """Energy, forces and stress from a model, or from the `reference` calculator where the model is not good enough.

    The reference is asked if the error to expect in any atom's force is longer than `max_force_error`, in eV/Å. The
    model then learns that answer, and now and then its parameters again. It starts from no data.

    With `save`, the model is kept in that file, and the reference's answers in one that has `.xyz` added to its name.
    A learner that finds them goes on from there. Further options, such as `cutoff`, are those of `energy_gp`.

    `calls` counts how often this learner has asked the reference, `frames` are all the answers, and `model` is the
    posterior. If the model has answered, `results` also has `atom_novelty`.
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress"]
    atoms: Atoms | None
    results: dict[str, Any]

    def __init__(
        self,
        reference: calculator.BaseCalculator,
        max_force_error: float = 0.05,
        save: str | PathLike[str] | None = None,
        **options: object,
    ) -> None:
        super().__init__()
        if not max_force_error > 0:
            raise ValueError(f"max_force_error must be positive, and is {max_force_error}")
        self.reference, self.max_force_error = reference, max_force_error
        self.calls = 0
        self.frames: list[Atoms] = []
        self.model: Posterior | None = None
        self._options = options
        self._session = Session(quiet=True)
        self._files = None if save is None else (Path(save), Path(f"{save}.xyz"))
        if self._files is not None:
            self._resume(*self._files)

    def _resume(self, of_model: Path, of_frames: Path) -> None:
        if not of_frames.exists():
            if of_model.exists():
                raise FileExistsError(f"{of_model} would be replaced, and has no {of_frames.name} to go on from")
            if not of_model.parent.is_dir():
                raise FileNotFoundError(f"the folder of {of_model} does not exist")
            return
        self.frames = list(ase.io.read(of_frames, ":", format="extxyz"))
        self.model = load(of_model) if of_model.exists() else None
        # A run may have been killed between writing the two files.
        if self.model is None or self._session.evaluate("own.data[0].len", own=self.model) != len(self.frames):
            self._fit()

    def _get_name(self) -> str:
        return "egp"

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] | None = tuple(calculator.all_changes),
    ) -> None:
        is_same = self.atoms is not None and (atoms is None or not self.check_state(atoms))
        super().calculate(atoms)
        if self.atoms is None:
            raise ValueError("there are no atoms to calculate")
        wants_stress = "stress" in (properties or [])
        if wants_stress and not self.atoms.pbc.any():
            raise calculator.PropertyNotImplementedError("a structure without a periodic cell has no stress")
        if not (is_same and self.results):
            self.results = self._predict(self.atoms) or self._ask(self.atoms)
            self.results["free_energy"] = self.results["energy"]
        if wants_stress and "stress" not in self.results:
            # Only the reference's answers lack it, and the reference still holds this geometry.
            self.results["stress"] = self.reference.get_stress(self.atoms)

    def _knows(self, atoms: Atoms) -> bool:
        return self.model is not None and set(atoms.numbers) <= self._elements(self.frames)

    @staticmethod
    def _elements(frames: list[Atoms]) -> set[int]:
        return {number for frame in frames for number in frame.numbers.tolist()}

    def _predict(self, atoms: Atoms) -> dict[str, Any] | None:
        """The model's results, if they are good enough."""
        if self.model is None or not self._knows(atoms):
            return None
        results = evaluate(self.model, to_structure(atoms), novelty=True)
        return results if results["atom_novelty"].max() <= self.max_force_error else None

    def _ask(self, atoms: Atoms) -> dict[str, Any]:
        frame, is_known = atoms.copy(), self._knows(atoms)
        frame.set_constraint()
        frame.calc = self.reference
        forces = frame.get_forces()
        results = {"energy": frame.get_potential_energy(), "forces": forces}
        frame.calc = SinglePointCalculator(frame, **results)
        self.calls += 1
        self.frames.append(frame)
        if self._files is not None:
            draft = self._files[1].with_suffix(".draft")
            ase.io.write(draft, self.frames, format="extxyz")
            draft.replace(self._files[1])

        if self.model is not None and is_known and _generation(len(self.frames)) == _generation(len(self.frames) - 1):
            self._keep(self.model.update(_labels([frame])))
        else:
            self._fit()
        return results

    def _fit(self) -> None:
        if len(self.frames) < _FEWEST_FRAMES:
            return
        energies, forces = _labels(self.frames)
        inducing = min(_MOST_INDUCING, sum(len(frame) for frame in self.frames))
        options = {"kind": "local", "effort": "quick", "inducing": inducing, "energy_unit": "ev", **self._options}
        try:
            with warnings.catch_warnings():
                # Fits to the first few frames are poor, and the next calls of the reference mend that.
                warnings.simplefilter("ignore", Warning)
                model = self._session.call("energy_gp", energies, forces=forces, calibrate=False, **options)
                # This calibrates the expected errors, which the file and all updates then keep.
                evaluate(model, to_structure(self.frames[-1]), novelty=True)
        except Error:
            # The first frames may all be one perfect crystal.
            if self.model is not None or len(self.frames) > 3 * _FEWEST_FRAMES:
                raise
        else:
            self._keep(model)

    def _keep(self, model: Posterior) -> None:
        self.model = model
        if self._files is not None:
            model.save(self._files[0])
