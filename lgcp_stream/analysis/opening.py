"""Open a store for analysis, and check a results Dataset that the user may have reshaped."""

import math
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.grids.geometry import cell_area_of, stored_settings
from lgcp_stream.analysis.grids.projections import SPACE, grid_centres, has_moving_origin
from lgcp_stream.choices import check_flag
from lgcp_stream.errors import InputError
from lgcp_stream.grid import equal_area
from lgcp_stream.hours import format_hour, parse_hour
from lgcp_stream.storage import schema
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.reader import read_dataset
from lgcp_stream.storage.record import Status
from lgcp_stream.storage.store import Store

_SERIES_DIMS = {"time", "term", "tile", "minute"}
_SERIES_LONG_NAMES = {
    each.name: each.long_name for each in schema.VARIABLES if set(each.dims) <= _SERIES_DIMS
}


def open_results(
    store: str | PathLike[str], *, gaps: bool = False, ten_minutes: bool = False
) -> xr.Dataset:
    """Open the fitted hours of a store. Time series are in memory, and maps are read when used.

    With `gaps`, hours that were missing, failed or are unfinished appear too, with their `status`
    and `note` and with NaN for the results. With `ten_minutes`, a store that makes forecasts also
    gives `ten_minute_counts` and `ten_minute_coverage`, along a dimension `minute`.
    """
    if isinstance(store, xr.Dataset):
        raise InputError(
            "open_results was given a Dataset, which is open already. "
            "Use it as it is, or give the path or URL of its store."
        )
    if not isinstance(store, str | PathLike):
        raise InputError(
            f"open_results was given a value of type {type(store).__name__}. "
            "Give the path or URL of one store."
        )
    check_flag("gaps", gaps)
    check_flag("ten_minutes", ten_minutes)
    try:
        return read_dataset(Store(store), gaps, ten_minutes)
    except StoreError as error:
        raise InputError(str(error)) from None


def prepare_results(results: Any, *names: str, hourly: bool = False) -> xr.Dataset:
    """Check that a Dataset has these variables, and put it in the form that `open_results` gives.

    This undoes what a bare `xarray.open_zarr`, `where` or `transpose` does to its form. With
    `hourly`, it must hold single hours with their times, and it comes back with a time axis.
    """
    check_results(results, *names)
    if "crs" in results.data_vars:
        results = results.set_coords("crs")
    results = _decode_status(results)
    results = collapse_series(results, names)
    if "time" in results.dims:
        check_hours(results.sizes["time"])
    if hourly:
        _check_hourly(results)
        results = with_time_axis(results)
    return results.transpose("time", ..., *SPACE, missing_dims="ignore")


def check_results(results: Any, *names: str) -> None:
    """Raise an `InputError` unless `results` is a Dataset with all of these variables."""
    if isinstance(results, str | PathLike):
        raise InputError(
            f"{results} is a path, not results. Give a Dataset from open_results(path)."
        )
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"These results are of type {type(results).__name__}. "
            "Give a Dataset from open_results, and select a variable afterwards."
        )
    for name in names:
        if name in results.variables:
            continue
        if name == "time" or is_reduced_over_time(results):
            _check_hourly(results)
        raise InputError(f"These results have no {name}. Give a Dataset from open_results.")


def check_hours(count: int) -> None:
    """Raise an `InputError` if a selection has no hours."""
    if not count:
        raise InputError("These results have no hours. Select others, or run backfill first.")


def is_reduced_over_time(results: xr.Dataset) -> bool:
    """Return whether hours were visibly combined, as by `resample`, `groupby` or `mean("time")`."""
    if "coverage" in results and (results["coverage"] > 1.001).any():
        return True
    # A sum or a mean keeps the numeric series and drops the text.
    if "note" in results or "warm_start" in results:
        return False
    if "seconds" in results and "source_bytes" in results:
        return True
    step = getattr(results.indexes.get("time"), "freq", None)  # which `resample` sets
    return step is not None and step.freqstr not in ("h", "-1h") and "status" not in results


def with_time_axis(results: xr.Dataset) -> xr.Dataset:
    """Put back the time axis that selecting one hour takes away."""
    if "time" in results.dims or "time" not in results.coords:
        return results
    hourly = [name for name in results.data_vars if name not in ("lat", "lon", "crs")]
    return results.assign({name: results[name].expand_dims("time") for name in hourly})


def collapse_series(results: xr.Dataset, load: tuple[str, ...] = ()) -> xr.Dataset:
    """Take away the x and y that `where` gives to every series. Those not in `load` stay lazy."""
    for name in _series_in(results):
        space = [dim for dim in SPACE if dim in results[name].dims]
        if not space or not results[name].size:
            continue
        series = xr.apply_ufunc(
            _first_valid,
            results[name].variable.chunk(dict.fromkeys(space, -1)),
            input_core_dims=[space],
            kwargs={"axes": len(space)},
            dask="parallelized",
            output_dtypes=[results[name].dtype],
            keep_attrs=True,
        )
        results = results.assign({name: series.compute() if name in load else series})
    return results


