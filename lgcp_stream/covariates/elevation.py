"""Surface height from a latitude-longitude relief file."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid

BUILT_IN = Path(__file__).parents[1] / "data" / "etopo5_goes.nc"
_SAMPLES_PER_CELL = 3
_REMEDY = "Give --elevation a NetCDF file of metres on 1-D latitude and longitude."


def elevation_on(grid: Grid, path: str | None = None) -> Floats:
    """Each cell's mean height in metres, with the sea at 0; NaN where the file has none."""
    file = Path(path or BUILT_IN)
    return _elevation_on(grid, file, file.stat().st_mtime_ns if file.exists() else 0).copy()


@lru_cache(maxsize=4)
def _elevation_on(grid: Grid, file: Path, modified: int) -> Floats:
    lat, lon = grid.lat_lon(_SAMPLES_PER_CELL)
    # Longitudes are measured from the grid's centre, which puts any seam on the far side.
    east = (lon - grid.lon + 180) % 360 - 180
    with open_relief(file) as relief:
        file_lat = relief["lat"].to_numpy().astype(float)
        file_east = (relief["lon"].to_numpy().astype(float) - grid.lon + 180) % 360 - 180
        rows, columns = _around(file_lat, lat), _around(file_east, east)
        heights = relief.isel(lat=rows, lon=columns).to_numpy().astype(float)
    axes = file_lat[rows], file_east[columns]
    if min(heights.shape) < 2:
        return np.full(grid.shape, np.nan)
    interpolate = RegularGridInterpolator(axes, np.maximum(heights, 0.0), bounds_error=False)
    return grid.cell_means(interpolate((lat, east)))


@contextmanager
def open_relief(file: Path) -> Iterator[xr.DataArray]:
    """The file's one grid on (lat, lon), whatever it calls them, not yet read."""
    try:
        dataset = xr.open_dataset(file, engine="netcdf4", decode_times=False)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. {_REMEDY}") from None
    with dataset:
        lat, lon = _axis_name(dataset, "lat", "north", "y"), _axis_name(dataset, "lon", "east", "x")
        grids = {n: v.squeeze(drop=True) for n, v in dataset.data_vars.items()}
        grids = {n: v for n, v in grids.items() if set(v.dims) == {lat, lon}}
        if len(grids) != 1:
            found = ", ".join(map(str, grids)) or "none"
            raise InputError(
                f"{file} must hold one grid on latitude and longitude; found {found}. {_REMEDY}"
            )
        yield next(iter(grids.values())).transpose(lat, lon).rename({lat: "lat", lon: "lon"})


def _axis_name(dataset: xr.Dataset, word: str, direction: str, letter: str) -> str | None:
    for name in map(str, dataset.indexes):
        described = f"{name} {dataset[name].attrs.get('units', '')}".lower()
        named = word in described or direction in described or name.lower() == letter
        if named and np.abs(dataset[name].to_numpy()).max() <= 720:
            return name
    return None


def _around(axis: Floats, points: Floats) -> Indices:
    """The indices, in ascending order of value, of the nodes that enclose the points."""
    values, index = np.unique(axis.round(6), return_index=True)
    first, last = np.searchsorted(values, [points.min(), points.max()])
    return index[max(first - 1, 0) : last + 1]
