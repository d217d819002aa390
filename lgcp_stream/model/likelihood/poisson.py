"""The Poisson likelihood, with compiled quadrature because every default fit waits for it."""

import math

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.compiled import kernel
from lgcp_stream.model.likelihood.base import Likelihood, Moments, bounded_exp

# The trapezoid rule's error falls as exp(-2 (pi sd / step)^2) on a bell and as exp(-pi^2 / step)
# on the likelihood's cliff. These steps keep the moments' errors under 1e-3.
_STEP_IN_SD = 1.1
_LONGEST_STEP = 0.9
_NEGLIGIBLE = 1e-5
_MOST_NODES = 2000
_FAINT = 0.25  # below this, five terms of the series of exp(-x) are within 1e-5


class Poisson(Likelihood):
    def log_terms(self, eta: Floats) -> Floats:
        return self.values * eta - self.exposure * bounded_exp(eta)

    def slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        expected = self.exposure * bounded_exp(eta)
        return self.values - expected, expected

    def tilted(self, mean: Floats, variance: Floats) -> Moments:
        offset, out = np.log(self.exposure), np.empty((4, len(mean)))
        _integrate(self.values, mean + offset, variance, self.mode(mean, variance) + offset, out)
        centre, spread, expected, covariance = out
        return Moments(
            centre - offset, spread, expected / self.exposure, self.values - expected, covariance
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
def _integrate(counts: Floats, mean: Floats, variance: Floats, mode: Floats, out: Floats) -> None:
    """Of u = log(expected count): its mean and variance, E exp(u), and cov(u, exp(u))."""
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
