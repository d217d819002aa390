"""A table's rows, sorted by hour into a temporary file.

Each file is read once. So only one table is ever in memory, however many there are.
"""

import threading
import weakref
from collections import defaultdict
from datetime import datetime
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.hours import floor_hour
from lgcp_stream.tables.multifile.collection import event_keys, is_first_occurrence
from lgcp_stream.tables.multifile.periods import DAY, from_microseconds

_ROW = np.dtype([("time", "i8"), ("lat", "f8"), ("lon", "f8")])


class HourlyRows:
    """Times are in microseconds since 1970."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        # For each hour, the offset and size of the rows from each table.
        self._blocks: dict[datetime, list[tuple[int, int]]] = defaultdict(list)
        self._has_flash = np.zeros((181, 361), bool)  # by whole degrees from 90 S and 180 W

    def append(self, times: Indices, lat: Floats, lon: Floats) -> None:
        """Add the rows of one table."""
        self._has_flash[np.rint(lat + 90).astype(int), np.rint(lon + 180).astype(int)] = True
        hours = times // (DAY // 24)
        order = np.argsort(hours, kind="stable")
        for indices in np.split(order, np.flatnonzero(np.diff(hours[order])) + 1):
            rows = np.rec.fromarrays([times[indices], lat[indices], lon[indices]], _ROW)
            hour = floor_hour(from_microseconds(times[indices[0]]))
            self._blocks[hour].append((self._file.tell(), rows.nbytes))
            self._file.write(rows.tobytes())

    def read(self, hour: datetime) -> Any:
        """Return an hour's time, lat and lon. A row that two tables share comes once."""
        blocks = []
        with self._lock:
            for offset, size in self._blocks.get(hour, ()):
                self._file.seek(offset)
                blocks.append(np.frombuffer(self._file.read(size), _ROW))
        rows = np.concatenate([np.empty(0, _ROW), *blocks])
        if len(blocks) <= 1:
            return rows
        tables = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return rows[is_first_occurrence(event_keys(rows["time"], rows["lat"], rows["lon"]), tables)]

    def hours(self) -> list[datetime]:
        """Return the hours that have a row."""
        return list(self._blocks)

    def whole_degrees(self) -> tuple[Floats, Floats]:
        """Return the distinct latitudes and longitudes of the rows, rounded to whole degrees."""
        lat, lon = (np.argwhere(self._has_flash) - [90.0, 180.0]).T
        return lat, lon
