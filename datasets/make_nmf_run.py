"""Compute nmf_run.npz: a short trajectory of N-methylformamide, with steps fine enough for an infrared spectrum.

usage: python make_nmf_run.py OUTPUT.npz
"""

import sys

import numpy as np
from ase import Atoms, units
from ase.md.langevin import Langevin
from ase.md.velocitydistribution import MaxwellBoltzmannDistribution
from ase.md.verlet import VelocityVerlet
from make_nmf import SEED, START, SYMBOLS
from tblite.ase import TBLite

FRAMES = 2_000
KELVIN = 300.0
STEP_FS = 0.5
STEPS_PER_FRAME = 2
WARM_UP_STEPS = 600
FRICTION_PER_FS = 0.02


def main(output: str) -> None:
    rng = np.random.default_rng(SEED)
    molecule = Atoms(SYMBOLS, positions=START)
    molecule.calc = TBLite(method="GFN2-xTB", accuracy=0.01, verbosity=0)
    MaxwellBoltzmannDistribution(molecule, temperature_K=KELVIN, rng=rng)
    friction = FRICTION_PER_FS / units.fs
    Langevin(molecule, units.fs, temperature_K=KELVIN, friction=friction, rng=rng).run(WARM_UP_STEPS)

    # A thermostat would broaden the lines.
    dynamics = VelocityVerlet(molecule, STEP_FS * units.fs)
    positions = np.empty((FRAMES, len(molecule), 3), dtype=np.float32)
    dipoles = np.empty((FRAMES, 3))
    for frame in range(FRAMES):
        dynamics.run(STEPS_PER_FRAME)
        positions[frame] = molecule.positions - molecule.get_center_of_mass()
        dipoles[frame] = molecule.get_dipole_moment() / units.Debye
    np.savez_compressed(output, positions=positions, dipoles=dipoles, numbers=molecule.numbers)


if __name__ == "__main__":
    main(sys.argv[1])
