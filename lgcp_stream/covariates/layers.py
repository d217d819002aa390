"""A quantity over space, and perhaps time, that can be read off at any points."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyproj
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import KDTree, QhullError

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid, block_means

Span = tuple[datetime, datetime]
DEGREES = pyproj.CRS("WGS84")
_MOST_NODES_ACROSS = 4000  # a finer raster is read at every second node, or third, and so on


class Layer(Protocol):
    @property
    def units(self) -> str | None: ...

    def at(self, x: Floats, y: Floats, geographic: bool, span: Span | None = None) -> Floats:
        """At points in (lon, lat), or in the layer's own plane. NaN where it has no value."""


def on_grid(layer: Layer, grid: Grid, span: Span | None = None) -> Floats:
    lat, lon = grid.lat_lon(3)
    return block_means(layer.at(lon, lat, True, span), 3)


def in_own_plane(
    label: str, crs: Any, x: Floats, y: Floats, geographic: bool
) -> tuple[Floats, Floats]:
    if geographic and crs is None:
        raise InputError(
            f"{label} has planar coordinates and no projection, so it cannot be placed on the "
            "Earth. Give it latitude and longitude, or a CF grid mapping."
        )
    if not geographic or crs.is_geographic:
        return x, y
    east, north = pyproj.Transformer.from_crs(DEGREES, crs, always_xy=True).transform(x, y)
    return np.where(np.isfinite(east), east, np.nan), np.where(np.isfinite(north), north, np.nan)


@dataclass(frozen=True)
class Raster:
    """Values on the nodes of two axes. It reaches half a step beyond the outermost."""

    label: str
    x: Floats
    y: Floats
    crs: Any  # None for a plane of the user's own
    read: Callable[[Indices, Indices, Indices], Floats]  # times, rows, columns -> a stack of grids
    times: NDArray[np.datetime64] | None = None
    units: str | None = None

    def at(self, x: Floats, y: Floats, geographic: bool, span: Span | None = None) -> Floats:
        x, y = in_own_plane(self.label, self.crs, x, y, geographic)
        own_x, times = self.x, self._times_in(span)
        if geographic and self.crs.is_geographic:
            # Longitudes are measured from the points' middle, which puts any seam on the far side.
            middle = np.degrees(np.angle(np.nanmean(np.exp(1j * np.radians(x)))))
            x, own_x = ((lon - middle + 180) % 360 - 180 for lon in (x, own_x))
        steps = (np.abs((np.diff(axis) + 180) % 360 - 180 if wraps else np.diff(axis)).max()
                 for axis, wraps in ((self.y, False), (self.x, own_x is not self.x)))  # fmt: skip
        (rows, y), (columns, x) = map(_around, (self.y, own_x), (y, x), steps)
        if not (len(rows) and len(columns) and len(times)):
            return np.full(x.shape, np.nan)
        stack = self.read(times, rows, columns)
        known = np.isfinite(stack)
        sums = np.stack([np.where(known, stack, 0).sum(axis=0), known.sum(axis=0)], axis=-1)
        found = RegularGridInterpolator((self.y[rows], own_x[columns]), sums, bounds_error=False)(
            (y, x)
        )
        # Nodes without a value are left out of the mean, so that gaps do not spread.
        return found[..., 0] / np.where(found[..., 1] > 0.25, found[..., 1], np.nan)

    def _times_in(self, span: Span | None) -> Indices:
        """Those within the span, or else the last before it, if its own step has not run out."""
        if self.times is None or span is None:
            return np.arange(1 if self.times is None else len(self.times))
        start, end = (np.datetime64(time.replace(tzinfo=None), "s") for time in span)
        within = np.flatnonzero((self.times >= start) & (self.times < end))
        if len(within):
            return within
        step = np.median(np.diff(np.sort(self.times)))
        return np.flatnonzero((self.times < start) & (self.times + step > start))[-1:]


def _around(axis: Floats, points: Floats, step: float) -> tuple[Indices, Floats]:
    """The nodes that enclose the points, in ascending order, and the points moved onto them.

    Points more than half a step from every node become NaN.
    """
    values, index = np.unique(axis, return_index=True)
    after = np.searchsorted(values, points).clip(1, len(values) - 1)
    gap = np.minimum(np.abs(points - values[after - 1]), np.abs(points - values[after]))
    points = np.where(gap <= 0.5001 * step, points, np.nan)
    if np.isnan(points).all():
        return index[:0], points
    reached = after[np.isfinite(points)]
    nodes = np.arange(reached.min() - 1, reached.max() + 1)
    nodes = np.union1d(nodes[:: -(-len(nodes) // _MOST_NODES_ACROSS)], nodes[-1:])
    return index[nodes], points.clip(values[nodes[0]], values[nodes[-1]])


@dataclass(frozen=True)
class Scattered:
    """Values at irregular sites: linear between them, and the nearest one's beyond."""

    label: str
    sites: Floats  # (sites, 2)
    values: Floats
    crs: Any
    units: str | None = None

    def at(self, x: Floats, y: Floats, geographic: bool, span: Span | None = None) -> Floats:
        x, y = in_own_plane(self.label, self.crs, x, y, geographic)
        if geographic and self.crs.is_geographic:
            x = x + 360 * np.round((self.sites[:, 0].mean() - x) / 360)
        points = np.stack([x, y], axis=-1)
        values = self._linear(points) if self._linear else np.full(x.shape, np.nan)
        beyond = np.isnan(values) & np.isfinite(points).all(axis=-1)
        distance, nearest = KDTree(self.sites).query(points[beyond])
        near = distance <= np.ptp(self.sites, axis=0).max() / 2
        values[beyond] = np.where(near, self.values[nearest], np.nan)
        return values

    @cached_property
    def _linear(self) -> Any:
        try:
            return LinearNDInterpolator(self.sites, self.values)
        except QhullError:  # the sites are on one line
            return None


@dataclass(frozen=True)
class Formula:
    function: Callable[[Floats, Floats], Any]
    units: str | None = None

    def at(self, x: Floats, y: Floats, geographic: bool, span: Span | None = None) -> Floats:
        return np.broadcast_to(np.asarray(self.function(x, y), dtype=float), x.shape)
