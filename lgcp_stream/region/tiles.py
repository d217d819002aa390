"""Cut a large grid into tiles, each of which gets its own slopes, variance and range."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.grid import Grid

# The tiles of existing stores follow from these, so they cannot change.
_CORE_KM = 1000
_MIN_CORE_CELLS = 32
_MAX_CORE_CELLS = 250
# The cells past a core's edge over which the weight of its fit tapers to zero.
OVERLAP = 16


@dataclass(frozen=True)
class TileInterval:
    """The cells from `start` up to `stop` that a tile's core takes along one axis of the grid."""

    start: int
    stop: int
    axis_length: int

    @property
    def core(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def window(self) -> slice:
        return slice(max(0, self.start - OVERLAP), self.stop + OVERLAP)


class Tile(NamedTuple):
    rows: TileInterval
    columns: TileInterval

    @property
    def core(self) -> tuple[slice, slice]:
        """The cells that belong to this tile alone."""
        return self.rows.core, self.columns.core

    @property
    def window(self) -> tuple[slice, slice]:
        """The cells that are fitted: the core and its overlap with the neighbours."""
        return self.rows.window, self.columns.window


def partition(shape: tuple[int, int], cell_km: float) -> list[Tile]:
    """Return the tiles of a whole grid, from south to north and from west to east."""
    core_cells = np.clip(_CORE_KM / cell_km, _MIN_CORE_CELLS, _MAX_CORE_CELLS)
    rows, columns = (_intervals(length, core_cells) for length in shape)
    return [Tile(*intervals) for intervals in product(rows, columns)]


def tile_coordinates(grid: Grid, tiles: Sequence[Tile]) -> dict[str, Floats]:
    """Return the tiles' centres, named as the store's coordinates are."""
    north, east = grid.axes()
    y = np.array([north[tile.rows.core].mean() for tile in tiles])
    x = np.array([east[tile.columns.core].mean() for tile in tiles])
    lon, lat = grid.projection(x, y, inverse=True)
    return {"tile_x": x, "tile_y": y, "tile_lat": lat, "tile_lon": lon}


def _intervals(axis_length: int, core_cells: float) -> list[TileInterval]:
    count = max(1, round(axis_length / core_cells))
    edges = np.rint(np.linspace(0, axis_length, count + 1))
    return [TileInterval(int(start), int(stop), axis_length) for start, stop in pairwise(edges)]
