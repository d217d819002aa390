"""A shard of Zarr's sharding codec: weeks of one map, in chunks that are small in space.

chunks, ordered by y, x and then time | checksums | index

The chunks of one place lie together, so one request fetches them. The checksums, which other
readers skip, are the first hour's index and each hour's CRC-32. Since the file is replaced whole,
they tell which version of an hour it holds, even to a reader of part of the map.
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
ChunkIndex = tuple[int, int, int]  # a chunk's number along y, x and time

_ABSENT = 2**64 - 1
_CRC = CRC32C(location="end")
_MAX_GAP_BYTES = 1 << 18  # to fetch these for nothing is quicker than another request


class DamagedError(ValueError):
    pass


@dataclass
class Shard:
    """A shard in memory, which may hold only some of its file's chunks."""

    array: ArrayMetadata
    number: int
    checksums: NDArray[np.int64]  # 0 for an hour that it does not hold
    chunks: dict[ChunkIndex, Any]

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
        """Read the chunks of some rows in a window, or all.

        An absent or unreadable shard is empty.
        """
        shard = cls.empty(array, number)
        counts = shard._chunk_counts()
        index_size = 16 * math.prod(counts) + 4
        checksums_size = 8 * (1 + len(shard.checksums)) + 4
        with suppress(FileNotFoundError, DamagedError):
            with backend.reading(array.key(number), checksums_size + index_size) as (tail, read):
                checksums = np.frombuffer(_verified(tail[:-index_size]), "<i8")
                index = np.frombuffer(_verified(tail[-index_size:]), "<u8").reshape(*counts, 2)
                if checksums[0] != shard.first:  # the axis has moved since `array` was described
                    return shard
                byte_ranges = {}
                for y, x, t in shard._chunk_indices(rows, window):
                    start, size = index[t, y, x].tolist()
                    if start != _ABSENT:
                        byte_ranges[y, x, t] = start, start + size
                shard.chunks = _read_coalesced(read, byte_ranges)
            shard.checksums = checksums[1:].copy()
        return shard

    @property
    def first(self) -> int:
        return self.array.first + self.number * len(self.checksums)

    def copy(
        self, rows: Positions, into: NDArray[Any], at: Positions, window: Window | None = None
    ) -> None:
        """Copy rows, in rising order, into an array.

        Those in a damaged chunk get a checksum of 0.
        """
        hours = self.array.inner_shape[0]
        ends = np.searchsorted(rows, np.arange(0, len(self.checksums) + 1, hours)).tolist()
        for y, x, t in self._chunk_indices(rows, window):
            chunk_rows = slice(*ends[t : t + 2])
            in_chunk, in_window = self._overlap(y, x, window)
            picked: slice | Positions = (
                slice(None) if len(rows[chunk_rows]) == hours else rows[chunk_rows] % hours
            )
            into[at[chunk_rows], ..., *in_window] = self._decoded((y, x, t))[picked, ..., *in_chunk]

    def replace(self, maps: Mapping[int, NDArray[Any] | None]) -> None:
        """Set or blank rows that share their chunks. The caller sets their checksums."""
        hours = self.array.inner_shape[0]
        for y, x, t in self._chunk_indices(np.array(list(maps)), None):
            chunk = self._decoded((y, x, t)).copy()
            in_chunk, in_map = self._overlap(y, x, None)
            cells = chunk[..., *in_chunk]
            for row, values in maps.items():
                cells[row % hours] = np.nan if values is None else values[..., *in_map]
            self.chunks.pop((y, x, t), None)
            if not np.isnan(chunk).all():
                self.chunks[y, x, t] = _CRC.encode(Blosc(**COMPRESSOR).encode(chunk)).tobytes()

    def to_bytes(self) -> bytes:
        index = np.full((*self._chunk_counts(), 2), _ABSENT, "<u8")
        parts: list[Any] = []
        end = 0
        chunk_index = None
        for (y, x, t), chunk in sorted(self.chunks.items()):
            # A map that never changes, like the elevation, is thus stored once.
            if (
                chunk_index != (y, x)
                or len(chunk) != len(parts[-1])
                or bytes(chunk) != bytes(parts[-1])
            ):
                parts.append(chunk)
                end += len(chunk)
                chunk_index = (y, x)
            index[t, y, x] = end - len(chunk), len(chunk)
        checksums = np.r_[self.first, self.checksums].astype("<i8")
        return b"".join([*parts, _CRC.encode(checksums), _CRC.encode(index)])

    def _decoded(self, chunk_index: ChunkIndex) -> NDArray[Any]:
        shape = self.array.inner_shape
        if chunk_index in self.chunks:
            try:
                plain = Blosc().decode(_verified(self.chunks[chunk_index]))
                return np.frombuffer(plain, "<f4").reshape(shape)
            except DamagedError:
                self.checksums[chunk_index[2] * shape[0] :][: shape[0]] = 0
        return np.broadcast_to(np.float32("nan"), shape)

    def _chunk_counts(self) -> tuple[int, ...]:
        """Return the number of chunks along time, y and x."""
        return tuple(self.array.file_shape[k] // self.array.inner_shape[k] for k in (0, -2, -1))

    def _full_window(self) -> Window:
        return slice(0, self.array.hour_shape[-2]), slice(0, self.array.hour_shape[-1])

    def _chunk_indices(self, rows: Positions | None, window: Window | None) -> Iterator[ChunkIndex]:
        hours, *_, side = self.array.inner_shape
        times = (
            range(self._chunk_counts()[0]) if rows is None else np.unique(rows // hours).tolist()
        )
        ys, xs = (range(s.start // side, -(-s.stop // side)) for s in window or self._full_window())
        return product(ys, xs, times)

    def _overlap(self, y: int, x: int, window: Window | None) -> tuple[Window, Window]:
        """Return the cells that a chunk shares with a window, as each of the two counts them."""
        side = self.array.inner_shape[-1]
        in_chunk = []
        in_window = []
        for corner, span in zip((y * side, x * side), window or self._full_window(), strict=True):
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


def _read_coalesced(
    read: Any, byte_ranges: Mapping[ChunkIndex, tuple[int, int]]
) -> dict[ChunkIndex, Any]:
    runs: list[list[int]] = []
    run_of = {}
    for chunk_index, (start, end) in byte_ranges.items():  # in the order of the file
        if not runs or start > runs[-1][1] + _MAX_GAP_BYTES:
            runs.append([start, end])
        runs[-1][1] = end
        run_of[chunk_index] = len(runs) - 1
    data = [memoryview(part) for part in read(runs)]
    return {
        chunk_index: data[k][
            byte_ranges[chunk_index][0] - runs[k][0] : byte_ranges[chunk_index][1] - runs[k][0]
        ]
        for chunk_index, k in run_of.items()
    }
