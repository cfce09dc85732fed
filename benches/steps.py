"""What a step of dynamics costs on one core, beside other potentials. It needs the Python package.

usage: steps.py [SILICON_TRAIN SILICON_TEST]

An alloy is compared with ASE's EMT. With the silicon of mlearn, egp is also compared with the SNAP that Zuo et al.
fitted to the same data, if EGP_LAMMPS names a LAMMPS that has SNAP, and LAMMPS_POTENTIALS the folder of its potentials.
A shared machine's speed changes from one moment to the next, so each time is the median of some short turns.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import BaseCalculator
from ase.calculators.emt import EMT
from ase.calculators.lammps import Prism

import egp
from egp.ase import Calculator

TURNS = 60
SNAP = """units metal
read_data cell.data
mass 1 28
pair_style snap
pair_coeff * * Si_Zuo_JPCA2020.snapcoeff Si_Zuo_JPCA2020.snapparam Si
dump forces all custom 1000 forces.txt fx fy fz
dump_modify forces sort id format float %.10g
thermo_style custom step pe press
run 5
print "energy $(pe)"
"""


def seconds_for_step(atoms: Atoms, calculators: list[BaseCalculator]) -> list[float]:
    """The time of the energy, the forces and the stress, for calculators that take turns."""
    seconds = np.zeros((TURNS, len(calculators)))
    for turn in range(TURNS):
        for index, calculator in enumerate(calculators):
            atoms.calc = calculator
            atoms.positions[0, 0] += 1e-5
            start = time.perf_counter()
            atoms.get_forces(), atoms.get_stress(), atoms.get_potential_energy()
            seconds[turn, index] = time.perf_counter() - start
    return [float(own) for own in np.median(seconds, axis=0)]


def fitted(frames: list[Atoms], inducing: int) -> egp.Posterior:
    energies, forces = egp.dataset(frames, "energy"), egp.dataset(frames, "forces")
    session = egp.Session(threads=os.cpu_count() or 1, quiet=True)
    model: egp.Posterior = session.call("energy_gp", energies, forces=forces, energy_unit="ev", inducing=inducing)
    return model


def alloy(repeats: int, seed: int) -> Atoms:
    atoms: Atoms = bulk("Cu", a=3.85, cubic=True).repeat(repeats)
    atoms.symbols[np.random.default_rng(seed).permutation(len(atoms))[::2]] = "Ag"
    atoms.rattle(0.1, seed=seed)
    atoms.calc = EMT()
    atoms.get_forces()
    return atoms


def beside_emt() -> None:
    model = fitted([alloy(2, seed) for seed in range(30)], 500)
    for repeats in [2, 4]:
        atoms = alloy(repeats, 100)
        ours, bare, theirs = seconds_for_step(atoms, [Calculator(model), Calculator(model, errors=False), EMT()])
        print(f"{len(atoms)} atoms of Cu and Ag, with 500 environments: {1e3 * ours:.2f} ms for a step")
        print(f"  EMT takes {1e3 * theirs:.2f} ms, and egp with errors=False {1e3 * bare:.2f} ms")


def snap(atoms: Atoms, folder: Path) -> tuple[float, float, np.ndarray]:
    """Its seconds for each atom, its energy and its forces."""
    ase.io.write(folder / "cell.data", atoms, format="lammps-data", force_skew=True)
    command = [os.environ["EGP_LAMMPS"], "-log", "none"]
    output = subprocess.run(command, input=SNAP, cwd=folder, text=True, capture_output=True, check=True).stdout
    seconds, energy = (float(re.findall(rf"(?m)^{start} (\S+)", output)[0]) for start in ["Loop time of", "energy"])
    forces = Prism(atoms.cell.array).vector_to_ase(np.loadtxt(folder / "forces.txt", skiprows=9))
    return seconds / 5 / len(atoms), energy, forces


def report(name: str, seconds: float, frames: list[Atoms], found: list[tuple[float, np.ndarray]]) -> None:
    pairs = list(zip(frames, found, strict=True))
    energy = np.mean([abs(own[0] - frame.get_potential_energy()) / len(frame) for frame, own in pairs])
    force = np.abs(np.concatenate([own[1] - frame.get_forces() for frame, own in pairs])).mean()
    print(f"  {name:<12}{1e6 * seconds:6.0f} µs for each atom; MAE {1e3 * energy:.2f} meV/atom and {force:.3f} eV/Å")


def silicon(train_file: str, test_file: str) -> None:
    train, test = list(ase.io.read(train_file, ":")), list(ase.io.read(test_file, ":"))
    print("silicon")
    for inducing in [500, 6300]:
        calculator, large = Calculator(fitted(train, inducing)), test[-1].repeat(2)
        found = [(calculator.get_potential_energy(frame), calculator.get_forces(frame)) for frame in test]
        report(f"egp, {inducing}", seconds_for_step(large, [calculator])[0] / len(large), test, found)
    if "EGP_LAMMPS" in os.environ:
        with tempfile.TemporaryDirectory() as folder:
            runs = [snap(frame, Path(folder)) for frame in test]
        report("SNAP", float(np.median([run[0] for run in runs])), test, [run[1:] for run in runs])


if __name__ == "__main__":
    # The calculators' session takes its threads from here.
    os.environ["RAYON_NUM_THREADS"] = "1"
    beside_emt()
    if len(sys.argv) > 1:
        silicon(*sys.argv[1:])
