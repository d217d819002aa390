"""Tables of points."""

import warnings
import zlib
from os import PathLike

import numpy as np
import pandas as pd

from lgcp_stream.errors import InputError

_LIMITS = {"lat": 90.0, "lon": 360.0, "x": np.inf, "y": np.inf}


def read_points(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a CSV file, which may be compressed, with columns lat and lon, or x and y.

    A `time` column in ISO 8601 becomes UTC times; those without an offset are taken as UTC.
    Longitudes come back between -180 and 180, and other columns as they are.
    """
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(path, index_col=False, low_memory=False)
    except (OSError, ValueError, EOFError, zlib.error, pd.errors.ParserWarning) as error:
        cause = getattr(error, "strerror", None) or str(error).strip().rstrip(".")
        raise InputError(
            f"Cannot read {path}: {cause}. Give a UTF-8 CSV file with a header."
        ) from None
    known = {name: name.strip().lower() for name in table.columns}
    table = table.rename(columns={k: v for k, v in known.items() if v in (*_LIMITS, "time")})
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{path} has two columns for {twice}. Rename one of them.")
    position = next(
        (pair for pair in (["lat", "lon"], ["x", "y"]) if set(pair) <= set(table)), None
    )
    if position is None:
        raise InputError(
            f"{path} has no position: its columns are {', '.join(table.columns)}. "
            "Name two comma-separated columns lat and lon, or x and y."
        )
    for name in position:
        numbers = pd.to_numeric(table[name], errors="coerce").astype(float)
        usable = np.isfinite(numbers) & (numbers.abs() <= _LIMITS[name])
        _require(path, table[name], usable, "a coordinate in range")
        table[name] = numbers
    if "lon" in position:
        table["lon"] -= 360 * np.round(table["lon"] / 360)
    if "time" in table:
        times = pd.to_datetime(
            table["time"].astype(str), format="ISO8601", utc=True, errors="coerce"
        )
        _require(path, table["time"], times.notna(), "a time like 2019-10-24T22:06:40Z")
        table["time"] = times
    return table


def _require(path: object, column: pd.Series, usable: pd.Series, wanted: str) -> None:
    if not usable.all():
        row = int(np.argmin(usable))
        raise InputError(
            f"{path}: {column.name} in data row {row + 1} is {str(column.iloc[row])!r}, "
            f"not {wanted} ({(~usable).sum()} such row(s)). Correct or remove them."
        )
