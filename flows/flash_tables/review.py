"""What a flash table means for a run: which stored hours it adds to, and which it contradicts."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from lgcp_stream.errors import InputError
from lgcp_stream.flows.flash_tables.stored_hours import GROWN, StoredHours
from lgcp_stream.flows.store_settings import as_last_read
from lgcp_stream.hours import ALWAYS, HOUR, label
from lgcp_stream.one_hour.flash_table import FlashTable, read_flashes
from lgcp_stream.one_hour.lightning import Lightning
from lgcp_stream.one_hour.table_reach import check_reach
from lgcp_stream.settings import TABLE_OPTIONS, Settings, normalised
from lgcp_stream.storage.store import Store, checksum
from lgcp_stream.tables.hints import HINTS

_WHOLLY = ", which makes that whole range from this table alone."
_MARGIN = 24 * HOUR
_FEWEST_TO_TELL = 10  # flashes, for two hours with the same counts to be no coincidence


@dataclass
class Review:
    table: FlashTable
    remarks: list[str] = field(default_factory=list)
    grown: list[datetime] = field(default_factory=list)
    contradicted: dict[datetime, str] = field(default_factory=dict)  # with how

    def objection(self) -> str:
        hours = sorted(self.contradicted)
        # A range to redo must hold some of the table.
        near = [] if any(map(self.table.covers, hours)) else list(self.table.rows.parts)
        return (
            f"{self.table.collection.name} differs from what is stored for {len(hours):,} hour(s): "
            f"at {label(hours[0])} {self.contradicted[hours[0]]}. To keep those flashes, give the "
            "earlier table too, or leave their hours out of the range. To replace them, run "
            f"backfill --redo {_range(hours + near)}{_WHOLLY}"
        )


def review(
    store: Store | None, settings: Settings, hours: Sequence[datetime], redo: bool
) -> Review:
    """Read the table, refuse one that is in the wrong place, and hold it against the store."""
    table, grid = _table_of(settings), settings.grid
    stored = StoredHours(store, settings) if store else None
    rows, redone = stored.rows if stored else {}, set(hours if redo else ())
    proven = any(row["flashes"] for row in rows.values())
    misplaced = check_reach(table, grid, proven) if grid else []
    if stored:
        _check_options(stored, table, redone)

    on_grid, new = 0, {}
    for hour in hours:
        if not (grid and table.covers(hour)):
            continue
        flashes = table.at(hour, grid)
        counts = grid.count(flashes.lat, flashes.lon)
        on_grid += int(counts.sum())
        if hour not in rows and counts.sum() >= _FEWEST_TO_TELL:
            new[checksum(counts)] = hour
    found = Review(table, _remarks(table, settings, hours, on_grid if grid else None) + misplaced)
    # If the table's times have been corrected, its flashes may be stored outside the range.
    twins = {hour: new[row["checksum"]] for hour, row in rows.items() if row["checksum"] in new}
    for hour in sorted({*hours, *twins} & rows.keys() - redone):
        change = stored and stored.change(hour, table)
        if change == GROWN:
            found.grown += [hour] * (hours[0] <= hour <= hours[-1])
        elif change:
            found.contradicted[hour] = change
    if twins := {h: twins[h] for h in twins.keys() - redone if not table.covers(h)}:
        found.remarks.append(
            f"{len(twins):,} new hour(s) have the very counts of a stored one, as "
            f"{label(twins[min(twins)])} those of {label(min(twins))}. If the table's times have "
            f"moved, run backfill --redo {_range([*twins, *twins.values()])}."
        )
    return found


def near_table(
    found: Review, hours: Sequence[datetime], stored: Collection[datetime], redo: bool
) -> list[datetime]:
    """Hours long before or after a table are not even marked as missing."""
    spans = found.table.observed
    start, end = (spans[0][0], spans[-1][1]) if spans else ALWAYS[::-1]
    spanned = any(start < hour + HOUR and hour < end for hour in hours)
    if not spanned and (redo or not all(hour in stored for hour in hours)):
        raise InputError(
            f"The table has no hour from {label(hours[0])} to {label(hours[-1])}. Check --start "
            "and --end, which are in UTC, or state its span with --observed.\n"
            + "\n".join([found.table.collection.summary(), *found.table.collection.remarks()[:3]])
        )
    near = [hour for hour in hours if hour in stored or start - _MARGIN <= hour < end + _MARGIN]
    if len(near) < len(hours):
        found.remarks.append(
            f"{len(hours) - len(near):,} hour(s) more than a day from the table are left out."
        )
    return near


def _remarks(
    table: FlashTable, settings: Settings, hours: Sequence[datetime], on_grid: int | None
) -> list[str]:
    account, span = table.collection, (hours[0], hours[-1] + HOUR)
    fell = "" if on_grid is None else f"{on_grid:,} of them on the grid in these hours"
    unused = f"Each row counts as one flash: the column {account.counts} is unused."
    return [
        account.summary(fell),
        *account.remarks(),
        *account.doubts(table.observed, span, stated=bool(settings.observed)),
        *[unused] * bool(account.counts),
    ]


def _check_options(stored: StoredHours, table: FlashTable, redone: set[datetime]) -> None:
    """Read otherwise, a table's flashes may move to any hour, and so be stored twice."""
    store, settings = stored.store, stored.settings
    # Under a new name, it may still be the table that the store was made from.
    known = as_last_read(store, settings.flashes)
    first = normalised({name: store.settings.get(name) for name in HINTS})
    earlier = replace(settings, **(known or dict.fromkeys(HINTS) | first))
    if earlier == settings or not stored.rows:
        return
    try:
        before = _table_of(earlier)
    except InputError:  # the file has been replaced by one that needs the new options
        return
    changed = [
        hour
        for hour in filter(before.covers, stored.rows)
        if not _alike(before.at(hour), table.at(hour)) and stored.source(hour)
        if known or (stored.rows[hour]["flashes"] and stored.change(hour, before) in (None, GROWN))
    ]
    if set(changed) - redone:
        names = [
            name for name in TABLE_OPTIONS if getattr(earlier, name) != getattr(settings, name)
        ]
        options = ", ".join(f"--{name.replace('_', '-')}" for name in names)
        moved = [hour for hour in table.rows.parts if not before.covers(hour)]
        raise InputError(
            f"{table.collection.name} was stored with another {options}, which changes "
            f"{len(changed):,} stored hour(s). Keep the earlier one, or replace them all with "
            f"backfill --redo {_range([*changed, *moved])}{_WHOLLY}"
        )


def _table_of(settings: Settings) -> FlashTable:
    return read_flashes(
        settings.flashes or (), settings.hints, settings.observed or (), settings.outage or ()
    )


def _alike(one: Lightning, other: Lightning) -> bool:
    same_places = np.array_equal(one.lat, other.lat) and np.array_equal(one.lon, other.lon)
    return same_places and one.coverage == other.coverage


def _range(hours: Iterable[datetime]) -> str:
    first, *_, last = sorted([*hours] * 2)
    return f"--start {label(first)} --end {label(last + HOUR)}"
