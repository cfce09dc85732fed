"""Runs egp and its peers in turn, on the same cores and data, and prints ratios.

usage: compare.py EGP [PART ...]

A part is one of the tasks below, or scores, single, dipoles, forces, descriptors, growth, silicon, steps,
threads, scale, reading or startup. Without any, all are run.
The part `forces` needs EGP_ETHANOL: a folder with train.xyz and test_MD.xyz of the ethanol in BOTNet-datasets.
The part `silicon` needs EGP_SILICON: a folder with the silicon of mlearn as Si_train.xyz and Si_test.xyz.
The part `steps` takes it too, and steps.py says what it needs for SNAP.
"""

import os
import pty
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.build
import ase.io
import numpy as np
from measuring import HERE, archive, beside_peers, line, run

# Each with its description, its training size and its peers.
TASKS = {
    "product": ("matrix-free product, three columns", 20_000, ["KeOps", "GPyTorch"]),
    "product_matern": ("the same with Matern 5/2, typed in a script", 20_000, ["KeOps"]),
    "product_rational": ("the same with a rational quadratic, typed in a script", 20_000, ["KeOps"]),
    "gradient": ("likelihood and gradient", 2_000, ["scikit-learn", "GPyTorch"]),
    "exact": ("exact posterior and joint LogS on 1,000", 8_000, ["GPyTorch", "scikit-learn"]),
    "pcg": ("PCG to a residual of 1e-7", 20_000, ["GPyTorch"]),
    "svgp": ("one SVGP step, 500 inducing points", 1_000, ["GPyTorch"]),
    "network": ("one step of Adam, with a network of 1,200 weights in the kernel", 1_000, ["GPyTorch"]),
    "small_network": ("the same with 360 weights", 300, ["GPyTorch"]),
    "path": ("a posterior path at 100,000 points, with 2,048 features", 1_000, ["GPyTorch"]),
    "laplace": ("classification: Laplace's likelihood and gradient", 2_000, ["scikit-learn"]),
    "classes": ("classification: the variational posterior with 200 inducing points", 20_000, ["GPyTorch"]),
    "field": ("exact posterior of the SO(2) field", 4_000, ["scikit-learn"]),
}


def compare(egp: str, task: str, folder: Path) -> None:
    title, n, peers = TASKS[task]
    print(f"{title}, n = {n:,}")
    beside_peers(egp, task, archive(task, n, folder), peers, "cpu")


def scores(egp: str, folder: Path) -> None:
    for n in [5_000, 10_000, 20_000]:
        data = archive("scores", n, folder)
        print(f"joint LogS on 1,000 at a noise of 1e-6, n = {n:,}")
        dense, ours = (
            run(egp, "--quiet", "--device=cpu", HERE / "tasks.rhai", task, data)
            for task in ["exact_score", "pcg_score"]
        )
        line("egp, exact", dense)
        comparisons = [("egp, pcg", ours, "exact", dense)]
        # Beyond this size GPyTorch takes many minutes.
        if n == 5_000:
            comparisons.append(
                ("GPyTorch, CG", run(sys.executable, HERE / "peers.py", "score", "GPyTorch", data), "pcg", ours)
            )
        for name, own, other_name, other in comparisons:
            ratio, gap = own["seconds"] / other["seconds"], abs(own["answer"] - dense["answer"])
            line(name, own, f"{ratio:5.1f} times {other_name}'s time; the score is {gap:.3f} from the exact one.")


def single(egp: str, _: Path) -> None:
    print("one prediction over its share of a batch, on one thread")
    for name, (alone, share) in run(egp, "--quiet", "--threads=1", HERE / "one_prediction.rhai")["seconds"].items():
        print(f"  {name:<30}{1e3 * alone:7.3f} ms alone, {1e3 * share:7.3f} ms in a batch: {alone / share:4.1f} times")


def dipoles(egp: str, _: Path) -> None:
    print("dipole_gp on 20,000 molecules")
    line("egp", run(egp, "--quiet", "--device=cpu", HERE / "dipoles.rhai"))


