"""The likelihoods by name. With mu = exposure exp(eta):

| family | mean | variance |
| poisson | mu | mu |
| negative-binomial | mu | mu + dispersion mu^2 |
| binomial | weights p, where p = mu / (1 + mu) | weights p (1 - p) |
| gamma | mu | dispersion mu^2 / weights |
"""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from lgcp_stream.arrays import Floats
from lgcp_stream.model.likelihood.base import Likelihood, bounded_exp
from lgcp_stream.model.likelihood.poisson import Poisson


class NegativeBinomial(Likelihood):
    has_dispersion = True

    def log_terms(self, eta: Floats) -> Floats:
        y = self.values
        size = 1 / self.dispersion
        constant = gammaln(y + size) - gammaln(size) - y * np.log(size)
        return constant + y * eta - (y + size) * np.log1p(self.exposure / size * bounded_exp(eta))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = self.exposure * bounded_exp(eta)
        damping = 1 / (1 + self.dispersion * mean)
        curvature = (1 + self.dispersion * self.values) * mean * damping**2
        return (self.values - mean) * damping, curvature


class Binomial(Likelihood):
    def log_terms(self, eta: Floats) -> Floats:
        return self.values * eta - self.weights * np.log1p(self.exposure * bounded_exp(eta))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        odds = self.exposure * bounded_exp(eta)
        expected = self.weights * odds / (1 + odds)
        return self.values - expected, expected / (1 + odds)

    def ratio(self) -> tuple[Floats, Floats]:
        # A little is added to both, or a run of successes would have infinite odds.
        extra = 0.02 * self.weights
        return self.values + extra, (self.weights - self.values + extra) * self.exposure


class Gamma(Likelihood):
    has_dispersion = True

    def log_terms(self, eta: Floats) -> Floats:
        shape = self.weights / self.dispersion
        constant = xlogy(shape, shape * self._rates) - gammaln(np.where(shape > 0, shape, 1))
        return constant - shape * (eta + self._rates * bounded_exp(-eta))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        shape = self.weights / self.dispersion
        curvature = shape * self._rates * bounded_exp(-eta)
        return curvature - shape, curvature

    def ratio(self) -> tuple[Floats, Floats]:
        return self.weights * self._rates, self.weights

    @cached_property
    def _rates(self) -> Floats:
        return self.values / np.where(self.exposure > 0, self.exposure, 1)


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "binomial": Binomial,
    "gamma": Gamma,
}
