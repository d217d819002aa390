"""The quasi-Matérn covariance of Guinness and Fuentes (2017) on an unbounded lattice.

Its spectral density is sigma^2 (1 + alpha^2 (sin^2(w1/2) + sin^2(w2/2)))^-2. Neither parameter is
what a reader expects, so fits report the marginal variance and the half-correlation distance.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

from lgcp_stream.arrays import Floats


def unit_variance(alpha: float) -> tuple[float, float]:
    """The marginal variance when sigma = 1, and the slope of its log against log alpha."""
    square = alpha**2
    m = (square / (1 + square)) ** 2
    e, k = ellipe(m), ellipk(m)
    slope = 2 * (1 - k / e) / (1 + square) - 4 * square / (1 + 2 * square)
    return float(2 * e / (np.pi * (1 + 2 * square))), float(slope)


def correlation(alpha: float) -> Floats:
    """Correlation at 0, 1, 2, ... cells along a grid axis, until it has died away."""
    lags = 32 + int(8 * alpha)
    # The integral over the other frequency has a closed form.
    centre = 1 + alpha**2 * (np.sin(np.linspace(0, np.pi, lags + 1) / 2) ** 2 + 0.5)
    covariance = np.fft.irfft(centre / (centre**2 - alpha**4 / 4) ** 1.5)[:lags]
    return np.asarray(covariance / covariance[0])


def range_of(alpha: float) -> float:
    """The distance in cells at which correlation is 0.5, linear between whole cells."""
    values = correlation(alpha)
    lags = int(np.argmax(values < 0.5)) + 1
    return float(np.interp(-0.5, -values[:lags], np.arange(lags)))


def alpha_of(half_range: float) -> float:
    """The inverse of `range_of`. No lattice field has a range of half a cell or less."""
    return float(brentq(lambda alpha: range_of(alpha) - half_range, 1e-3, 4 * half_range + 4))
