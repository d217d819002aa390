"""Open a store for analysis, and find one's way about the Dataset."""

import json
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.grid import equal_area
from lgcp_stream.hours import label, parse_hour
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.reader import read_dataset
from lgcp_stream.storage.store import Store


def open_results(
    store: str | PathLike[str], *, gaps: bool = False, ten_minutes: bool = False
) -> xr.Dataset:
    """The fitted hours of a store. Time series are in memory, and maps are read when used.

    With `gaps`, hours that were missing, failed or are unfinished appear too, with their `status`
    and `note` and with NaN for the results. With `ten_minutes`, a store that makes forecasts also
    gives `ten_minute_counts` and `ten_minute_coverage`, along a dimension `minute`.
    """
    try:
        return read_dataset(Store(store), gaps, ten_minutes)
    except StoreError as error:
        raise InputError(str(error)) from None


def check_results(results: Any, *names: str) -> None:
    lacking = [name for name in names if name not in getattr(results, "variables", ())]
    if lacking:
        raise InputError(f"These results have no {lacking[0]}. Give a Dataset from open_results.")


def check_hours(count: int) -> None:
    if not count:
        raise InputError("These results have no hours. Select others, or run backfill first.")


def with_time_axis(results: xr.Dataset) -> xr.Dataset:
    """Put back the axis that selecting one hour takes away."""
    if "time" in results.dims:
        return results
    hourly = [name for name in results.data_vars if name not in ("lat", "lon")]
    return results.assign({name: results[name].expand_dims("time") for name in hourly})


def hours_of(results: xr.Dataset, start: str | None, end: str | None) -> xr.Dataset:
    """From `start` up to `end`, as the command line gives them."""
    kept = np.ones(results.sizes["time"], bool)
    for name, text, keeps in (("--start", start, np.greater_equal), ("--end", end, np.less)):
        if text:
            kept &= keeps(results["time"].to_numpy(), np.datetime64(label(parse_hour(name, text))))
    if not kept.any():
        times = results.indexes["time"]
        held = f"Its hours run from {label(times[0])} to {label(times[-1])}." if len(times) else ""
        raise InputError(f"The store has no hour in that range. {held or 'Run backfill first.'}")
    first, last = np.flatnonzero(kept)[[0, -1]]
    return results.isel(time=slice(first, last + 1))  # a mask would read whole blocks of maps


def covariates_in(results: xr.Dataset) -> list[str]:
    terms = results["term"].to_numpy() if "term" in results.dims else ()
    return [str(name) for name in terms if name in results.data_vars]


def settings_of(results: xr.Dataset) -> dict[str, Any]:
    if "settings" not in results.attrs:
        raise InputError(
            "These results have lost their attributes. Give them as open_results does."
        )
    return json.loads(results.attrs["settings"])


def follows_sector(results: xr.Dataset) -> bool:
    return "settings" in results.attrs and bool(settings_of(results)["sector"])


def cell_metres(results: xr.Dataset) -> float:
    return 1e3 * float(settings_of(results)["cell_km"])


def grid_centres(results: xr.Dataset) -> tuple[Floats, Indices]:
    """The distinct centres, and each hour's place among them; the last place is for no grid."""
    each = np.c_[results["centre_lat"].to_numpy().ravel(), results["centre_lon"].to_numpy().ravel()]
    known = np.isfinite(each[:, 0])
    centres, places = np.unique(each[known], axis=0, return_inverse=True)
    which = np.full(len(each), len(centres))
    which[known] = places.ravel()
    return centres, which


def with_projection(results: xr.Dataset) -> xr.Dataset:
    """The hours of a sector that stood still get its projection as their grid mapping."""
    if not follows_sector(results) or not {"centre_lat", "centre_lon"} <= set(results):
        return results
    centres, _ = grid_centres(results)
    if len(centres) != 1:
        return results
    return results.assign_coords(crs=((), 0, equal_area(*centres[0]).crs.to_cf()))
