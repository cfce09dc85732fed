"""Compute nmf.npz: geometries of N-methylformamide and their dipoles.

usage: python make_nmf.py OUTPUT.npz

Langevin dynamics on the GFN2-xTB surface supplies the geometries. Each is rounded to single
precision before its dipole is computed, so the stored dipole belongs to the stored geometry.
"""

import sys

import numpy as np
from ase import Atoms, units
from ase.md.langevin import Langevin
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution
from ase.optimize import BFGS
from numpy.typing import NDArray
from tblite.ase import TBLite
from tblite.interface import Calculator

FRAMES = 21_000
KELVIN = 500.0
STEP_FS = 1.0
STEPS_PER_FRAME = 20
WARM_UP_STEPS = 5_000
FRICTION_PER_FS = 0.01
SEED = 2026

# The trans conformer, in angstrom: amide C, N, O, methyl C, formyl H, amide H, three methyl H.
SYMBOLS = "CNOCHHHHH"
START = [
    [0.00, 0.00, 0.00],
    [1.35, 0.00, 0.00],
    [-0.70, 0.99, 0.00],
    [2.13, 1.22, 0.00],
    [-0.41, -1.03, 0.00],
    [1.84, -0.88, 0.00],
    [1.45, 2.07, 0.00],
    [2.77, 1.28, 0.89],
    [2.77, 1.28, -0.89],
]


def dipole_in_debye(numbers: NDArray[np.int64], positions: NDArray[np.float32]) -> NDArray[np.float64]:
    """The dipole of one geometry, from a fresh and tightly converged calculation."""
    calculator = Calculator("GFN2-xTB", numbers, positions.astype(np.float64) / units.Bohr)
    calculator.set("verbosity", 0)
    calculator.set("accuracy", 1e-3)
    dipole: NDArray[np.float64] = calculator.singlepoint().get("dipole")
    return dipole * float(units.Bohr / units.Debye)


def main(output: str) -> None:
    rng = np.random.default_rng(SEED)
    molecule = Atoms(SYMBOLS, positions=START)
    molecule.calc = TBLite(method="GFN2-xTB", verbosity=0)
    BFGS(molecule, logfile=None).run(fmax=0.01)
    MaxwellBoltzmannDistribution(molecule, temperature_K=KELVIN, rng=rng)
    dynamics = Langevin(
        molecule, STEP_FS * units.fs, temperature_K=KELVIN, friction=FRICTION_PER_FS / units.fs, rng=rng
    )
    dynamics.run(WARM_UP_STEPS)

    positions = np.empty((FRAMES, len(molecule), 3), dtype=np.float32)
    dipoles = np.empty((FRAMES, 3))
    for frame in range(FRAMES):
        dynamics.run(STEPS_PER_FRAME)
        positions[frame] = molecule.positions - molecule.get_center_of_mass()
        dipoles[frame] = dipole_in_debye(molecule.numbers, positions[frame])
        if frame % 500 == 0:
            print(f"frame {frame} of {FRAMES}", file=sys.stderr, flush=True)
    np.savez_compressed(output, positions=positions, dipoles=dipoles, numbers=molecule.numbers)


if __name__ == "__main__":
    main(sys.argv[1])
