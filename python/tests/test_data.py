"""What Atoms and data frames bring with them."""

import datetime
import json
import warnings

import ase.io
import numpy as np
import pandas
import pytest
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian
from conftest import make_frames, triangle

import egp


def test_masses_name_the_isotopes_of_hydrogen():
    atoms = triangle()
    atoms.set_masses([18, 2, 3.016])
    data = egp.dataset(atoms)
    assert data.species == egp.dataset(data.to_atoms()).species == ["O", "D", "T"]


def test_a_charge_is_stated_by_info_or_by_initial_charges():
    atoms = triangle()
    assert "charge" not in egp.dataset(atoms).to_atoms()[0].info
    atoms.set_initial_charges([-0.667, 0.333, 0.333])
    assert egp.dataset(atoms).to_atoms()[0].info["charge"] == 0
    atoms.set_initial_charges([0.333, 0.333, 0.333])
    for info, charge in [({}, 1), ({"total_charge": -1}, -1), ({"charge": 2}, 2)]:
        atoms.info |= info
        assert list(egp.dataset(atoms).get("charges")) == [charge]


@pytest.mark.parametrize("constraint", [FixAtoms([0]), FixCartesian(1, [True, False, False])])
def test_labels_are_unconstrained_and_zeroed_forces_get_a_warning(constraint):
    frames = make_frames(3, 1)
    forces = np.array([atoms.get_forces().ravel() for atoms in frames])
    frames[1].set_constraint(constraint)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_array_equal(egp.dataset(frames, "forces").y, forces)
    with pytest.warns(egp.Warning, match="frame 1 has forces of exactly zero") as caught:
        egp.dataset(frames, [atoms.get_forces() for atoms in frames], of="forces")
    assert caught[0].filename == __file__


def test_masked_targets_are_gaps():
    frames, y = make_frames(2, 1), np.ma.masked_equal([[1, 2, 3], [4, 5, 6]], 5)
    for targets in [y, list(y), [list(row) for row in y]]:
        np.testing.assert_array_equal(egp.dataset(frames, targets, missing=True).y, [[1, 2, 3], [4, np.nan, 6]])
        with pytest.raises(egp.Error, match="missing"):
            egp.dataset(frames, targets)
    np.testing.assert_array_equal(egp.dataset(frames, y[:, 1], missing=True).y, [[2], [np.nan]])
    frames[0].info["mu"] = y[1]
    assert np.isnan(egp.dataset(frames, "mu", missing=True).y[0, 1])


def test_a_frame_may_lack_its_label():
    frames = [Atoms("H2", [[0, 0, 0], [0, 0, 1]]), *make_frames(2, 1)]
    for key, rows in [("energy", 1), ("mu", 1), ("forces", 2)]:
        y = egp.dataset(frames, key, missing=True).y
        assert np.isnan(y[:rows]).all() and np.isfinite(y[rows:]).all()
        with pytest.raises(KeyError, match="missing=True"):
            egp.dataset(frames, key)
    with pytest.raises(KeyError, match="no `dipole`"):
        egp.dataset(frames, "dipole", missing=True)


def test_generators_and_slices_of_trajectories_are_frames(models, frames, tmp_path):
    ase.io.write(tmp_path / "run.traj", frames[:6])
    expected = models["dipole"].predict(frames[:6:2]).mean
    with ase.io.Trajectory(tmp_path / "run.traj") as trajectory:
        for make in [
            lambda: trajectory[::2],
            lambda: ase.io.iread(tmp_path / "run.traj", "::2"),
            lambda: (atoms for atoms in frames[:6:2]),
        ]:
            np.testing.assert_array_equal(models["dipole"].predict(make()).mean, expected)
            assert egp.dataset(make(), "forces").y.shape == (3, 9)
    with pytest.raises(TypeError):
        egp.dataset(number for number in range(3))


def test_a_data_frame_gives_the_table_that_its_parquet_file_gives(tmp_path):
    times = pandas.to_datetime(["2020-01-02 03:04:05", None])
    frame = pandas.DataFrame(
        {
            **{unit: times.as_unit(unit) for unit in ["s", "ms", "us", "ns"]},
            "zoned": times.as_unit("us").tz_localize("Etc/GMT-2"),
            "span": pandas.to_timedelta([90, None], unit="s"),
            "day": [datetime.date(2020, 1, 2), None],
            "time": [datetime.time(3, 4, 5), None],
            "whole": pandas.array([2**53 + 1, pandas.NA], dtype="Int64"),
            "real": pandas.array([0.5, pandas.NA], dtype="Float64"),
            "flag": pandas.array([True, pandas.NA], dtype="boolean"),
            "text": pandas.array(["a", pandas.NA], dtype="string"),
            "kind": pandas.Categorical(["a", None]),
        }
    )
    frame.to_parquet(tmp_path / "a.parquet")
    session = egp.Session()
    rows = json.loads(session.call("json", frame))
    assert rows == json.loads(session.call("json", session.call("read_table", tmp_path / "a.parquet")))
    assert rows[0]["zoned"] == "2020-01-02 01:04:05.000000 +00:00" and set(rows[1].values()) == {None}
