"""Average a layer over each cell of a grid, however large."""

from itertools import product

import numpy as np
from scipy.interpolate import make_interp_spline

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.layers import Layer
from lgcp_stream.goes.geometry import unit_vectors
from lgcp_stream.grid import Grid, block_means
from lgcp_stream.hours import Period

_SAMPLES_PER_SIDE = 3
_MAX_CELLS_AT_ONCE = 250_000
_MAX_RELATIVE_ERROR = 0.03  # the error of a cell's centre as its mean, over the layer's spread
_NODE_METRES = 200e3
_SMOOTH_METRES = 10_000e3  # the projection is singular at the antipode, 12,742 km from its centre


def on_grid(layer: Layer, grid: Grid, period: Period | None = None) -> Floats:
    """Return each cell's mean over 3 x 3 points. On a large grid, a smooth layer needs only the
    centre.
    """
    if np.prod(grid.shape) <= _MAX_CELLS_AT_ONCE:
        lat, lon = lat_lon_at(grid, *grid.axes(_SAMPLES_PER_SIDE))
        return block_means(layer.at(lon, lat, True, period), _SAMPLES_PER_SIDE)

    def at_point(row: int, column: int) -> Floats:
        y, x = grid.axes(_SAMPLES_PER_SIDE)
        lat, lon = lat_lon_at(grid, y[row::_SAMPLES_PER_SIDE], x[column::_SAMPLES_PER_SIDE])
        return layer.at(lon, lat, True, period)

    centres = at_point(1, 1)
    if _is_smooth(centres):
        return centres
    total, count = np.zeros((2, *grid.shape))
    for point in product(range(_SAMPLES_PER_SIDE), repeat=2):
        values = centres if point == (1, 1) else at_point(*point)
        total += np.nan_to_num(values)
        count += np.isfinite(values)
    return total / np.where(count >= _SAMPLES_PER_SIDE, count, np.nan)


def _is_smooth(z: Floats) -> bool:
    """Return whether centres will do. To second order, a cell's mean exceeds one by a 24th of the
    Laplacian.
    """
    laplacian = (
        z[:-2:3, 1:-1] + z[2::3, 1:-1] + z[1:-1:3, :-2] + z[1:-1:3, 2:] - 4 * z[1:-1:3, 1:-1]
    )
    known = np.isfinite(laplacian)
    if not known.any():
        return bool(np.isnan(z).all())
    error = np.sqrt(np.mean(laplacian[known] ** 2)) / 24
    return bool(error <= _MAX_RELATIVE_ERROR * z[1:-1:3, 1:-1][known].std() + 1e-12)


def lat_lon_at(grid: Grid, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the positions of a lattice in the grid's plane, to within a metre, or NaN off the
    Earth.

    Only a few nodes are projected. Their directions from the Earth's centre vary smoothly, across
    the date line and the poles too, and are interpolated.
    """
    nodes = [np.linspace(a[0], a[-1], 4 + int(np.ptp(a) / _NODE_METRES)) for a in (y, x)]
    is_far = np.hypot(np.abs(y).max(), np.abs(x).max()) > _SMOOTH_METRES
    if is_far or min(len(y) - len(nodes[0]), len(x) - len(nodes[1])) <= 0:
        return _projected(grid, y, x)
    down, across = (
        make_interp_spline(at, np.eye(len(at)))(axis)
        for at, axis in zip(nodes, (y, x), strict=True)
    )
    directions = np.moveaxis(unit_vectors(*_projected(grid, *nodes)), -1, 0)
    ahead, east, north = (down @ part @ across.T for part in directions)
    lat = np.arctan2(north, np.sqrt(ahead * ahead + east * east))
    return np.degrees(lat, out=lat), np.degrees(np.arctan2(east, ahead), out=east)


def _projected(grid: Grid, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    lon, lat = grid.projection(*np.meshgrid(x, y), inverse=True)
    return np.where(np.isfinite(lat), lat, np.nan), np.where(np.isfinite(lon), lon, np.nan)
