"""Take DataArrays and give them back, without making anyone else wait for xarray to load."""

import sys
from typing import Any

from lgcp_stream.arrays import Floats


def is_labelled(value: object) -> bool:
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def ordered_like(counts: Any, grid: Any) -> Any:
    """Match a DataArray to the counts by its labels, in case it is transposed or flipped."""
    if not (is_labelled(counts) and is_labelled(grid) and set(grid.dims) == set(counts.dims)):
        return grid
    for dim in set(counts.indexes) & set(grid.indexes):
        if counts.indexes[dim].equals(grid.indexes[dim][::-1]):
            grid = grid.isel({dim: slice(None, None, -1)})
    return grid.transpose(*counts.dims)


def labelled_like(counts: Any, values: Floats, name: str, leading: str = "") -> Any:
    """`leading` names the first axis of a stack of grids."""
    if not is_labelled(counts):
        return values
    dims = (leading, *counts.dims) if values.ndim == 3 else counts.dims
    return sys.modules["xarray"].DataArray(values, counts.coords, dims, name=name)
