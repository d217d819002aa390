"""Layers: quantities over space, and perhaps time, that can be interpolated to any points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree, QhullError

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.covariates.classes import ClassNames, Recoding, looks_categorical
from lgcp_stream.covariates.fill_values import mask_fill_values
from lgcp_stream.covariates.projections import is_in_degrees, to_layer_coordinates, x_period
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.timing import ACCUMULATION_WARNING, Times, are_periods, select_times
from lgcp_stream.errors import InputError
from lgcp_stream.hours import Period

_MAX_NODES_PER_AXIS = 4000  # a finer raster is read at every second node, or third, and so on
_MAX_VALUES_AT_ONCE = 10**7


class Layer(Protocol):
    """A covariate, an effort or an efficiency."""

    @property
    def units(self) -> str | None: ...

    @property
    def times(self) -> Times | None:
        """The times of its maps, or None if it is the same at all times."""

    @property
    def period_ends(self) -> Times | None:
        """The ends of the periods whose starts are `times`, if its values are for periods."""

    @property
    def class_names(self) -> ClassNames | None:
        """The names of its classes by code, or None unless the file says that it holds classes."""

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        """Interpolate to points in (lon, lat), or in the layer's own coordinates. Gaps are NaN."""


Catalogue = dict[str, Callable[[], Layer]]  # what a file holds, by name


def recoded(layer: Any, recoding: Recoding | None) -> Layer:
    """Return a layer of one file with its codes replaced, as by the indicator of a class."""
    if isinstance(layer, MosaicLayer):
        return replace(layer, parts=[recoded(part, recoding) for part in layer.parts])
    return replace(layer, recoding=recoding) if recoding else layer


def _recode(layer: "Raster | ScatteredLayer", values: Floats) -> Floats:
    """Apply a layer's recoding. Without one, say so if its values are or may be classes."""
    if layer.recoding:
        return layer.recoding(values, layer.class_names or {})
    if layer.class_names is not None:
        layer.origin.warn(
            "has classes, whose codes are averaged and fitted as numbers. Give a covariate for "
            "each class but one, as FILE:class=CODE, or if they are amounts, FILE:as=numbers"
        )
    elif looks_categorical(values):
        layer.origin.warn(
            "holds a few whole numbers, which get one slope. If they are codes of classes, give "
            "FILE:as=classes to a fit, or FILE:class=CODE for each. If not, give FILE:as=numbers"
        )
    return values


