"""The observation window of a point pattern, and the layers that lie over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.covariates.layers import Layer
from lgcp_stream.errors import InputError
from lgcp_stream.goes.geometry import unit_vectors
from lgcp_stream.grid import equal_area
from lgcp_stream.region.geometry import Outline, contains

_FILLED_WITHIN = 2.0  # cells or edges


@dataclass(frozen=True)
class Domain:
    """A window with its layers, in (lon, lat) if it is `geographic`, and else in the
    user's (x, y).
    """

    window: Outline
    geographic: bool
    covariates: Mapping[str, Layer] = field(default_factory=dict)
    effort: Layer | None = None

    @property
    def unit(self) -> str:
        return "km" if self.geographic else "the units of x and y"

    @property
    def units(self) -> dict[str, str | None]:
        return {name: layer.units for name, layer in self.covariates.items()}

    def contains(self, x: Floats, y: Floats) -> Mask:
        return contains(self.window, x, y, self.geographic)

    @property
    def extent(self) -> float:
        """The window's longer side, roughly, in km if it is geographic."""
        west, south, east, north = self.window.bounds
        if not self.geographic:
            return max(east - west, north - south)
        return 111.2 * max((east - west) * np.cos(np.radians((south + north) / 2)), north - south)

    def mean_of(self, layer: Layer, period: Any = None) -> float:
        """Return a layer's mean over a lattice of points in the window, or 0 if it has no value."""
        west, south, east, north = self.window.bounds
        x, y = np.meshgrid(np.linspace(west, east, 402)[1:-1], np.linspace(south, north, 402)[1:-1])
        values = layer.at(x, y, self.geographic, period)
        known = values[self.contains(x, y) & np.isfinite(values)]
        return float(known.mean()) if len(known) else 0.0

    def effort_at(self, x: Floats, y: Floats, period: Any = None) -> Floats:
        """Return the sampling effort, or 0 where it is unknown. The window is not applied."""
        if self.effort is None:
            return np.ones(x.shape)
        values = np.nan_to_num(self.effort.at(x, y, self.geographic, period), posinf=-1)
        if (values < 0).any():
            raise InputError(
                "The effort is negative or infinite in places. 0 marks no observation."
            )
        return values

    @cached_property
    def spherical_cap(self) -> tuple[float, float, float]:
        """The latitude, longitude and angular radius of a cap that holds the window."""
        west, south, east, north = self.window.bounds
        lon, lat = np.meshgrid(np.linspace(west, east, 61), np.linspace(south, north, 61))
        vectors = unit_vectors(lat, lon).reshape(-1, 3)
        middle = np.cos(np.radians(lat.ravel())) @ vectors + [0, 0, 1e-9]
        middle /= np.linalg.norm(middle)
        centre = np.degrees([np.arcsin(middle[2]), np.arctan2(middle[1], middle[0])]).round(4)
        return centre[0], centre[1], 1.05 * float(np.arccos((vectors @ middle).clip(-1, 1)).max())

    @cached_property
    def projection(self) -> pyproj.Proj:
        return equal_area(*self.spherical_cap[:2])

    def crs(self) -> dict[str, Any]:
        """Return the results' `crs` coordinate, if they have a place on the Earth."""
        return {"crs": ((), 0, self.projection.crs.to_cf())} if self.geographic else {}


def bounding_box(x: Floats, y: Floats, geographic: bool) -> Outline:
    """Return the smallest box that holds the points."""
    if geographic:  # it leaves out the widest gap in longitude
        ordered = np.unique(x % 360)
        west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]
        x = (x - west + 1e-9) % 360 - 1e-9 + (west - 360 * (west > 180))
    box = shapely.box(x.min(), y.min(), x.max(), y.max())
    if not box.area > 0:
        raise InputError(
            "The points enclose no area. Say where they were looked for, with --window."
        )
    if geographic:  # a little wider, since turning the longitudes has rounded them
        return shapely.box(x.min() - 1e-9, y.min(), x.max() + 1e-9, y.max())
    return box


def fill_edges(name: str, values: Floats, places: Floats, observed: Mask) -> Floats:
    """Fill gaps along a layer's edge from the nearest value. `places` are in cells or edges."""
    known = np.isfinite(values)
    values = values.copy()
    lacking = observed & ~known
    if lacking.any():
        near = np.zeros(lacking.sum(), bool)
        if known.any():
            distance, nearest = KDTree(places[known]).query(places[lacking])
            values[lacking] = values[known][nearest]
            near = distance <= _FILLED_WITHIN
        if not near.all():
            raise InputError(
                f"Covariate {name} has no value over {(~near).sum() / observed.sum():.1%} of the "
                "window. Cover it, in the points' coordinates, or give a smaller --window."
            )
    return values


def position_labels(dims: tuple[str, ...], lon: Floats, lat: Floats) -> dict[str, Any]:
    """Return CF coordinates of latitude and longitude."""
    return {
        "lat": (dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": (dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }
