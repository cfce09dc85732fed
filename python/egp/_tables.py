"""pandas' data frames as the columns of a table."""

import datetime
import decimal
from typing import Any

import numpy as np


def _cell(value: Any) -> object:
    """Dates and times become what they do when egp reads them from a Parquet file."""
    unit = getattr(value, "unit", "us")
    if isinstance(value, datetime.timedelta):
        count = value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value)
        return int(count.astype(np.int64))
    if isinstance(value, datetime.datetime):
        if unit == "ns":
            return int(value.value)  # type: ignore[attr-defined]
        utc = value.replace(tzinfo=None) - (value.utcoffset() or datetime.timedelta())
        return utc.isoformat(" ", "microseconds" if unit == "us" else "milliseconds") + " +00:00"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.time):
        return value.isoformat("microseconds")
    if isinstance(value, decimal.Decimal):
        return float(value)
    # pandas has types of its own for periods and for intervals.
    return str(value) if type(value).__module__.startswith("pandas") else value


def cells(column: Any) -> list[Any]:
    """The values of a column, with None for those that are missing. NaN among NumPy's floats stays a number."""
    if not hasattr(column, "isna") or isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return list(np.asarray(column).tolist())
    return [None if is_missing else _cell(value) for value, is_missing in zip(column, column.isna(), strict=True)]
