"""Join the tiles' fits into one map."""

from collections.abc import Mapping

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.one_hour.tiling import OVERLAP, Tile

Maps = Mapping[str, Floats]


def blend(fits: Mapping[Tile, Maps], shape: tuple[int, int]) -> dict[str, Floats]:
    """NaN where no tile reaches."""
    names = next(iter(fits.values())).keys()
    total, sums = np.zeros(shape), {name: np.zeros(shape) for name in names}
    for tile, maps in fits.items():
        weight = _weight(tile, shape)
        total[tile.window] += weight
        for name in names:
            sums[name][tile.window] += weight * maps[name]
    total[total == 0] = np.nan
    return {name: values / total for name, values in sums.items()}


def _weight(tile: Tile, shape: tuple[int, int]) -> Floats:
    """1 inside the core, a half at its edge and 0 at the window's, without a kink."""
    ramps = []
    for core, window, cells in zip(tile.core, tile.window, shape, strict=True):
        centres = np.arange(cells)[window] + 0.5
        inside = np.minimum(centres - core.start, core.stop - centres) / OVERLAP
        ramps.append(1 + np.sin(np.pi / 2 * inside.clip(-1, 1)))
    return np.outer(*ramps) / 4
