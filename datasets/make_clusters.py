"""Compute clusters.npz: small molecules and water clusters with their energies, forces and dipoles.

usage: python make_clusters.py OUTPUT.npz

Short Langevin runs on the GFN2-xTB surface supply the geometries. Each is rounded to single
precision before its labels are computed, so the stored labels belong to the stored geometry.
"""

import sys

import numpy as np
from ase import Atoms, units
from ase.build import molecule
from ase.md.langevin import Langevin
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution
from ase.optimize import BFGS
from numpy.typing import NDArray
from tblite.ase import TBLite
from tblite.interface import Calculator

# Their names are those of ASE's collection.
MOLECULES = ["CH4", "NH3", "H2CO", "CH3OH", "H3CNH2", "HCOOH", "C2H6", "CH3CHO", "CH3CH2OH", "CH3OCH3"]
FRAMES_OF_A_MOLECULE = 30
# For each number of water molecules, the runs from different starts.
WATER_RUNS = {1: 2, 2: 6, 3: 6, 4: 6, 5: 6, 6: 6, 8: 2, 10: 2}
FRAMES_OF_A_RUN = 10
KELVIN = 300.0
STEP_FS = 1.0
STEPS_PER_FRAME = 12
FRICTION_PER_FS = 0.02
SEED = 2026


def water_cluster(count: int, rng: np.random.Generator) -> Atoms:
    """Each molecule is turned at random, and put a hydrogen bond away from an earlier one, near the middle."""
    cluster, centres = Atoms(), [np.zeros(3)]
    while len(centres) < count:
        steps = rng.normal(size=(30, 3))
        places = rng.choice(centres, 30) + 2.9 * steps / np.linalg.norm(steps, axis=1, keepdims=True)
        free = [place for place in places if np.linalg.norm(place - centres, axis=1).min() > 2.8]
        if free:
            centres.append(min(free, key=lambda place: float(np.linalg.norm(place - np.mean(centres, axis=0)))))
    for centre in centres:
        water = molecule("H2O")
        water.rotate(rng.uniform(0, 360), rng.normal(size=3))
        water.translate(centre - water.positions[0])
        cluster += water
    return cluster


def frames(start: Atoms, count: int, rng: np.random.Generator) -> list[NDArray[np.float32]]:
    start.calc = TBLite(method="GFN2-xTB", verbosity=0)
    BFGS(start, logfile=None).run(fmax=0.15, steps=40)
    MaxwellBoltzmannDistribution(start, temperature_K=2 * KELVIN, rng=rng)
    dynamics = Langevin(start, STEP_FS * units.fs, temperature_K=KELVIN, friction=FRICTION_PER_FS / units.fs, rng=rng)
    found = []
    for _ in range(count):
        dynamics.run(STEPS_PER_FRAME)
        found.append((start.positions - start.get_center_of_mass()).astype(np.float32))
    return found


def labels(
    numbers: NDArray[np.int64], positions: NDArray[np.float32]
) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
    """The energy in eV, the forces in eV/Å and the dipole in debye, from a fresh and tightly converged calculation."""
    calculator = Calculator("GFN2-xTB", numbers, positions.astype(np.float64) / units.Bohr)
    calculator.set("verbosity", 0)
    calculator.set("accuracy", 1e-3)
    result = calculator.singlepoint()
    forces = -result.get("gradient") * units.Hartree / units.Bohr
    return float(result.get("energy")) * units.Hartree, forces, result.get("dipole") * units.Bohr / units.Debye


def main(output: str) -> None:
    rng = np.random.default_rng(SEED)
    runs = [(molecule(name), FRAMES_OF_A_MOLECULE) for name in MOLECULES]
    runs += [(water_cluster(size, rng), FRAMES_OF_A_RUN) for size, count in WATER_RUNS.items() for _ in range(count)]
    structures = []
    for start, count in runs:
        print(start.get_chemical_formula(), file=sys.stderr, flush=True)
        structures += [(start.numbers, positions) for positions in frames(start, count, rng)]
    energies, forces, dipoles = zip(*(labels(*structure) for structure in structures), strict=True)
    np.savez_compressed(
        output,
        sizes=[len(numbers) for numbers, _ in structures],
        numbers=np.concatenate([numbers for numbers, _ in structures]),
        positions=np.concatenate([positions for _, positions in structures]),
        energies=energies,
        forces=np.concatenate(forces),
        dipoles=dipoles,
    )


if __name__ == "__main__":
    main(sys.argv[1])
