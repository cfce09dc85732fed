import numpy as np
import pytest
from ase import Atoms
from ase.calculators.morse import MorsePotential

import egp

CHARGES = np.array([-0.6, 0.3, 0.3])


def reference():
    return MorsePotential(epsilon=3.0, r0=1.0, rho0=2.0, rcut1=4.0, rcut2=5.0)


def triangle():
    return Atoms("OH2", [[0, 0, 0], [1, 0, 0], [0.5, 0.866, 0]])


def make_frames(count, seed):
    """Rattled triangles with Morse energies, and with the dipoles of charges that depend on a distance."""
    rng, frames = np.random.default_rng(seed), []
    for _ in range(count):
        atoms = triangle()
        atoms.rotate(360 * rng.random(), rng.normal(size=3))
        atoms.positions += 0.05 * rng.normal(size=(3, 3))
        atoms.calc = reference()
        atoms.get_forces()
        atoms.info["mu"] = atoms.get_distance(1, 2) * CHARGES @ atoms.positions
        bonds = atoms.positions[1:] - atoms.positions[0]
        atoms.info["alpha"] = 2 * np.eye(3) + bonds.T @ bonds
        frames.append(atoms)
    return frames


@pytest.fixture(scope="session")
def frames():
    return make_frames(40, 1)


@pytest.fixture(scope="session")
def models(frames):
    session = egp.Session(quiet=True)
    return {
        "energy": session.call("energy_gp", egp.dataset(frames, "energy"), forces=egp.dataset(frames, "forces")),
        "dipole": session.call("dipole_gp", egp.dataset(frames, "mu")),
        "polarizability": session.call("polarizability_gp", egp.dataset(frames, "alpha")),
    }
