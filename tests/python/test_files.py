"""Files that pass between egp and the programs of its users."""

import json
import os
import subprocess

import ase.io
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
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
