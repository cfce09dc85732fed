import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas
import pytest
from conftest import make_frames
from scipy import signal as scipy_signal

import egp

COMMAND = Path(sys.executable).with_name("egp")


def test_values_cross_in_both_directions():
    session = egp.Session()
    plain = {"a": [1, 2.5, "text", None, True], "b": {"c": []}}
    session["plain"] = plain
    assert session["plain"] == plain and "plain" in session and "other" not in session
    matrix = np.arange(24.0).reshape(4, 6)
    for array in [matrix, matrix.T, matrix[::-1, ::2], matrix.astype(">f4"), matrix.astype(int), matrix[1]]:
        session["m"] = array
        np.testing.assert_array_equal(session.run("2 * m"), 2 * array)
    assert session.evaluate("m[1][5]", m=matrix.reshape(4, 2, 3)) == 11
    assert np.isnan(session.evaluate("m[0]", m=np.ma.masked_equal([1.0, 2.0], 1.0)))
    assert session.evaluate("[a, b, c]", a=np.int32(3), b=np.float32(0.5), c=np.array(["H"])) == [3, 0.5, ["H"]]
    endless = []
    endless.append(endless)
    for value, error in [
        (object(), TypeError),
        (np.array([1j]), TypeError),
        ({1: 2}, TypeError),
        (endless, ValueError),
    ]:
        with pytest.raises(error):
            session["bad"] = value
    with pytest.raises(KeyError):
        session["bad"]


def test_tables_figures_and_objects_pass_between_sessions(tmp_path):
    first, second = egp.Session(), egp.Session()
    first["t"] = pandas.DataFrame({"name": ["a", "b"], "error": [0.5, 0.25]})
    second["t"], second["k"] = first.run('t.sort("error")'), first.run("rbf(#{ variance: 3 })")
    del first
    table = second["t"]
    assert table.to_pandas().to_dict("list") == {"name": ["b", "a"], "error": [0.25, 0.5]} and len(table) == 2
    assert "<table" in table._repr_html_() and second["k"].call("gram", [0]).item() == 3
    figure = second.call("scatter", np.eye(2)) + second.call("lines", [0, 1], [1, 0], color="red")
    figure.save(tmp_path / "f.pdf", width="8cm")
    assert figure.png().startswith(b"\x89PNG") and (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")


def test_errors_warnings_and_output(capsys, tmp_path, monkeypatch):
    session = egp.Session()
    with pytest.raises(egp.Error, match=r"(?s)unknown option.*lengthscal.*input 1:2"):
        session.run("let kept = 1;\nrbf(#{ lengthscal: 1 })")
    with pytest.raises(egp.Error, match="cannot read missing.egp"):
        egp.load("missing.egp")
    monkeypatch.chdir(tmp_path)
    with pytest.warns(egp.Warning, match="careful") as caught:
        assert session.run('print("result"); note("remark"); warn("careful"); show(scatter([[0, 1]])); kept') == 1
    assert caught[0].filename == __file__ and (tmp_path / "figure-1.png").exists()
    assert capsys.readouterr() == ("result\n", "remark\nwrote figure-1.png\n")
    with warnings.catch_warnings(), pytest.raises(egp.Warning):
        warnings.simplefilter("error")
        session.run('warn("stop"); loop {}')


def test_other_threads_run_and_ctrl_c_stops_the_work(tmp_path):
    session, marker = egp.Session(), tmp_path / "started.json"
    session["marker"] = marker

    def interrupt():
        while not marker.exists():
            pass
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        session.run("let kept = 5; write_json(marker, 1); loop { try { sleep(100) } catch {} }")
    signal.signal(signal.SIGINT, previous)
    assert session.run("kept") == 5


def test_a_model_predicts_atoms_and_arrays(models, tmp_path):
    new = make_frames(5, 2)
    models["dipole"].save(tmp_path / "d.egp")
    model = pickle.loads(pickle.dumps(egp.load(tmp_path / "d.egp")))
    pred = model.predict(new)
    np.testing.assert_allclose(pred.mean, [atoms.info["mu"] for atoms in new], atol=1e-3)
    np.testing.assert_array_equal(model.predict(np.array([atoms.positions for atoms in new])).mean, pred.mean)
    low, high = pred.interval(0.95)
    assert (low < pred.mean - pred.error).all() and (pred.mean + pred.error < high).all()
    assert pred.sd.shape == (5, 3) and pred.novelty.shape == (5,) and model.sample(new, 2).shape == (2, 5, 3)
    assert egp.dataset(new).to_atoms() == new and len(model.update(egp.dataset(new[0], new[0].info["mu"])).data) == 41
    with pytest.raises(egp.Error, match="H H O"):
        model.predict(new[0][[1, 2, 0]])
    with pytest.raises(KeyError, match="frame 0 has no `dipole`"):
        egp.dataset(new, "dipole")


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_model_works_after_a_fork(models, frames):
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put(models["dipole"].predict(frames[0]).mean), daemon=True)
    child.start()
    np.testing.assert_array_equal(results.get(timeout=60), models["dipole"].predict(frames[0]).mean)


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_tables_and_their_files_work_after_a_fork(tmp_path):
    frame = pandas.DataFrame({"k": [1, 2, 3], "v": ["a", "b", "c"], "w": [[1.0], [2.0], []]})
    frame.to_feather(tmp_path / "parts.feather", chunksize=1)
    frame.to_parquet(tmp_path / "parts.parquet", row_group_size=1)
    code = """let t = read_table(folder + "/parts.feather").merge(read_table(folder + "/parts.parquet"), #{ on: "k" });
        for ending in ["parquet", "arrow", "arrows", "csv"] {
            t.save(`${folder}/t.${ending}`);
            t = read_table(`${folder}/t.${ending}`);
        }
        json(t.unpivot(["v", "w"]).sort("k").pivot(#{ index: "k", columns: "variable", values: "value" }))"""

    def work():
        return egp.Session().evaluate(code, folder=tmp_path)

    # A process that has used polars' threads would wait for them in its child.
    expected, context = work(), multiprocessing.get_context("fork")
    results = context.Queue()
    context.Process(target=lambda: results.put(work()), daemon=True).start()
    assert results.get(timeout=60) == expected


