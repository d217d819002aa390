"""A band for each map and hour, north up."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from lgcp_stream.analysis.formats.blocks import MOST_VALUES, blocks
from lgcp_stream.analysis.opening import cell_metres
from lgcp_stream.errors import InputError

_MOST_BANDS = 65_535
_CACHE_BYTES = 32 * 2**20  # GDAL would take a twentieth of the machine's memory


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    import rasterio

    maps = {name: x for name, x in dataset.data_vars.items() if {"y", "x"} <= set(x.dims)}
    if not maps or not {"x", "y"} <= set(dataset.indexes):
        raise InputError(
            "A GeoTIFF needs maps on a grid with coordinates x and y. Use .nc or .csv."
        )
    crs = pyproj.CRS.from_cf(dataset["crs"].attrs) if "crs" in dataset else None
    if crs is not None and crs.is_geographic:
        raise InputError("The grid follows a sector and moves. Export one hour to each GeoTIFF.")
    x, y = (np.sort(dataset[dim].to_numpy()) for dim in "xy")
    count = sum(grid.size for grid in maps.values()) // max(1, len(x) * len(y))
    if not 0 < count <= _MOST_BANDS:
        raise InputError(
            f"A GeoTIFF holds 1 to {_MOST_BANDS:,} maps, not {count:,}. Choose other hours, or .nc."
        )
    steps = np.r_[np.diff(x), np.diff(y)]
    width = steps[0] if len(steps) else cell_metres(dataset)
    if not np.allclose(steps, width, rtol=1e-6):
        raise InputError("A GeoTIFF needs evenly spaced square cells. Use .nc or .csv.")
    corner = rasterio.Affine(width, 0, x[0] - width / 2, 0, -width, y[-1] + width / 2)
    layout = {"width": len(x), "height": len(y), "count": count, "interleave": "band"}
    bands = ((name, *band) for name, grid in maps.items() for band in _bands(grid))
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), rasterio.open(
        path, "w", "GTiff", crs=crs and crs.to_wkt(), transform=corner, dtype="float32",
        nodata=np.nan, compress="deflate", BIGTIFF="IF_SAFER", **layout,
    ) as file:  # fmt: skip
        for number, (name, labels, values) in enumerate(bands, 1):
            named = len(maps) > 1 or not labels
            file.write(values, number)
            file.set_band_description(number, " ".join([str(name)] * named + labels))
            file.set_band_unit(number, maps[name].attrs.get("units", ""))


def _bands(grid: xr.DataArray) -> Iterator[tuple[list[str], Any]]:
    """Each map's labels along the other dimensions, and its values from the north-west."""
    others = {dim: size for dim, size in grid.sizes.items() if dim not in ("y", "x")}
    labels = {dim: grid[dim].to_numpy() for dim in others}
    order = np.ix_(np.argsort(grid["y"].to_numpy())[::-1], np.argsort(grid["x"].to_numpy()))
    for block in blocks(others, MOST_VALUES // (grid.sizes["y"] * grid.sizes["x"])):
        values = grid.variable.isel(block).transpose(..., "y", "x").to_numpy()
        for index in np.ndindex(values.shape[:-2]):
            words = [_word(labels[d][block[d]][k]) for d, k in zip(others, index, strict=True)]
            yield words, values[index][order].astype("float32")


def _word(label: Any) -> str:
    return (
        f"{np.datetime_as_string(label, 's')}Z" if isinstance(label, np.datetime64) else str(label)
    )
