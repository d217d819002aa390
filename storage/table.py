"""The time series table, which is derived from the hours' records.

Its chunks span a year, so only the lock's holder may write them. Writers of hours leave a marker in
the journal instead, and readers apply the marked hours' records over the table.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.schema import SERIES, Variable, hour_at
from storage.store import Store, store_lock

Rows = Mapping[int, Mapping[str, Any]]


def compact(store: Store) -> None:
    """Fold the journal into the table."""
    if not store.journal():
        return
    with store_lock(store.path):
        markers = store.journal()
        rows = _rows(store, markers.values())
        if rows:
            for variable in SERIES:
                array, indices = store.array(variable.name), np.array(list(rows))
                array.oindex[indices] = _overlaid(variable, array.oindex[indices], indices, rows)
        for marker in markers:
            marker.unlink()


def read_statuses(store: Store) -> NDArray[np.int16]:
    """The status of every hour on the axis."""
    return _statuses(store, _rows(store, store.journal().values()))


def read_series(store: Store, required: int) -> tuple[NDArray[np.int64], dict[str, NDArray[Any]]]:
    """The indices of the hours with any of the required status flags, and their series."""
    # The journal is read first: an hour that leaves it meanwhile is in the table by then.
    rows = _rows(store, store.journal().values())
    indices = np.flatnonzero(_statuses(store, rows) & required)
    span = slice(indices[0], indices[-1] + 1) if len(indices) else slice(0, 0)
    return indices, {
        variable.name: _overlaid(
            variable, store.array(variable.name)[span][indices - span.start], indices, rows
        )
        for variable in SERIES
    }


def _rows(store: Store, indices: Iterable[int]) -> Rows:
    return {index: store.read_record(hour_at(index)).row() for index in sorted(set(indices))}


def _statuses(store: Store, rows: Rows) -> NDArray[np.int16]:
    statuses = store.array("table_status")[:]
    statuses[list(rows)] = [row["table_status"] for row in rows.values()]
    return statuses


def _overlaid(
    variable: Variable, values: NDArray[Any], indices: NDArray[np.int64], rows: Rows
) -> NDArray[Any]:
    for position in np.flatnonzero(np.isin(indices, list(rows))):
        values[position] = rows[indices[position]].get(variable.name, variable.fill)
    return values
