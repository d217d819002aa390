"""A file of Zarr's sharding codec: weeks of one map, in chunks that are small in space.

    chunks, a place after a place | stamps | index

A place's chunks lie together, so one request fetches them. The stamps, which other readers skip,
are the first hour's index and each hour's checksum. Since the file is replaced whole, they tell
which version of an hour it holds, to a reader who takes too little of the map to check the sum.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import Backend
from lgcp_stream.storage.encoding.metadata import ArrayMetadata

COMPRESSOR: dict[str, Any] = {"cname": "zstd", "clevel": 2, "blocksize": 1 << 20}
Window = tuple[slice, slice]  # of y and x, with both ends given
Positions = NDArray[np.int64]
Place = tuple[int, int, int]  # a chunk's number along y, x and time

_ABSENT = 2**64 - 1
_CRC = CRC32C(location="end")
_NEAR_BYTES = 1 << 18  # to fetch these for nothing is quicker than another request


class DamagedError(ValueError):
    pass


@dataclass
class Shard:
    """It may hold only some of its file's chunks."""

    array: ArrayMetadata
    number: int
    stamps: NDArray[np.int64]  # 0 for an hour that it does not hold
    chunks: dict[Place, Any]

    @classmethod
    def empty(cls, array: ArrayMetadata, number: int) -> "Shard":
        return cls(array, number, np.zeros(array.file_shape[0], np.int64), {})

    @classmethod
    def fetch(
        cls,
        backend: Backend,
        array: ArrayMetadata,
        number: int,
        rows: Positions | None = None,
        window: Window | None = None,
    ) -> "Shard":
        """With the chunks of some rows in a window, or with all. Empty if absent or unreadable."""
        shard = cls.empty(array, number)
        counts = shard._counts()
        index_size = 16 * math.prod(counts) + 4
        stamps_size = 8 * (1 + len(shard.stamps)) + 4
        with suppress(FileNotFoundError, DamagedError):
            with backend.reading(array.key(number), stamps_size + index_size) as (tail, read):
                stamps = np.frombuffer(_verified(tail[:-index_size]), "<i8")
                index = np.frombuffer(_verified(tail[-index_size:]), "<u8").reshape(*counts, 2)
                if stamps[0] != shard.first:  # the axis has moved since `array` was described
                    return shard
                spans = {}
                for y, x, t in shard._places(rows, window):
                    start, size = index[t, y, x].tolist()
                    if start != _ABSENT:
                        spans[y, x, t] = start, start + size
                shard.chunks = _fetched(read, spans)
            shard.stamps = stamps[1:].copy()
        return shard

    @property
    def first(self) -> int:
        return self.array.first + self.number * len(self.stamps)

    def copy(
        self, rows: Positions, into: NDArray[Any], at: Positions, window: Window | None = None
    ) -> None:
        """Rows in rising order. Those that meet a damaged chunk lose their stamps."""
        hours = self.array.inner_shape[0]
        ends = np.searchsorted(rows, np.arange(0, len(self.stamps) + 1, hours)).tolist()
        for y, x, t in self._places(rows, window):
            own = slice(*ends[t : t + 2])
            (in_chunk, in_window) = self._overlap(y, x, window)
            picked: slice | Positions = (
                slice(None) if len(rows[own]) == hours else rows[own] % hours
            )
            into[at[own], ..., *in_window] = self._decoded((y, x, t))[picked, ..., *in_chunk]

    def replace(self, maps: Mapping[int, NDArray[Any] | None]) -> None:
        """Set or blank rows that share their chunks. The caller stamps them."""
        hours = self.array.inner_shape[0]
        for y, x, t in self._places(np.array(list(maps)), None):
            chunk = self._decoded((y, x, t)).copy()
            (in_chunk, in_map) = self._overlap(y, x, None)
            cells = chunk[..., *in_chunk]
            for row, values in maps.items():
                cells[row % hours] = np.nan if values is None else values[..., *in_map]
            self.chunks.pop((y, x, t), None)
            if not np.isnan(chunk).all():
                self.chunks[y, x, t] = _CRC.encode(Blosc(**COMPRESSOR).encode(chunk)).tobytes()

    def to_bytes(self) -> bytes:
        index = np.full((*self._counts(), 2), _ABSENT, "<u8")
        parts: list[Any] = []
        end = 0
        place = None
        for (y, x, t), chunk in sorted(self.chunks.items()):
            # A map that never changes, like the elevation, is thus stored once.
            if place != (y, x) or len(chunk) != len(parts[-1]) or bytes(chunk) != bytes(parts[-1]):
                parts.append(chunk)
                end = end + len(chunk)
                place = (y, x)
            index[t, y, x] = end - len(chunk), len(chunk)
        stamps = np.r_[self.first, self.stamps].astype("<i8")
        return b"".join([*parts, _CRC.encode(stamps), _CRC.encode(index)])

    def _decoded(self, place: Place) -> NDArray[Any]:
        shape = self.array.inner_shape
        if place in self.chunks:
            try:
                plain = Blosc().decode(_verified(self.chunks[place]))
                return np.frombuffer(plain, "<f4").reshape(shape)
            except DamagedError:
                self.stamps[place[2] * shape[0] :][: shape[0]] = 0
        return np.broadcast_to(np.float32("nan"), shape)

    def _counts(self) -> tuple[int, ...]:
        """Of chunks along time, y and x."""
        return tuple(self.array.file_shape[k] // self.array.inner_shape[k] for k in (0, -2, -1))

    def _whole(self) -> Window:
        return slice(0, self.array.hour_shape[-2]), slice(0, self.array.hour_shape[-1])

    def _places(self, rows: Positions | None, window: Window | None) -> Iterator[Place]:
        hours, *_, side = self.array.inner_shape
        times = range(self._counts()[0]) if rows is None else np.unique(rows // hours).tolist()
        ys, xs = (range(s.start // side, -(-s.stop // side)) for s in window or self._whole())
        return product(ys, xs, times)

    def _overlap(self, y: int, x: int, window: Window | None) -> tuple[Window, Window]:
        """The cells that a chunk shares with a window, as each of the two counts them."""
        side = self.array.inner_shape[-1]
        in_chunk = []
        in_window = []
        for corner, span in zip((y * side, x * side), window or self._whole(), strict=True):
            start = max(corner, span.start)
            stop = min(corner + side, span.stop)
            in_chunk.append(slice(start - corner, stop - corner))
            in_window.append(slice(start - span.start, stop - span.start))
        return (in_chunk[0], in_chunk[1]), (in_window[0], in_window[1])


def _verified(data: Any) -> Any:
    try:
        return _CRC.decode(data)
    except (RuntimeError, ValueError):
        raise DamagedError from None


def _fetched(read: Any, spans: Mapping[Place, tuple[int, int]]) -> dict[Place, Any]:
    runs: list[list[int]] = []
    run_of = {}
    for place, (start, end) in spans.items():  # in the order of the file
        if not runs or start > runs[-1][1] + _NEAR_BYTES:
            runs.append([start, end])
        runs[-1][1], run_of[place] = end, len(runs) - 1
    data = [memoryview(part) for part in read(runs)]
    return {
        place: data[k][spans[place][0] - runs[k][0] : spans[place][1] - runs[k][0]]
        for place, k in run_of.items()
    }
