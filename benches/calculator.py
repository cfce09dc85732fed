"""What ASE's calculator adds to the cost of a prediction. It needs the Python package.

usage: python benches/calculator.py ENERGY_MODEL GEOMETRY

Both sides predict the energy and the forces at new positions. They take turns, since a shared machine's speed drifts,
and the time of each is the lowest decile of its steps.
"""

import sys
import time

import ase.io
import numpy as np

import egp
import egp.ase

ROUNDS, STEPS = 60, 5
IN_A_SCRIPT = """
let seconds = [];
for step in 0..steps {
    let start = timestamp();
    for of in ["value", "forces"] {
        let pred = model.predict(geometry, #{ of: of });
        let results = if errors { [pred.mean, pred.sd, pred.error, pred.novelty] } else { pred.mean };
    }
    seconds.push(start.elapsed);
}
seconds
"""


def main(model_file: str, geometry_file: str) -> None:
    model, atoms = egp.load(model_file), ase.io.read(geometry_file, 0)
    for errors in [False, True]:
        atoms.calc = egp.ase.Calculator(energy=model, errors=errors)
        session, alone, through = egp.Session(), [], []
        for _ in range(ROUNDS):
            alone.extend(session.evaluate(IN_A_SCRIPT, model=model, geometry=atoms, steps=STEPS, errors=errors))
            for _ in range(STEPS):
                atoms.positions[0, 0] += 1e-5
                start = time.perf_counter()
                atoms.get_forces()
                atoms.get_potential_energy()
                through.append(time.perf_counter() - start)
        own, whole = 1e3 * np.quantile([alone, through], 0.1, axis=1)
        print(f"errors={errors}: the prediction takes {own:.3f} ms, and the calculator adds {whole - own:.3f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
