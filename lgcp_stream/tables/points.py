"""Tables of points."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats, Indices, Mask
from lgcp_stream.errors import InputError, InputWarning
from lgcp_stream.tables.headings import CALENDAR, plain, roles_of
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.numbers import (
    as_numbers,
    decimal_mark,
    inferred,
    is_text,
    point_coordinates,
)
from lgcp_stream.tables.sheets import Block, Sheet, open_sheet
from lgcp_stream.tables.times import as_times

_LIMITS = {"lat": 90.0, "lon": 540.0, "x": np.inf, "y": np.inf}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_SAMPLE = 2000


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


@dataclass
class _Skipped:
    """The rows left out: for each reason, how many, and the first of them."""

    counts: dict[str, int] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, bad: Mask, rows: Indices, cells: Any) -> None:
        if bad.any():
            first = int(bad.argmax())
            cell = cells[first].as_py()
            self.counts[reason] = self.counts.get(reason, 0) + int(bad.sum())
            self.examples.setdefault(
                reason, f"row {rows[first]}: {str('' if cell is None else cell)[:60]!r}"
            )

    def __str__(self) -> str:
        return "; ".join(f"{n:,} {why} ({self.examples[why]})" for why, n in self.counts.items())


def read_table(
    path: str | PathLike[str], hints: Hints, other_columns: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what the user should be told about it."""
    skipped = _Skipped()
    with open_sheet(Path(path).expanduser(), hints) as sheet:
        roles = roles_of(path, sheet.headings, sheet.example, hints.columns)
        of_time = [] if "time=" in (hints.columns or ()) else _time_places(sheet.headings, roles)
        taken = [roles[name] for name in _LIMITS if name in roles]
        taken += [place for place in of_time if plain(sheet.headings[place]) == "time"]
        others = [k for k in range(len(sheet.headings)) if k not in taken and other_columns]
        found, cells, rows, mark = _read_blocks(
            path, sheet, roles, {*of_time, *others}, hints, skipped
        )

    usable, times = np.ones(len(rows), bool), {}
    remarks = [f"{path} {text}." for text in sheet.assumptions if others]
    if of_time and len(rows):
        column = _joined_time([cells[place] for place in of_time], is_calendar=len(of_time) > 2)
        times["time"] = as_times(path, sheet.headings[of_time[0]], column, hints)
        usable = ~np.isnat(times["time"])
        changed = " or in a change of the clocks" if hints.timezone else ""
        if usable.any() or not set(of_time) <= set(others):
            skipped.add(f"with no readable time{changed}", ~usable, rows, column)
        else:  # its heading only looked like a time's
            remarks.append(
                f"{path}: {sheet.headings[of_time[0]]} holds no times; see --time-format."
            )
            usable, times = ~usable, {}
    elif of_time:
        times["time"] = np.empty(0, "datetime64[ns]")
    if skipped.counts and not usable.any():
        raise InputError(
            f"{path} has no usable row: {skipped}. See --columns, --decimal and --time-format."
        )

    kept = slice(None) if usable.all() else usable
    placed = [(roles.get(name, -1), name, x[kept]) for name, x in found.items()]
    placed += [(of_time[0], "time", pd.DatetimeIndex(x[kept], tz="UTC")) for x in times.values()]
    for place in others:
        values = inferred(cells.pop(place).filter(usable), mark)
        if sheet.headings[place] or values.null_count < len(values):
            placed.append(
                (place, sheet.headings[place] or f"column_{place + 1}", values.to_pandas())
            )
    table = _assembled(placed)
    table.attrs["skipped"] = skipped.counts
    if lost := sum(skipped.counts.values()):
        remarks.append(f"{path}: {lost:,} of {lost + len(table):,} rows were left out: {skipped}.")
    return table, remarks


