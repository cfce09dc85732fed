"""The peers' side of the comparisons on structures. Each task prints one JSON object. Imports are not timed.

usage: structure_peers.py descriptors|jacobians FILE RADIAL ANGULAR
       structure_peers.py silicon TRAIN TEST
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.io
import numpy as np

# These are the settings of Zuo et al., J. Phys. Chem. A 124, 731 (2020), with 1,000 sparse points.
SOAP = (
    "soap cutoff=5.4 n_max=8 l_max=8 atom_sigma=0.5 zeta=4 delta=1 covariance_type=dot_product"
    " n_sparse=1000 sparse_method=cur_points"
)


def best_time(work: Callable[[], object]) -> float:
    """The least time of three runs."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def power_spectrum(task: str, file: str, radial: str, angular: str) -> dict[str, Any]:
    import featomic

    frames = ase.io.read(file, ":")
    calculator = featomic.SoapPowerSpectrum(
        cutoff={"radius": 5.0, "smoothing": {"type": "ShiftedCosine", "width": 0.5}},
        density={"type": "Gaussian", "width": 0.3},
        basis={
            "type": "TensorProduct",
            "max_angular": int(angular),
            "radial": {"type": "Gto", "max_radial": int(radial) - 1},
        },
    )
    gradients = ["positions"] if task == "jacobians" else []
    return {"seconds": best_time(lambda: calculator.compute(frames, gradients=gradients))}


def silicon(train: str, test: str) -> dict[str, Any]:
    from quippy.potential import Potential

    with tempfile.TemporaryDirectory() as folder:
        ase.io.write(Path(folder) / "train.xyz", ase.io.read(train, ":"))
        options = ["atoms_filename=train.xyz", f"gap={{{SOAP}}}", "default_sigma={0.0005 0.1 0 0}", "e0_method=average"]
        options += ["energy_parameter_name=energy", "force_parameter_name=forces", "sparse_jitter=1e-8", "rnd_seed=1"]
        started = time.perf_counter()
        command = [str(Path(sys.executable).parent / "gap_fit"), *options, "gp_file=gap.xml"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds, potential = time.perf_counter() - started, Potential(param_filename=f"{folder}/gap.xml")

    frames, energy_errors, force_errors = ase.io.read(test, ":"), [], []
    started = time.perf_counter()
    for frame in frames:
        own = frame.copy()
        own.calc = potential
        force_errors.append(own.get_forces() - frame.get_forces())
        energy_errors.append((own.get_potential_energy() - frame.get_potential_energy()) / len(frame))
    return {
        "seconds": seconds,
        "predicting": time.perf_counter() - started,
        "energy": float(np.abs(energy_errors).mean()),
        "force": float(np.abs(np.concatenate(force_errors)).mean()),
    }


def main(task: str, *arguments: str) -> None:
    print(json.dumps(silicon(*arguments) if task == "silicon" else power_spectrum(task, *arguments)))


if __name__ == "__main__":
    main(*sys.argv[1:])
