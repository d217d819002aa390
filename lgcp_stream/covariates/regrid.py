"""Average ABI pixels into cells, correcting for parallax.

ABI sees a cloud top displaced away from the point below the satellite, by one to three cells of
8 km. GLM's positions are already corrected to a standard cloud-top height, so lifting each cell
to that same height lines the two up. An error remains where real tops are higher or lower.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from lgcp_stream.arrays import Floats
from lgcp_stream.goes.abi import Window
from lgcp_stream.goes.geometry import Frame, Radii, scan_angles
from lgcp_stream.grid import Grid

_SAMPLE_KM = 1.4  # close enough that every 2 km pixel in a cell is sampled
_MOST_SAMPLES_ACROSS = 2000


@dataclass(frozen=True)
class Regridder:
    shape: tuple[int, int]
    window: Window  # the only pixels that need reading
    weights: sparse.csr_array  # the share of each cell that each pixel of the window covers

    def average(self, pixels: Floats) -> Floats:
        """Cell means of the window's pixels; NaN where under half of a cell has a value."""
        valid = np.isfinite(pixels).ravel()
        total, share = self.weights @ np.where(valid, pixels.ravel(), 0.0), self.weights @ valid
        return (total / np.where(share >= 0.5, share, np.nan)).reshape(self.shape)


@lru_cache(maxsize=8)
def regridder_for(grid: Grid, frame: Frame, surface: Radii) -> Regridder | None:
    """None if the scan does not touch the grid."""
    per_cell = int(min(np.ceil(grid.cell_km / _SAMPLE_KM), _MOST_SAMPLES_ACROSS // max(grid.shape)))
    y, x = _sample_angles(grid, per_cell, frame.satellite_lon, surface)
    row, column = (
        np.rint((y - frame.y.first) / frame.y.step),
        np.rint((x - frame.x.first) / frame.x.step),
    )
    inside = (row >= 0) & (row < frame.y.count) & (column >= 0) & (column < frame.x.count)
    if not inside.any():
        return None
    row, column = row[inside].astype(int), column[inside].astype(int)
    window = slice(row.min(), row.max() + 1), slice(column.min(), column.max() + 1)
    height, width = np.ptp(row) + 1, np.ptp(column) + 1
    cell_row, cell_column = (index // per_cell for index in np.nonzero(inside))
    cell, pixel = (
        cell_row * grid.shape[1] + cell_column,
        (row - row.min()) * width + column - column.min(),
    )
    shares = np.full(len(cell), per_cell**-2.0)
    weights = sparse.csr_array((shares, (cell, pixel)), shape=(np.prod(grid.shape), height * width))
    return Regridder(grid.shape, window, weights)


@lru_cache(maxsize=2)
def _sample_angles(
    grid: Grid, per_cell: int, satellite_lon: float, surface: Radii
) -> tuple[Floats, Floats]:
    return scan_angles(*grid.lat_lon(per_cell), satellite_lon, surface)
