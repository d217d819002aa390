"""The Poisson likelihood, with compiled quadrature because every default fit waits for it."""

from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.compiled.jit import kernel
from lgcp_stream.model.compiled.simd import (
    LANES,
    exceeds,
    exp,
    load,
    repeat,
    store,
    total,
)
from lgcp_stream.model.likelihood import zero_counts
from lgcp_stream.model.likelihood.base import Likelihood, Moments, bounded_exp

# The trapezoid rule's error falls as exp(-2 (pi sd / step)^2) on a Gaussian and as exp(-pi^2 /
# step) on the likelihood's steep edge. These steps keep the moments' errors under 1e-3.
_STEP_IN_SD = 1.1
_MAX_STEP = 0.9
_NEGLIGIBLE = 1e-5
_MAX_NODES = 2000


class Poisson(Likelihood):
    def log_terms(self, eta: Floats) -> Floats:
        return self.values * eta - self.exposure * bounded_exp(eta)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        expected = bounded_exp(eta)
        expected *= self.exposure
        return self.values - expected, expected

    def curvature_derivative(self, eta: Floats) -> Floats:
        return self.exposure * bounded_exp(eta)

    def tilted(self, mean: Floats, variance: Floats) -> Moments:
        log_mu = mean + self._log_exposure
        is_wide_zero = zero_counts.applies(log_mu, variance) & (self.values == 0)
        if is_wide_zero.sum() < len(is_wide_zero) / 4:
            return self._quadrature_about_mode(mean, variance)
        # Every cell is given to the rule for zeros, which takes less time than picking some out.
        expected, precision_gain = zero_counts.moments(log_mu, variance)
        moments = Moments(
            mean=mean - variance * expected,
            variance=variance * (1 - precision_gain),
            intensity=expected / self.exposure,
            gradient=-expected,
            precision=precision_gain,
        )
        others = np.flatnonzero(~is_wide_zero)
        found = self.at(others)._quadrature_about_mode(mean[others], variance[others])
        for row, values in zip(moments, found, strict=True):
            row[others] = values
        return moments

    @cached_property
    def _log_exposure(self) -> Floats:
        return np.log(self.exposure)

    def _quadrature_about_mode(self, mean: Floats, variance: Floats) -> Moments:
        mode = self.mode(mean, variance)
        precision = 1 / variance
        cells = len(mean)
        peak = self.exposure * np.exp(mode)
        step = 1 / np.sqrt((precision + peak) / _STEP_IN_SD**2 + 1 / _MAX_STEP**2)
        table = np.ones((5, cells + -cells % LANES))
        table[:4, :cells] = peak, precision, self.values - (mode - mean) * precision, step
        _integrate(*table)
        first, second, growth, mixed = table[:4, :cells] / table[4, :cells]
        expected = peak * growth
        return Moments(
            mean=mode + first,
            variance=second - first**2,
            intensity=expected / self.exposure,
            gradient=self.values - expected,
            precision=peak * mixed - expected * first,
        )

    def mode(self, mean: Floats, variance: Floats) -> Floats:
        # t = eta + shift solves t + exp(t) = target. Newton's method falls to it from above.
        shift = np.log(variance * self.exposure)
        target = mean + variance * self.values + shift
        t = np.minimum(target, np.log(np.maximum(target, 1.0)))
        for _ in range(4):
            growth = np.exp(t)
            t -= (t + growth - target) / (1 + growth)
        return np.asarray(t - shift)


@kernel
def _integrate(
    peak: Floats, precision: Floats, linear_term: Floats, step: Floats, mass: Floats
) -> None:
    """Sum over nodes at offsets x from the mode, outwards until they add nothing.

    The density is exp(slope x - precision x^2 / 2 - peak (exp(x) - 1)). The arguments are replaced
    by its sums with x, x^2, exp(x), x exp(x) and 1.
    """
    one = repeat(1.0)
    zero = repeat(0.0)
    for i in range(0, len(peak), LANES):
        rate = load(peak, i)
        half_precision = load(precision, i) * repeat(0.5)
        tilt = load(linear_term, i)
        weights = one
        first = zero
        second = zero
        growths = one
        mixed = zero
        for sign in (1.0, -1.0):
            stride = repeat(sign) * load(step, i)
            offset = zero
            growth = one
            factor = exp(stride)
            is_active = one
            for _ in range(_MAX_NODES):
                offset += stride
                # A finished lane must not overflow while others go on. Stopping it by `is_active`
                # would make each node wait for the exponential of the one before.
                growth *= factor * exceeds(repeat(1e300), growth)
                weight = exp(offset * (tilt - half_precision * offset) - rate * (growth - one))
                is_active *= exceeds(weight * (one + growth), repeat(_NEGLIGIBLE))
                if total(is_active) == 0:
                    break
                weight *= is_active
                weights += weight
                first += weight * offset
                second += weight * offset * offset
                growths += weight * growth
                mixed += weight * growth * offset
        store(peak, i, first)
        store(precision, i, second)
        store(linear_term, i, growths)
        store(step, i, mixed)
        store(mass, i, weights)
