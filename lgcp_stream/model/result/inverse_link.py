"""From the posterior of eta, less any offset, to that of the intensity under each family."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, expit, gammainccinv, gammaln, ndtr, ndtri, polygamma, softmax

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inference.posterior import SCORES, scores_at, values_at
from lgcp_stream.model.inference.solution import Posterior, Solution
from lgcp_stream.model.inputs.observations import Observations
from lgcp_stream.model.likelihood.base import bounded_exp
from lgcp_stream.model.result.ceiling import capped, ceiling_of, needs_ceiling

_WEIGHTS = softmax(-(SCORES**2) / 2)
# Pairs of normal scores on a Fibonacci lattice, which integrates a sum of two evenly.
_PAIRS = 12 * ((np.outer([1, 377], np.arange(610)) % 610 + 0.5) / 610 - 0.5)
_CELLS_AT_ONCE = 2048


def apply_inverse_link(solution: Solution, data: Observations, family: str) -> Solution:
    """Return the solution with maps of intensity. `data` has the whitened covariates."""
    uncapped = _apply_inverse_link(solution, data, family)
    if family == "binomial" or not needs_ceiling(solution, data):
        return uncapped
    ceiling = ceiling_of(uncapped, data)
    note = (
        "intensity in unobserved cells is a prediction, given that none passes the highest "
        f"credible in the others ({np.exp(ceiling):.3g})"
    )
    return _apply_inverse_link(
        capped(replace(solution, notes=(*solution.notes, note)), data, ceiling), data, family
    )


def _apply_inverse_link(solution: Solution, data: Observations, family: str) -> Solution:
    posterior = _OffsetPosterior(solution.posterior, data.offset)
    shifted = replace(
        solution,
        posterior=posterior,
        intensity=solution.intensity * np.exp(data.offset),
        log_intensity=solution.log_intensity + data.offset,
    )
    if family == "binomial":
        return replace(shifted, intensity=_expectation(expit(posterior.quantiles(SCORES))))
    if family == "negative-binomial" and "dispersion" in solution.parameters:
        size = 1 / solution.parameters["dispersion"]
        mixed = _GammaMixedPosterior(posterior, size + data.counts, size, data.exposure)
        intensity, mean, sd = mixed.moments()
        return replace(
            shifted,
            posterior=mixed,
            intensity=intensity,
            log_intensity=mean,
            log_intensity_sd=sd,
        )
    return shifted


def _expectation(table: Floats) -> Floats:
    return np.tensordot(_WEIGHTS, table, 1)


@dataclass(frozen=True)
class _OffsetPosterior:
    posterior: Posterior
    offset: Floats | float

    def quantiles(self, scores: Floats) -> Floats:
        return self.posterior.quantiles(scores) + self.offset

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        return self.posterior.scores(rng)


@dataclass(frozen=True)
class _GammaMixedPosterior:
    """A negative binomial count is Poisson, with exp(eta) times a gamma factor of the cell's own.

    Given eta and the count, that factor is Gamma(size + count) / (size + exposure exp(eta)). The
    product is reported, since on sparse counts exp(eta) alone has too long a tail to average.
    """

    eta_posterior: Posterior
    shape: Floats
    size: float
    exposure: Floats

    def moments(self) -> tuple[Floats, Floats, Floats]:
        mean = _expectation(self._smooth)
        variance = _expectation((self._smooth - mean) ** 2) + polygamma(1, self.shape)
        intensity = self.shape * _expectation(bounded_exp(self._smooth))
        return intensity, mean + digamma(self.shape), np.sqrt(variance)

    def quantiles(self, scores: Floats) -> Floats:
        smooth = self._smooth.reshape(len(SCORES), -1)
        shapes = self.shape.ravel()
        weights = softmax(-(_PAIRS**2).sum(axis=0) / 2)
        columns = []
        for first in range(0, len(shapes), _CELLS_AT_ONCE):
            cells = slice(first, first + _CELLS_AT_ONCE)
            distinct, which = np.unique(shapes[cells], return_inverse=True)
            sums = values_at(smooth[:, cells], _PAIRS[0][:, None])
            sums += _log_gamma_quantiles(distinct, _PAIRS[1][:, None])[:, which]
            for cell in sums.T:
                order = np.argsort(cell)
                reached = np.cumsum(weights[order]) - weights[order] / 2
                columns.append(np.interp(scores, ndtri(reached.clip(max=1 - 1e-15)), cell[order]))
        return np.transpose(columns).reshape(len(scores), *self.shape.shape)

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        table = self.quantiles(SCORES)
        for scores in self.eta_posterior.scores(rng):
            factors = np.log(np.maximum(rng.gamma(self.shape), 1e-300))
            yield scores_at(table, values_at(self._smooth, scores) + factors)

    @cached_property
    def _smooth(self) -> Floats:
        """Return the quantiles of log intensity less the log of its gamma variable."""
        eta = self.eta_posterior.quantiles(SCORES)
        return eta - np.log(self.size + self.exposure * bounded_exp(eta))


def _log_gamma_quantiles(shapes: Floats, scores: Floats) -> Floats:
    values = gammainccinv(shapes, ndtr(-scores))
    # Where they underflow, the distribution function is x^shape / Gamma(shape + 1).
    small = (np.log(ndtr(scores)) + gammaln(shapes + 1)) / shapes
    return np.where(values > 1e-200, np.log(np.maximum(values, 1e-300)), small)
