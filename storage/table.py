"""The time series table, which is derived from the hours' records.

Its chunks span many hours, so only the fold writes them. Readers apply the records of the hours in
the journal over the table.
"""

import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.storage.catalogue import Array, Catalogue, encode
from lgcp_stream.storage.files import Files, Held, accessing, in_parallel
from lgcp_stream.storage.journal import Entry
from lgcp_stream.storage.schema import HOURS_FOLDER, TABLE_STATUS, Variable, checksum_of
from lgcp_stream.storage.store import Store

Rows = Mapping[int, Mapping[str, Any]]
Series = dict[str, NDArray[Any]]

# Changes before any file is removed. If it has not, the journal lists every row in motion.
_GENERATION = f"{HOURS_FOLDER}/generation"


def all_series(store: Store) -> list[Variable]:
    return [*store.series(), *map(checksum_of, store.map_names()), TABLE_STATUS]


def read_statuses(store: Store) -> dict[int, int]:
    """The status of every hour that has one, by its index."""
    indices, series = read_series(store, [TABLE_STATUS])
    return dict(zip(indices.tolist(), series[TABLE_STATUS.name].tolist(), strict=True))


def read_series(store: Store, variables: Sequence[Variable]) -> tuple[NDArray[np.int64], Series]:
    """The indices of the hours that have a status, and their rows. No row mixes two writes."""
    files = store.files
    with accessing(files, "read"):
        while True:
            generation, catalogue = files.get(_GENERATION), Catalogue.read(files)
            axis = np.arange(catalogue.axis.start, catalogue.axis.stop)
            listed = axis[read_rows(files, catalogue[TABLE_STATUS.name], axis) != 0]
            arrays = [catalogue[variable.name] for variable in variables]
            table = in_parallel(partial(read_rows, files, indices=listed), arrays, files.readers)
            markers = store.journal()
            rows = rows_of(store.hours.read(markers.values())) if markers else {}
            if files.get(_GENERATION) == generation:
                break

    withdrawn = [index for index, row in rows.items() if not row[TABLE_STATUS.name]]
    indices = np.setdiff1d(np.union1d(listed, list(rows)), withdrawn).astype(np.int64)
    kept, in_table = np.isin(listed, indices), np.isin(indices, listed)
    newer = {int(k): rows[indices[k]] for k in np.flatnonzero(np.isin(indices, list(rows)))}
    series = {}
    for variable, array, stored in zip(variables, arrays, table, strict=True):
        values = array.blank(len(indices), *array.hour_shape)
        values[in_table] = stored[kept]
        for position, row in newer.items():
            values[position] = row.get(variable.name, array.blank().item())
        is_whole = variable.stored != variable
        series[variable.name] = np.nan_to_num(values).astype(variable.dtype) if is_whole else values
    return indices, series


def rows_of(entries: Mapping[int, Entry]) -> Rows:
    return {index: entry.record.row() for index, entry in entries.items()}


def read_rows(files: Files, array: Array, indices: NDArray[np.int64]) -> NDArray[Any]:
    values, (numbers, rows) = array.blank(len(indices), *array.hour_shape), array.place(indices)
    for number in np.unique(numbers).tolist():
        values[numbers == number] = array.read(files, number)[rows[numbers == number]]
    return values


def write_rows(held: Held, array: Array, indices: NDArray[np.int64], values: NDArray[Any]) -> None:
    numbers, rows = array.place(indices)
    for number in np.unique(numbers).tolist():
        chunk = array.read(held.files, number)
        chunk[rows[numbers == number]] = values[numbers == number]
        held.put(array.key(number), encode(chunk))


def warn_readers(held: Held) -> None:
    """Those who are reading the table will begin again."""
    held.put(_GENERATION, uuid.uuid4().hex.encode())
