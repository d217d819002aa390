"""Posteriors of log intensity, and the table of quantiles through which a fit reads them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inference.gaussian import Gaussian, Problem
from lgcp_stream.model.likelihood.base import bounded_exp

# Log intensity is nearly linear in its normal score, so a few quantiles give all the others.
SCORES = np.linspace(-5, 5, 41)
_DRAWS_AT_ONCE = 4


def values_at(table: Floats, scores: Floats) -> Floats:
    """Interpolate the quantiles at `SCORES`, for a map of scores or a stack of them."""
    position = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
    below = np.clip(position.astype(int), 0, len(SCORES) - 2)
    cells = np.indices(table.shape[1:], sparse=True)
    low, high = table[below, *cells], table[below + 1, *cells]
    return low + (position - below) * (high - low)


def scores_at(table: Floats, values: Floats) -> Floats:
    """Return the normal scores of one map of values, which is the inverse of `values_at`."""
    below = np.clip((table < values).sum(axis=0) - 1, 0, len(table) - 2)
    low, high = (np.take_along_axis(table, (below + k)[None], 0)[0] for k in (0, 1))
    return SCORES[below] + (SCORES[1] - SCORES[0]) * (values - low) / np.maximum(high - low, 1e-12)


@dataclass(frozen=True)
class FieldPosterior:
    """A cell's log intensity is N(mean, variance), times its likelihood where it is `tilted`.

    It is kept without its factor, which is large and can be made again.
    """

    problem: Problem
    theta: Floats
    curvature: Floats
    mean: Floats
    variance: Floats
    tilted: bool

    def intensity(self) -> Floats:
        values = bounded_exp(self.mean + self.variance / 2)
        for cells, part in self.problem.likelihood.blocks if self.tilted else ():
            values[cells] = part.tilted(self.mean[cells], self.variance[cells]).intensity
        return self.problem.field.crop(values)

    def quantiles(self, scores: Floats) -> Floats:
        values = self.mean + np.outer(scores, np.sqrt(self.variance))
        for cells, part in self.problem.likelihood.blocks if self.tilted else ():
            values[:, cells] = part.quantiles(self.mean[cells], self.variance[cells], scores)
        return self.problem.field.crop(values)

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        gaussian = Gaussian.of(self.problem, self.problem.field.prior(self.theta), self.curvature)
        sd = np.sqrt(gaussian.variances)
        while True:
            yield from self.problem.field.crop(gaussian.deviations(rng, _DRAWS_AT_ONCE) / sd)


@dataclass(frozen=True)
class IndependentPosterior:
    """Grids of the mean and sd of independent normal log intensities."""

    mean: Floats
    sd: Floats

    def quantiles(self, scores: Floats) -> Floats:
        return self.mean + np.multiply.outer(scores, self.sd)

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        while True:
            yield rng.standard_normal(self.mean.shape)


@dataclass(frozen=True)
class SampledPosterior:
    """A posterior that is known by its draws."""

    draws: NDArray[np.float32]  # grids of log intensity

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Return the mean intensity, and the mean and sd of its logarithm."""
        count = len(self.draws)
        mean = self.draws.mean(axis=0, dtype=float)
        intensity = sum((bounded_exp(draw.astype(float)) for draw in self.draws), 0 * mean)
        squares = sum(((draw - mean) ** 2 for draw in self.draws), 0 * mean)
        return intensity / count, mean, np.sqrt(squares / (count - 1))

    def quantiles(self, scores: Floats) -> Floats:
        """Return sample quantiles, with normal tails beyond the outermost draws."""
        reach = -ndtri(1 / (len(self.draws) + 1))
        within = scores.clip(-reach, reach)
        beyond = np.multiply.outer(scores - within, self.moments()[2])
        return np.quantile(self.draws, ndtr(within), axis=0, method="weibull") + beyond

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        table = self.quantiles(SCORES)
        while True:
            for index in rng.permutation(len(self.draws)):
                yield scores_at(table, self.draws[index].astype(float))
