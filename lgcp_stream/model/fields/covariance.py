"""Stationary correlation functions on a lattice, each with one scale parameter.

The scale is the alpha of the quasi-Matérn. The others are stretched to have about its range at the
same scale, so that one prior serves them all. Fits report the range, which means the same for all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk, gammaln, kve

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import check_number
from lgcp_stream.errors import InputError

RANGE_PER_SCALE = 0.63


@dataclass(frozen=True)
class QuasiMatern:
    """Spectrum (1 + alpha^2 (sin^2(w1/2) + sin^2(w2/2)))^-2, of Guinness and Fuentes (2017)."""

    def table(self, shape: tuple[int, int], scale: float) -> Floats:
        """Return the correlation at lags of (row, column) cells, from (0, 0)."""
        steps = fft.next_fast_len(shape[0] + 32 + int(10 * scale))
        # The integral over the second frequency has a closed form.
        amplitude = scale**2 / 2
        centre = (
            1 + amplitude + scale**2 * np.sin(np.linspace(0, np.pi / 2, steps + 1))[:, None] ** 2
        )
        root = np.sqrt(centre**2 - amplitude**2)
        lag = np.arange(shape[1])
        by_frequency = (amplitude / (centre + root)) ** lag * (centre + lag * root) / root**3
        covariance = fft.dct(by_frequency, type=1, axis=0)[: shape[0]]
        return covariance / covariance[0, 0]

    def range_of(self, scale: float) -> float:
        """Return the distance along an axis at which correlation is 0.5, linear between whole
        cells.
        """
        values = self.table((int(scale) + 3, 1), scale)[:, 0]
        return float(np.interp(-0.5, -values, np.arange(len(values))))

    def scale_of(self, half_range: float) -> float:
        """Return the scale that has a given range."""
        # No lattice field has a range of half a cell or less.
        target = max(half_range, 0.501)
        return float(brentq(lambda scale: self.range_of(scale) - target, 1e-3, 2 * target + 4))


def unit_variance(alpha: Any) -> tuple[Any, Any]:
    """Return the quasi-Matérn's variance when sigma = 1, and its log's derivative in log alpha."""
    square = alpha**2
    m = (square / (1 + square)) ** 2
    e, k = ellipe(m), ellipk(m)
    slope = 2 * (1 - k / e) / (1 + square) - 4 * square / (1 + 2 * square)
    return 2 * e / (np.pi * (1 + 2 * square)), slope


class _Isotropic:
    def _correlation(self, ranges: Floats) -> Floats:
        """Return the correlation at distances that are measured in ranges."""
        raise NotImplementedError

    def table(self, shape: tuple[int, int], scale: float) -> Floats:
        distance = np.hypot(*np.ogrid[: shape[0], : shape[1]])
        return self._correlation(distance / self.range_of(scale))

    def range_of(self, scale: float) -> float:
        return RANGE_PER_SCALE * scale

    def scale_of(self, half_range: float) -> float:
        return half_range / RANGE_PER_SCALE


@dataclass(frozen=True)
class Matern(_Isotropic):
    """Correlation proportional to x^nu K_nu(x). A smoothness nu of 0.5 is the exponential."""

    smoothness: float

    def __post_init__(self) -> None:
        check_number("smoothness", self.smoothness)
        if not 0.05 <= self.smoothness <= 30:
            raise InputError(
                f"A Matérn smoothness of {self.smoothness} is not between 0.05 and 30. "
                "For the smooth limit, use PowerExponential(2)."
            )

    def _correlation(self, ranges: Floats) -> Floats:
        return np.where(ranges > 0, self._standard(np.maximum(ranges, 1e-6) * self.half_point), 1.0)

    def _standard(self, x: Floats) -> Floats:
        nu = self.smoothness
        return np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x) - x) * kve(nu, x)

    @cached_property
    def half_point(self) -> float:
        """The x at which correlation is 0.5."""
        return float(brentq(lambda x: self._standard(x) - 0.5, 1e-5, 50))


@dataclass(frozen=True)
class PowerExponential(_Isotropic):
    """Correlation 2^-((distance / range)^exponent). An exponent of 2 is the Gaussian."""

    exponent: float

    def __post_init__(self) -> None:
        check_number("exponent", self.exponent)
        if not 0 < self.exponent <= 2:
            raise InputError(
                f"An exponent of {self.exponent} gives no covariance. Use one in (0, 2]."
            )

    def _correlation(self, ranges: Floats) -> Floats:
        return 2.0 ** -(ranges**self.exponent)


@dataclass(frozen=True)
class SquaredExponential(_Isotropic):
    """Correlation 2^-(sum of (lag / range)^2), with a range for each axis, time included."""

    def _correlation(self, ranges: Floats) -> Floats:
        return 2.0 ** -(ranges**2)


Covariance = QuasiMatern | Matern | PowerExponential | SquaredExponential