@dataclass(frozen=True)
class Raster:
    """Values on a rectilinear grid, which reaches half a step beyond its outer nodes."""

    origin: Origin
    x: Floats
    y: Floats
    crs: Any  # as `to_layer_coordinates` takes it
    read: Callable[[Indices, Indices, Indices], Floats]  # times, rows, columns -> a stack of grids
    times: Times | None = None
    units: str | None = None
    floor: float = -np.inf  # lower nodes are raised to it
    period_ends: Times | None = None
    class_names: ClassNames | None = None
    recoding: Recoding | None = None

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        x, y = to_layer_coordinates(self.origin, self.crs, x, y, geographic)
        if geographic and (turn := x_period(self.crs)):  # the grid may run past 180 degrees
            x = x + turn * np.round((self.x.mean() - x) / turn)
        own_x = self.x
        times = select_times(self.origin, self.times, period)
        if geographic and is_in_degrees(self.crs):
            # Longitudes are measured from the points' middle, which puts any seam on the far side.
            middle = _middle_longitude(x)
            x, own_x = (
                lon - middle - 360 * np.floor((lon - middle) / 360 + 0.5) for lon in (x, own_x)
            )
        steps = (np.abs((np.diff(axis) + 180) % 360 - 180 if wraps else np.diff(axis)).max()
                 for axis, wraps in ((self.y, False), (self.x, own_x is not self.x)))  # fmt: skip
        (rows, y), (columns, x) = map(_enclosing_nodes, (self.y, own_x), (y, x), steps)
        if not (len(rows) and len(columns) and len(times)):
            return np.full(x.shape, np.nan)
        total, count = self._sums(times, rows, columns)
        outside = np.isnan(x + y)
        indices = np.stack([y, x]).reshape(2, -1)
        indices[:, outside.ravel()] = 0

        def interpolate(nodes: Floats) -> Floats:
            if not np.ptp(nodes):
                return np.full(x.shape, nodes.flat[0])
            return map_coordinates(nodes, indices, order=1, mode="nearest").reshape(x.shape)

        # Nodes without a value are left out of the mean, so that gaps do not spread.
        count = interpolate(count)
        count[outside | (count <= 0.25)] = np.nan
        return interpolate(total) / count

    def _sums(self, times: Indices, rows: Indices, columns: Indices) -> Floats:
        """Return each node's sum over the times, and its number of values."""
        sums = np.zeros((2, len(rows), len(columns)))
        batch = max(1, _MAX_VALUES_AT_ONCE // (len(rows) * len(columns)))
        for first in range(0, len(times), batch):
            try:
                stack = self.read(times[first : first + batch], rows, columns)
            except (OSError, RuntimeError) as error:
                raise InputError(
                    f"Cannot read the values of {self.origin}: {error.__cause__ or error} "
                    "Give a whole copy of the file."
                ) from None
            stack = _recode(self, np.maximum(mask_fill_values(self.origin, stack), self.floor))
            known = np.isfinite(stack)
            sums[0] += stack.sum(axis=0, where=known)
            sums[1] += known.sum(axis=0)
        return sums


def _middle_longitude(lon: Floats) -> float:
    some = lon[np.isfinite(lon)][:: 1 + lon.size // 10_000]
    return float(np.degrees(np.angle(np.exp(1j * np.radians(some)).sum())))


def _enclosing_nodes(axis: Floats, points: Floats, step: float) -> tuple[Indices, Floats]:
    """Return the nodes that enclose the points, ascending, and the points' fractional indices.

    The index is NaN for a point that is more than half a step from every node.
    """
    values, index = np.unique(axis, return_index=True)
    lows = np.r_[-np.inf, values + 0.5001 * step]
    highs = np.r_[values - 0.5001 * step, np.inf]
    is_covered = np.isfinite(points)
    for gap in np.flatnonzero(lows < highs):
        is_covered &= (points <= lows[gap]) | (points >= highs[gap])
    if not is_covered.any():
        return index[:0], points
    points = np.where(is_covered, points, np.nan)
    ends = np.searchsorted(values, [np.nanmin(points), np.nanmax(points)]).clip(1, len(values) - 1)
    nodes = np.arange(ends[0] - 1, ends[1] + 1)
    nodes = np.union1d(nodes[:: -(-len(nodes) // _MAX_NODES_PER_AXIS)], nodes[-1:])
    return index[nodes], np.interp(points, values[nodes], np.arange(len(nodes)))


@dataclass(frozen=True)
class ScatteredLayer:
    """Values at irregular sites: linear between them, and the nearest one's beyond."""

    origin: Origin
    sites: Floats  # (sites, 2)
    values: Floats
    crs: Any
    units: str | None = None
    times: None = None
    period_ends: None = None
    class_names: ClassNames | None = None
    recoding: Recoding | None = None

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        x, y = to_layer_coordinates(self.origin, self.crs, x, y, geographic)
        if geographic and is_in_degrees(self.crs):
            x = x + 360 * np.round((self.sites[:, 0].mean() - x) / 360)
        points = np.stack([x, y], axis=-1)
        values = self._linear(points) if self._linear else np.full(x.shape, np.nan)
        beyond = np.isnan(values) & np.isfinite(points).all(axis=-1)
        distance, nearest = KDTree(self.sites).query(points[beyond])
        near = distance <= np.ptp(self.sites, axis=0).max() / 2
        values[beyond] = np.where(near, self._recoded[nearest], np.nan)
        return values

    @cached_property
    def _recoded(self) -> Floats:
        return _recode(self, self.values)

    @cached_property
    def _linear(self) -> Any:
        try:
            return LinearNDInterpolator(self.sites, self._recoded)
        except QhullError:  # the sites are on one line
            return None


@dataclass(frozen=True)
class FunctionLayer:
    """A user's function of x and y."""

    function: Callable[[Floats, Floats], Any]
    units: str | None = None
    times: None = None
    period_ends: None = None
    class_names: None = None

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        try:
            return np.broadcast_to(np.asarray(self.function(x, y), dtype=float), x.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A covariate's function failed ({error}). It must take arrays of x and y, or of "
                "lon and lat, and return numbers of their shape."
            ) from error


@dataclass(frozen=True)
class MosaicLayer:
    """Several files as one layer. They may hold different times, or different places."""

    origin: Origin
    parts: Sequence[Layer]
    named_for_period: bool = False  # as their names say

    @property
    def units(self) -> str | None:
        return self.parts[0].units

    @property
    def times(self) -> Times | None:
        dated = [part.times for part in self.parts if part.times is not None]
        return np.concatenate(dated) if dated else None

    @property
    def period_ends(self) -> Times | None:
        ends = [part.period_ends for part in self.parts if part.period_ends is not None]
        return np.concatenate(ends) if len(ends) == len(self.parts) else None

    @property
    def class_names(self) -> ClassNames | None:
        return self.parts[0].class_names

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        units = {str(part.units) for part in self.parts}
        if len(units) > 1:
            raise InputError(
                f"{self.origin} mixes the units {' and '.join(sorted(units))}. Use one."
            )
        times = self.times
        ends = self.period_ends
        # A file with one step of a running total looks like a period, until it is beside the rest.
        is_running = times is not None and ends is not None and not are_periods(times, ends)
        if is_running:
            self.origin.warn(ACCUMULATION_WARNING)
            times = ends
        chosen: Any = [] if times is None else times[select_times(self.origin, times, period)]
        total, count = np.zeros((2, *x.shape))
        for part in self.parts:
            if part.times is None:
                values = part.at(x, y, geographic)
                weight = 1
            else:
                stamps: Any = part.period_ends if is_running else part.times
                own = np.unique(part.times[np.isin(stamps, chosen)]).tolist()
                if not own:
                    continue
                weight = len(own)
                values = part.at(x, y, geographic, (own[0], own[-1] + timedelta(seconds=1)))
            total += weight * np.nan_to_num(values)
            count += weight * np.isfinite(values)
        if times is None and not self.named_for_period and np.sum(count > 1) > np.sum(count == 1):
            self.origin.warn(
                "has several files with no times for one place, which are averaged. "
                "If their names give the time, write it in the path as %Y%m%d%H"
            )
        return total / np.where(count, count, np.nan)