def _read_blocks(
    path: object,
    sheet: Sheet,
    roles: Mapping[str, int],
    places: set[int],
    hints: Hints,
    skipped: _Skipped,
) -> tuple[dict[str, Floats], dict[int, Any], Indices, str]:
    """Of the rows with a position: that, the cells in some places, their numbers, and the mark."""
    names = ("x", "y") if "x" in roles else ("lat", "lon")
    coordinates: dict[str, list[Floats]] = {name: [np.empty(0)] for name in names}
    cells: dict[int, list[Any]] = {place: [] for place in places}
    numbers, mark, next_row = [np.empty(0, np.int32)], hints.decimal, sheet.first_row
    for block in sheet.blocks:
        rows, next_row = np.arange(len(block.overfull)) + next_row, next_row + len(block.overfull)
        if "wkt" in roles:
            lon, lat = point_coordinates(block.columns[roles["wkt"]])
            values, limits = {"lat": lat, "lon": lon}, dict.fromkeys(names, np.inf)
        else:
            mark = mark or _mark_of(path, block, sheet, roles)
            values, limits = {
                name: as_numbers(block.columns[roles[name]], mark, _HEMISPHERES.get(name, ""))
                for name in names
            }, _LIMITS  # fmt: skip
        usable = ~_without_data(block, sheet, np.isnan(values[names[0]]))
        skipped.add("with more cells than the header", block.overfull, rows, block.columns[0])
        usable &= ~block.overfull
        for name, x in values.items():
            column, known = block.columns[roles.get(name, roles.get("wkt", 0))], np.isfinite(x)
            skipped.add(f"with no number for {name}", usable & ~known, rows, column)
            skipped.add(
                f"with {name} out of range", usable & known & (abs(x) > limits[name]), rows, column
            )
            usable &= known & (abs(x) <= limits[name])
        for name, x in values.items():
            coordinates[name].append(x[usable])
        for place in places:
            cells[place].append(_decoded(block.columns[place]).filter(usable))
        numbers.append(rows[usable].astype(np.int32))

    found = {name: np.concatenate(coordinates.pop(name)) for name in names}
    if "wkt" in roles and len(found["lat"]):
        found = _as_planar_if_so(path, found)
    if "lon" in found:
        found["lon"] -= 360 * np.round(found["lon"] / 360)
    joined = {
        k: pa.chunked_array(parts or [pa.array([], pa.string())]) for k, parts in cells.items()
    }
    return found, joined, np.concatenate(numbers), mark or "."


def _mark_of(path: object, block: Block, sheet: Sheet, roles: Mapping[str, int]) -> str:
    columns = [block.columns[roles[name]] for name in _LIMITS if name in roles]
    step = max(1, len(block.overfull) // _SAMPLE)
    cells = (cell or "" for c in columns if is_text(c) for cell in c[::step].to_pylist())
    return decimal_mark(path, cells, sheet.delimiter, degrees="lat" in roles)


def _without_data(block: Block, sheet: Sheet, suspects: Mask) -> Mask:
    """Blank rows, and the repeated headers of files that were joined end to end."""
    blank, repeated = ~block.overfull[suspects], ~block.overfull[suspects]
    for heading, column in zip(sheet.headings, block.columns, strict=False):
        cells = column.filter(suspects)
        if is_text(cells):
            text = pc.utf8_trim_whitespace(cells.fill_null("")).to_numpy(zero_copy_only=False)
            blank, repeated = blank & (text == ""), repeated & (text == heading)
        else:
            blank, repeated = blank & np.asarray(cells.is_null()), repeated & False
    empty = suspects.copy()
    empty[suspects] = blank | repeated
    return empty


def _decoded(column: Any) -> Any:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _as_planar_if_so(path: object, found: dict[str, Floats]) -> dict[str, Floats]:
    """WKT does not say whether it is in degrees."""
    beyond = (abs(found["lat"]) > _LIMITS["lat"]) | (abs(found["lon"]) > _LIMITS["lon"])
    if beyond.mean() > 0.5:
        return {"x": found["lon"], "y": found["lat"]}
    if beyond.any():
        raise InputError(
            f"{path}: {beyond.sum():,} points are out of range for POINT (lon lat), and others are "
            "not. Correct them, or give planar points as columns x and y."
        )
    return found


def _time_places(headings: Sequence[str], roles: Mapping[str, int]) -> list[int]:
    """A time, a date and a time, or a year, month, day and so on."""
    if places := [roles[name] for name in ("date", "time") if name in roles]:
        return places
    names = [plain(heading) for heading in headings]
    known = next((k for k, name in enumerate(CALENDAR) if name not in names), len(CALENDAR))
    return [names.index(name) for name in CALENDAR[:known]] if known > 3 else []


def _joined_time(columns: list[Any], is_calendar: bool) -> Any:
    if len(columns) == 1 or pa.types.is_timestamp(columns[-1].type):
        return columns[-1]
    text = [pc.utf8_trim_whitespace(pc.cast(column, pa.string())) for column in columns]
    if is_calendar:
        clock = [pc.replace_substring_regex(x, r"^(\d)\b", r"0\1") for x in text[3:]]
        text = [
            pc.binary_join_element_wise(*text[:3], "-"),
            pc.binary_join_element_wise(*[*clock, "00"][:3], ":"),
        ]
    # A workbook gives a date as its midnight. A time may carry a date of its own.
    day = pc.replace_substring_regex(text[0], r"[T ]00:00(:00(\.0+)?)?Z?$", "")
    day = pc.replace_substring_regex(day, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    whole = pc.match_substring_regex(text[1], r"^\d+[-./]\d+[-./]\d|^s?\d{9}|^$")
    return pc.if_else(whole, text[1], pc.binary_join_element_wise(day, text[1], " "))


def _assembled(placed: list[tuple[int, str, Any]]) -> pd.DataFrame:
    """Columns in the file's order. Of two with one name, the first in the list keeps it."""
    named: dict[str, tuple[int, Any]] = {}
    for place, name, values in placed:
        while name in named:
            name += "_"
        named[name] = place, values
    ordered = sorted(named, key=lambda name: named[name][0])
    return pd.DataFrame({name: named[name][1] for name in ordered}, copy=False)
