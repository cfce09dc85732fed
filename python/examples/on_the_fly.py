"""Melt an alloy with a force field that is learned on the way, from no data.

The reference is ASE's effective medium theory. Any other calculator can take its place.
"""

import numpy as np
from ase import units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.md.langevin import Langevin

import egp.ase

MAX_FORCE_ERROR = 0.1


def main(steps: int = 2000) -> tuple[int, float]:
    rng = np.random.default_rng(0)
    atoms = bulk("Cu", a=3.95, cubic=True).repeat(2)
    atoms.symbols[rng.permutation(32)[:16]] = "Ag"
    learner = atoms.calc = egp.ase.Learner(EMT(), max_force_error=MAX_FORCE_ERROR)

    errors = []
    dynamics = Langevin(atoms, 4 * units.fs, temperature_K=2000, friction=0.005 / units.fs, fixcm=False, rng=rng)
    for _ in dynamics.irun(steps):
        if "atom_novelty" in learner.results:
            # This only checks the model. A real run would not pay for it.
            errors.append(np.linalg.norm(atoms.get_forces() - EMT().get_forces(atoms), axis=1))

    share = float(np.mean(np.array(errors) < 2 * MAX_FORCE_ERROR))
    print(f"the reference was asked in {learner.calls} of {steps} steps")
    print(f"in the others, {share:.2%} of the forces were within {2 * MAX_FORCE_ERROR} eV/Å")
    return learner.calls, share


if __name__ == "__main__":
    main()
