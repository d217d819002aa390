"""Moments and quantiles of a Gaussian times a Poisson likelihood, by quadrature."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lgcp_stream.arrays import Floats
from lgcp_stream.model.compiled import kernel

# The trapezoid rule's error falls as exp(-2 (pi sd / step)^2) on a bell and as exp(-pi^2 / step)
# on the likelihood's cliff. These steps keep the moments' errors under 1e-3.
_STEP_IN_SD = 1.1
_LONGEST_STEP = 0.9
_NEGLIGIBLE = 1e-5
_MOST_NODES = 2000
_FAINT = 0.25  # below this, five terms of the series of exp(-x) are within 1e-5


class Moments(NamedTuple):
    mean: Floats  # of u, the log of the expected count
    variance: Floats
    expected: Floats  # the mean of exp(u)
    covariance: Floats  # of u and exp(u)


def tilted_moments(counts: Floats, mean: Floats, variance: Floats) -> Moments:
    """Under N(u; mean, variance) x Poisson(counts; exp u)."""
    out = np.empty((4, len(counts)))
    _integrate(counts, mean, variance, _mode(counts, mean, variance), out)
    return Moments(*out)


def tilted_quantiles(counts: Floats, mean: Floats, variance: Floats, scores: Floats) -> Floats:
    """Under the same density, u at the probabilities of some normal scores: (scores, cells)."""
    mode = _mode(counts, mean, variance)
    rate, slope = np.exp(mode), counts - (mode - mean) / variance

    def log_density(offset: Floats) -> Floats:
        return offset * (slope - offset / (2 * variance)) - rate * np.expm1(np.minimum(offset, 500))

    # Bisect for where each tail has fallen well beyond the outermost score.
    fall = (np.abs(scores).max() + 1.5) ** 2 / 2
    near, far = np.zeros((2, len(mode))), np.outer([-1, 1], np.sqrt(2 * fall * variance))
    for _ in range(24):
        middle = (near + far) / 2
        beyond = log_density(middle) < -fall
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    share = np.linspace(0, 1, 129)[:, None]
    edges = np.concatenate([far[0] * share[:0:-1], far[1] * share])
    mass = np.exp(log_density((edges[1:] + edges[:-1]) / 2)) * np.diff(edges, axis=0)
    found = ndtri(np.cumsum(mass, axis=0)[:-1] / mass.sum(axis=0) * (1 - 1e-12))
    return mode + np.transpose(
        [np.interp(scores, *cell) for cell in zip(found.T, edges[1:-1].T, strict=True)]
    )


def _mode(counts: Floats, mean: Floats, variance: Floats) -> Floats:
    # t = u + log(variance) solves t + exp(t) = target. Newton's method falls to it from above.
    log_variance = np.log(variance)
    target = mean + variance * counts + log_variance
    t = np.minimum(target, np.log(np.maximum(target, 1.0)))
    for _ in range(4):
        growth = np.exp(t)
        t -= (t + growth - target) / (1 + growth)
    return np.asarray(t - log_variance)


@kernel
def _integrate(counts: Floats, mean: Floats, variance: Floats, mode: Floats, out: Floats) -> None:
    for i in range(len(counts)):
        peak_rate, precision = math.exp(mode[i]), 1 / variance[i]
        slope = counts[i] - (mode[i] - mean[i]) * precision
        step = _STEP_IN_SD / math.sqrt(precision + peak_rate)
        step = 1 / math.sqrt(1 / step**2 + 1 / _LONGEST_STEP**2)
        mass, first, second, growth_sum, mixed = 1.0, 0.0, 0.0, 1.0, 0.0
        # The bell follows from a recurrence, so only nodes on the cliff need an exponential.
        bend, faint = math.exp(-precision * step**2), peak_rate < _FAINT
        for signed_step in (step, -step):
            offset, growth, factor = 0.0, 1.0, math.exp(signed_step)
            bell, ratio = 1.0, math.exp(signed_step * (slope - precision * signed_step / 2))
            for _ in range(_MOST_NODES):
                offset += signed_step
                growth *= factor
                bell, ratio, drop = bell * ratio, ratio * bend, peak_rate * (growth - 1)
                if faint and drop < _FAINT:
                    weight = bell * (
                        1 - drop * (1 - drop * (1 / 2 - drop * (1 / 6 - drop * (1 / 24))))
                    )
                else:
                    weight = math.exp(offset * (slope - precision * offset / 2) - drop)
                if not weight * (1 + growth) > _NEGLIGIBLE:
                    break
                mass += weight
                first += weight * offset
                second += weight * offset * offset
                growth_sum += weight * growth
                mixed += weight * growth * offset
        out[0, i] = mode[i] + first / mass
        out[1, i] = second / mass - (first / mass) ** 2
        out[2, i] = peak_rate * growth_sum / mass
        out[3, i] = peak_rate * (mixed - growth_sum * first / mass) / mass
