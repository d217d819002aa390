"""Compaction: move the staged hours into the arrays that any Zarr reader sees.

One writer compacts at a time. It publishes a longer time axis only when the rows are there, and
clears the journal last, so the next compaction repeats one that was killed.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import Backend, LockedWriter, locked_writer, thread_map
from lgcp_stream.storage.encoding.metadata import METADATA_FILE, ArrayMetadata, StoreMetadata
from lgcp_stream.storage.encoding.shards import Shard
from lgcp_stream.storage.journal import StagedMaps
from lgcp_stream.storage.maps import read_staged_map
from lgcp_stream.storage.schema import STATUS, TABLE_STATUS, checksum_variable
from lgcp_stream.storage.series import (
    Rows,
    bump_generation,
    entries_to_rows,
    read_rows,
    table_variables,
    write_rows,
)
from lgcp_stream.storage.store import TABLE_LOCK, Store

# An hour's index, its checksum, and its map. With no map, the shard keeps one of that checksum.
_Hour = tuple[int, int, NDArray[Any] | None]
_COMPACTIONS_PER_SHARD = 16


def compact(store: Store, final: bool = True) -> None:
    """Compact the staged hours.

    Unless it is a run's `final` compaction, nothing happens until enough hours are staged to be
    worth rewriting a shard.
    """
    min_hours = (
        1 if final else max(store.array("counts").file_shape[0] // _COMPACTIONS_PER_SHARD, 1)
    )
    if len(set(store.pending_entries().values())) < min_hours:
        return
    with locked_writer(store.backend, TABLE_LOCK) as writer:
        pending = store.pending_entries()
        if not pending:
            return
        entries = store.journal.read(pending.values())
        metadata = StoreMetadata.read(store.backend)
        rows = entries_to_rows(entries)
        if store.is_legacy:
            _write_table(writer, store, metadata, rows)
        else:
            _write_arrays(writer, store, metadata, rows)
        store.journal.retire(writer, entries)
        bump_generation(writer)
        writer.delete(list(pending))


def _write_arrays(writer: LockedWriter, store: Store, before: StoreMetadata, rows: Rows) -> None:
    ends = [*rows, *before.axis[:1], *before.axis[-1:]]
    after = before.with_axis(range(min(ends), max(ends) + 1))
    starts_earlier = bool(before.axis) and after.axis.start < before.axis.start
    if starts_earlier or not before.axis:
        _remove_orphans(writer, before)
    if starts_earlier:
        _rewrite_for_earlier_start(writer, before, after)
    staged = store.journal.staged_maps()
    for name in store.map_names():
        _write_maps(writer, after[name], _staged_hours(writer.backend, after[name], staged, rows))
    _write_table(writer, store, after, rows)
    if after.axis != before.axis:
        publish_time_axis(
            writer, after, np.setdiff1d(after.axis, () if starts_earlier else before.axis)
        )
    if after.axis.start in rows:  # this compaction moved the rows, or repeats one that may have
        _remove_orphans(writer, after)


def _write_table(writer: LockedWriter, store: Store, metadata: StoreMetadata, rows: Rows) -> None:
    def write(name: str, column: str | None = None) -> None:
        array = metadata[name]
        values = array.blank(len(rows), *array.hour_shape)
        fill = array.blank().item()
        for position, row in enumerate(rows.values()):
            values[position] = row.get(column or name, fill)
        write_rows(writer, array, np.array(list(rows)), values)

    thread_map(write, [v.name for v in table_variables(store) if v != TABLE_STATUS])
    # The status goes last, so that a row is whole by the time a bare reader finds it listed.
    for status in (TABLE_STATUS,) if store.is_legacy else (TABLE_STATUS, STATUS):
        write(status.name, TABLE_STATUS.name)


def _staged_hours(
    backend: Backend, array: ArrayMetadata, staged: StagedMaps, rows: Rows
) -> Iterator[_Hour]:
    for index in sorted(rows):
        crc = rows[index].get(checksum_variable(array.name).name, 0)
        yield index, crc, read_staged_map(backend, array, staged.get((array.name, index), []), crc)


def _write_maps(writer: LockedWriter, array: ArrayMetadata, hours: Iterable[_Hour]) -> None:
    """Write maps into their shards, holding one shard's bytes and one chunk's maps at a time."""
    for number, shard_hours in groupby(hours, lambda hour: array.locate(hour[0])[0]):
        shard = Shard.fetch(writer.backend, array, number)
        is_changed = False
        by_row = ((index - shard.first, crc, values) for index, crc, values in shard_hours)
        for _, chunk_hours in groupby(by_row, lambda hour: hour[0] // array.inner_shape[0]):
            updates = [
                (row, crc, values)
                for row, crc, values in chunk_hours
                if values is not None or shard.checksums[row] not in (0, crc)
            ]
            if updates:
                shard.replace({row: values for row, _, values in updates})
                is_changed = True
            for row, crc, values in updates:
                shard.checksums[row] = 0 if values is None else crc
        if is_changed:
            writer.put(array.key(number), shard.to_bytes())


def _rewrite_for_earlier_start(
    writer: LockedWriter, before: StoreMetadata, after: StoreMetadata
) -> None:
    """Write every file anew for an axis that starts earlier, since Zarr cannot prepend rows."""
    axis = np.array(before.axis)
    for old, new in zip(before.hourly_arrays(), after.hourly_arrays(), strict=True):
        if old.inner_shape:
            _write_maps(writer, new, _compacted_hours(writer.backend, old, before.axis))
        else:
            for part in np.split(axis, range(old.file_shape[0], len(axis), old.file_shape[0])):
                write_rows(writer, new, part, read_rows(writer.backend, old, part))


def _compacted_hours(backend: Backend, array: ArrayMetadata, axis: range) -> Iterator[_Hour]:
    for number in range(array.locate(axis[-1])[0] + 1):
        shard = Shard.fetch(backend, array, number)
        for rows in np.arange(len(shard.checksums)).reshape(-1, array.inner_shape[0]):
            if shard.checksums[rows].any():
                maps = array.blank(len(rows), *array.hour_shape)
                shard.copy(rows, maps, np.arange(len(rows)))
                for row, values in zip(rows.tolist(), maps, strict=True):
                    if shard.checksums[row] and shard.first + row in axis:
                        yield shard.first + row, int(shard.checksums[row]), values


def publish_time_axis(
    writer: LockedWriter, metadata: StoreMetadata, new_hours: NDArray[np.int64]
) -> None:
    write_rows(writer, metadata["time"], new_hours, new_hours)
    thread_map(
        lambda array: writer.put(
            f"{array.path}/{METADATA_FILE}", json.dumps(array.metadata).encode()
        ),
        metadata.hourly_arrays(),
    )
    writer.put(METADATA_FILE, json.dumps(metadata.root).encode())


def _remove_orphans(writer: LockedWriter, metadata: StoreMetadata) -> None:
    """Remove the files of an old axis, or of one that a killed compaction never published."""

    def orphans(array: ArrayMetadata) -> list[str]:
        names = (name for name in writer.backend.names(array.path) if name != METADATA_FILE)
        return [f"{array.path}/{n}" for n in names if not (metadata.axis and array.owns(n))]

    if keys := [key for keys in thread_map(orphans, metadata.hourly_arrays()) for key in keys]:
        bump_generation(writer)
        writer.delete(keys)
