"""A sandwich (HAC) estimator of the variance of a sum, whose terms are correlated in time or space.

It is s' K s, for the scores s and an exponential kernel K (Conley, 1999). That is too small in a
short record, so it is scaled to be unbiased, and given Satterthwaite's degrees of freedom, under a
working correlation exp(-distance / range), as Bell and McCaffrey (2002) do under independence.
Arrays are on (group, bin, ...), and a bin of weight 0 is padding.
"""

import numpy as np

from lgcp_stream.arrays import Floats

_BANDWIDTH = 0.12  # over which K falls by e, as a share of the mean distance between two terms
_MIN_RANGE = 1 / 3  # of the bandwidth
_MAX_PAIRS = 100_000  # in memory at once
TINY = 1e-150


def sandwich(
    scores: Floats, weights: Floats, positions: Floats, range_limits: Floats
) -> tuple[Floats, Floats]:
    """Return the variances of each group's sums of `scores`, and their degrees of freedom.

    The correlation range is estimated from the first column of `scores`, within each group's
    limits.
    """
    variances = np.zeros(scores.shape[::2])
    degrees_of_freedom = np.ones(len(scores))
    step = max(1, _MAX_PAIRS // scores.shape[1] ** 2)
    for first in range(0, len(scores), step):
        batch = slice(first, first + step)
        score = scores[batch]
        weight = weights[batch]
        position = positions[batch]
        distance = np.sqrt(((position[:, :, None] - position[:, None]) ** 2).sum(-1))
        bandwidth = _BANDWIDTH * weight.mT @ distance @ weight + TINY
        correlation_range = _estimate_range(distance, weight, score[..., :1]).clip(
            *range_limits[batch].T[..., None, None]
        )
        kernel = np.exp(-distance / bandwidth)
        working = np.exp(-distance / np.maximum(correlation_range, _MIN_RANGE * bandwidth))
        scale, degrees_of_freedom[batch] = _small_sample_correction(kernel, working, weight)
        variances[batch] = scale[:, None] * (score * (kernel @ score)).sum(1)
    return variances.clip(0), degrees_of_freedom


def _estimate_range(distance: Floats, weight: Floats, score: Floats) -> Floats:
    """Estimate the range from the lag-one correlation, plus its bias and one standard error."""

    def total(pairs: Floats) -> Floats:
        return pairs.sum((1, 2), keepdims=True)

    used = weight > 0
    distinct_distance = np.where(used & used.mT & (distance > 0), distance, np.inf)
    near = (distinct_distance <= 1.5 * distinct_distance.min((1, 2), keepdims=True)).astype(float)
    z = score / np.sqrt(weight + TINY)
    count = used.sum(1, keepdims=True)
    pairs = total(near) / 2
    r = 1 - total(near * (z - z.mT) ** 2) / (4 * pairs * total(z**2) / count + TINY)
    r += (1 + 3 * r.clip(0)) / count + np.sqrt((1 - r.clip(0, 1) ** 2) / pairs)
    return total(near * distance) / total(near) / -np.log(r.clip(1e-9, 1 - 1e-9))


def _small_sample_correction(
    kernel: Floats, working: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Return the bias correction and the degrees of freedom.

    They are Var(sum) / tr(K C) and tr(K C)^2 / tr(K C K C), where C is the scores' covariance.
    """
    covariance = np.sqrt(weight * weight.mT) * working
    rows = covariance.sum(2, keepdims=True)
    total_variance = rows.sum(1, keepdims=True)
    # Scores are deviations from the mean, which has taken its share of each.
    product = kernel @ (
        covariance - weight * rows.mT - (rows - total_variance * weight) * weight.mT
    )
    expected = np.einsum("gii->g", product).clip(TINY)
    squares = np.einsum("gij,gji->g", product, product).clip(TINY)
    return total_variance.ravel() / expected, (expected**2 / squares).clip(1)
