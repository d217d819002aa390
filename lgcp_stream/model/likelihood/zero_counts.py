"""Tilted moments for a Poisson count of 0 under a wide cavity, which is what most cells have.

In x = log mu, the log of the expected count, the likelihood exp(-mu) is 1 until it drops near x =
0. The Gaussian cavity would take 100 quadrature nodes to cover. But the mean and variance of mu
need only the few near that drop, where the likelihood is the same for all cells, and Stein's
identity gives the rest.
"""

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.model.compiled.jit import kernel
from lgcp_stream.model.compiled.simd import LANES, exp, load, repeat, repeat_item, store

_HIGHEST_NODE = 2.7
_STEP = 0.7
_NODES = 44
_MIN_VARIANCE = 9.0
_MAX_LOG_SLOPE = 0.7
_MU = np.exp(_HIGHEST_NODE - _STEP * np.arange(_NODES))
_TERMS = _STEP * np.ravel([_MU * np.exp(-_MU), _MU**2 * np.exp(-_MU), -np.expm1(-_MU)], "F")
# The normal's tail is its density times a polynomial, to 1e-7 (Abramowitz and Stegun, 26.2.17).
_TAIL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)


def applies(mean: Floats, variance: Floats) -> Mask:
    """Return where the nodes reach far enough: the cavity must rise more slowly than mu falls."""
    return (variance > _MIN_VARIANCE) & (mean < 0) & (mean > -_MAX_LOG_SLOPE * variance)


def moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the tilted mean of mu, and its covariance with x, for a cavity in x."""
    cells = len(mean)
    first, second = (np.ones(cells + -cells % LANES) for _ in range(2))
    variance = np.maximum(variance, _MIN_VARIANCE)
    np.clip(mean, -_MAX_LOG_SLOPE * variance, 0, out=first[:cells])
    np.sqrt(variance, out=second[:cells])
    _integrate(_TERMS, first, second)
    return first[:cells], second[:cells]


@kernel
def _integrate(terms: Floats, mean: Floats, sd: Floats) -> None:
    """Overwrite `mean` and `sd` with the moments.

    A Gaussian's ratios between nodes are geometric.
    """
    zero = repeat(0.0)
    half = repeat(0.5)
    one = repeat(1.0)
    for i in range(0, len(mean), LANES):
        cavity_sd = load(sd, i)
        top = (repeat(_HIGHEST_NODE) - load(mean, i)) / cavity_sd
        step = repeat(_STEP) / cavity_sd
        density = repeat((2 * np.pi) ** -0.5) * exp(zero - half * top * top) / cavity_sd
        ratio = exp(step * (top - half * step))
        ratio_decay = exp(zero - step * step)
        first = zero
        second = zero
        lost = zero
        for k in range(0, len(terms), 3):
            first += density * repeat_item(terms, k)
            second += density * repeat_item(terms, k + 1)
            lost += density * repeat_item(terms, k + 2)
            density *= ratio
            ratio *= ratio_decay

        edge = top + half * step
        tail = zero  # above the nodes, the likelihood is 0
        t = one / (one + repeat(0.2316419) * edge)
        for coefficient in _TAIL:
            tail = (tail + repeat(coefficient)) * t
        mass = one - lost - tail * repeat((2 * np.pi) ** -0.5) * exp(zero - half * edge * edge)
        expected = first / mass
        store(mean, i, expected)
        store(sd, i, cavity_sd * cavity_sd * (expected + expected * expected - second / mass))
