"""Writes the files of this folder as users of NumPy, pandas and pyarrow do."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

frame = pd.DataFrame({"t": [1.5, 2.5, 3.5, 4.5], "y": [10, 20, 30, 40]})
frame.iloc[[0, 3, 2]].to_parquet("index.parquet")
feather.write_feather(frame.iloc[[0, 3, 2]], "index.feather")
frame.assign(run=[7, 8, 9, 6]).set_index("run").to_parquet("named_index.parquet")

numbers = np.arange(12.0).reshape(2, 2, 3)
lists = pa.table(
    {
        "flat": numbers.reshape(2, 6).tolist(),
        "nested": numbers.tolist(),
        "fixed": pa.array(numbers.reshape(2, 6).tolist(), pa.list_(pa.float32(), 6)),
        "whole": numbers.reshape(2, 6).astype(int).tolist(),
        "ragged": [[1.0, 2.0], [3.0]],
        "gaps": [[1.0, None], None],
    }
)
pq.write_table(lists, "lists.parquet")
with pa.ipc.new_stream("lists.arrow", lists.schema) as stream:
    stream.write_table(lists)

moment = datetime.datetime(2024, 1, 2, 3, 4, 5, 6000, datetime.UTC)
types = {
    "f16": pa.array([np.float16(0.5), None]),
    "u64": pa.array([2**64 - 1, 1], pa.uint64()),
    "decimal": [decimal.Decimal("-1.10"), decimal.Decimal("2.00")],
    "category": pa.array(["a", "b"]).dictionary_encode(),
    "date": [moment.date(), None],
    "time": [moment.time(), None],
    "ms": pa.array([moment, None], pa.timestamp("ms")),
    "us": pa.array([moment, None], pa.timestamp("us", "Europe/Zurich")),
    "ns": pa.array([moment, None], pa.timestamp("ns")),
    "duration": pa.array([90, None], pa.duration("s")),
    "bytes": [b"ab", None],
    "words": [["O", "H"], []],
    "record": [{"a": 1, "b": "x", "c": 2.0}, None],
    "nothing": [None, None],
}
pq.write_table(pa.table(types), "types.parquet")

np.savez(
    "text.npz",
    R=numbers,
    symbols=["O", "Cl"],
    each=np.asfortranarray([["O", "Cl"], ["O", "Cl"]]),
    raw=np.array([b"O", b"Cl"]),
    name="é water",
    notes={"theory": "PBE"},
)
np.save("bare.npy", numbers)
