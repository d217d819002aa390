"""Cut a large region into tiles, each of which gets its own slopes, variance and range."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.extent import DISK
from lgcp_stream.grid import Grid
from lgcp_stream.one_hour.exposure import region_shares
from lgcp_stream.settings import Settings

Window = tuple[slice, slice]

# Stores' tiles follow from these, so they cannot change.
_CORE_KM, _CORE_CELLS = 1000, (32, 250)
_DISK_RADIUS_KM = 6830  # GLM's view lies within it
# Past a core's edge, where the weight of its fit has faded to nothing.
OVERLAP = 16


@dataclass(frozen=True)
class Tile:
    rows: range  # of its core. Cores do not overlap.
    columns: range

    @property
    def core(self) -> Window:
        return self._widened(0)

    @property
    def window(self) -> Window:
        """The cells that are fitted."""
        return self._widened(OVERLAP)

    def _widened(self, cells: int) -> Window:
        rows, columns = (
            slice(max(0, span.start - cells), span.stop + cells)
            for span in (self.rows, self.columns)
        )
        return rows, columns


@lru_cache(maxsize=16)
def tiles_of(settings: Settings) -> Sequence[Tile]:
    """From south to north, and west to east. A region that one tile would hold has none."""
    if not settings.region or not (grid := settings.grid):
        return ()
    core = np.clip(_CORE_KM / grid.cell_km, *_CORE_CELLS)
    cuts = (np.linspace(0, cells, max(1, round(cells / core)) + 1) for cells in grid.shape)
    spans = ([range(int(a), int(b)) for a, b in pairwise(np.rint(at))] for at in cuts)
    tiles = [Tile(*span) for span in product(*spans)]
    if settings.region not in (DISK, None):
        tiles = [tile for tile in tiles if region_shares(settings, grid)[tile.core].any()]
    else:
        tiles = [tile for tile in tiles if _km_from_centre(grid, tile) < _DISK_RADIUS_KM]
    return tiles if len(tiles) > 1 else ()


def fitted_shape(settings: Settings) -> tuple[int, int]:
    """Of the largest grid that is fitted at once."""
    if tiles := tiles_of(settings):
        return len(tiles[0].rows) + 2 * OVERLAP, len(tiles[0].columns) + 2 * OVERLAP
    return settings.grid_about(0, 0).shape


def centres(grid: Grid, tiles: Sequence[Tile]) -> dict[str, Floats]:
    """As the store's coordinates."""
    north, east = grid.axes()
    y, x = np.transpose([(north[tile.rows].mean(), east[tile.columns].mean()) for tile in tiles])
    lon, lat = grid.projection(x, y, inverse=True)
    return {"tile_x": x, "tile_y": y, "tile_lat": lat, "tile_lon": lon}


def _km_from_centre(grid: Grid, tile: Tile) -> float:
    y, x = (np.abs(axis[part]).min() for axis, part in zip(grid.axes(), tile.core, strict=True))
    return float(np.hypot(y, x)) / 1e3
