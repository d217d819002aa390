"""R-hat and the effective sample size, as Vehtari et al. (2021) define them.

Both take one quantity's draws, shaped (chains, draws).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from lgcp_stream.arrays import Floats

MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100


def r_hat(draws: Floats) -> float:
    """Return the larger of the rank-normalised split R-hats for the bulk and for the tails."""
    halves = _split_chains(draws)
    ratios = []
    for values in (halves, np.abs(halves - np.median(halves))):
        within, overall = _variances(_rank_normalise(values))
        ratios.append(overall / within if within else np.inf)
    return float(np.sqrt(max(ratios)))


def effective_size(draws: Floats) -> float:
    """Return the bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _rank_normalise(_split_chains(draws))
    length = scores.shape[1]
    within, overall = _variances(scores)
    if not within:
        return 1.0
    transform = fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = fft.irfft(np.abs(transform) ** 2)[:, :length].mean(axis=0) / length
    correlation = np.r_[1.0, 1 - (within - autocovariance[1:]) / overall]
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    autocorrelation_time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    return float(scores.size / max(autocorrelation_time, 1 / np.log10(scores.size)))


def _split_chains(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _rank_normalise(values: Floats) -> Floats:
    ordered = np.sort(values, axis=None)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _variances(values: Floats) -> tuple[float, float]:
    """Return the within-chain variance, and the pooled estimate of the posterior's."""
    within = values.var(axis=1, ddof=1).mean()
    length = values.shape[1]
    return within, within * (length - 1) / length + values.mean(axis=1).var(ddof=1)
