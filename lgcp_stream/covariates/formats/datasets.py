"""Layers from NetCDF, Zarr and xarray's objects."""

import re
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from netCDF4 import default_fillvals

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.covariates.classes import ClassNames
from lgcp_stream.covariates.formats.positions import (
    Position,
    grid_coordinates,
    grid_mapping,
    positions,
)
from lgcp_stream.covariates.layers import Catalogue, Raster
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.timing import (
    ACCUMULATION_WARNING,
    TOTALS,
    are_periods,
    as_times,
    keep_latest_runs,
)
from lgcp_stream.errors import InputError

_VALID_TIMES = ("valid_time", "Times")  # as ECMWF and WRF name them
_LEADS = ("step", "lead_time", "forecast_period")
_FILL_NAMES = r"^_?(fill_?value|missing_?(value|data)|no_?data)"
_EXPERIMENT_VERSION = (
    "expver"  # ERA5's final and preliminary data, each empty where the other has values
)


def from_dataset(origin: Origin, dataset: xr.Dataset, asked: str) -> Catalogue:
    """List a Dataset's layers. A variable with levels or members gives one for each, such as
    `t@500`.
    """
    grids = positions(dataset)
    flags = " ".join(str(dataset[name].attrs.get("ancillary_variables")) for name in grids).split()
    names = [name for name in grids if name.lower() == asked.partition("@")[0].lower()]
    found: Catalogue = {}
    for name in names or [name for name in grids if name not in flags]:
        grid = dataset[name]
        position = grids[name]
        others = [dim for dim in grid.dims if dim not in position.dims]
        times = _valid_times(dataset, grid, others)
        stacked = {_EXPERIMENT_VERSION, *(() if times is None else times.dims)}
        grid = grid.isel({d: 0 for d in others if grid.sizes[d] == 1 and d not in stacked})
        levels = [dim for dim in others if dim in grid.dims and dim not in stacked]
        for choice in product(*(enumerate(grid[dim].to_numpy()) for dim in levels)):
            key = "@".join([name, *(str(value).removesuffix(".0") for _, value in choice)])
            level = {dim: index for dim, (index, _) in zip(levels, choice, strict=True)}
            found[key] = partial(_raster, origin, dataset, grid, level, position, times)
    return found


def _raster(
    origin: Origin,
    dataset: xr.Dataset,
    grid: xr.DataArray,
    level: dict[Any, int],
    position: Position,
    times: xr.Variable | None,
) -> Raster:
    grid = grid.isel(level)
    y, x = position.dims
    if min(grid.sizes[y], grid.sizes[x]) < 2 or not grid.size:
        raise InputError(
            f"{grid.name} in {origin} is on {dict(grid.sizes)}. Give it two axes of space, each of "
            "two nodes or more."
        )
    _warn_of_caveats(origin, dataset, grid, times)
    of_time = () if times is None else times.dims

    def read(steps: Indices, rows: Indices, columns: Indices) -> Floats:
        places = np.unravel_index(steps, times.shape) if of_time and times is not None else ()
        at = {dim: xr.Variable("_step", index) for dim, index in zip(of_time, places, strict=True)}
        part = grid.variable.isel({y: rows, x: columns}).isel(at).load()
        part = part.copy(data=_decode_values(origin, grid, part.to_numpy().astype(float)))
        part = part.mean(_EXPERIMENT_VERSION) if _EXPERIMENT_VERSION in part.dims else part
        return part.transpose(..., y, x).to_numpy().reshape(-1, len(rows), len(columns))

    east, north, crs = grid_coordinates(origin, dataset, grid, position)
    dates = None if times is None else times.to_numpy().ravel().astype("datetime64[s]")
    return Raster(
        origin,
        east,
        north,
        crs,
        read,
        dates,
        grid.attrs.get("units"),
        period_ends=None if times is None else times.attrs.get("period_ends"),
        class_names=_class_names(grid),
    )


def _class_names(grid: xr.DataArray) -> ClassNames | None:
    """Return CF's meanings of the flag values, if there are too many for an indicator."""
    codes = pd.to_numeric(re.findall(r"-?\d+", str(grid.attrs.get("flag_values", ""))))
    meanings = str(grid.attrs.get("flag_meanings", "")).split()
    if len(codes) <= 2:
        return None
    return (
        dict(zip(map(float, codes), meanings, strict=True)) if len(meanings) == len(codes) else {}
    )


def _warn_of_caveats(
    origin: Origin, dataset: xr.Dataset, grid: xr.DataArray, times: xr.Variable | None
) -> None:
    described = " ".join(str(grid.attrs.get(key)) for key in ("long_name", "description"))
    is_total = grid.attrs.get("GRIB_stepType", "instant") != "instant" or re.search(
        TOTALS, described
    )
    if is_total and times is not None and "period_ends" not in times.attrs:
        origin.warn(ACCUMULATION_WARNING)

    is_cloud = re.search("cloud|brightness|radiance", described.lower())
    if is_cloud and grid_mapping(dataset, grid).get("grid_mapping_name") == "geostationary":
        origin.warn("is not corrected for parallax, which displaces high clouds by 10 km or more")


