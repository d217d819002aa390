"""An hour of a store as a row of maps."""

from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.grids.geometry import read_axis
from lgcp_stream.analysis.grids.projections import SPACE
from lgcp_stream.analysis.opening import (
    check_hours,
    prepare_results,
    with_projection,
)
from lgcp_stream.analysis.plots.figure import Picture
from lgcp_stream.analysis.plots.maps.hour_panels import (
    hour_panels,
    hour_title,
    read_maps,
    scales_of,
    verifying_counts,
)
from lgcp_stream.analysis.plots.maps.rendering import draw_panels
from lgcp_stream.analysis.zoom import crop_to_region
from lgcp_stream.errors import InputError
from lgcp_stream.hours import format_hour

_TIMES = (
    str | date | Integral | np.datetime64 | np.ndarray | list | pd.Period | pd.Index | xr.DataArray
)


def plot_hour(results: xr.Dataset, time: Any = None, *, region: Any = None) -> Picture:
    """Plot an hour's counts, intensity, uncertainty, covariates and forecast.

    `time` is any time in the hour, anything selected at that hour, or a position as for `isel`. By
    default it is the busiest hour. With a `region`, given as to `total_in`, only the cells about it
    are read and drawn.
    """
    names = "counts", "exposure", "intensity", "log_intensity_sd", "flashes", "centre_lat", "note"
    results = prepare_results(results, "time", *names, hourly=True)
    for dim in SPACE:
        read_axis(results, dim)
    position = _time_position(results, time)
    hour = results.isel(time=position, missing_dims="ignore")
    if not np.isfinite(hour["centre_lat"]) or np.isnan(hour["flashes"]):
        raise InputError(f"That hour has no maps: {hour['note'].item()}. Choose another.")
    hour = read_maps(crop_to_region(with_projection(hour), region))
    panels = hour_panels(hour, scales_of(hour), verifying_counts(results, position, hour))
    return draw_panels(hour, panels, hour_title(hour))


def _time_position(results: xr.Dataset, time: Any) -> int:
    times, flashes = (np.ravel(results[name]) for name in ("time", "flashes"))
    check_hours(len(times) if time is not None else int(np.isfinite(flashes).sum()))
    if time is None:
        return int(np.nanargmax(flashes))
    if isinstance(time, xr.Dataset | xr.DataArray) and "time" in time.coords:
        time = time if getattr(time, "dtype", np.dtype(int)).kind == "M" else time["time"]
    if not isinstance(time, _TIMES):
        raise InputError(f"There is no hour {time!r:.60}. Give a time or a position.")
    named = np.ravel(time.to_timestamp() if isinstance(time, pd.Period) else time)
    if named.size != 1:
        raise InputError(f"time names {named.size} hours. Give one, or use plot_map for several.")
    time = named[0]
    if isinstance(time, Integral):
        if -len(times) <= int(time) < len(times):
            return int(time) % len(times)
    else:
        try:
            wanted = pd.Timestamp(str(time) if isinstance(time, str) else time)
        except (TypeError, ValueError):
            raise InputError(f"{time} is not a time. Write it like 2019-10-24T22.") from None
        wanted = wanted.tz_convert(None) if wanted.tzinfo else wanted
        start = wanted.floor("h").to_datetime64()
        if (times == start).any():
            return int(np.argmax(times == start))
    first, last = (format_hour(pd.Timestamp(end)) for end in (times.min(), times.max()))
    raise InputError(f"There is no hour {time}. They run from {first} to {last}.")
