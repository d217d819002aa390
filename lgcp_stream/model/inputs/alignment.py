"""Align labelled inputs with the counts by their coordinates, as xarray would, or refuse."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from lgcp_stream.errors import InputError
from lgcp_stream.model.inputs.labels import is_labelled

_TOLERANCE = 0.01  # of a step between coordinates, which may be stored in single precision
_BY_POSITION = "If its cells already match the counts' by position, give its .values."


def align_with(counts: Any, name: str, grid: Any) -> Any:
    """Return `grid` on the cells of `counts`, in their order. Plain arrays go by position."""
    if isinstance(counts, pd.DataFrame) and isinstance(grid, pd.DataFrame):
        rows, columns = (
            _positions(name, axis, getattr(counts, axis), getattr(grid, axis))
            for axis in ("index", "columns")
        )
        return grid.iloc[rows, columns]
    if not (is_labelled(counts) and is_labelled(grid)):
        return grid
    grid = grid.squeeze([d for d in grid.dims if d not in counts.dims and grid.sizes[d] == 1])
    if not set(grid.dims) <= set(counts.dims):
        if not (grid.indexes and counts.indexes):
            return grid
        grid = _rename_dims(counts, name, grid)
    for dim in grid.dims:
        if dim in counts.indexes and dim in grid.indexes:
            grid = grid.isel({dim: _positions(name, dim, counts.indexes[dim], grid.indexes[dim])})
    if any(grid.sizes[dim] != counts.sizes[dim] for dim in grid.dims):
        return grid  # whose shape is refused later
    _check_auxiliary_coordinates(counts, name, grid)
    return grid.variable.set_dims(counts.sizes).transpose(*counts.dims).to_numpy()


def check_same_order(grids: Mapping[str, Any]) -> None:
    """Refuse DataArrays that disagree with each other, where the counts have no coordinates."""
    is_first_occurrence: dict[Any, tuple[str, Any]] = {}
    for name, grid in grids.items():
        for dim, index in grid.indexes.items() if is_labelled(grid) else ():
            other_name, other = is_first_occurrence.setdefault(dim, (name, index))
            if (_positions(name, dim, other, index) != np.arange(len(other))).any():
                raise InputError(
                    f"{other_name} and {name} have {dim} in different orders, and the counts have "
                    "no coordinates to settle it. Give the counts as a DataArray too."
                )


def check_monotonic(counts: Any) -> None:
    """Refuse counts whose neighbouring rows or columns are not neighbours in space."""
    for dim in counts.dims[-2:] if is_labelled(counts) else ():
        if counts[dim].dtype.kind in "fiu":
            values = counts[dim].to_numpy().astype(float)
            candidates = np.diff(values), np.diff(np.unwrap(values, period=360))
            if not any((steps > 0).all() or (steps < 0).all() for steps in candidates):
                raise InputError(f"The {dim} of counts is out of order. Use .sortby({dim!r}).")


def _positions(name: str, dim: Any, wanted: pd.Index, available: pd.Index) -> Any:
    """Return where each wanted coordinate is among those available."""
    if wanted.equals(available):
        return np.arange(len(wanted))
    positions = np.full(len(wanted), -1)
    if available.is_unique and {wanted.dtype.kind, available.dtype.kind} <= set("fiu"):
        order = np.argsort(available)
        ordered = available[order].astype(float)
        tolerance = _TOLERANCE * (np.diff(ordered).min() if len(ordered) > 1 else 1e-4)
        nearest = ordered.get_indexer(wanted.astype(float), "nearest", tolerance=tolerance)
        positions = np.where(nearest < 0, -1, np.append(order, -1)[nearest])
    elif available.is_unique:
        positions = available.get_indexer(wanted)
    if (positions < 0).any():
        raise InputError(
            f"{name} has no single value at {dim} = {wanted[positions < 0][0]}, where the counts "
            f"have one. Put it on their grid, as with .interp_like(counts). {_BY_POSITION}"
        )
    return positions


def _rename_dims(counts: Any, name: str, grid: Any) -> Any:
    """Give the grid the counts' names of dimensions, if its coordinates show which is which."""
    unnamed = [dim for dim in grid.dims if dim not in counts.dims]
    for dims in permutations([dim for dim in counts.dims if dim not in grid.dims], len(unnamed)):
        pairs = dict(zip(unnamed, dims, strict=True))
        try:
            for own, theirs in pairs.items():
                _positions(name, theirs, counts.indexes[theirs], grid.indexes[own])
        except (InputError, KeyError):
            continue
        # Equal axes fit either way round, and then the names must settle it.
        is_square = len(dims) > 1 and set(counts.indexes[dims[0]]) == set(counts.indexes[dims[1]])
        if not is_square:
            return grid.reset_coords(drop=True).rename(pairs)
    raise InputError(
        f"{name} is on {grid.dims}, and the counts are on {counts.dims}. "
        f"Rename its dimensions, and put it on their grid. {_BY_POSITION}"
    )


def _check_auxiliary_coordinates(counts: Any, name: str, grid: Any) -> None:
    """Check that coordinates such as 2-D latitudes agree where a dimension has no index."""
    unindexed = set(grid.dims) - (set(grid.indexes) & set(counts.indexes))
    for coordinate in set(counts.coords) & set(grid.coords):
        ours = counts[coordinate].variable
        theirs = grid[coordinate].variable
        is_relevant = unindexed & set(ours.dims) and ours.dtype.kind == theirs.dtype.kind == "f"
        if is_relevant and abs(ours - theirs).max() > 1e-5 * abs(ours).max():
            raise InputError(
                f"The {coordinate} of {name} differs from that of the counts. "
                f"Put it on their grid, in their order. {_BY_POSITION}"
            )
