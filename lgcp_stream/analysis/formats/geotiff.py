"""Write a north-up GeoTIFF, with a band for each map and hour."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from lgcp_stream.analysis.formats.blocks import MAX_BLOCK_VALUES, iter_blocks
from lgcp_stream.analysis.grids.geometry import check_coordinates
from lgcp_stream.analysis.grids.projections import (
    LOST_PROJECTION,
    SPACE,
    crs_of,
    has_lost_projection,
    has_moving_origin,
)
from lgcp_stream.analysis.opening import cell_metres
from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError

_MAX_BANDS = 65_535
_CACHE_BYTES = 32 * 2**20  # GDAL would take a twentieth of the machine's memory


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """Write every map of a Dataset, in single precision."""
    import rasterio

    maps = _numeric_maps(dataset)
    crs = _crs(dataset)
    x = np.sort(dataset["x"].to_numpy()).astype(float)
    y = np.sort(dataset["y"].to_numpy()).astype(float)
    band_count = sum(values.size for values in maps.values()) // max(1, len(x) * len(y))
    if not 0 < band_count <= _MAX_BANDS:
        raise InputError(
            f"A GeoTIFF holds 1 to {_MAX_BANDS:,} maps, not {band_count:,}. "
            "Choose other hours or cells, or .nc."
        )
    check_coordinates(dataset)
    width, height = _pixel_size(dataset, x, y)
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": band_count,
        "crs": crs.to_wkt() if crs else None,
        "transform": rasterio.Affine(width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2),
        "dtype": "float32",
        "nodata": np.nan,
        "interleave": "band",
        "compress": "deflate",
        "BIGTIFF": "IF_SAFER",
    }
    bands = ((name, *band) for name, values in maps.items() for band in _iter_bands(values))
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), rasterio.open(path, "w", **profile) as file:
        for number, (name, labels, values) in enumerate(bands, 1):
            if len(maps) > 1 or not labels:
                labels = [name, *labels]
            file.write(values, number)
            file.set_band_description(number, " ".join(labels))
            file.set_band_unit(number, str(maps[name].attrs.get("units", "")))


def _numeric_maps(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    maps = {
        str(name): values
        for name, values in dataset.data_vars.items()
        if set(SPACE) <= set(values.dims)
    }
    if not maps or not all(
        dim in dataset.indexes and dataset[dim].dtype.kind in "fiu" for dim in SPACE
    ):
        raise InputError(
            "A GeoTIFF needs maps on a grid with coordinates x and y. Use .nc or .csv."
        )
    for name, values in maps.items():
        if values.dtype.kind not in "fiub":
            raise InputError(f"A GeoTIFF holds numbers, and {name} has none. Use .nc or .csv.")
    return maps


def _crs(dataset: xr.Dataset) -> pyproj.CRS | None:
    """Return the maps' projection. Only maps that never had one may go without."""
    if has_moving_origin(dataset):
        raise InputError(
            "The grid follows a sector and moves. Export one hour to each GeoTIFF, from the whole "
            'Dataset, as in export(results.isel(time=0), path, "intensity").'
        )
    if has_lost_projection(dataset):
        raise InputError(LOST_PROJECTION)
    return crs_of(dataset)


def _pixel_size(dataset: xr.Dataset, x: Floats, y: Floats) -> tuple[float, float]:
    """Return a pixel's width and height. A single row or column is taken to have square pixels."""
    sides = []
    for axis in (x, y):
        steps = np.diff(axis)
        if not len(steps):
            continue
        if not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)):
            raise InputError("A GeoTIFF needs evenly spaced cells. Use .nc or .csv.")
        sides.append(float(steps.mean()))
    if not sides:
        sides = [cell_metres(dataset)]
    return sides[0], sides[-1]


def _iter_bands(maps: xr.DataArray) -> Iterator[tuple[list[str], Any]]:
    """Yield each map's labels along the other dimensions, and its values from the north-west."""
    other_sizes = {dim: size for dim, size in maps.sizes.items() if dim not in SPACE}
    north_up = np.ix_(np.argsort(maps["y"].to_numpy())[::-1], np.argsort(maps["x"].to_numpy()))
    maps_per_block = MAX_BLOCK_VALUES // (maps.sizes["y"] * maps.sizes["x"])
    for block in iter_blocks(other_sizes, maps_per_block):
        values = maps.variable.isel(block).transpose(..., *SPACE).to_numpy()
        axes = [maps[dim].to_numpy()[block[dim]] for dim in other_sizes]
        for position in np.ndindex(values.shape[:-2]):
            labels = [_label(axis[index]) for axis, index in zip(axes, position, strict=True)]
            yield labels, values[position][north_up].astype("float32")


def _label(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return f"{np.datetime_as_string(value, 's')}Z"
    return str(value)
