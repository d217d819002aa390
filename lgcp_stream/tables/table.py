"""One file as a table of points."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lgcp_stream.errors import InputError
from lgcp_stream.tables.formats.opening import open_sheet
from lgcp_stream.tables.headings import (
    POINT_ROLES,
    chosen_places,
    count_column,
    plain,
    position_places,
)
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.numbers import inferred
from lgcp_stream.tables.problems import QuestionError
from lgcp_stream.tables.remedies import remedy_for
from lgcp_stream.tables.rows import LIMITS, Rows, is_null_position, located_rows
from lgcp_stream.tables.times.columns import Source, time_sources
from lgcp_stream.tables.times.looks import CHOSEN, LIKELY, USUAL
from lgcp_stream.tables.times.reading import Found, TimeReader


@dataclass(frozen=True)
class Table:
    path: Path
    frame: pd.DataFrame
    taken: dict[str, str]  # for time and position, the columns that they came from
    zones: list[str]
    skipped: dict[str, int]
    remarks: list[str] = field(default_factory=list)  # each goes on from the file's name
    dates_only: bool = False
    counts: str | None = None  # the heading of a column that seems to count events


def read_table(
    path: Path, hints: Hints, other_columns: bool = True, keep_undated: bool = False
) -> Table:
    """Without its `other_columns` a table is wanted for its times, so no doubt is let pass."""
    with open_sheet(path, hints) as sheet:
        headings = sheet.headings
        chosen = chosen_places(path, sheet.headings, hints.columns)
        roles = position_places(path, headings, sheet.sample, sheet.roles, chosen)
        sources = time_sources(sheet, chosen, roles.values())
        of_time = {place for source in sources for place in source.places.values()}
        positions = [roles[name] for name in LIMITS if name in roles]
        others = [k for k in range(len(headings)) if k not in positions and other_columns]
        rows = located_rows(path, sheet, roles, {*of_time, *others}, hints.decimal)
    remarks = sorted(text for text in sheet.assumptions if others or "--encoding" not in text)
    used = {"position" if role in POINT_ROLES else role: k for role, k in roles.items()}
    taken = {role: sheet.label(k) for role, k in used.items()}
    placed = [(roles.get(name, -1), name, x) for name, x in rows.coordinates.items()]

    geographic = "lat" in rows.coordinates
    x, y = (rows.coordinates[name] for name in (("lon", "lat") if geographic else ("x", "y")))
    is_null = is_null_position(x, y, geographic)
    if is_null.any():
        zeros = pa.repeat("0, 0", len(is_null))
        rows.skipped.add("at 0, 0, which stands for no position", is_null, rows.numbers, zeros)
    usable = ~is_null
    found = None
    if sources and len(usable):
        lon = rows.coordinates.get("lon", np.full(1, np.nan))
        reader = TimeReader(path, sheet, hints, lon[:: len(lon) // 999 + 1])
        found = _times(reader, sources, rows, remarks, optional=other_columns)
    if found:
        places = [*found.source.places.values()]
        used |= found.source.places
        if not keep_undated and (found.source.rank <= USUAL or not other_columns):
            is_undated = usable & np.isnat(found.times)
            usable &= ~is_undated
            changed = (
                (" or in a change of the clocks")
                if (any("/" in z for z in found.zones.used))
                else ""
            )
            written = (rows.cells[k] for k in places)
            rows.skipped.add(f"with no readable time{changed}", is_undated, rows.numbers, *written)
        placed.append((min(places), "time", pd.DatetimeIndex(found.times, tz="UTC")))
        taken = {"time": reader.name(found.source)} | taken
        replaced = [k for k in places if plain(headings[k]) in ("time", "", "indexlevel0")]
        others = [k for k in others if k not in replaced]
    elif sources and not len(usable):
        placed.append((-2, "time", pd.DatetimeIndex([], dtype="datetime64[ns, UTC]")))
        others = [k for k in others if plain(headings[k]) != "time"]
    remedy = ""
    if rows.skipped.counts:
        remedy = remedy_for(rows.skipped, {role: headings[k] for role, k in used.items()})
    if rows.skipped.counts and not usable.any():
        remedy = remedy or "Choose other columns with --columns."
        raise InputError(f"{path} has no usable row: {rows.skipped}. {remedy}")

    if not usable.all():
        placed = [(place, name, values[usable]) for place, name, values in placed]
    for place in others:
        values = inferred(rows.cells.pop(place).filter(usable), rows.decimal)
        if headings[place] or values.null_count < len(values):
            placed.append((place, headings[place] or f"column_{place + 1}", values.to_pandas()))
    if lost := sum(rows.skipped.counts.values()):
        total = lost + usable.sum()
        remarks.append(
            f": {lost:,} of {total:,} rows were left out: {rows.skipped}. {remedy}".strip()
        )
    several = (headings[k] for k, cells in enumerate(sheet.sample) if set(cells) - {"1"})
    return Table(
        path,
        _assembled(placed),
        taken,
        list(found.zones.used) if found else [],
        rows.skipped.counts,
        remarks,
        dates_only=bool(found and not found.source.has_clock),
        counts=count_column(several),
    )


def _times(
    reader: TimeReader, sources: list[Source], rows: Rows, remarks: list[str], optional: bool
) -> Found | None:
    """None if times are `optional`, and a column that only may have held them cannot be read."""
    surely = min(source.rank for source in sources)
    try:
        found = reader.best(sources, rows.cells)
        reader.check_no_clock_is_left(found.source)
    except QuestionError as question:
        if surely <= USUAL or not optional:
            raise
        doubt = str(question).removeprefix(str(reader.path)).strip(": .")
        remarks.append(f"was read without times: {doubt}")
        return None
    name = reader.name(found.source)
    named = "time" in (plain(reader.sheet.headings[k]) for k in found.source.places.values())
    if np.isnat(found.times).all() and optional and surely != CHOSEN and not named:
        if surely <= LIKELY:
            remarks.append(f"has {name}, which holds no times; see --time-format")
        return None
    remarks += found.zones.remarks
    others = len(rows.cells) > len(found.source.places)
    if others and not found.source.has_clock and surely != CHOSEN:
        remarks.append(
            f"has dates with no time of day in {name}, so they stand at midnight. If another "
            "column holds the clock, give --columns time=HEADING, or hour=HEADING,minute=HEADING"
        )
    return found


def _assembled(placed: list[tuple[int, str, Any]]) -> pd.DataFrame:
    """Columns in the file's order. Of two with one name, the first in the list keeps it."""
    named: dict[str, tuple[int, Any]] = {}
    for place, name, values in placed:
        while name in named:
            name += "_"
        named[name] = place, values
    ordered = sorted(named, key=lambda name: named[name][0])
    return pd.DataFrame({name: named[name][1] for name in ordered}, copy=False)
