"""What ASE's calculator adds to the cost of a prediction. It needs the Python package.

usage: python benches/calculator.py ENERGY_MODEL GEOMETRY

The energy and the forces at new positions are computed in three ways: through the calculator, by `predict` in Python,
and by `predict` in a script. A shared machine's speed changes from one moment to the next, so the three take short
turns, and each result is the median of the turns' differences. All this is done without error bars, and with them.
"""

import sys
import time
from collections.abc import Callable

import ase.io
import numpy as np
from ase import Atoms

import egp
import egp.ase

TURNS, STEPS = 200, 3
IN_A_SCRIPT = """
let seconds = [];
for geometry in geometries {
    let start = timestamp();
    for of in ["value", "forces"] {
        let pred = model.predict(geometry, #{ of: of });
        let results = if errors { [pred.mean, pred.sd, pred.error, pred.novelty] } else { pred.mean };
    }
    seconds.push(start.elapsed);
}
seconds
"""


def in_a_script(session: egp.Session, model: egp.Posterior, atoms: Atoms, errors: bool) -> float:
    geometries = []
    for _ in range(STEPS):
        atoms.positions[0, 0] += 1e-5
        geometries.append(egp.dataset(atoms))
    return float(np.median(session.evaluate(IN_A_SCRIPT, model=model, geometries=geometries, errors=errors)))


def in_python(step: Callable[[], object], atoms: Atoms) -> float:
    seconds = []
    for _ in range(STEPS):
        atoms.positions[0, 0] += 1e-5
        start = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def predict(model: egp.Posterior, atoms: Atoms, errors: bool) -> list[object]:
    predictions = [model.predict(atoms, of) for of in ["value", "forces"]]
    return [(pred.mean, pred.sd, pred.error, pred.novelty) if errors else pred.mean for pred in predictions]


def compare(model: egp.Posterior, atoms: Atoms, errors: bool) -> None:
    session = egp.Session()
    atoms.calc = egp.ase.Calculator(energy=model, errors=errors)
    turns = [
        (
            in_python(lambda: (atoms.get_forces(), atoms.get_potential_energy()), atoms),
            in_python(lambda: predict(model, atoms, errors), atoms),
            in_a_script(session, model, atoms, errors),
        )
        for _ in range(TURNS)
    ]
    calculator, python, script = 1e3 * np.transpose(turns)
    print(f"with errors={errors}, a step through the calculator takes {np.median(calculator):.2f} ms")
    for name, own in [("Python", python), ("a script", script)]:
        print(f"  that is {np.median(calculator - own):+.2f} ms beside predict in {name}")


def main(model_file: str, geometry_file: str) -> None:
    model, atoms = egp.load(model_file), ase.io.read(geometry_file, 0)
    for errors in [False, True]:
        compare(model, atoms, errors)


if __name__ == "__main__":
    main(*sys.argv[1:])
