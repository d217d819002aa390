"""Tilted moments for a Poisson count of 0 under a wide cavity, which is what most cells have.

In x = log mu, the log of the expected count, the likelihood exp(-mu) is 1 until a cliff near x = 0.
The cavity's bell would take 100 nodes to cover. But the mean and variance of mu need only the few
near the cliff, where the likelihood is the same for all cells, and Stein's identity gives the rest.
"""

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.model.compiled.jit import kernel
from lgcp_stream.model.compiled.simd import LANES, exp, load, repeat, repeat_item, store

_TOP = 2.7
_STEP = 0.7
_NODES = 44
_NARROWEST = 9.0
_STEEPEST = 0.7
_MU = np.exp(_TOP - _STEP * np.arange(_NODES))
_TERMS = _STEP * np.ravel([_MU * np.exp(-_MU), _MU**2 * np.exp(-_MU), -np.expm1(-_MU)], "F")
# The normal's tail is its density times a polynomial, to 1e-7 (Abramowitz and Stegun, 26.2.17).
_TAIL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)


def applies(mean: Floats, variance: Floats) -> Mask:
    """The nodes reach far enough if the bell rises more slowly down the cliff than mu falls."""
    return (variance > _NARROWEST) & (mean < 0) & (mean > -_STEEPEST * variance)


def moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """For a cavity in x: the tilted mean of mu, and its covariance with x. Finite anywhere."""
    cells = len(mean)
    first, second = (np.ones(cells + -cells % LANES) for _ in range(2))
    variance = np.maximum(variance, _NARROWEST)
    np.clip(mean, -_STEEPEST * variance, 0, out=first[:cells])
    np.sqrt(variance, out=second[:cells])
    _sum(_TERMS, first, second)
    return first[:cells], second[:cells]


@kernel
def _sum(terms: Floats, mean: Floats, sd: Floats) -> None:
    """The answers replace the arguments. A bell's ratio from node to node falls geometrically."""
    zero = repeat(0.0)
    half = repeat(0.5)
    one = repeat(1.0)
    for i in range(0, len(mean), LANES):
        spread = load(sd, i)
        top = (repeat(_TOP) - load(mean, i)) / spread
        step = repeat(_STEP) / spread
        density = repeat((2 * np.pi) ** -0.5) * exp(zero - half * top * top) / spread
        ratio = exp(step * (top - half * step))
        fall = exp(zero - step * step)
        first = zero
        second = zero
        lost = zero
        for k in range(0, len(terms), 3):
            first += density * repeat_item(terms, k)
            second += density * repeat_item(terms, k + 1)
            lost += density * repeat_item(terms, k + 2)
            density *= ratio
            ratio *= fall

        edge = top + half * step
        tail = zero  # above the nodes, the whole bell is lost
        t = one / (one + repeat(0.2316419) * edge)
        for coefficient in _TAIL:
            tail = (tail + repeat(coefficient)) * t
        mass = one - lost - tail * repeat((2 * np.pi) ** -0.5) * exp(zero - half * edge * edge)
        expected = first / mass
        store(mean, i, expected)
        store(sd, i, spread * spread * (expected + expected * expected - second / mass))
