"""Cut a large region into tiles, each of which gets its own slopes, variance and range."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.extent import DISK
from lgcp_stream.grid import Grid
from lgcp_stream.one_hour.exposure import region_shares
from lgcp_stream.settings import Settings

# Stores' tiles follow from these, so they cannot change.
_CORE_KM, _CORE_CELLS = 1000, (32, 250)
_DISK_RADIUS_KM = 6830  # GLM's view lies within it
# Past a core's edge, where the weight of its fit has faded to nothing.
OVERLAP = 16


@dataclass(frozen=True)
class Span:
    """A tile's core along an `axis` of so many cells."""

    start: int
    stop: int
    axis: int

    @property
    def core(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def window(self) -> slice:
        return slice(max(0, self.start - OVERLAP), self.stop + OVERLAP)


class Tile(NamedTuple):
    rows: Span
    columns: Span

    @property
    def core(self) -> tuple[slice, slice]:
        """Cores do not overlap."""
        return self.rows.core, self.columns.core

    @property
    def window(self) -> tuple[slice, slice]:
        """The cells that are fitted."""
        return self.rows.window, self.columns.window


@lru_cache(maxsize=16)
def tiles_of(settings: Settings) -> Sequence[Tile]:
    """From south to north, and west to east. A region that one tile would hold has none."""
    if not settings.region or not (grid := settings.grid):
        return ()
    core = np.clip(_CORE_KM / grid.cell_km, *_CORE_CELLS)
    cuts = (np.linspace(0, cells, max(1, round(cells / core)) + 1) for cells in grid.shape)
    spans = ([Span(int(a), int(b), int(at[-1])) for a, b in pairwise(np.rint(at))] for at in cuts)
    tiles = [Tile(*span) for span in product(*spans)]
    if settings.region not in (DISK, None):
        tiles = [tile for tile in tiles if region_shares(settings, grid)[tile.core].any()]
    else:
        tiles = [tile for tile in tiles if _km_from_centre(grid, tile) < _DISK_RADIUS_KM]
    return tiles if len(tiles) > 1 else ()


def fitted_shape(settings: Settings) -> tuple[int, int]:
    """Of the largest grid that is fitted at once."""
    if tiles := tiles_of(settings):
        rows, columns = (span.stop - span.start + 2 * OVERLAP for span in tiles[0])
        return rows, columns
    return settings.grid_about(0, 0).shape


def centres(grid: Grid, tiles: Sequence[Tile]) -> dict[str, Floats]:
    """As the store's coordinates."""
    north, east = grid.axes()
    y, x = np.transpose(
        [(north[tile.rows.core].mean(), east[tile.columns.core].mean()) for tile in tiles]
    )
    lon, lat = grid.projection(x, y, inverse=True)
    return {"tile_x": x, "tile_y": y, "tile_lat": lat, "tile_lon": lon}


def _km_from_centre(grid: Grid, tile: Tile) -> float:
    y, x = (np.abs(axis[part]).min() for axis, part in zip(grid.axes(), tile.core, strict=True))
    return float(np.hypot(y, x)) / 1e3


def without_islands(heights: Floats, observed: Mask) -> Floats:
    """A tile with under 1% of land is taken as sea. Its slope would be the prior's, every hour."""
    return heights if np.mean(heights[observed] != 0) >= 0.01 else np.zeros_like(heights)