def _decode_values(origin: Origin, grid: xr.DataArray, values: Floats) -> Floats:
    """Apply what the variable says of its values, and xarray has not applied.

    A valid range on floats is not trusted, since it outlives unpacking and changes of unit.
    """
    for name, value in grid.attrs.items():
        if re.search(_FILL_NAMES, str(name).lower()):
            values[np.isin(values, pd.to_numeric(np.ravel(value), errors="coerce"))] = np.nan
    values = values * grid.attrs.get("scale_factor", 1) + grid.attrs.get("add_offset", 0)
    stored = np.dtype(grid.encoding.get("dtype", float))
    packing = grid.encoding
    if stored.kind not in "iu":
        return values
    codes = np.rint((values - packing.get("add_offset", 0)) / packing.get("scale_factor", 1))
    if packing.get("_FillValue") is None and stored.itemsize > 1:
        values[codes == default_fillvals[stored.str[1:]]] = np.nan
    ends = [grid.attrs.get(f"valid_{end}") for end in ("min", "max")]
    ends = np.ravel(grid.attrs.get("valid_range", ends)).tolist()
    for end, is_beyond in zip(ends, (np.less, np.greater), strict=False):
        if isinstance(end, int):
            unsigned = str(packing.get("_Unsigned")).lower() == "true"
            beyond = is_beyond(codes, end % 256**stored.itemsize if unsigned else end)
            if (beyond & ~np.isnan(values)).any():
                origin.warn("has values outside its valid range, which are taken as missing")
                values[beyond] = np.nan
    return values


def _valid_times(dataset: xr.Dataset, grid: xr.DataArray, dims: list[Any]) -> xr.Variable | None:
    """Return the valid time of each map, along those of `dims` on which it varies."""
    names = {*grid.coords, *(name for name in (*_VALID_TIMES, "time") if name in dataset)}
    coordinates = {
        name: dataset.variables[name]
        for name in sorted(map(str, names))
        if set(dataset[name].dims) <= set(dims)
    }
    dated = {
        name: dates
        for name in coordinates
        if (dates := _decode_dates(coordinates[name])) is not None
    }
    if not dated:
        return None
    standard = {name: coordinates[name].attrs.get("standard_name") for name in coordinates}
    runs = {name for name in dated if re.search("ref|init", f"{name} {standard[name]}")}
    best = max(dated, key=lambda n: (n in _VALID_TIMES, dated[n].ndim, n not in runs, n == "time"))
    times = dated[best]
    lead = next((coordinates[n] for n in coordinates if n in _LEADS or standard[n] in _LEADS), None)
    is_valid = best in _VALID_TIMES or standard[best] == "time"
    if lead is not None and not is_valid and not (lead.ndim and {*lead.dims} <= {*times.dims}):
        delay = _decode_durations(lead)
        times = times if delay is None else times + delay

    flat = times.to_numpy().ravel()
    if (
        times.ndim > 1
        and (run := next((d for d in dated.values() if d.ndim == 1), None)) is not None
    ):
        flat = keep_latest_runs(flat, run.set_dims(times.sizes).to_numpy().ravel())
    bounds = dataset.variables.get(coordinates[best].attrs.get("bounds"))
    if bounds is not None and bounds.shape == (*times.shape, 2) and times is dated[best]:
        starts = xr.Variable(times.dims, bounds.to_numpy().min(axis=-1), coordinates[best].attrs)
        dates = _decode_dates(starts)
        if dates is not None and are_periods(dates.to_numpy(), flat):
            return xr.Variable(times.dims, dates.to_numpy(), {"period_ends": flat})
    return xr.Variable(times.dims, flat.reshape(times.shape))


def _decode_dates(variable: xr.Variable) -> xr.Variable | None:
    """Decode times, or return None if they are none.

    Dates of other calendars are taken as written.
    """
    units = str(variable.attrs.get("units"))
    if " since " in units:
        if re.search(r"\d ?(?!GMT)[A-Z]{2,3}T$", units):  # xarray would take any zone's name as UTC
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                variable = xr.coders.CFDatetimeCoder().decode(variable).load()
        except (ValueError, OverflowError):
            return None
    values = variable.to_numpy().ravel()
    if values.dtype.kind in "OSU":
        text = pd.Series(values.astype(str)).str.replace("_", " ")
        values = text.where(text.str.match(r"\d{4}-\d\d-\d\d"))
    elif values.dtype.kind != "M":
        return None
    dates = as_times(values).reshape(variable.shape)
    return None if np.isnat(dates).all() else xr.Variable(variable.dims, dates)


def _decode_durations(variable: xr.Variable) -> xr.Variable | None:
    if variable.dtype.kind == "m":
        return variable.to_base_variable()
    try:
        unit = pd.Timedelta(f"1 {variable.attrs.get('units', '?')}")
    except ValueError:
        return None
    return xr.Variable(variable.dims, variable.to_numpy() * unit.to_timedelta64())
