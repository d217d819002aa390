"""Tables of points."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lgcp_stream.errors import InputError, InputWarning
from lgcp_stream.tables.headings import plain, roles_of
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.numbers import inferred
from lgcp_stream.tables.rows import LIMITS, Rows, located_rows
from lgcp_stream.tables.sheets import open_sheet
from lgcp_stream.tables.time_columns import joined_time, time_places
from lgcp_stream.tables.times import Times, as_times


def read_points(
    path: str | PathLike[str],
    *,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Parquet or xlsx file of points. Text may be compressed.

    The result has `lat` and `lon` (from -180 to 180) or `x` and `y`, `time` in UTC if the table has
    times, and its other columns. Rows that cannot be used are left out with an `InputWarning`, and
    counted by reason in `.attrs["skipped"]`. The keywords settle what a file leaves open.

    Args:
        path: the file, of at most 30 million rows.
        columns: every column's name in order, for a file with no header, as "time,lat,lon"; or the
            headings that mean lat, lon, x, y, wkt, time or date, as {"lat": "Breite"}. With
            {"time": ""}, no times are read.
        timezone: of times with no offset, as "America/Chicago" or "-05:00"; by default UTC.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/06/2022.
        time_format: "s", "ms", "us" or "ns" since 1970, "goes", "excel", or a `strftime` pattern.
        decimal: the decimal mark, "." or ",".
        encoding: the code page of a file that is not Unicode; by default cp1252.
        sheet: the name of a workbook's sheet.
    """
    given = {"columns": columns, "timezone": timezone, "date_order": date_order, "sheet": sheet}
    hints = Hints.of(given | {"time_format": time_format, "decimal": decimal, "encoding": encoding})
    table, remarks = read_table(path, hints)
    for remark in remarks:
        warnings.warn(remark, InputWarning, stacklevel=2)
    return table


def read_table(
    path: str | PathLike[str], hints: Hints, other_columns: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what the user should be told about it."""
    with open_sheet(Path(path).expanduser(), hints) as sheet:
        headings, roles = (
            sheet.headings,
            roles_of(path, sheet.headings, sheet.example, hints.columns),
        )
        of_time = {} if "time=" in (hints.columns or ()) else time_places(headings, roles)
        replaced = [roles[name] for name in LIMITS if name in roles]
        replaced += [place for place in of_time.values() if plain(headings[place]) == "time"]
        others = [k for k in range(len(headings)) if k not in replaced and other_columns]
        rows = located_rows(path, sheet, roles, {*of_time.values(), *others}, hints.decimal)
    remarks = [f"{path} {text}." for text in sheet.assumptions if others]

    placed = [(roles.get(name, -1), name, x) for name, x in rows.coordinates.items()]
    usable = np.ones(len(rows.numbers), bool)
    if of_time:
        first = min(of_time.values())
        times = _times(
            path, headings[first], rows, of_time, hints, set(of_time.values()) <= set(others)
        )
        if times is None:
            remarks.append(f"{path}: {headings[first]} holds no times; see --time-format.")
        else:
            usable = ~np.isnat(times)
            placed.append((first, "time", pd.DatetimeIndex(times, tz="UTC")))
    if rows.skipped.counts and not usable.any():
        raise InputError(
            f"{path} has no usable row: {rows.skipped}. See --columns, --decimal and --time-format."
        )

    if not usable.all():
        placed = [(place, name, values[usable]) for place, name, values in placed]
    for place in others:
        values = inferred(rows.cells.pop(place).filter(usable), rows.decimal)
        if headings[place] or values.null_count < len(values):
            placed.append((place, headings[place] or f"column_{place + 1}", values.to_pandas()))
    table = _assembled(placed)
    table.attrs["skipped"] = rows.skipped.counts
    if lost := sum(rows.skipped.counts.values()):
        remarks.append(
            f"{path}: {lost:,} of {lost + len(table):,} rows were left out: {rows.skipped}."
        )
    return table, remarks


def _times(
    path: object, heading: str, rows: Rows, places: Mapping[str, int], hints: Hints, optional: bool
) -> Times | None:
    """None if no cell is a time and they are `optional`: then the heading only looked like one."""
    if not len(rows.numbers):
        return np.empty(0, "datetime64[ns]")
    column = joined_time({name: rows.cells[place] for name, place in places.items()})
    times = as_times(path, heading, column, hints)
    if optional and np.isnat(times).all():
        return None
    changed = " or in a change of the clocks" if hints.timezone else ""
    rows.skipped.add(f"with no readable time{changed}", np.isnat(times), rows.numbers, column)
    return times


def _assembled(placed: list[tuple[int, str, Any]]) -> pd.DataFrame:
    """Columns in the file's order. Of two with one name, the first in the list keeps it."""
    named: dict[str, tuple[int, Any]] = {}
    for place, name, values in placed:
        while name in named:
            name += "_"
        named[name] = place, values
    ordered = sorted(named, key=lambda name: named[name][0])
    return pd.DataFrame({name: named[name][1] for name in ordered}, copy=False)
