"""sGDML's side of the comparison of forces: python sgdml_peer.py TRAIN TEST COUNT prints one JSON object.

It trains on the first COUNT frames of TRAIN, as `sgdml all` does: at lengthscales 10, 20 and so on, until the
error on a validation set rises. That set is the next 100 frames, which egp does not get. Imports are not timed.
"""

import json
import sys
import time
from typing import Any

import ase.io
import numpy as np
from sgdml.predict import GDMLPredict
from sgdml.train import GDMLTrain
from sgdml.utils.io import dataset_md5

VALIDATION = 100
LENGTHSCALES = range(10, 100, 10)


def dataset(frames: list[Any]) -> dict[str, Any]:
    data: dict[str, Any] = {
        "type": np.array("d"),
        "name": np.array("molecule"),
        "theory": np.array("unknown"),
        "z": frames[0].numbers,
        "R": np.array([frame.positions for frame in frames]),
        "E": np.array([frame.get_potential_energy() for frame in frames]),
        "F": np.array([frame.get_forces() for frame in frames]),
    }
    return {**data, "md5": dataset_md5(data)}


def force_error(model: dict[str, Any], data: dict[str, Any]) -> float:
    """The mean absolute error of the components."""
    forces = GDMLPredict(model).predict(data["R"].reshape(len(data["R"]), -1))[1]
    return float(np.abs(forces.ravel() - data["F"].ravel()).mean())


def main(train_file: str, test_file: str, count: str) -> None:
    n, frames = int(count), ase.io.read(train_file, ":")
    train, valid = dataset(frames[:n]), dataset(frames[n : n + VALIDATION])
    test = dataset(ase.io.read(test_file, ":"))

    started, trainer = time.perf_counter(), GDMLTrain()
    task = trainer.create_task(train, n, valid, VALIDATION, sig=LENGTHSCALES[0])
    best, least, fits = {}, np.inf, 0
    for lengthscale in LENGTHSCALES:
        model = trainer.train({**task, "sig": lengthscale})
        error, fits = force_error(model, valid), fits + 1
        if error > least:
            break
        best, least = model, error
    seconds = time.perf_counter() - started
    note = f"{fits} fits, and the best at a lengthscale of {best['sig']}"
    print(json.dumps({"seconds": seconds, "error": force_error(best, test), "note": note}))


if __name__ == "__main__":
    main(*sys.argv[1:])