def hours_of(results: xr.Dataset, start: str | None, end: str | None) -> xr.Dataset:
    """Select the hours from `start` up to but not including `end`, given as on the command line."""
    times = results.indexes["time"]
    selected = np.ones(len(times), dtype=bool)
    if start:
        selected &= times >= np.datetime64(format_hour(parse_hour("--start", start)))
    if end:
        selected &= times < np.datetime64(format_hour(parse_hour("--end", end)))
    if not selected.any():
        remedy = "Run backfill first."
        if len(times):
            remedy = f"Its hours run from {format_hour(times[0])} to {format_hour(times[-1])}."
        raise InputError(f"The store has no hour in that range. {remedy}")
    first, last = np.flatnonzero(selected)[[0, -1]]
    return results.isel(time=slice(first, last + 1))  # a mask would read whole blocks of maps


def covariates_in(results: xr.Dataset) -> list[str]:
    """Return the names of the model's covariates whose maps are in the results."""
    terms = results["term"].to_numpy() if "term" in results.dims else ()
    return [str(name) for name in terms if name in results.data_vars]


def settings_of(results: xr.Dataset) -> dict[str, Any]:
    """Return the settings with which the store was made."""
    settings = stored_settings(results)
    if not settings:
        raise InputError(
            "These results have lost their attributes. "
            "Put them back with .assign_attrs(results.attrs)."
        )
    return settings


def follows_sector(results: xr.Dataset) -> bool:
    """Return whether the store's grid follows a mesoscale sector."""
    return bool(stored_settings(results).get("sector"))


def cell_metres(results: xr.Dataset) -> float:
    """Return the side in metres of a square with the area of the results' cells."""
    return round(1e3 * math.sqrt(cell_area_of(results)), 6)


def with_projection(results: xr.Dataset) -> xr.Dataset:
    """Give the hours of a sector that stood still its projection, as their grid mapping."""
    if not has_moving_origin(results):
        return results
    try:
        centres, _ = grid_centres(results)
    except InputError:  # the maps can still be drawn or exported, without a place
        return results
    if len(centres) != 1:
        return results
    return results.assign_coords(crs=((), 0, equal_area(*centres[0]).crs.to_cf()))


def _check_hourly(results: xr.Dataset) -> None:
    if is_reduced_over_time(results):
        raise InputError(
            "These results were summed or averaged over time, and single hours are needed. "
            "Ask first, and combine the hours afterwards."
        )
    if "time" not in results.coords:
        raise InputError(
            "These results have no time. Give hours from open_results, "
            "and select them without drop=True."
        )
    times = results["time"]
    if times.dtype.kind != "M" or times.dims not in ((), ("time",)) or times.isnull().any():
        raise InputError("The time of these results is not an axis of dates. Keep it as opened.")
    if "time" in results.indexes and results.indexes["time"].has_duplicates:
        raise InputError('These results repeat an hour. Use .drop_duplicates("time").')


def _decode_status(results: xr.Dataset) -> xr.Dataset:
    """Keep the fitted hours of a bare `open_zarr`, load its series and name its statuses."""
    # A sum or a mean of the flags has another type, and means nothing.
    if "status" not in results or results["status"].dtype != schema.STATUS.dtype:
        return results
    is_fitted = results["status"].to_numpy() & Status.FITTED > 0
    if results["status"].dims == ("time",) and not is_fitted.all():
        results = results.isel(time=is_fitted)
    loaded: dict[str, Any] = {}
    for name in [*_series_in(results), *{"term"} & set(results.coords)]:
        variable = results.variables[name]
        values = variable.to_numpy()
        if name in ("status", "tile_status"):
            labels = [Status(int(code)).label for code in values.ravel()]
            loaded[name] = (variable.dims, np.array(labels, object).reshape(values.shape), {})
        elif values.dtype.kind == "T":  # pandas does not yet take NumPy's variable-width strings
            loaded[name] = (variable.dims, values.astype(object), variable.attrs)
        else:
            loaded[name] = (variable.dims, values, variable.attrs)
    return results.assign(loaded)


def _series_in(results: xr.Dataset) -> list[str]:
    """Return the names of the store's series, but not of a user's own variables named like them."""
    return [
        name
        for name, long_name in _SERIES_LONG_NAMES.items()
        if name in results.data_vars
        and (results[name].attrs.get("long_name") == long_name or results[name].dtype == object)
    ]


def _first_valid(values: Any, axes: int) -> Any:
    """Return the first value that is not missing along the last `axes` axes."""
    flat = values.reshape(*values.shape[:-axes], -1)
    first = pd.notna(flat).argmax(axis=-1, keepdims=True)
    return np.take_along_axis(flat, first, axis=-1)[..., 0]
