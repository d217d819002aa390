"""Square cells of equal area about a centre."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.lib.stride_tricks import sliding_window_view

from lgcp_stream.arrays import Floats, Indices, Mask

_BLOCK = 8


def equal_area(lat: float, lon: float) -> pyproj.Proj:
    """Return the Lambert azimuthal equal-area projection of WGS84 about a centre, in metres."""
    return pyproj.Proj(proj="laea", lat_0=float(lat), lon_0=float(lon), datum="WGS84")


def block_means(samples: Floats, per_cell: int) -> Floats:
    """Return each cell's mean of per_cell x per_cell samples, or NaN if few of them
    have a value.
    """
    blocks = samples.reshape(-1, per_cell, samples.shape[1] // per_cell, per_cell)
    known = np.isfinite(blocks).sum(axis=(1, 3))
    return np.nansum(blocks, axis=(1, 3)) / np.where(known >= per_cell, known, np.nan)


@dataclass(frozen=True)
class Grid:
    """A regular grid in the `equal_area` projection. Rows run from south to north."""

    lat: float
    lon: float
    size: int | tuple[int, int]  # cells along each side, or rows and columns
    cell_km: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.size if isinstance(self.size, tuple) else (self.size, self.size)

    @property
    def cell_area(self) -> float:
        """The area of a cell in square kilometres."""
        return self.cell_km**2

    @cached_property
    def projection(self) -> pyproj.Proj:
        return equal_area(self.lat, self.lon)

    def grid_mapping(self) -> dict[str, Any]:
        """Return the projection as CF attributes."""
        return self.projection.crs.to_cf()

    def axes(self, per_cell: int = 1) -> tuple[Floats, Floats]:
        """Return the metres north and east of the centre of `per_cell` evenly spread
        points a cell.
        """
        y, x = (
            ((np.arange(cells * per_cell) + 0.5) / per_cell - cells / 2) * self.cell_km * 1e3
            for cells in self.shape
        )
        return y, x

    def widened(self, cells: int) -> "Grid":
        """Return the grid with so many more cells on every side."""
        rows, columns = self.shape
        return replace(self, size=(rows + 2 * cells, columns + 2 * cells))

    def lat_lon(self, per_cell: int = 1) -> tuple[Floats, Floats]:
        """Return the positions of per_cell x per_cell points in each cell; by default
        the centres.
        """
        return _lat_lon(self, per_cell)

    def mask(self, predicate: Callable[[Floats, Floats], Mask]) -> Mask:
        """Return the cells where a predicate of latitude and longitude holds.

        Its area must have a smooth outline, since blocks of cells whose corners agree, as their
        neighbours' do, are taken whole.
        """
        y, x = self.axes()

        def test(rows: Indices, columns: Indices) -> Mask:
            lon, lat = self.projection(x[columns], y[rows], inverse=True)
            return predicate(lat, lon)

        corners = (np.r_[0:cells:_BLOCK, cells - 1] for cells in self.shape)
        coarse = test(*np.meshgrid(*corners, indexing="ij"))
        windows = sliding_window_view(np.pad(coarse, 1, "edge"), (4, 4))
        any_inside, all_inside = (
            blocks.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[: len(y), : len(x)]
            for blocks in (windows.any((2, 3)), windows.all((2, 3)))
        )
        boundary = np.nonzero(any_inside & ~all_inside)
        all_inside[boundary] = test(*boundary)
        return all_inside

    def cells_of(self, lat: Floats, lon: Floats) -> Indices:
        """Return the flat index of each point's cell, or -1 off the grid."""
        x, y = self.projection(lon, lat)
        rows, columns = self.shape
        row, column = (
            np.floor(np.asarray(metres) / (self.cell_km * 1e3) + cells / 2).clip(-1, cells)
            for metres, cells in ((y, rows), (x, columns))
        )
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, row * columns + column, -1).astype(int)

    def count(self, lat: Floats, lon: Floats) -> Floats:
        """Return how many of the points fall in each cell."""
        cells = self.cells_of(lat, lon)
        rows, columns = self.shape
        counts = np.bincount(cells[cells >= 0], minlength=rows * columns)
        return counts.reshape(self.shape).astype(float)


@lru_cache(maxsize=6)
def _lat_lon(grid: Grid, per_cell: int) -> tuple[Floats, Floats]:
    y, x = np.meshgrid(*grid.axes(per_cell), indexing="ij")
    lon, lat = grid.projection(x, y, inverse=True)
    lat.flags.writeable = lon.flags.writeable = False  # every caller shares them
    return lat, lon