@pytest.mark.parametrize("window", ["hann", "blackman", "none"])
@pytest.mark.parametrize(("count", "segment"), [(1000, None), (999, None), (1000, 128), (1000, 101)])
def test_infrared_is_scipys_periodogram(window, count, segment):
    dipoles, step, light = np.random.default_rng(1).normal(size=(count, 3)).cumsum(axis=0), 0.5, 2.99792458e-5
    spectrum = egp.Session().call("infrared", dipoles, step=step, window=window, segment=segment)
    settings = {"fs": 1 / step, "window": window.replace("none", "boxcar"), "axis": 0}
    if segment is None:
        frequency, density = scipy_signal.periodogram(dipoles, **settings)
    else:
        frequency, density = scipy_signal.welch(dipoles, nperseg=segment, **settings)
    np.testing.assert_allclose(spectrum["wavenumber"], frequency / light, rtol=1e-12)
    expected = (2 * np.pi * frequency) ** 2 * density.sum(axis=1) * light
    np.testing.assert_allclose(spectrum["intensity"], expected, rtol=1e-9)


def test_the_command_is_installed(tmp_path):
    run = subprocess.run([COMMAND, "-e", "print(args); zeros(-1)", "é"], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (1, '["é"]\n') and "zeros" in run.stderr
    subprocess.run([COMMAND, "jupyter", "install", "--prefix", tmp_path], check=True)
    assert json.loads((tmp_path / "share/jupyter/kernels/egp/kernel.json").read_text())["argv"][0] == str(COMMAND)


def test_figures_and_tables_show_in_a_notebook():
    cells = ["import egp; s = egp.Session()", "s.run('scatter([[0, 1]])')", "s.run('show(table(#{ a: [1] }))')"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.NotebookClient(notebook, kernel_name="python3", startup_timeout=300).execute()
    assert "image/png" in notebook.cells[1].outputs[0].data and "text/html" in notebook.cells[2].outputs[0].data
