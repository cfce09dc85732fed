"""What the comparisons share: the data of a task, and a run of egp beside its peers."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).resolve().parent
AGREEMENT = 1e-5
# A process inherits the peak of the one that forked it, so a small one stands between.
MEASURE = """import os, sys
_, status, use = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(use.ru_maxrss)
sys.exit(status != 0)"""


def run(*command: object) -> dict[str, Any]:
    """The JSON on the last line that a command prints, with its peak memory."""
    lines = subprocess.run(
        [sys.executable, "-S", "-c", MEASURE, *map(str, command)], stdout=subprocess.PIPE, check=True
    ).stdout.splitlines()
    return {**json.loads(lines[-2]), "gigabytes": int(lines[-1]) * 1024 / 1e9}


def archive(task: str, n: int, folder: Path) -> Path:
    random = np.random.default_rng(0)
    if task == "field":
        x = random.uniform(-100, 100, (n + 1000, 2))
        radius = np.linalg.norm(x, axis=1, keepdims=True)
        y = (x * np.sin(radius / 12) + x[:, ::-1] * [-1, 1] * np.cos(radius / 15)) / radius
    else:
        molecules, order = np.load(HERE.parent / "datasets/nmf.npz"), random.permutation(21_000)
        x, y = molecules["positions"].reshape(21_000, -1).astype(np.float64)[order], molecules["dipoles"][order]
        if n > 20_000:
            # More molecules are copies of the bundled ones, with each atom displaced a little.
            rows = np.concatenate([np.arange(n) % 20_000, np.arange(20_000, 21_000)])
            x, y = x[rows] + random.normal(scale=0.002, size=(len(rows), x.shape[1])), y[rows]
    np.savez(folder / "data.npz", x=x[:n], y=y[:n], x_test=x[-1000:], y_test=y[-1000:])
    return folder / "data.npz"


def line(name: str, result: dict[str, Any], rest: str = "") -> None:
    print(
        f"  {name:<14}{result['seconds']:9.3f} s {result['gigabytes']:6.2f} GB  {rest} {result.get('note', '')}",
        flush=True,
    )


def beside_peers(egp: str, task: str, data: Path, peers: list[str], device: str) -> None:
    ours = run(egp, "--quiet", f"--device={device}", HERE / "tasks.rhai", task, data)
    line("egp", ours)
    for peer in peers:
        theirs = run(sys.executable, HERE / "peers.py", task, peer, data, device)
        gap = np.abs(np.subtract(ours["answer"], theirs["answer"])).max() / np.abs(theirs["answer"]).max()
        ratio = theirs["seconds"] / ours["seconds"]
        line(peer, theirs, f"{ratio:5.1f} times egp's time; the answers differ by {gap:.0e}.")
        if not gap < AGREEMENT:
            sys.exit(f"egp and {peer} do not agree")
