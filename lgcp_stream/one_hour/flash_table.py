"""Flashes from a user's tables, in place of GLM files.

Each file is read once, and its rows are put by hour in a temporary file. So only one table is ever
in memory, however many there are.
"""

import math
import threading
import weakref
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from lgcp_stream.errors import InputError
from lgcp_stream.goes.glm import is_glm
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, Span, clipped, floor_hour
from lgcp_stream.one_hour.lightning import UNOBSERVED, Lightning
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.many.collection import Collection, event_keys, first_seen
from lgcp_stream.tables.many.paths import Paths, each_path, files_of
from lgcp_stream.tables.many.spans import DAY, is_within, ticks_of, time_at
from lgcp_stream.tables.problems import QuestionError
from lgcp_stream.tables.table import Table, read_table

_ROW = np.dtype([("time", "i8"), ("lat", "f8"), ("lon", "f8")])
_MARGIN = 3  # degrees, for the storms around a grid that a forecast needs
_TOTALS = (
    "so it gives no hour's flashes. If another column holds the time of day, give --columns "
    "time=HEADING. Daily totals can be fitted by `lgcp-stream fit --values COLUMN`."
)


class RowsByHour:
    def __init__(self) -> None:
        self._file, self._lock = TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.parts: dict[datetime, list[tuple[int, int]]] = defaultdict(list)  # offsets and sizes
        self.reach = np.zeros((181, 361), bool)  # by whole degrees from 90 S and 180 W

    def add(self, ticks: Any, lat: Any, lon: Any) -> None:
        self.reach[np.rint(lat + 90).astype(int), np.rint(lon + 180).astype(int)] = True
        hours = ticks // (DAY // 24)
        order = np.argsort(hours, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(hours[order])) + 1):
            rows = np.rec.fromarrays([ticks[own], lat[own], lon[own]], _ROW)
            self.parts[floor_hour(time_at(ticks[own[0]]))].append((self._file.tell(), rows.nbytes))
            self._file.write(rows.tobytes())

    def of(self, hour: datetime) -> Any:
        """Those that two files share come once."""
        parts = [np.empty(0, _ROW)]
        with self._lock:
            for offset, size in self.parts.get(hour, ()):
                self._file.seek(offset)
                parts.append(np.frombuffer(self._file.read(size), _ROW))
        rows = np.concatenate(parts)
        if len(parts) <= 2:
            return rows
        files = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return rows[first_seen(event_keys(rows["time"], rows["lat"], rows["lon"]), files)]


@dataclass(frozen=True)
class FlashTable:
    collection: Collection
    rows: RowsByHour
    observed: Sequence[Span]
    time_step: timedelta

    def at(self, hour: datetime, grid: Grid | None = None) -> Lightning:
        """With a grid, flashes that are plainly off it are left out."""
        if not (spans := clipped(self.observed, (hour, hour + HOUR))):
            return UNOBSERVED
        rows = self.rows.of(hour)
        kept = is_within(rows["time"], spans)
        if grid:
            kept &= abs(rows["lat"] - grid.lat) < _MARGIN + max(grid.shape) * grid.cell_km / 140
        lat, lon, times = (rows[name][kept] for name in ("lat", "lon", "time"))
        return Lightning(lat, lon, times, spans, time_step=self.time_step)

    def covers(self, hour: datetime) -> bool:
        return bool(clipped(self.observed, (hour, hour + HOUR)))


def read_flashes(
    paths: Paths, hints: Hints, observed: Sequence[str] = (), outages: Sequence[str] = ()
) -> FlashTable:
    """The last reading is kept, because a command plans its run and then its flow does."""
    stats = ((file, file.stat()) for file in files_of(paths) if file.exists())
    version = hash(tuple((file, stat.st_mtime_ns, stat.st_size) for file, stat in stats))
    collection, rows = _read(tuple(each_path(paths)), hints, version)
    if not collection.rows and not observed:
        raise InputError(
            f"{collection.name} has no rows, so it covers no hour. Give a table with flashes, or "
            "state its span with --observed."
        )
    step = timedelta(microseconds=time_step_of(collection))
    return FlashTable(collection, rows, collection.observed(HOUR, observed, outages), step)


@lru_cache(maxsize=2)  # a change of options is checked against the earlier ones
def _read(paths: tuple[str, ...], hints: Hints, version: int) -> tuple[Collection, RowsByHour]:
    collection, rows = Collection(paths, with_extents=True), RowsByHour()
    for table in collection.tables(partial(_flashes_in, hints=hints)):
        if len(frame := table.frame):
            rows.add(ticks_of(frame["time"]), frame["lat"].to_numpy(), frame["lon"].to_numpy())
    # Totals may be dated by a time that is the same on every day.
    step, starts = time_step_of(collection), [extent.ends[0] for extent in collection.extents]
    shared = any(extent.share_distinct < 1 for extent in collection.extents)
    if shared and step % DAY == 0 and (step or starts[0] % DAY == 0 or collection.counts):
        raise InputError(f"{collection.name} has the same time of day in every row, {_TOTALS}")
    return collection, rows


def time_step_of(collection: Collection) -> int:
    """In microseconds: every difference between two rows' times is a multiple of it."""
    starts = np.array([extent.ends[0] for extent in collection.extents], int)
    return math.gcd(*np.diff(starts), *(extent.step for extent in collection.extents))


def _flashes_in(path: Path, hints: Hints) -> Table:
    if is_glm(path):
        raise QuestionError(
            f"{path} is a GLM file, which says what it observed. Give its folder as --source, and "
            "leave --flashes out."
        )
    table = read_table(path, hints, other_columns=False)
    missing = [name for name in ("time", "lat", "lon") if name not in table.frame]
    if missing and len(table.frame):
        raise InputError(
            f"{path} has no {missing[0]} column. --flashes needs time, lat and lon. "
            f"If it has another heading, give --columns {missing[0]}=HEADING."
        )
    if table.dates_only:
        raise InputError(f"{path} has dates with no time of day, {_TOTALS}")
    return table
