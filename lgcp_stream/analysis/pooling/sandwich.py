"""The variance of a sum whose terms are correlated over a distance, in time or in space.

It is s' K s, for the scores s and an exponential kernel K (Conley, 1999). That is too small in a
short record, so it is scaled to be unbiased, and given Satterthwaite's degrees of freedom, under a
working correlation exp(-distance / reach), as Bell and McCaffrey (2002) do under independence.
Arrays are on (group, bin, ...), and a bin without a share is padding.
"""

import numpy as np

from lgcp_stream.arrays import Floats

_BANDWIDTH = 0.12  # over which K falls by e, as a share of the mean distance between two terms
_MIN_REACH = 1 / 3  # of the bandwidth
_MAX_PAIRS = 100_000  # in memory at once
TINY = 1e-150


def sandwich(
    scores: Floats, shares: Floats, places: Floats, reaches: Floats
) -> tuple[Floats, Floats]:
    """The variances of each group's sums of `scores`, and their degrees of freedom.

    The reach is read from the first column of `scores`, within each group's two `reaches`.
    """
    variances = np.zeros(scores.shape[::2])
    freedom = np.ones(len(scores))
    step = max(1, _MAX_PAIRS // scores.shape[1] ** 2)
    for first in range(0, len(scores), step):
        batch = slice(first, first + step)
        score = scores[batch]
        share = shares[batch]
        place = places[batch]
        distance = np.sqrt(((place[:, :, None] - place[:, None]) ** 2).sum(-1))
        bandwidth = _BANDWIDTH * share.mT @ distance @ share + TINY
        reach = _reach(distance, share, score[..., :1]).clip(*reaches[batch].T[..., None, None])
        kernel = np.exp(-distance / bandwidth)
        working = np.exp(-distance / np.maximum(reach, _MIN_REACH * bandwidth))
        scale, freedom[batch] = _calibration(kernel, working, share)
        variances[batch] = scale[:, None] * (score * (kernel @ score)).sum(1)
    return variances.clip(0), freedom


def _reach(distance: Floats, share: Floats, score: Floats) -> Floats:
    """From the correlation of next neighbours, plus its bias and one standard error."""

    def total(pairs: Floats) -> Floats:
        return pairs.sum((1, 2), keepdims=True)

    used = share > 0
    apart = np.where(used & used.mT & (distance > 0), distance, np.inf)
    near = (apart <= 1.5 * apart.min((1, 2), keepdims=True)).astype(float)
    z = score / np.sqrt(share + TINY)
    count = used.sum(1, keepdims=True)
    pairs = total(near) / 2
    r = 1 - total(near * (z - z.mT) ** 2) / (4 * pairs * total(z**2) / count + TINY)
    r += (1 + 3 * r.clip(0)) / count + np.sqrt((1 - r.clip(0, 1) ** 2) / pairs)
    return total(near * distance) / total(near) / -np.log(r.clip(1e-9, 1 - 1e-9))


def _calibration(kernel: Floats, working: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Var(sum) / tr(K C) and tr(K C)^2 / tr(K C K C), where C is the scores' covariance."""
    covariance = np.sqrt(share * share.mT) * working
    rows = covariance.sum(2, keepdims=True)
    whole = rows.sum(1, keepdims=True)
    # Scores are deviations from the mean, which has taken its share of each.
    product = kernel @ (covariance - share * rows.mT - (rows - whole * share) * share.mT)
    expected = np.einsum("gii->g", product).clip(TINY)
    squares = np.einsum("gij,gji->g", product, product).clip(TINY)
    return whole.ravel() / expected, (expected**2 / squares).clip(1)
