"""A fitted field's posterior, kept without its factor, which is large and can be made again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.gaussian import LARGEST_EXPONENT, Gaussian, Problem
from lgcp_stream.model.tilted import tilted_moments, tilted_quantiles

_CELLS_AT_ONCE = 4096
_DRAWS_AT_ONCE = 4


@dataclass(frozen=True)
class FieldPosterior:
    """A cell's log intensity is N(mean, variance), times its likelihood where it is `tilted`."""

    problem: Problem
    theta: Floats
    curvature: Floats
    mean: Floats
    variance: Floats
    tilted: bool

    def intensity(self) -> Floats:
        values = np.exp(np.minimum(self.mean + self.variance / 2, LARGEST_EXPONENT))
        seen = self._tilted_cells()
        values[seen] = tilted_moments(*self._tilt(seen)).expected / self.problem.exposure[seen]
        return self.problem.field.crop(values)

    def quantiles(self, scores: Floats) -> Floats:
        values, seen = self.mean + np.outer(scores, np.sqrt(self.variance)), self._tilted_cells()
        for first in range(0, len(seen), _CELLS_AT_ONCE):
            cells = seen[first : first + _CELLS_AT_ONCE]
            values[:, cells] = tilted_quantiles(*self._tilt(cells), scores) - np.log(
                self.problem.exposure[cells]
            )
        return self.problem.field.crop(values)

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        gaussian = Gaussian.of(self.problem, self.problem.field.prior(self.theta), self.curvature)
        sd = np.sqrt(gaussian.variances)
        while True:
            yield from self.problem.field.crop(gaussian.deviations(rng, _DRAWS_AT_ONCE) / sd)

    def _tilted_cells(self) -> Indices:
        return np.flatnonzero(self.problem.exposure * self.tilted)

    def _tilt(self, cells: Indices) -> tuple[Floats, Floats, Floats]:
        offset = np.log(self.problem.exposure[cells])
        return self.problem.counts[cells], self.mean[cells] + offset, self.variance[cells]
