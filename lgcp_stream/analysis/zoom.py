"""Crop maps to the rectangle of cells that holds a region."""

from typing import Any, TypeVar

import numpy as np
import shapely
import xarray as xr

from lgcp_stream.analysis.grids.geometry import read_axis
from lgcp_stream.analysis.grids.projections import (
    LOST_PROJECTION,
    has_lost_projection,
    projection_of,
)
from lgcp_stream.analysis.grids.shares import (
    OFF_GRID,
    OffGridError,
    slice_between,
)
from lgcp_stream.errors import InputError
from lgcp_stream.region.geometry import projected, within
from lgcp_stream.region.parsing import query_outline

__all__ = ["OffGridError", "crop_to_region", "projection_of"]

MapsT = TypeVar("MapsT", xr.Dataset, xr.DataArray)


def crop_to_region(maps: MapsT, region: Any) -> MapsT:
    """Crop maps to the cells about a region, which is given as to `total_in` or a backfill."""
    outline = query_outline(region)
    if outline is None:
        return maps
    projection = projection_of(maps)
    if has_lost_projection(maps):
        raise InputError(LOST_PROJECTION)
    if projection is None:
        raise InputError(
            "These maps have no one place on the Earth, so a region cannot be cut from them. "
            "If they follow a sector, select one hour."
        )
    x = read_axis(maps, "x")
    y = read_axis(maps, "y")
    half_cell = max(np.diff(np.sort(axis)).max(initial=1) for axis in (x, y)) / 2
    extent = shapely.box(
        x.min() - half_cell, y.min() - half_cell, x.max() + half_cell, y.max() + half_cell
    )

    # The far side of the Earth cannot be projected.
    lon, _ = projection(x.mean(), y.mean(), inverse=True)
    near_side = within(outline, shapely.box(lon - 170, -90, lon + 170, 90))
    overlap = projected(near_side, projection).intersection(extent)
    if not overlap.area:
        raise OffGridError(OFF_GRID)
    west, south, east, north = overlap.bounds
    margin = 3 * half_cell  # one cell more on each side, so that the smallest region makes a map
    return maps.isel(
        x=slice_between(x, west - margin, east + margin),
        y=slice_between(y, south - margin, north + margin),
    )
