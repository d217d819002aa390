"""Average ABI pixels into cells, correcting for parallax.

ABI sees a cloud top displaced away from the point below the satellite, by one to three cells of
8 km. GLM's positions are already corrected to a standard cloud-top height, so lifting each cell
to that same height lines the two up. An error remains where real tops are higher or lower.

Points spread over each cell look up their pixels, so no cell is empty where pixels are the larger.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.arrays import Mask
from lgcp_stream.covariates.sampling import lat_lon_at
from lgcp_stream.goes.abi import Kelvin
from lgcp_stream.goes.chunks import Window
from lgcp_stream.goes.geometry import Frame, Radii, scan_angles
from lgcp_stream.grid import Grid
from lgcp_stream.model.compiled.jit import helper, kernel

_SAMPLE_KM = 1.4  # close enough that every 2 km pixel in a cell is sampled
_BITS = 32  # of a position's fraction of a pixel: integers become indices faster than floats

Corners = NDArray[np.float32]  # a value at each corner of some cells


@dataclass(frozen=True)
class Swath:
    """A scan on the `cells` of a grid that it reaches; NaN where it has under half of one."""

    cells: Window
    kelvin: Kelvin


@dataclass(frozen=True)
class Regridder:
    cells: Window
    window: Window  # the only pixels that need reading
    rows: Corners  # in pixels from the window's edge
    columns: Corners
    per_cell: int

    def average(self, pixels: Kelvin) -> Swath:
        """Average the window's pixels into cells."""
        means = np.empty(self.rows[1:, 1:].shape, np.float32)
        _average(np.ascontiguousarray(pixels), self.rows, self.columns, self.per_cell, means)
        return Swath(self.cells, means)


@lru_cache(maxsize=8)
def regridder_for(grid: Grid, frame: Frame, surface: Radii) -> Regridder | None:
    """Return the regridder from a scan's frame to a grid, or None if they do not overlap."""
    axes = frame.y, frame.x
    pixel_positions: list[Any] = [
        (angles - axis.first) / axis.step + 0.5
        for angles, axis in zip(_angles(grid, frame.satellite_lon, surface), axes, strict=True)
    ]
    touched = _overlaps_scan(pixel_positions[0], frame.y.count) & _overlaps_scan(
        pixel_positions[1], frame.x.count
    )
    if not touched.any():
        return None
    (south, north), (west, east) = (
        np.flatnonzero(touched.any(axis))[[0, -1]].tolist() for axis in (1, 0)
    )
    rows, columns = (positions[south : north + 2, west : east + 2] for positions in pixel_positions)
    window_rows, window_columns = (
        slice(max(0, int(np.nanmin(positions))), min(axis.count, int(np.nanmax(positions)) + 1))
        for positions, axis in zip((rows, columns), axes, strict=True)
    )
    return Regridder(
        cells=(slice(south, north + 1), slice(west, east + 1)),
        window=(window_rows, window_columns),
        rows=rows - window_rows.start,
        columns=columns - window_columns.start,
        per_cell=math.ceil(grid.cell_km / _SAMPLE_KM),
    )


@lru_cache(maxsize=2)
def _angles(grid: Grid, satellite_lon: float, surface: Radii) -> list[Corners]:
    half = grid.cell_km * 500
    edges = (np.append(axis - half, axis[-1] + half) for axis in grid.axes())
    angles = scan_angles(*lat_lon_at(grid, *edges), satellite_lon, surface)
    return [angle.astype(np.float32) for angle in angles]


def _overlaps_scan(pixel_positions: Corners, pixels: int) -> Mask:
    """Return which cells overlap a scan along one of its axes. Those that cross the limb do not."""
    corners = (
        pixel_positions[:-1, :-1],
        pixel_positions[:-1, 1:],
        pixel_positions[1:, :-1],
        pixel_positions[1:, 1:],
    )
    return (reduce(np.maximum, corners) > 0) & (reduce(np.minimum, corners) < pixels)


@kernel
def _average(pixels: Kelvin, rows: Corners, columns: Corners, per_cell: int, means: Kelvin) -> None:
    height = np.uint64(pixels.shape[0])
    width = np.uint64(pixels.shape[1])
    step = 1 / per_cell
    for i in range(means.shape[0]):
        for j in range(means.shape[1]):
            total = 0.0
            count = 0
            for line in range(per_cell):
                row, row_step = _sample_line(rows, i, j, (line + 0.5) * step, step)
                column, column_step = _sample_line(columns, i, j, (line + 0.5) * step, step)
                for _ in range(per_cell):
                    y, x = np.uint64(row >> _BITS), np.uint64(column >> _BITS)  # huge if negative
                    if y < height and x < width and not np.isnan(pixels[y, x]):
                        total += pixels[y, x]
                        count += 1
                    row += row_step
                    column += column_step
            means[i, j] = total / count if 2 * count >= per_cell**2 else np.nan


@helper
def _sample_line(corners: Corners, i: int, j: int, north: float, step: float) -> tuple[int, int]:
    """Return the first of a line of points across a cell, and the distance to the next."""
    west = corners[i, j] + (corners[i + 1, j] - corners[i, j]) * north
    east = corners[i, j + 1] + (corners[i + 1, j + 1] - corners[i, j + 1]) * north
    if np.isnan(west + east):  # behind the limb
        return -1, 0
    return int((west + (east - west) * step / 2) * 2**_BITS), int((east - west) * step * 2**_BITS)