def forces(egp: str, _: Path) -> None:
    if "EGP_ETHANOL" not in os.environ:
        print("forces are left out: EGP_ETHANOL must name the folder of the ethanol data")
        return
    data = Path(os.environ["EGP_ETHANOL"])
    arguments = (data / "train.xyz", data / "test_MD.xyz", 200)
    print("energies and forces of ethanol, n = 200")
    ours = run(egp, "--quiet", "--device=cpu", HERE / "forces.rhai", *arguments)
    line("egp", ours, f"force MAE {1000 * ours['error']:.1f} meV/A.")
    theirs = run(sys.executable, HERE / "sgdml_peer.py", *arguments)
    ratio = theirs["seconds"] / ours["seconds"]
    line("sGDML", theirs, f"{ratio:5.1f} times egp's time; force MAE {1000 * theirs['error']:.1f} meV/A;")


def crystal(name: str, repeats: int, frames: int, file: Path) -> Path:
    """Shaken cells of silicon, or of a crystal of two elements that is as dense as water."""
    cell = ase.build.bulk("Si", cubic=True) if name == "silicon" else ase.build.bulk("OH2", "fluorite", 4.9, cubic=True)
    shaken = [cell.repeat(repeats) for _ in range(frames)]
    for seed, frame in enumerate(shaken):
        frame.rattle(0.1, seed=seed)
        frame.new_array("forces", np.random.default_rng(seed).normal(size=(len(frame), 3)))
    ase.io.write(file, shaken)
    return file


def descriptors(egp: str, folder: Path) -> None:
    for name, radial, angular in [("silicon", 8, 6), ("water", 6, 4)]:
        for task, frames in [("descriptors", 100), ("jacobians", 10)]:
            arguments = (task, crystal(name, 2, frames, folder / "cells.xyz"), radial, angular)
            print(f"{task} of {frames} cells of {name}, with {radial} radial functions up to degree {angular}")
            ours = run(egp, "--quiet", HERE / "structures.rhai", *arguments)
            line("egp", ours)
            theirs = run(sys.executable, HERE / "structure_peers.py", *arguments)
            line("featomic", theirs, f"{theirs['seconds'] / ours['seconds']:5.1f} times egp's time.")


def growth(egp: str, folder: Path) -> None:
    repeats = [5, 11, 24]
    cells = [crystal("silicon", count, 1, folder / f"{count}.xyz") for count in repeats]
    small = crystal("silicon", 2, 10, folder / "cells.xyz")
    seconds = run(egp, "--quiet", "--device=cpu", HERE / "structures.rhai", "growth", small, *cells)["seconds"]
    print("forces from 500 inducing environments")
    for count, own in zip(repeats, seconds, strict=True):
        print(f"  {8 * count**3:>7,} atoms {own:9.3f} s, {1e6 * own / (8 * count**3):5.1f} microseconds for each")


def silicon(egp: str, _: Path) -> None:
    if "EGP_SILICON" not in os.environ:
        print("silicon is left out: EGP_SILICON must name the folder of the silicon data")
        return
    files = [Path(os.environ["EGP_SILICON"]) / name for name in ("Si_train.xyz", "Si_test.xyz")]
    print("energies and forces of silicon")

    def report(name: str, own: dict[str, Any]) -> None:
        errors = f"MAE {1000 * own['energy']:.2f} meV/atom and {own['force']:.4f} eV/A"
        line(name, own, f"{errors}; the test forces take {own['predicting']:.2f} s.")

    theirs = run(sys.executable, HERE / "structure_peers.py", "silicon", *files)
    report("GAP", theirs)
    # The inducing environments are doubled until egp is as accurate.
    for count in [1000, 2000, 4000, 8000]:
        ours = run(egp, "--quiet", "--device=cpu", HERE / "structures.rhai", "silicon", *files, count)
        report(f"egp, {count}", ours)
        if ours["energy"] <= theirs["energy"] and ours["force"] <= theirs["force"]:
            break
    else:
        print("  egp does not reach GAP's accuracy, so their times are not compared")
        return
    fitting, predicting = (theirs[key] / ours[key] for key in ("seconds", "predicting"))
    print(f"  GAP takes {fitting:.1f} times egp's time to fit, and {predicting:.1f} times to predict")


