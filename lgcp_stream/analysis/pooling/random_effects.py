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

_BANDWIDTHS_HOURS = (3.0, 48.0)
_BANDWIDTHS_METRES = (5e5, 4e6)  # from a storm to a weather system
BRIEF_HOURS = 6  # so short a span cannot show how slopes wander
_MIN_TILES = 5  # fewer are one region, and not a sample of places
_MAX_BLOCKS = 48  # a longer record is summed in so many runs of hours
_SINGLE_FIT_DEGREES_OF_FREEDOM = 5  # of one fit's error, whose spread a short record understates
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
    """Return each group's random-effects mean, with a robust interval."""
    between_variance = _between_variance(fits)
    weights = 1 / (fits.errors**2 + between_variance[fits.groups])
    shares = fits.shares(weights)
    precise = fits.errors < fits.total(shares * fits.errors)[fits.groups]
    (mean, score), (precise_mean, precise_score), (imprecise_mean, imprecise_score) = (
        _weighted_mean(fits, weights * chosen) for chosen in (True, precise, ~precise)
    )
    scores = np.c_[score, precise_score - imprecise_score]

    hour_rank, hours, span = _ranks(fits.groups, fits.hours)
    tile_rank, tiles, _ = _ranks(fits.groups, fits.tiles)
    is_brief = span < BRIEF_HOURS
    has_many_tiles = tiles >= _MIN_TILES
    blocks = hour_rank * hours.clip(max=_MAX_BLOCKS)[fits.groups] // hours[fits.groups]
    # A reach beyond the span could not be told from a constant.
    bandwidths_hours = np.minimum(_BANDWIDTHS_HOURS, np.where(is_brief, 0, span)[:, None])
    axes: tuple[tuple[Mask, Indices, Floats, Floats], ...] = (
        (hours > 1, blocks, fits.hours[:, None].astype(float), bandwidths_hours),
        (
            has_many_tiles,
            tile_rank,
            fits.centres[fits.tiles],
            np.outer(has_many_tiles, _BANDWIDTHS_METRES),
        ),
    )
    variances = np.zeros((2, len(mean), 2))
    axis_freedoms = np.ones((2, len(mean), 1))
    for axis, (wanted, bins, places, bandwidths) in enumerate(axes):
        if wanted.any():
            sums = _binned(fits.groups, bins, scores, shares, shares[:, None] * places)[wanted]
            share = sums[..., 2:3]
            variances[axis, wanted], axis_freedoms[axis, wanted, 0] = sandwich(
                sums[..., :2], share, sums[..., 3:] / (share + TINY), bandwidths[wanted]
            )
    error = np.sqrt(variances.sum(0))
    # The Welch-Satterthwaite equation combines the axes' degrees of freedom.
    degrees_of_freedom = 1 / ((variances / (error**2 + TINY)) ** 2 / axis_freedoms).sum(0).clip(
        1e-9, 1
    )

    # Fits that happen to agree are no better than independent ones, and those of one storm may
    # all have the same error, which no scatter would show.
    min_error = np.where(
        is_brief & ~has_many_tiles, fits.total(shares * fits.errors), fits.total(weights) ** -0.5
    )
    # Nor is a mean worse known than one of its fits, as the sandwich says of a day that drifts.
    max_error = fits.total(shares * weights**-0.5)
    tail = (1 + level) / 2
    half_widths = ndtri(tail) * min_error, stdtrit(_SINGLE_FIT_DEGREES_OF_FREEDOM, tail) * max_error
    is_significant = (
        np.abs(precise_mean - imprecise_mean)
        > stdtrit(degrees_of_freedom[:, 1], _CONTRAST_TAIL) * error[:, 1]
    )
    is_significant &= np.minimum(fits.total(precise), fits.total(~precise)) >= _MIN_TO_CONTRAST
    return Pooled(
        estimate=mean,
        std_error=error[:, 0].clip(min_error, max_error),
        half_width=(stdtrit(degrees_of_freedom[:, 0], tail) * error[:, 0]).clip(*half_widths),
        spread=np.where(hours * tiles > 1, np.sqrt(between_variance), np.nan),
        hours=hours,
        tiles=tiles,
        span=span,
        precise_excess=np.where(
            is_significant & (error[:, 1] > 0), precise_mean - imprecise_mean, 0
        ),
    )


def _weighted_mean(fits: Estimates, weights: Floats) -> tuple[Floats, Floats]:
    """Return each group's mean, and each fit's score: its contribution to the mean's error."""
    shares = fits.shares(weights)
    mean = fits.total(shares * fits.values)
    return mean, shares * (fits.values - mean[fits.groups])


def _between_variance(fits: Estimates) -> Floats:
    """Estimate the variance between fits by the method of Paule and Mandel (1982)."""
    degrees_of_freedom = (np.bincount(fits.groups) - 1).clip(1)
    between_variance = np.zeros(len(degrees_of_freedom))
    for _ in range(50):
        weights = 1 / (fits.errors**2 + between_variance[fits.groups])
        mean = fits.total(weights * fits.values) / fits.total(weights)
        squares = weights * (fits.values - mean[fits.groups]) ** 2
        total = fits.total(squares)
        excess = (total / degrees_of_freedom - 1).clip(0)
        if excess.max() < 1e-6:
            break
        # Newton's step for 1 / total, which is nearly linear.
        between_variance += excess * total / (fits.total(weights * squares) + TINY)
    return between_variance


def _ranks(groups: Indices, values: Indices) -> tuple[Indices, Indices, Indices]:
    """Return each value's dense rank in its group, and each group's number of values and their
    span.
    """
    stride = np.ptp(values) + 1
    pairs, which = np.unique(groups * stride + values - values.min(), return_inverse=True)
    counts = np.bincount(pairs // stride)
    first = np.cumsum(counts) - counts
    return which - first[groups], counts, pairs[first + counts - 1] - pairs[first]


def _binned(groups: Indices, bins: Indices, *columns: Floats) -> Floats:
    """Return sums on (group, bin, column)."""
    shape = groups.max() + 1, bins.max() + 1
    cells = np.ravel_multi_index((groups, bins), shape)
    sums = [np.bincount(cells, each, shape[0] * shape[1]) for each in np.column_stack(columns).T]
    return np.stack(sums, -1).reshape(*shape, -1).astype(float)
