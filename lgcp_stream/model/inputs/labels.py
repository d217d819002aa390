"""Take DataArrays and give them back, without making anyone else wait for xarray to load."""

import sys
from typing import Any

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError


def is_labelled(value: object) -> bool:
    """Return whether a value is a DataArray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def blank_like(counts: Any) -> Any:
    """Return the counts' labels without their values, or None for a plain array."""
    if not is_labelled(counts):
        return None
    return counts.copy(deep=False, data=np.broadcast_to(np.nan, counts.shape)).compute()


def labelled_like(counts: Any, values: Floats, name: str, leading: str = "") -> Any:
    """Give values the counts' labels, if they have any. `leading` names a stack's first axis."""
    if not is_labelled(counts):
        return values
    dims = (leading, *counts.dims) if values.ndim > counts.ndim else counts.dims
    return sys.modules["xarray"].DataArray(values, counts.coords, dims, name=name)


def time_first(counts: Any) -> Any:
    """Put the time axis of a labelled stack first."""
    stacked = is_labelled(counts) and counts.ndim == 3 and "time" in counts.dims
    return counts.transpose("time", ...) if stacked else counts


def times_of(counts: Any) -> Floats:
    """Return a stack's times: in hours if they are labelled with dates, and else in steps."""
    if not is_labelled(counts) or counts[counts.dims[0]].dtype.kind != "M":
        return np.arange(float(len(counts)))
    for name in ("lat", "lon"):
        place = counts.coords.get(name)
        if place is not None and place.ndim == 3 and bool((place != place[0]).any()):
            raise InputError(
                "The grid moves between these times, so a cell is not one place. "
                "Fit times in which it stands still, or use a store with a fixed region."
            )
    times = counts[counts.dims[0]].to_numpy()
    if not (np.diff(times) > np.timedelta64(0)).all():
        raise InputError("The times of counts repeat or are out of order. Sort them.")
    return np.asarray((times - times[0]) / np.timedelta64(1, "h"))
