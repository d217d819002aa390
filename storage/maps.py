"""Read maps wherever they now are, provided that they are the ones that their records describe."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import Backend, thread_map, translate_errors
from lgcp_stream.storage.encoding.metadata import ArrayMetadata, StoreMetadata, decode
from lgcp_stream.storage.encoding.shards import Shard, Window
from lgcp_stream.storage.errors import HourChangedError
from lgcp_stream.storage.journal import StagedMaps
from lgcp_stream.storage.schema import index_to_hour

_ATTEMPTS = 4  # compaction may replace a shard, or move the axis, in the middle of a read


def checksum(values: NDArray[Any]) -> int:
    """Return the CRC-32 of a map as it is stored, with one bit pattern for all NaNs."""
    canonical = np.add(values, 0, dtype="<f4", order="C")  # a copy, and with no -0
    canonical[np.isnan(canonical)] = np.nan
    return zlib.crc32(canonical.data)


def read_verified_maps(
    backend: Backend,
    array: ArrayMetadata,
    staged: StagedMaps,
    indices: NDArray[np.int64],
    checksums: NDArray[np.int64],
    window: Window | None = None,
) -> NDArray[Any]:
    """Return a window of the maps of hours in rising order. A checksum of 0 stands for no map."""
    *inner, height, width = array.hour_shape
    ys, xs = window = window or (slice(0, height), slice(0, width))
    maps = np.empty((len(indices), *inner, ys.stop - ys.start, xs.stop - xs.start), np.float32)
    missing = checksums != 0
    maps[~missing] = np.nan

    def read_staged(k: int) -> None:
        index = int(indices[k])
        keys = staged[array.name, index] if array.inner_shape else [array.key(index)]
        values = read_staged_map(backend, array, keys, checksums[k])
        if values is not None:
            maps[k] = values[..., ys, xs]
            missing[k] = False

    def read_compacted(array: ArrayMetadata) -> None:
        numbers, rows = array.locate(indices)
        for number in np.unique(numbers[missing & (numbers >= 0)]).tolist():
            wanted = np.flatnonzero(missing & (numbers == number))
            shard = Shard.fetch(backend, array, number, rows[wanted], window)
            shard.copy(rows[wanted], maps, wanted, window)
            missing[wanted] = shard.checksums[rows[wanted]] != checksums[wanted]

    with translate_errors(backend, "read"):
        staged_indices = [index for name, index in staged if name == array.name]
        staged_indices = staged_indices if array.inner_shape else indices.tolist()
        positions = np.flatnonzero(missing & np.isin(indices, staged_indices)).tolist()
        thread_map(read_staged, positions, backend.readers)
        for attempt in range(_ATTEMPTS if array.inner_shape else 0):
            if missing.any():
                read_compacted(StoreMetadata.read(backend)[array.name] if attempt else array)
    if missing.any():
        ends = (f"{index_to_hour(index):%Y-%m-%dT%H}" for index in indices[missing][[0, -1]])
        raise HourChangedError(
            f"{array.name} of {' to '.join(dict.fromkeys(ends))} in {backend.location} has changed "
            "since it was listed. Open it again. If that does not help, it is damaged: `refit` and "
            "then `backfill` it."
        )
    return maps


def read_staged_map(
    backend: Backend, array: ArrayMetadata, keys: Sequence[str], crc: int
) -> NDArray[Any] | None:
    """Return the whole map that has a checksum, if one of some files holds it."""
    for key in keys:
        data = backend.get(key)
        with suppress(RuntimeError, ValueError):  # it does not decompress
            # Zarr, which wrote the older formats, leaves out a chunk that is all NaN.
            values = array.blank(*array.hour_shape) if data is None else decode(data, "<f4")
            if checksum(values) == crc:
                return values.reshape(array.hour_shape)
    return None
