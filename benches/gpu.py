"""Runs egp on a GPU, beside plain PyTorch, GPyTorch and KeOps on the same card. It needs no network.

usage: gpu.py EGP [PART ...] [--trial]

A part is one of the tasks below, or million, recipes or waits. Without any, all are run. A peer that is not installed
is left out. The recipes on other data than the bundled need the variables that RECIPES lists. Each names a folder
with the two files beside it. With --trial, the tasks run on the CPU with a twentieth of the points.
"""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import HERE, archive, beside_peers, line, run

# Each with its description, its training sizes and its peers.
TASKS = {
    "product": ("matrix-free product, three columns", [20_000, 100_000], ["PyTorch", "KeOps", "GPyTorch"]),
    "product_matern": ("the same with Matern 5/2, typed in a script", [20_000, 100_000], ["KeOps"]),
    "gradient": ("likelihood and gradient", [2_000, 10_000], ["PyTorch", "GPyTorch"]),
    "exact": ("exact posterior and joint LogS on 1,000", [8_000, 20_000, 50_000], ["PyTorch", "GPyTorch"]),
    "pcg_means": ("PCG to a residual of 1e-7, and the means", [20_000, 100_000], ["PyTorch"]),
    "pcg_joint": ("PCG with the joint LogS on 1,000", [20_000], ["PyTorch"]),
    "dtc": ("DTC with a fifth of the points as inducing points, and the means", [20_000], ["PyTorch"]),
}
MODULES = {"PyTorch": "torch", "GPyTorch": "gpytorch", "KeOps": "pykeops"}
# GPyTorch holds several matrices of the data's size, which no card has room for beyond this.
LARGEST_FOR_GPYTORCH = 20_000
FULL = '{"effort": "full"}'
# Each with the variable for its folder, its two files, and the other arguments of accuracy.rhai.
RECIPES: dict[str, tuple[str, ...]] = {
    "energy_gp, silicon": ("EGP_SILICON", "Si_train.xyz", "Si_test.xyz", "energy", "energy"),
    "energy_gp, ethanol": ("EGP_ETHANOL", "train.xyz", "test_MD.xyz", "energy", "energy"),
    "dipole_gp, QM7b": ("EGP_QM7B", "train.xyz", "test.xyz", "dipole", "mu"),
    "energy_gp, acetylacetone, full": ("EGP_ACAC", "train_300K.xyz", "test_MD_300K.xyz", "energy", "energy", FULL),
    "energy_gp, aspirin, full": ("EGP_ASPIRIN", "train.xyz", "test.xyz", "energy", "energy", FULL),
}


def compare(egp: str, task: str, folder: Path, is_trial: bool) -> None:
    title, sizes, peers = TASKS[task]
    for n in [n // 20 for n in sizes] if is_trial else sizes:
        print(f"{title}, n = {n:,}")
        present = [peer for peer in peers if importlib.util.find_spec(MODULES[peer])]
        able = [peer for peer in present if peer != "GPyTorch" or n <= LARGEST_FOR_GPYTORCH]
        beside_peers(egp, task, archive(task, n, folder), able, "cpu" if is_trial else "cuda")


def million(egp: str) -> None:
    print("pcg on a million molecules")
    line("egp", run(egp, "--quiet", "--device=cuda", HERE / "scale.rhai", 1_000_000))


def recipes(egp: str) -> None:
    print("dipole_gp, 20,000 molecules")
    line("egp", run(egp, "--quiet", HERE / "dipoles.rhai"))
    for title, (variable, train, test, kind, *others) in RECIPES.items():
        if variable not in os.environ:
            print(f"{title} is left out: {variable} must name the folder of its data")
            continue
        print(title)
        folder = Path(os.environ[variable])
        result = run(egp, "--quiet", HERE / "accuracy.rhai", kind, folder / train, folder / test, *others)
        line("egp", result, f"error {result.get('force_mae', result['rmse_per_component']):.3g}.")


def waits(egp: str) -> None:
    example = ["example", "nmf_dipoles"]
    for arguments in [["selftest"], ["--device=cpu", *example], ["--device=auto", *example]]:
        # Each starts without compiled kernels.
        with tempfile.TemporaryDirectory() as folder:
            started, variables = time.perf_counter(), {**os.environ, "XDG_CACHE_HOME": folder}
            subprocess.run([egp, *arguments], cwd=folder, env=variables, stdout=subprocess.DEVNULL, check=True)
            print(f"egp {' '.join(arguments)} takes {time.perf_counter() - started:.1f} s", flush=True)


def main(egp: str, *arguments: str) -> None:
    is_trial, others = "--trial" in arguments, {part.__name__: part for part in (million, recipes, waits)}
    chosen = [part for part in arguments if part != "--trial"] or [*TASKS, *([] if is_trial else others)]
    with tempfile.TemporaryDirectory() as folder:
        for part in chosen:
            if part in TASKS:
                compare(os.path.abspath(egp), part, Path(folder), is_trial)
            else:
                others[part](os.path.abspath(egp))


if __name__ == "__main__":
    main(*sys.argv[1:])