def steps(_: str, __: Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", HERE.parent / "python"], check=True)
    folder = os.environ.get("EGP_SILICON")
    files = [Path(folder) / name for name in ("Si_train.xyz", "Si_test.xyz")] if folder else []
    subprocess.run([sys.executable, HERE / "steps.py", *files], check=True)


def threads(egp: str, folder: Path) -> None:
    data = archive("product", 20_000, folder)
    one, two = (
        run(egp, "--quiet", "--device=cpu", f"--threads={count}", HERE / "stages.rhai", data)["seconds"]
        for count in (1, 2)
    )
    print("the stages of a fit on one thread and on two")
    for (name, alone), (_, shared) in zip(one, two, strict=True):
        print(f"  {name:<38}{alone:7.3f} s {shared:7.3f} s  {alone / shared:4.2f} times as fast")


def scale(egp: str, _: Path) -> None:
    print("pcg on 100,000 molecules")
    line("egp", run(egp, "--quiet", "--device=cpu", HERE / "scale.rhai", 100_000))


def timing(setup: str, statement: str) -> str:
    """A Python program that prints how long the statement takes."""
    report = "print(json.dumps({'seconds': time.time() - t}))"
    return f"import json, sys, time; {setup}; t = time.time(); {statement}; {report}"


def reading(egp: str, folder: Path) -> None:
    file = folder / "molecules.xyz"
    subprocess.run([egp, "-e", 'write_xyz(args[0], bundled("nmf"), #{ target: "mu" })', file], check=True)
    ours = """let clock = timestamp();
        let frames = read_xyz(args[0], #{ target: "mu" }).len;
        json(#{ seconds: clock.elapsed, frames: frames })"""
    theirs = timing("import ase.io", "ase.io.read(sys.argv[1], ':')")
    for _ in range(2):
        own, peer = run(egp, "-e", ours, file), run(sys.executable, "-c", theirs, file)
        print(f"reading {own['frames']:,} frames, {file.stat().st_size / 1e6:.0f} MB")
        line("egp", own)
        line("ASE", peer, f"{peer['seconds'] / own['seconds']:5.1f} times egp's time.")
        file.write_bytes(file.read_bytes() * (10 if own["frames"] < 100_000 else 0))


def until_prompt(egp: str, folder: Path) -> float:
    ours, theirs = pty.openpty()
    started, seen = time.perf_counter(), b""
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "1", "XDG_DATA_HOME": str(folder)}
    with subprocess.Popen(
        [egp], stdin=theirs, stdout=theirs, stderr=theirs, env=environment, start_new_session=True
    ) as repl:
        while b"> " not in seen:
            piece = os.read(ours, 4096)
            seen += piece
            # The line editor asks where the cursor is.
            os.write(ours, b"\x1b[1;1R" * piece.count(b"\x1b[6n"))
        seconds = time.perf_counter() - started
        repl.kill()
    return seconds


def startup(egp: str, folder: Path) -> None:
    ours = float(np.median([until_prompt(egp, folder) for _ in range(11)]))
    code = timing("pass", "import sklearn.gaussian_process")
    theirs = min(run(sys.executable, "-c", code)["seconds"] for _ in range(2))
    print(f"the prompt appears after {1000 * ours:.0f} ms")
    print(f"importing scikit-learn's GP module takes {theirs / ours:.0f} times as long")


def main(egp: str, *chosen: str) -> None:
    parts = (scores, single, dipoles, forces, descriptors, growth, silicon, steps, threads, scale, reading, startup)
    others: dict[str, Callable[[str, Path], None]] = {part.__name__: part for part in parts}
    with tempfile.TemporaryDirectory() as folder:
        for part in chosen or [*TASKS, *others]:
            if part in TASKS:
                compare(os.path.abspath(egp), part, Path(folder))
            else:
                others[part](os.path.abspath(egp), Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
