"""Read one file as a table of points."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.formats.opening import open_sheet
from lgcp_stream.tables.headings import (
    POINT_ROLES,
    chosen_columns,
    count_column,
    normalise_heading,
    position_columns,
)
from lgcp_stream.tables.numbers import infer_type
from lgcp_stream.tables.options import ReadOptions
from lgcp_stream.tables.remedies import remedy_for
from lgcp_stream.tables.rows import LIMITS, Rows, is_null_position, read_rows
from lgcp_stream.tables.times.columns import TimeColumns, candidate_time_columns
from lgcp_stream.tables.times.detection import CHOSEN, LIKELY, USUAL
from lgcp_stream.tables.times.reading import ParsedTimes, TimeReader


@dataclass(frozen=True)
class Table:
    """One file's usable rows, and an account of how they were read."""

    path: Path
    frame: pd.DataFrame
    headings_used: dict[str, str]  # for time and position, the columns that they came from
    zones: list[str]
    skipped: dict[str, int]
    remarks: list[str] = field(default_factory=list)  # each goes on from the file's name
    dates_only: bool = False
    counts: str | None = None  # the heading of a column that seems to count events


def read_table(
    path: Path, options: ReadOptions, other_columns: bool = True, keep_undated: bool = False
) -> Table:
    """Read a file. Without its `other_columns` it is wanted for its times, so ambiguous ones
    raise.
    """
    with open_sheet(path, options) as sheet:
        headings = sheet.headings
        chosen = chosen_columns(path, sheet.headings, options.columns)
        roles = position_columns(path, headings, sheet.sample, sheet.roles, chosen)
        sources = candidate_time_columns(sheet, chosen, roles.values())
        time_indices = {index for source in sources for index in source.indices.values()}
        positions = [roles[name] for name in LIMITS if name in roles]
        others = [k for k in range(len(headings)) if k not in positions and other_columns]
        rows = read_rows(path, sheet, roles, {*time_indices, *others}, options.decimal)
    remarks = sorted(text for text in sheet.assumptions if others or "--encoding" not in text)
    used = {"position" if role in POINT_ROLES else role: k for role, k in roles.items()}
    headings_used = {role: sheet.label(k) for role, k in used.items()}
    columns = [(roles.get(name, -1), name, x) for name, x in rows.coordinates.items()]

    geographic = "lat" in rows.coordinates
    x, y = (rows.coordinates[name] for name in (("lon", "lat") if geographic else ("x", "y")))
    is_null = is_null_position(x, y, geographic)
    if is_null.any():
        zeros = pa.repeat("0, 0", len(is_null))
        rows.skipped.add("at 0, 0, which stands for no position", is_null, rows.numbers, zeros)
    usable = ~is_null
    parsed = None
    if sources and len(usable):
        lon = rows.coordinates.get("lon", np.full(1, np.nan))
        reader = TimeReader(path, sheet, options, lon[:: len(lon) // 999 + 1])
        parsed = _parse_time_columns(reader, sources, rows, remarks, optional=other_columns)
    if parsed:
        indices = [*parsed.source.indices.values()]
        used |= parsed.source.indices
        if not keep_undated and (parsed.source.rank <= USUAL or not other_columns):
            is_undated = usable & np.isnat(parsed.times)
            usable &= ~is_undated
            changed = (
                " or in a change of the clocks" if any("/" in z for z in parsed.zones.used) else ""
            )
            written = (rows.cells[k] for k in indices)
            rows.skipped.add(f"with no readable time{changed}", is_undated, rows.numbers, *written)
        columns.append((min(indices), "time", pd.DatetimeIndex(parsed.times, tz="UTC")))
        headings_used = {"time": reader.name(parsed.source)} | headings_used
        replaced = [
            k for k in indices if normalise_heading(headings[k]) in ("time", "", "indexlevel0")
        ]
        others = [k for k in others if k not in replaced]
    elif sources and not len(usable):
        columns.append((-2, "time", pd.DatetimeIndex([], dtype="datetime64[ns, UTC]")))
        others = [k for k in others if normalise_heading(headings[k]) != "time"]
    remedy = ""
    if rows.skipped.counts:
        remedy = remedy_for(rows.skipped, {role: headings[k] for role, k in used.items()})
    if rows.skipped.counts and not usable.any():
        remedy = remedy or "Choose other columns with --columns."
        raise InputError(f"{path} has no usable row: {rows.skipped}. {remedy}")

    if not usable.all():
        columns = [(index, name, values[usable]) for index, name, values in columns]
    for index in others:
        values = infer_type(rows.cells.pop(index).filter(usable), rows.decimal)
        if headings[index] or values.null_count < len(values):
            columns.append((index, headings[index] or f"column_{index + 1}", values.to_pandas()))
    if lost := sum(rows.skipped.counts.values()):
        total = lost + usable.sum()
        remarks.append(
            f": {lost:,} of {total:,} rows were left out: {rows.skipped}. {remedy}".strip()
        )
    not_all_ones = (headings[k] for k, cells in enumerate(sheet.sample) if set(cells) - {"1"})
    return Table(
        path,
        _build_frame(columns),
        headings_used,
        list(parsed.zones.used) if parsed else [],
        rows.skipped.counts,
        remarks,
        dates_only=bool(parsed and not parsed.source.has_clock),
        counts=count_column(not_all_ones),
    )


def _parse_time_columns(
    reader: TimeReader, sources: list[TimeColumns], rows: Rows, remarks: list[str], optional: bool
) -> ParsedTimes | None:
    """Parse the times. If they are `optional` and only a doubtful column fails, return None."""
    best_rank = min(source.rank for source in sources)
    try:
        parsed = reader.best(sources, rows.cells)
        reader.check_no_clock_is_left(parsed.source)
    except AmbiguityError as question:
        if best_rank <= USUAL or not optional:
            raise
        question_text = str(question).removeprefix(str(reader.path)).strip(": .")
        remarks.append(f"was read without times: {question_text}")
        return None
    name = reader.name(parsed.source)
    named = "time" in (
        normalise_heading(reader.sheet.headings[k]) for k in parsed.source.indices.values()
    )
    if np.isnat(parsed.times).all() and optional and best_rank != CHOSEN and not named:
        if best_rank <= LIKELY:
            remarks.append(f"has {name}, which holds no times; see --time-format")
        return None
    remarks += parsed.zones.remarks
    others = len(rows.cells) > len(parsed.source.indices)
    if others and not parsed.source.has_clock and best_rank != CHOSEN:
        remarks.append(
            f"has dates with no time of day in {name}, so they stand at midnight. If another "
            "column holds the clock, give --columns time=HEADING, or hour=HEADING,minute=HEADING"
        )
    return parsed


def _build_frame(columns: list[tuple[int, str, Any]]) -> pd.DataFrame:
    """Put columns in the file's order. Of two with one name, the later one gets an underscore."""
    named: dict[str, tuple[int, Any]] = {}
    for index, name, values in columns:
        while name in named:
            name += "_"
        named[name] = index, values
    ordered = sorted(named, key=lambda name: named[name][0])
    return pd.DataFrame({name: named[name][1] for name in ordered}, copy=False)
