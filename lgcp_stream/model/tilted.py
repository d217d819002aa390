"""Moments of a Gaussian times a Poisson likelihood, by quadrature."""

import math

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.compiled import kernel

# The trapezoid rule's error falls as exp(-2 (pi sd / step)^2) on a bell and as exp(-pi^2 / step)
# on the likelihood's cliff. These steps keep both near 1e-7.
_STEP_IN_SD = 0.7
_LONGEST_STEP = 0.5
_NEGLIGIBLE = 1e-10
_MOST_NODES = 2000


def tilted_moments(counts: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """E[u], var[u] and E[exp u] under N(u; mean, variance) x Poisson(counts; exp u)."""
    out = np.empty((3, len(counts)))
    _integrate(counts, mean, variance, _mode(counts, mean, variance), out)
    return out[0], out[1], out[2]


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
        mass, first, second, growth_sum = 1.0, 0.0, 0.0, 1.0
        for signed_step in (step, -step):
            offset, growth, factor = 0.0, 1.0, math.exp(signed_step)
            for _ in range(_MOST_NODES):
                offset += signed_step
                growth *= factor
                weight = math.exp(
                    offset * (slope - precision * offset / 2) - peak_rate * (growth - 1)
                )
                if not weight * (1 + growth) > _NEGLIGIBLE:
                    break
                mass += weight
                first += weight * offset
                second += weight * offset * offset
                growth_sum += weight * growth
        out[0, i] = mode[i] + first / mass
        out[1, i] = second / mass - (first / mass) ** 2
        out[2, i] = peak_rate * growth_sum / mass
