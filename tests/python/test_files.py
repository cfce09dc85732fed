"""Files that pass between egp and the programs of its users."""

import datetime
import json
import os
import subprocess

import ase.io
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from ase import units
from ase.build import bulk
from ase.calculators.singlepoint import SinglePointCalculator
from ase.constraints import FixAtoms
from pyarrow import feather


def egp(code, folder):
    return json.loads(subprocess.check_output([os.environ["EGP"], "-e", code], cwd=folder))


@pytest.mark.parametrize("per_atom", [False, True])
def test_ase_reads_predictions_and_egp_reads_what_ase_writes(tmp_path, per_atom):
    code = f"""let data = bundled("nmf").subset(4);
        let data = dataset(data.x, normal(4, 27), #{{ species: data.species }});
        let pred = gp(rbf(), #{{ noise: 0.1 }}).condition(data).predict(data);
        write_xyz("a.xyz", data, pred, #{{ per_atom: {json.dumps(per_atom)} }});
        json([data.x, pred.mean, sqrt(pred.variance)])"""
    x, mean, sd = egp(code, tmp_path)
    frames = ase.io.read(tmp_path / "a.xyz", ":")
    assert [frame.positions.ravel().tolist() for frame in frames] == x
    for key, values in (("prediction", mean), ("prediction_sd", sd)):
        assert [(frame.arrays if per_atom else frame.info)[key].ravel().tolist() for frame in frames] == values
    ase.io.write(tmp_path / "b.xyz", frames)
    np.testing.assert_allclose(egp('json(read_xyz("b.xyz", #{ target: "prediction" }).y)', tmp_path), mean, atol=1e-8)


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "zstd", "lz4", "brotli"])
def test_parquet_from_and_to_arrow(tmp_path, compression):
    columns = {
        "f32": pa.array([0.5, None, 2], pa.float32()),
        "i8": pa.array([1, -2, 3], pa.int8()),
        "u16": pa.array([1, 2, 3], pa.uint16()),
        "text": pa.array(["a", None, "é"]),
        "category": pa.array(["a", "b", "a"]).dictionary_encode(),
        "flag": pa.array([True, False, None]),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet", compression=compression, row_group_size=2)
    rows = egp('let t = read_table("a.parquet"); t.save("b.parquet"); json(t)', tmp_path)
    assert rows == pa.table(columns).to_pylist() == pq.read_table(tmp_path / "b.parquet").to_pylist()


@pytest.mark.parametrize("compression", ["uncompressed", "lz4", "zstd"])
def test_arrow_files_in_both_directions(tmp_path, compression):
    table = pa.table({"x": [0.5, None], "name": ["a", "é"], "pos": [[1.0, 2.0], []], "flag": [True, None]})
    feather.write_feather(table, tmp_path / "a.feather", compression=compression, chunksize=1)
    rows = egp('let t = read_table("a.feather"); t.save("b.arrow"); json(t)', tmp_path)
    assert rows == table.to_pylist() == feather.read_table(tmp_path / "b.arrow").to_pylist()


def test_a_tensor_column_of_parquet_is_data(tmp_path):
    numbers = np.arange(12.0).reshape(2, 2, 3)
    pq.write_table(pa.table({"pos": pa.FixedShapeTensorArray.from_numpy_ndarray(numbers)}), tmp_path / "a.parquet")
    assert egp('json(read_parquet("a.parquet").x)', tmp_path) == numbers.reshape(2, 6).tolist()


@pytest.mark.parametrize("permutation", [[0, 2, 1], [2, 0, 1]])
def test_a_tensor_has_the_order_of_its_own_axes(tmp_path, permutation):
    stored = np.arange(48.0).reshape(2, 2, 3, 4)
    kind = pa.fixed_shape_tensor(pa.float64(), [2, 3, 4], permutation=permutation)
    column = pa.ExtensionArray.from_storage(kind, pa.array(stored.reshape(2, 24).tolist(), kind.storage_type))
    pq.write_table(pa.table({"t": column}), tmp_path / "a.parquet")
    expected = [tensor.transpose(permutation).ravel().tolist() for tensor in stored]
    assert egp('json(read_parquet("a.parquet").x)', tmp_path) == expected


def test_a_time_in_seconds_is_the_same_in_parquet_and_in_arrow(tmp_path):
    times = pa.array([datetime.time(13, 1, 2)], pa.time32("s"))
    columns = {"plain": times, "listed": pa.array([times.to_pylist()], pa.list_(times.type))}
    for name, expected in [("plain", "13:01:02.000000"), ("listed", "[13:01:02.000000]")]:
        table = pa.table({"time": columns[name], "span": pa.array([5], pa.duration("s"))})
        pq.write_table(table, tmp_path / "a.parquet")
        feather.write_feather(table, tmp_path / "a.feather")
        for file in ["a.parquet", "a.feather"]:
            assert egp(f'json(read_table("{file}"))', tmp_path) == [{"time": expected, "span": 5}]


@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
@pytest.mark.parametrize(("name", "writer"), [("a.arrow", pa.ipc.new_file), ("a.arrows", pa.ipc.new_stream)])
def test_short_string_views_in_files_and_streams(tmp_path, compression, name, writer):
    words = {"short": ["a", None, ""], "long": ["more than twelve bytes", "b", None], "none": [None] * 3}
    columns = {key: pa.array(values, pa.string_view()) for key, values in words.items()}
    table = pa.table(columns | {"x": [1, 2, 3], "empty": [""] * 3, "gaps": [0.5, None, 1.5]})
    with writer(tmp_path / name, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as file:
        file.write_table(table, max_chunksize=2)
    rows = egp(f'let t = read_table("{name}"); t.save("b.arrows"); json(t)', tmp_path)
    assert rows == table.to_pylist() == pa.ipc.open_stream(tmp_path / "b.arrows").read_all().to_pylist()


def test_ase_reads_isotopes_and_egp_reads_them_back(tmp_path):
    egp('write_xyz("a.xyz", dataset(normal(1, 12), (), #{ species: ["O", "D", "T", "H"] })); 0', tmp_path)
    atoms = ase.io.read(tmp_path / "a.xyz")
    assert str(atoms.symbols) == "OH3" and atoms.get_masses().round(3).tolist() == [15.999, 2.014, 3.016, 1.008]
    ase.io.write(tmp_path / "b.xyz", atoms)
    assert egp('json(read_xyz("b.xyz").species)', tmp_path) == ["O", "D", "T", "H"]


@pytest.mark.parametrize("pbc", [[True] * 3, [True, True, False]])
def test_egp_reads_a_cell_that_ase_writes_as_vectors(tmp_path, pbc):
    atoms = bulk("NaCl", "rocksalt", 5.5)
    atoms.pbc = pbc
    ase.io.write(tmp_path / "a.xyz", [atoms, atoms], vec_cell=True)
    found = egp('json(read_xyz("a.xyz").structure(1))', tmp_path)
    assert found["pbc"] == pbc and found["cell"] == ase.io.read(tmp_path / "a.xyz").cell.tolist()


def test_ase_finds_its_own_keys_and_units_after_a_prediction(tmp_path):
    info = {"note": 'a "quoted" mu=9', "nested": {"mu": [7]}, "tensor": np.eye(2), "step": 3, "done": True}
    atoms = ase.Atoms("HF", [[0, 0, 0], [0, 0, 1]], cell=[9, 9, 9], tags=[4, 5], info=info, constraint=FixAtoms([0]))
    atoms.calc = SinglePointCalculator(atoms, energy=-1.5, forces=np.ones((2, 3)))
    ase.io.write(tmp_path / "a.xyz", atoms)
    code = """let data = dataset([[0, 0, 0, 0, 0, 0.9], [0, 0, 0, 0, 0, 1.2]], [1, 2], #{ species: ["H", "F"] });
        let post = gp(rbf().on(log_distances()), #{ unit: "kcal_mol" }).condition(data);
        post.predict_xyz("a.xyz", "b.xyz", #{ of: "forces" });
        json(post.predict(read_xyz("a.xyz"), #{ of: "forces" }).mean)"""
    forces = np.reshape(egp(code, tmp_path), (2, 3)) * units.kcal / units.mol
    before, after = ase.io.read(tmp_path / "a.xyz"), ase.io.read(tmp_path / "b.xyz")
    np.testing.assert_allclose(after.get_forces(apply_constraint=False), forces, rtol=1e-6)
    np.testing.assert_equal({key: after.info[key] for key in info}, before.info)
    np.testing.assert_array_equal(after.arrays["input_forces"], before.get_forces(apply_constraint=False))
    assert after == before and after.get_tags().tolist() == [4, 5] and after.constraints[0].index == [0]
    assert after.get_potential_energy() == -1.5 and after.info["forces_unit"] == "ev/angstrom"


def test_numpy_reads_what_write_npz_wrote(tmp_path):
    egp('write_npz("a.npz", #{ m: [[1.5, 2, 3], [4, 5, 6]], z: [8, 1], s: ["O", "Cl"], n: 0.5 }); 0', tmp_path)
    arrays = np.load(tmp_path / "a.npz")
    expected = {"m": [[1.5, 2, 3], [4, 5, 6]], "z": [8, 1], "s": ["O", "Cl"], "n": 0.5}
    assert {name: array.tolist() for name, array in arrays.items()} == expected
    assert arrays["z"].dtype == np.int64


def test_egp_reads_the_arrays_and_escapes_that_ase_writes(tmp_path):
    tensor = np.arange(6.0).reshape(2, 3)
    info = {"note": 'a "quoted" mu=9', "nested": {"mu": 7}, "tensor": tensor, "mu": 1.5}
    ase.io.write(tmp_path / "a.xyz", ase.Atoms("H", info=info))
    assert egp('json(read_xyz("a.xyz", #{ target: ["tensor", "mu"] }).y)', tmp_path) == [[*tensor.ravel(), 1.5]]
