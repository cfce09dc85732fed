"""What the command `egp fit` does, for ASE's Atoms or a file."""

from os import PathLike
from typing import cast

from . import _atoms
from ._objects import Dataset, Posterior
from ._session import dataset, shared


def _labels(source: object, keys: dict[str, str | None], weight: str | None, charge: float | str | None) -> object:
    """A data set for each of the `keys`, which are named after what they observe."""
    if isinstance(source, (str, PathLike)):
        return shared().call("read_labels", source, **keys, weight=weight, charge=charge)
    frames = _atoms.as_frames(source)
    if frames is None:
        raise TypeError(f"the frames must be ASE's Atoms or the path of an XYZ file, not {type(source).__name__}")
    if charge is not None:
        frames = [
            _atoms.with_charge(atoms, atoms.info[charge] if isinstance(charge, str) else charge) for atoms in frames
        ]
    if weight is not None and not any(weight in atoms.info for atoms in frames):
        raise KeyError(f"no frame has the weight `{weight}`")
    weights = None if weight is None else [float(atoms.info.get(weight, 1)) for atoms in frames]
    sets: list[Dataset] = []
    for name, key in keys.items():
        if key is not None:
            sets.append(dataset(frames, key, of=None if name == "target" else name, missing=True, weights=weights))
    return sets


def fit(
    frames: object,
    target: str,
    *,
    forces: str | None = None,
    stress: str | None = None,
    virial: str | None = None,
    weight: str | None = None,
    charge: float | str | None = None,
    unit: str | None = None,
    cutoff: float | None = None,
    effort: str = "normal",
    test: object = 0.2,
    save: str | PathLike[str] | None = None,
) -> Posterior:
    """A model of energies, dipoles or polarisabilities, whichever the `target` is, with calibrated error bars.

    `frames` are ASE's Atoms or the path of an XYZ file. `target`, `forces`, `stress`, `virial` and `weight` are keys of
    theirs, and `charge` is a key or a number. `effort` is "quick", "normal" or "full".

    The model is fitted to all the frames, and its errors on `test` are printed. That is either other frames or a share.
    For a share a second model is fitted without it, so `test=0` halves the time.
    """
    if not isinstance(target, str):
        raise TypeError("the target must be a key of the frames; for arrays, use gp(kernel).fit(dataset(x, y))")
    if target.lower() in ("forces", "force"):
        raise ValueError('forces are learned together with energies: give target="energy" and forces="forces"')
    if stress is not None and virial is not None:
        raise ValueError("give either the stress or the virial")
    keys = {"target": target, "forces": forces, "stress": stress, "virial": virial}
    labels = _labels(frames, keys, weight, charge)
    if not isinstance(test, (int, float)):
        test = _labels(test, keys, weight, charge)
    model = shared().call("fit_and_test", labels, unit=unit, cutoff=cutoff, effort=effort, test=test, save=save)
    return cast(Posterior, model)
