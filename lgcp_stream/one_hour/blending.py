"""Blend the tiles' fits into one map that shows no seam.

Near flashes, neighbouring fits agree, and a taper across their overlap is enough. Far from flashes
the counts say only that the rate is low, and each fit settles at a background level that its own
variance sets: an sd of 4 in one tile, and of 20 in the next. There the levels are smoothed over a
whole tile's width, as if the variance changed gradually.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fitting import MIN_EVENTS
from lgcp_stream.region.tiles import OVERLAP, Tile, TileInterval

_KERNEL_SD = 0.7  # of the kernel that smooths the levels, in widths of a core
_GLOBAL_WEIGHT = 0.1  # of the mean level of all tiles, which an empty ocean then takes
# The distances from a flash, in cells, between which the smoothed level takes over.
_NEAR_CELLS = 2
_FAR_CELLS = 24


@dataclass(frozen=True)
class TileMaps:
    """A tile's fit, in forms that can be averaged.

    The Jensen gap, the log of the mean intensity less the mean of its log, stands in for the
    latter, so that no average can put the two out of order.
    """

    tile: Tile
    layers: Any  # intensity, log gap, log sd and remoteness from flashes, each times the taper
    levels: Floats  # the medians of the first three
    has_variance: bool  # whether it was estimated, and not assumed


def taper_tile(
    tile: Tile, maps: Mapping[str, Floats], counts: Floats, exposure: Floats, tile_count: int
) -> TileMaps:
    """Prepare a tile's fit for `blend`. The arrays are on the tile's window."""
    counts = np.nan_to_num(counts)
    intensity = maps["intensity"].clip(min=1e-30)
    taper = np.outer(*(_taper(interval)[interval.window] for interval in tile))
    jensen_gap = (np.log(intensity) - maps["log_intensity"]).clip(min=1e-6)
    # A fit of a few flashes spreads them wide, so the taper would lose or repeat some. The half
    # flash that an empty region is given is for the whole region, not for each tile.
    intensity *= (np.vdot(taper, counts) + 0.5 / tile_count) / np.vdot(taper * intensity, exposure)

    distance = np.full(counts.shape, _FAR_CELLS)
    if counts.any():
        distance = distance_transform_edt(counts == 0)
    remoteness = _smoothstep((distance - _NEAR_CELLS) / (_FAR_CELLS - _NEAR_CELLS))
    log_sd = np.log(maps["log_intensity_sd"])
    layers = np.array([intensity, np.log(jensen_gap), log_sd, remoteness], "f4")

    # The level matters where the fit meets its neighbours', and no flash is near.
    weights = (taper * (1 - taper) * remoteness**2 + 1e-4) * (exposure > 0) + 1e-9
    sample = layers[:3, ::3, ::3].reshape(3, -1)
    levels = np.quantile(
        sample, 0.5, axis=1, weights=weights[::3, ::3].ravel(), method="inverted_cdf"
    )
    return TileMaps(tile, layers * taper.astype("f4"), levels, counts.sum() >= MIN_EVENTS)


def blend(fits: Sequence[TileMaps]) -> dict[str, Floats]:
    """Return the maps of the whole grid, which are NaN where no tile reaches."""
    tiles = [fit.tile for fit in fits]
    tapered_sum = _weighted_sum(tiles, _taper)
    kernel_sum = _weighted_sum(tiles, _gaussian_kernel)
    ones = np.ones(len(fits))
    total_taper = tapered_sum(ones)
    total_taper[total_taper == 0] = np.nan
    layers = np.zeros((4, *total_taper.shape), "f4")
    for fit in fits:
        layers[:, *fit.tile.window] += fit.layers
    layers /= total_taper
    intensity, log_gap, log_sd, remoteness = layers
    rates, *levels = np.transpose([fit.levels for fit in fits])

    # Only the part of the intensity that is background changes, which keeps the total.
    background = tapered_sum(rates) / total_taper
    smooth_background = kernel_sum(rates) / kernel_sum(ones)
    intensity += np.minimum(intensity / background, 1) * (smooth_background - background)

    weights = np.array([1 if fit.has_variance else 1e-9 for fit in fits])
    total_weight = kernel_sum(weights) + _GLOBAL_WEIGHT
    for layer, level in zip((log_gap, log_sd), levels, strict=True):
        global_level = float(np.average(level, weights=weights))
        smooth_level = (kernel_sum(weights * level) + _GLOBAL_WEIGHT * global_level) / total_weight
        layer += remoteness * (smooth_level - tapered_sum(level) / total_taper)
    return {
        "intensity": intensity,
        "log_intensity": np.log(intensity) - np.exp(log_gap),
        "log_intensity_sd": np.exp(log_sd),
    }


def _weighted_sum(
    tiles: Sequence[Tile], profile: Callable[[TileInterval], Floats]
) -> Callable[[Floats], Any]:
    """Return a function that maps the sum of a value for each tile times its separable profile."""
    rows = np.array([profile(tile.rows) for tile in tiles], "f4")
    columns = np.array([profile(tile.columns) for tile in tiles], "f4")
    return lambda values: (rows.T * values.astype("f4")) @ columns


def _taper(interval: TileInterval) -> Floats:
    """Return a tile's weight along a whole axis. Neighbours' weights add up to 1."""
    centres = np.arange(interval.axis_length) + 0.5
    depth = np.full(interval.axis_length, np.inf)  # within the core; the grid's edge has no taper
    if interval.start > 0:
        depth = centres - interval.start
    if interval.stop < interval.axis_length:
        depth = np.minimum(depth, interval.stop - centres)
    return _smoothstep((1 + depth / OVERLAP) / 2)


def _gaussian_kernel(interval: TileInterval) -> Floats:
    offsets = np.arange(interval.axis_length) + 0.5 - (interval.start + interval.stop) / 2
    sd = _KERNEL_SD * (interval.stop - interval.start)
    return np.exp(-((offsets / sd) ** 2) / 2).clip(min=1e-9)  # subnormal products would be slow


def _smoothstep(x: Floats) -> Floats:
    """Rise from 0 at 0 to 1 at 1, without a kink."""
    return np.sin(np.pi / 2 * x.clip(0, 1)) ** 2
