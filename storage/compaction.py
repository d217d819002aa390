"""Fold the hours that have landed into the arrays that any Zarr reader sees.

One writer does so at a time. It publishes a longer axis only when the rows are there, and clears
the journal last, so the next fold repeats one that was killed.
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
_FOLDS_PER_SHARD = 16


def compact(store: Store, final: bool = True) -> None:
    """Unless it is a run's `final` one, it waits for enough hours to be worth rewriting a shard."""
    enough = 1 if final else max(store.array("counts").file_shape[0] // _FOLDS_PER_SHARD, 1)
    if len(set(store.pending_entries().values())) < enough:
        return
    with locked_writer(store.backend, TABLE_LOCK) as held:
        markers = store.pending_entries()
        if not markers:
            return
        entries = store.journal.read(markers.values())
        catalogue = StoreMetadata.read(store.backend)
        rows = entries_to_rows(entries)
        if store.is_legacy:
            _write_table(held, store, catalogue, rows)
        else:
            _write_arrays(held, store, catalogue, rows)
        store.journal.retire(held, entries)
        bump_generation(held)
        held.delete(list(markers))


def _write_arrays(held: LockedWriter, store: Store, before: StoreMetadata, rows: Rows) -> None:
    ends = [*rows, *before.axis[:1], *before.axis[-1:]]
    after = before.with_axis(range(min(ends), max(ends) + 1))
    moves = bool(before.axis) and after.axis.start < before.axis.start
    if moves or not before.axis:
        _sweep(held, before)
    if moves:
        _move(held, before, after)
    landed = store.journal.staged_maps()
    for name in store.map_names():
        _write_maps(held, after[name], _landed_hours(held.backend, after[name], landed, rows))
    _write_table(held, store, after, rows)
    if after.axis != before.axis:
        publish_time_axis(held, after, np.setdiff1d(after.axis, () if moves else before.axis))
    if after.axis.start in rows:  # this fold moved the rows, or repeats one that may have
        _sweep(held, after)


def _write_table(held: LockedWriter, store: Store, catalogue: StoreMetadata, rows: Rows) -> None:
    def write(name: str, column: str | None = None) -> None:
        array = catalogue[name]
        values = array.blank(len(rows), *array.hour_shape)
        fill = array.blank().item()
        for position, row in enumerate(rows.values()):
            values[position] = row.get(column or name, fill)
        write_rows(held, array, np.array(list(rows)), values)

    thread_map(write, [v.name for v in table_variables(store) if v != TABLE_STATUS])
    # The status goes last, so that a row is whole by the time a bare reader finds it listed.
    for status in (TABLE_STATUS,) if store.is_legacy else (TABLE_STATUS, STATUS):
        write(status.name, TABLE_STATUS.name)


def _landed_hours(
    backend: Backend, array: ArrayMetadata, landed: StagedMaps, rows: Rows
) -> Iterator[_Hour]:
    for index in sorted(rows):
        crc = rows[index].get(checksum_variable(array.name).name, 0)
        yield index, crc, read_staged_map(backend, array, landed.get((array.name, index), []), crc)


def _write_maps(held: LockedWriter, array: ArrayMetadata, hours: Iterable[_Hour]) -> None:
    """Holds one shard's bytes, and the maps of one chunk's hours, at a time."""
    for number, of_shard in groupby(hours, lambda hour: array.place(hour[0])[0]):
        shard = Shard.fetch(held.backend, array, number)
        is_changed = False
        by_row = ((index - shard.first, crc, values) for index, crc, values in of_shard)
        for _, of_chunk in groupby(by_row, lambda hour: hour[0] // array.inner_shape[0]):
            news = [
                (row, crc, values)
                for row, crc, values in of_chunk
                if values is not None or shard.stamps[row] not in (0, crc)
            ]
            if news:
                shard.replace({row: values for row, _, values in news})
                is_changed = True
            for row, crc, values in news:
                shard.stamps[row] = 0 if values is None else crc
        if is_changed:
            held.put(array.key(number), shard.to_bytes())


def _move(held: LockedWriter, before: StoreMetadata, after: StoreMetadata) -> None:
    """Zarr has no rows before the first, so earlier hours need every file written anew."""
    axis = np.array(before.axis)
    for old, new in zip(before.hourly_arrays(), after.hourly_arrays(), strict=True):
        if old.inner_shape:
            _write_maps(held, new, _folded_hours(held.backend, old, before.axis))
        else:
            for part in np.split(axis, range(old.file_shape[0], len(axis), old.file_shape[0])):
                write_rows(held, new, part, read_rows(held.backend, old, part))


def _folded_hours(backend: Backend, array: ArrayMetadata, axis: range) -> Iterator[_Hour]:
    for number in range(array.place(axis[-1])[0] + 1):
        shard = Shard.fetch(backend, array, number)
        for rows in np.arange(len(shard.stamps)).reshape(-1, array.inner_shape[0]):
            if shard.stamps[rows].any():
                maps = array.blank(len(rows), *array.hour_shape)
                shard.copy(rows, maps, np.arange(len(rows)))
                for row, values in zip(rows.tolist(), maps, strict=True):
                    if shard.stamps[row] and shard.first + row in axis:
                        yield shard.first + row, int(shard.stamps[row]), values


def publish_time_axis(
    held: LockedWriter, catalogue: StoreMetadata, new_hours: NDArray[np.int64]
) -> None:
    write_rows(held, catalogue["time"], new_hours, new_hours)
    thread_map(
        lambda array: held.put(
            f"{array.path}/{METADATA_FILE}", json.dumps(array.metadata).encode()
        ),
        catalogue.hourly_arrays(),
    )
    held.put(METADATA_FILE, json.dumps(catalogue.root).encode())


def _sweep(held: LockedWriter, catalogue: StoreMetadata) -> None:
    """Remove the files of an axis that was given up, or that a killed fold never published."""

    def strays(array: ArrayMetadata) -> list[str]:
        names = (name for name in held.backend.names(array.path) if name != METADATA_FILE)
        return [f"{array.path}/{n}" for n in names if not (catalogue.axis and array.owns(n))]

    if keys := [key for keys in thread_map(strays, catalogue.hourly_arrays()) for key in keys]:
        bump_generation(held)
        held.delete(keys)
