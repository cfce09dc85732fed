import inspect
import pickle
import runpy
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

import egp

PYTHON = Path(__file__).parents[1]


def test_the_stubs_are_current():
    for name, text in runpy.run_path(str(PYTHON / "tools" / "stubs.py"))["stubs"]().items():
        assert (PYTHON / "egp" / name).read_text() == text, "run python/tools/stubs.py"


def test_a_model_is_built_and_fitted_without_a_script():
    x = egp.uniform(40, 2, low=-1, high=1, seed=1)
    kernel = egp.fundamental(egp.polar_section(), egp.rbf() + 2 * egp.matern52() * egp.rbf(lengthscale=3))
    post = egp.gp(kernel, noise=1e-10).condition(egp.dataset(x, x[:, ::-1] * [-1, 1]))
    np.testing.assert_allclose(post.predict([[0.3, 0.4]]).mean, [[-0.4, 0.3]], atol=1e-2)
    assert isinstance(post.kernel, egp.Kernel) and isinstance(post.path(seed=1), egp.SamplePath)
    assert post.path(seed=1).at(x).shape == (40, 2)
    assert (egp.cyclic(3) * egp.cyclic(2)).order == 6
    assert egp.grid([0, 1], [0, 1], [0, 1, 2]).shape == (12, 3)
    np.testing.assert_allclose((np.float64(2) * egp.rbf(variance=1)).gram([[0.0]]), [[2]])


def test_functions_have_their_text_and_their_keywords():
    assert inspect.signature(egp.uniform).parameters["high"].default == 1
    assert "calibrate=True" in egp.dipole_gp.__doc__ and "leave" in egp.Posterior.loo.__doc__.lower()
    assert egp.linspace(0, 1, count=3).tolist() == [0, 0.5, 1]
    assert isinstance(egp.lines(egp.table({"a": [1, 2], "b": [3, 4]}), x="a", y="b"), egp.Figure)
    names = {}
    exec("from egp import *", names)
    assert "sum" not in names


def test_a_session_takes_text_between_bars_as_text(tmp_path):
    (tmp_path / "a.csv").write_text("r,|mu| (D)\n1,2\n3,4\n")
    for read in (egp.read_csv, lambda path, **options: egp.Session().call("read_csv", path, **options)):
        assert read(tmp_path / "a.csv", x="r", y="|mu| (D)").y.tolist() == [[2], [4]]


def test_a_closure_is_text(tmp_path):
    kernel = egp.kernel({"l": 2.0}, "|x, y, p| exp(-sqdist(x, y) / p.l)")
    np.testing.assert_allclose(kernel.on("|x| 2 * x").gram([[0.0], [1.0]])[0, 1], np.exp(-2))
    post = egp.gp(kernel, mean="|x| 5 * x[0]", noise=0.1).condition(egp.dataset([[0.0]], [0.0]))
    assert pickle.loads(pickle.dumps(post)).predict([[30.0]]).mean.item() == pytest.approx(150)
    egp.lines([0, 1], [0, 1], x_label="|x| in metres").save(tmp_path / "a.svg")
    assert "|x| in metres" in (tmp_path / "a.svg").read_text()
    with pytest.raises(egp.Error, match=r"did you mean `sqdist`"):
        egp.gp(egp.kernel({}, "|x, y, p| sqdis(x, y)")).sample([[0.0]])


def test_errors_are_worded_for_python():
    with pytest.raises(egp.Error, match="did you mean `lengthscale`") as raised:
        egp.rbf(lengthscal=1)
    assert "argument_" not in str(raised.value) and "┌" not in str(raised.value)
    with pytest.raises(egp.Error, match=r'rmse\(pred, y, per="vector"\)'):
        egp.Session().call("rmse", 1)
    with pytest.raises(TypeError, match=r"linspace\(low, high, count\): missing"):
        egp.linspace(0, 1)


def test_fit_gives_the_same_from_atoms_and_from_their_file(tmp_path, capsys):
    frames = []
    for seed in range(12):
        atoms = bulk("Cu", a=3.5 + 0.02 * seed, cubic=True)
        atoms.rattle(0.1, seed=seed)
        atoms.calc = EMT()
        atoms.get_forces()
        atoms.info.update(virial=-atoms.get_volume() * atoms.get_stress(voigt=False), w=1 + seed % 2)
        frames.append(atoms)
    ase.io.write(tmp_path / "cells.xyz", frames[:10])
    options = {"forces": "forces", "virial": "virial", "weight": "w", "unit": "eV", "effort": "quick", "cutoff": 4.0}
    model = egp.fit(frames[:10], target="energy", test=frames[10:], save=tmp_path / "m.egp", **options)
    assert "GPa" in capsys.readouterr().out and egp.load(tmp_path / "m.egp").unit == "ev"
    np.testing.assert_allclose(model.data[2].y[0].reshape(3, 3), frames[0].get_stress(voigt=False), atol=1e-12)
    np.testing.assert_allclose(model.forces(frames[10]), frames[10].get_forces(), atol=0.1)
    from_file = egp.fit(tmp_path / "cells.xyz", "energy", test=0, **options)
    np.testing.assert_allclose(from_file.forces(frames[10]), model.forces(frames[10]), atol=1e-3)
    with pytest.raises(KeyError, match="no `dipole`"):
        egp.fit(frames, "dipole")
