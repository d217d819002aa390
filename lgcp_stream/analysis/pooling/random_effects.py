"""Random-effects means of estimates that share storms, for many groups at once.

An estimate weighs 1 / (its variance + spread^2). The mean's variance is a sandwich along time, in
which an hour's tiles may be correlated in any way, plus one across tiles, in which a tile's hours
may. The sum counts twice what is independent, and so errs on the wide side.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from lgcp_stream.analysis.pooling.sandwich import TINY, sandwich
from lgcp_stream.arrays import Floats, Indices, Mask

_REACH_HOURS = (3.0, 48.0)
_REACH_METRES = (5e5, 4e6)  # from a storm to a weather system
BRIEF_HOURS = 6  # so short a span cannot show how slopes wander
_MIN_TILES = 5  # fewer are one region, and not a sample of places
_MAX_SPELLS = 48  # a longer record is summed in so many runs of hours
_FREEDOM_OF_ONE = 5  # of one fit's error, whose spread a short record understates
_MIN_TO_CONTRAST = 10
_CONTRAST_TAIL = 0.995


@dataclass(frozen=True)
class Estimates:
    """One entry for each fit. Groups are numbered from 0, and none is empty."""

    values: Floats
    errors: Floats
    groups: Indices
    hours: Indices
    tiles: Indices
    centres: Floats  # of each tile: x and y in metres

    def total(self, terms: Floats | Mask) -> Floats:
        return np.bincount(self.groups, terms).astype(float)

    def shares(self, weights: Floats) -> Floats:
        return weights / (self.total(weights) + TINY)[self.groups]


@dataclass(frozen=True)
class Pooled:
    """One entry for each group."""

    estimate: Floats
    std_error: Floats
    half_width: Floats
    spread: Floats  # the standard deviation of the true values; NaN for a single fit
    hours: Indices
    tiles: Indices
    span: Indices  # hours from the first to the last
    precise_excess: Floats  # the mean of the more precise fits less the others'; 0 unless clear


def pool(fits: Estimates, level: float) -> Pooled:
    between = _between_variance(fits)
    weights = 1 / (fits.errors**2 + between[fits.groups])
    shares = fits.shares(weights)
    precise = fits.errors < fits.total(shares * fits.errors)[fits.groups]
    (mean, score), (sharp, sharp_score), (vague, vague_score) = (
        _mean(fits, weights * chosen) for chosen in (True, precise, ~precise)
    )
    scores = np.c_[score, sharp_score - vague_score]

    hour_rank, hours, span = _ranks(fits.groups, fits.hours)
    tile_rank, tiles, _ = _ranks(fits.groups, fits.tiles)
    brief = span < BRIEF_HOURS
    wide = tiles >= _MIN_TILES
    spells = hour_rank * hours.clip(max=_MAX_SPELLS)[fits.groups] // hours[fits.groups]
    # A reach beyond the span could not be told from a constant.
    reach_hours = np.minimum(_REACH_HOURS, np.where(brief, 0, span)[:, None])
    axes: tuple[tuple[Mask, Indices, Floats, Floats], ...] = (
        (hours > 1, spells, fits.hours[:, None].astype(float), reach_hours),
        (wide, tile_rank, fits.centres[fits.tiles], np.outer(wide, _REACH_METRES)),
    )
    variances = np.zeros((2, len(mean), 2))
    freedoms = np.ones((2, len(mean), 1))
    for axis, (wanted, bins, places, reaches) in enumerate(axes):
        if wanted.any():
            sums = _binned(fits.groups, bins, scores, shares, shares[:, None] * places)[wanted]
            share = sums[..., 2:3]
            variances[axis, wanted], freedoms[axis, wanted, 0] = sandwich(
                sums[..., :2], share, sums[..., 3:] / (share + TINY), reaches[wanted]
            )
    error = np.sqrt(variances.sum(0))
    freedom = 1 / ((variances / (error**2 + TINY)) ** 2 / freedoms).sum(0).clip(1e-9, 1)  # Welch's

    # Fits that happen to agree are no better than independent ones, and those of one storm may
    # all have the same error, which no scatter would show.
    least = np.where(brief & ~wide, fits.total(shares * fits.errors), fits.total(weights) ** -0.5)
    # Nor is a mean worse known than one of its fits, as the sandwich says of a day that drifts.
    most = fits.total(shares * weights**-0.5)
    tail = (1 + level) / 2
    half_widths = ndtri(tail) * least, stdtrit(_FREEDOM_OF_ONE, tail) * most
    clear = np.abs(sharp - vague) > stdtrit(freedom[:, 1], _CONTRAST_TAIL) * error[:, 1]
    clear &= np.minimum(fits.total(precise), fits.total(~precise)) >= _MIN_TO_CONTRAST
    return Pooled(
        estimate=mean,
        std_error=error[:, 0].clip(least, most),
        half_width=(stdtrit(freedom[:, 0], tail) * error[:, 0]).clip(*half_widths),
        spread=np.where(hours * tiles > 1, np.sqrt(between), np.nan),
        hours=hours,
        tiles=tiles,
        span=span,
        precise_excess=np.where(clear & (error[:, 1] > 0), sharp - vague, 0),
    )


def _mean(fits: Estimates, weights: Floats) -> tuple[Floats, Floats]:
    """Each group's, and each fit's score: its part in the mean's error."""
    shares = fits.shares(weights)
    mean = fits.total(shares * fits.values)
    return mean, shares * (fits.values - mean[fits.groups])


def _between_variance(fits: Estimates) -> Floats:
    """Paule and Mandel's (1982): that at which the weighted squares sum to their freedom."""
    freedom = (np.bincount(fits.groups) - 1).clip(1)
    between = np.zeros(len(freedom))
    for _ in range(50):
        weights = 1 / (fits.errors**2 + between[fits.groups])
        mean = fits.total(weights * fits.values) / fits.total(weights)
        squares = weights * (fits.values - mean[fits.groups]) ** 2
        total = fits.total(squares)
        excess = (total / freedom - 1).clip(0)
        if excess.max() < 1e-6:
            break
        # Newton's step for 1 / total, which is nearly linear.
        between += excess * total / (fits.total(weights * squares) + TINY)
    return between


def _ranks(groups: Indices, values: Indices) -> tuple[Indices, Indices, Indices]:
    """Each value's place among its group's distinct ones, and each group's number and span."""
    stride = np.ptp(values) + 1
    pairs, which = np.unique(groups * stride + values - values.min(), return_inverse=True)
    counts = np.bincount(pairs // stride)
    first = np.cumsum(counts) - counts
    return which - first[groups], counts, pairs[first + counts - 1] - pairs[first]


def _binned(groups: Indices, bins: Indices, *columns: Floats) -> Floats:
    """Sums on (group, bin, column)."""
    shape = groups.max() + 1, bins.max() + 1
    cells = np.ravel_multi_index((groups, bins), shape)
    sums = [np.bincount(cells, each, shape[0] * shape[1]) for each in np.column_stack(columns).T]
    return np.stack(sums, -1).reshape(*shape, -1).astype(float)
