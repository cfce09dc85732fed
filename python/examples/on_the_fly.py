"""Learn a force field during the dynamics that it drives.

Each step asks the model how novel the geometry is. If it is unlike the training data, the reference calculator is
asked, and the model learns its answer. Here the reference is ASE's effective medium theory for four copper atoms. Any
other calculator can take its place.
"""

import warnings

import numpy as np
from ase import Atoms, units
from ase.calculators.emt import EMT
from ase.md.langevin import Langevin

import egp
import egp.ase

NOVELTY_LIMIT = 0.9


def labelled(atoms: Atoms) -> Atoms:
    """A copy with the reference's energy and forces."""
    frame: Atoms = atoms.copy()
    frame.calc = EMT()
    frame.get_forces()
    return frame


def main(steps: int = 1000) -> tuple[int, float]:
    rng = np.random.default_rng(0)
    atoms = Atoms("Cu4", 0.83 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    start = [labelled(Atoms(atoms.symbols, atoms.positions + 0.05 * rng.normal(size=(4, 3)))) for _ in range(12)]
    model = egp.Session().call("energy_gp", egp.dataset(start, "energy"), forces=egp.dataset(start, "forces"))
    calculator = atoms.calc = egp.ase.Calculator(energy=model)

    # Geometries beyond the training data are expected here, and are dealt with below.
    warnings.filterwarnings("ignore", "most of these points", egp.Warning)
    asked, errors = 0, []
    dynamics = Langevin(atoms, 5 * units.fs, temperature_K=600, friction=0.01 / units.fs, fixcm=False, rng=rng)
    for step, _ in enumerate(dynamics.irun(steps)):
        atoms.get_forces()
        if calculator.results["novelty"] > NOVELTY_LIMIT:
            frame = labelled(atoms)
            calculator.energy = calculator.energy.update(egp.dataset(frame, "energy"), egp.dataset(frame, "forces"))
            asked += 1
        elif step % 10 == 0:
            # This only checks the model. A real run would not pay for it.
            errors.append(atoms.get_forces() - labelled(atoms).get_forces())

    error = float(np.sqrt(np.mean(np.square(errors))))
    print(f"the reference was asked in {asked} of {steps} steps; in the others the forces' RMSE was {error:.1e} eV/Å")
    return asked, error


if __name__ == "__main__":
    main()
