"""The time series table, which is derived from the hours' records.

Its chunks span many hours, so only compaction writes them. Readers apply the records of the hours
in the journal over the table.
"""

import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import Backend, LockedWriter, thread_map, translate_errors
from lgcp_stream.storage.encoding.metadata import ArrayMetadata, StoreMetadata, encode
from lgcp_stream.storage.journal import JournalEntry
from lgcp_stream.storage.schema import HOURS_FOLDER, TABLE_STATUS, Variable, checksum_variable
from lgcp_stream.storage.store import Store

Rows = Mapping[int, Mapping[str, Any]]
Series = dict[str, NDArray[Any]]

# Changes before any file is removed. If it has not, the journal lists every row in motion.
_GENERATION = f"{HOURS_FOLDER}/generation"


def table_variables(store: Store) -> list[Variable]:
    return [*store.series_variables(), *map(checksum_variable, store.map_names()), TABLE_STATUS]


def read_statuses(store: Store) -> dict[int, int]:
    """Return the status of every hour that has one, by its index."""
    indices, series = read_series(store, [TABLE_STATUS])
    return dict(zip(indices.tolist(), series[TABLE_STATUS.name].tolist(), strict=True))


def read_series(store: Store, variables: Sequence[Variable]) -> tuple[NDArray[np.int64], Series]:
    """Return the indices of the hours that have a status, and their rows.

    No row mixes two writes.
    """
    backend = store.backend
    with translate_errors(backend, "read"):
        while True:
            generation = backend.get(_GENERATION)
            metadata = StoreMetadata.read(backend)
            axis = np.arange(metadata.axis.start, metadata.axis.stop)
            listed = axis[read_rows(backend, metadata[TABLE_STATUS.name], axis) != 0]
            arrays = [metadata[variable.name] for variable in variables]
            table = thread_map(partial(read_rows, backend, indices=listed), arrays, backend.readers)
            pending = store.pending_entries()
            rows = entries_to_rows(store.journal.read(pending.values())) if pending else {}
            if backend.get(_GENERATION) == generation:
                break

    withdrawn = [index for index, row in rows.items() if not row[TABLE_STATUS.name]]
    indices = np.setdiff1d(np.union1d(listed, list(rows)), withdrawn).astype(np.int64)
    kept = np.isin(listed, indices)
    in_table = np.isin(indices, listed)
    newer = {int(k): rows[indices[k]] for k in np.flatnonzero(np.isin(indices, list(rows)))}
    series = {}
    for variable, array, stored in zip(variables, arrays, table, strict=True):
        values = array.blank(len(indices), *array.hour_shape)
        values[in_table] = stored[kept]
        for position, row in newer.items():
            values[position] = row.get(variable.name, array.blank().item())
        is_integer = variable.stored != variable
        series[variable.name] = (
            np.nan_to_num(values).astype(variable.dtype) if is_integer else values
        )
    return indices, series


def entries_to_rows(entries: Mapping[int, JournalEntry]) -> Rows:
    return {index: entry.record.row() for index, entry in entries.items()}


def read_rows(backend: Backend, array: ArrayMetadata, indices: NDArray[np.int64]) -> NDArray[Any]:
    values = array.blank(len(indices), *array.hour_shape)
    numbers, rows = array.locate(indices)
    for number in np.unique(numbers).tolist():
        values[numbers == number] = array.read(backend, number)[rows[numbers == number]]
    return values


def write_rows(
    writer: LockedWriter, array: ArrayMetadata, indices: NDArray[np.int64], values: NDArray[Any]
) -> None:
    numbers, rows = array.locate(indices)
    for number in np.unique(numbers).tolist():
        chunk = array.read(writer.backend, number)
        chunk[rows[numbers == number]] = values[numbers == number]
        writer.put(array.key(number), encode(chunk))


def bump_generation(writer: LockedWriter) -> None:
    """Change the table's generation, so that those who are reading it start again."""
    writer.put(_GENERATION, uuid.uuid4().hex.encode())
