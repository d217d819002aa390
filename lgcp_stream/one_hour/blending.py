"""Join the tiles' fits into one map that shows no seam.

Near flashes neighbouring fits agree, and a fade across their overlap is enough. Far from flashes
the counts say only that the rate is low, and each fit settles at a level that its own variance
sets: an sd of 4 in one tile, and of 20 in the next. There the levels are averaged over a whole
tile's width, as if the variance changed smoothly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fitting import FEWEST_EVENTS
from lgcp_stream.one_hour.tiling import OVERLAP, Span, Tile

_SPREAD = 0.7  # of a core's width: the sd of the kernel which averages the levels
_USUAL = 0.1  # of a tile's weight, for the level of all tiles, which an empty ocean then takes
_NEAR, _FAR = 2, 24  # cells from a flash, between which the averaged level takes over


@dataclass(frozen=True)
class Patch:
    """A tile's fit, in forms that can be averaged.

    The gap, by which the mean of log intensity lies under the log of the mean, stands in for the
    former, so that no average can put the two out of order.
    """

    tile: Tile
    layers: Any  # intensity, log gap, log sd and remoteness from flashes, each times the fade
    levels: Floats  # the medians of the first three
    has_variance: bool  # of its own, and not one that was assumed


def patch_of(
    tile: Tile, maps: Mapping[str, Floats], counts: Floats, exposure: Floats, tiles: int
) -> Patch:
    """From arrays on the tile's window. It is one of so many `tiles`."""
    counts, intensity = np.nan_to_num(counts), maps["intensity"].clip(min=1e-30)
    fade = np.outer(*(_fade(span)[span.window] for span in tile))
    gap = (np.log(intensity) - maps["log_intensity"]).clip(min=1e-6)
    # A fit of a few flashes spreads them wide, so the fade would lose or repeat some. The half
    # flash that an empty region is given is for the whole region, not for each tile.
    intensity *= (np.vdot(fade, counts) + 0.5 / tiles) / np.vdot(fade * intensity, exposure)
    cells = distance_transform_edt(counts == 0) if counts.any() else np.full(counts.shape, _FAR)
    remoteness = _step((cells - _NEAR) / (_FAR - _NEAR))
    layers = np.array([intensity, np.log(gap), np.log(maps["log_intensity_sd"]), remoteness], "f4")
    # The level counts where the fit meets its neighbours', and no flash is near.
    rim = ((fade * (1 - fade) * remoteness**2 + 1e-4) * (exposure > 0) + 1e-9)[::3, ::3].ravel()
    sample = layers[:3, ::3, ::3].reshape(3, -1)
    levels = np.quantile(sample, 0.5, axis=1, weights=rim, method="inverted_cdf")
    return Patch(tile, layers * fade.astype("f4"), levels, counts.sum() >= FEWEST_EVENTS)


def blend(patches: Sequence[Patch]) -> dict[str, Floats]:
    """NaN where no tile reaches."""
    faded, spread = (_adder([each.tile for each in patches], way) for way in (_fade, _kernel))
    everyone = np.ones(len(patches))
    total = faded(everyone)
    total[total == 0] = np.nan
    joined = np.zeros((4, *total.shape), "f4")
    for patch in patches:
        joined[:, *patch.tile.window] += patch.layers
    joined /= total
    intensity, log_gap, log_sd, remoteness = joined
    rates, *levels = np.transpose([patch.levels for patch in patches])

    # Only the part of the intensity that is background changes, which keeps the total.
    own = faded(rates) / total
    intensity += np.minimum(intensity / own, 1) * (spread(rates) / spread(everyone) - own)
    say = np.array([1 if patch.has_variance else 1e-9 for patch in patches])
    all_say = spread(say) + _USUAL
    for layer, level in zip((log_gap, log_sd), levels, strict=True):
        smooth = (spread(say * level) + _USUAL * float(np.average(level, weights=say))) / all_say
        layer += remoteness * (smooth - faded(level) / total)
    return {
        "intensity": intensity,
        "log_intensity": np.log(intensity) - np.exp(log_gap),
        "log_intensity_sd": np.exp(log_sd),
    }


def _adder(tiles: Sequence[Tile], profile: Callable[[Span], Floats]) -> Callable[[Floats], Any]:
    """Sums a number for each tile, times the tile's profiles along y and x, as a map."""
    rows, columns = (np.array([*map(profile, spans)], "f4") for spans in zip(*tiles, strict=True))
    return lambda numbers: (rows.T * numbers.astype("f4")) @ columns


def _fade(span: Span) -> Floats:
    """Along the whole axis. Neighbours' fades add up to 1."""
    centres = np.arange(span.axis) + 0.5
    inside = np.minimum(
        centres - span.start if span.start else np.inf,
        span.stop - centres if span.stop < span.axis else np.full(span.axis, np.inf),
    )
    return _step((1 + inside / OVERLAP) / 2)


def _kernel(span: Span) -> Floats:
    offsets = np.arange(span.axis) + 0.5 - (span.start + span.stop) / 2
    bell = np.exp(-((offsets / (_SPREAD * (span.stop - span.start))) ** 2) / 2)
    return bell.clip(min=1e-9)  # or products would be subnormal, which is slow


def _step(x: Floats) -> Floats:
    """From 0 at 0 to 1 at 1, without a kink."""
    return np.sin(np.pi / 2 * x.clip(0, 1)) ** 2
