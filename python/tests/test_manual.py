"""The manual's Python and its commands for models run, on made-up copper clusters."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "python" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The files that the manual takes for granted, and what its commands make of them."""
    folder, rng, frames = tmp_path_factory.mktemp("manual"), np.random.default_rng(0), []
    for index in range(50):
        atoms = Atoms("CuAgAu", [[0, 0, 0], [2.4, 0, 0], [1.2, 2.1, 0]] + 0.08 * rng.normal(size=(3, 3)))
        atoms.calc = EMT()
        atoms.get_forces()
        atoms.calc.results["dipole"] = [0.2, 0.1, -0.3] @ atoms.positions * atoms.get_distance(0, 1)
        atoms.info["config_type"] = ["cold", "hot"][index % 2]
        frames.append(atoms)
    ase.io.write(folder / "train.xyz", frames[:35])
    for name in ["test", "new", "run"]:
        ase.io.write(folder / f"{name}.xyz", frames[35:])
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    for line in lines:
        if re.match("egp (fit|test|predict|suggest|info) ", line):
            words = shlex.split(line, comments=True)
            subprocess.run([Path(sys.executable).with_name("egp"), *words[1:]], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_have_the_right_types(page, folder):
    (folder / "page.py").write_text("".join(blocks(page, "python")))
    subprocess.run([sys.executable, "page.py"], cwd=folder, check=True)
    subprocess.run(
        [sys.executable, "-m", "mypy", "--config-file", ROOT / ".mypy.ini", "page.py"], cwd=folder, check=True
    )
