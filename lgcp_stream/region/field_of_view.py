"""The part of the Earth that an instrument can observe."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import pyproj
import shapely

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.goes.geometry import in_glm_view
from lgcp_stream.grid import Grid

_BISECTIONS = 16  # which find the edge to 140 m
_BEYOND_THE_LIMB_METRES = 9e6


class FieldOfView(Protocol):
    """An implementation must be hashable, since its mask on a grid is cached."""

    def __hash__(self) -> int: ...

    def contains(self, lat: Floats, lon: Floats) -> Mask:
        """Return which positions the instrument observes."""

    def outline(self) -> Any:
        """Return the same area as a shapely polygon in longitude and latitude."""


@dataclass(frozen=True)
class GlmFieldOfView:
    """The field of view of a GLM whose satellite stands at `satellite_lon`."""

    satellite_lon: float

    def contains(self, lat: Floats, lon: Floats) -> Mask:
        return in_glm_view(lat, lon, self.satellite_lon)

    def outline(self) -> Any:
        """Find the edge by bisection along each bearing from the sub-satellite point."""
        earth = pyproj.Geod(ellps="WGS84")
        bearings = np.arange(0.0, 360)
        nadir_lon = np.full_like(bearings, self.satellite_lon)
        nadir_lat = np.zeros_like(bearings)
        inside = np.zeros_like(bearings)
        outside = np.full_like(bearings, _BEYOND_THE_LIMB_METRES)
        for _ in range(_BISECTIONS):
            midpoint = (inside + outside) / 2
            lon, lat, _ = earth.fwd(nadir_lon, nadir_lat, bearings, midpoint)
            visible = self.contains(lat, lon)
            inside = np.where(visible, midpoint, inside)
            outside = np.where(visible, outside, midpoint)
        unwrapped_lon = (lon - self.satellite_lon + 180) % 360 - 180 + self.satellite_lon
        return shapely.Polygon(np.c_[unwrapped_lon, lat])


@lru_cache(maxsize=4)
def visible_cells(field_of_view: FieldOfView, grid: Grid) -> Mask:
    """Return the cells whose centres are in the field of view."""
    return grid.mask(field_of_view.contains)
