"""The adaptive solver: the quasi-Matérn field through its values at the nodes of a `Grading`.

The field is z = P u, where u lies on the nodes and P interpolates. The likelihood and the
covariates stay on every cell, and only the algebra moves to the nodes, with H = Q + diag(P'C).

Where every cell is a node, Q is exactly the quasi-Matérn's. Elsewhere a node's prior variance is
off by a known *shortfall*. That lies in waves too short for the counts to see, so it is added to
each cell's variance as independent noise would be. Without it the estimate of theta is far off.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.covariance import QuasiMatern, unit_variance
from lgcp_stream.model.fields.interface import Factor, Field, Pair
from lgcp_stream.model.fields.sparse.grading import Grading
from lgcp_stream.model.fields.sparse.interpolation import Interpolation
from lgcp_stream.model.fields.sparse.lattice import diagonals
from lgcp_stream.model.fields.sparse.precision import FactoredPrecision, Operators, SparseFactor
from lgcp_stream.model.fields.spectral.embedding import Embedding

_COARSE = 5  # cells to a node


@dataclass(frozen=True)
class AdaptiveField(Field):
    """Some of the nodes lie in a margin."""

    shape: tuple[int, int]
    interpolation: Interpolation
    operators: Operators
    widest: float  # of the spacings within the grid

    @classmethod
    def on(cls, grading: Grading) -> "AdaptiveField":
        kept = grading.kept
        operators = Operators.of(*grading.finite_elements(), diagonals(*np.nonzero(kept)))
        return cls(kept[grading.inside].shape, grading.interpolation(), operators, grading.widest)

    def prior(self, theta: Floats) -> "AdaptivePrior":
        return AdaptivePrior(self, theta)

    def blurs(self, theta: Floats) -> bool:
        # With nodes further apart, a slope may be 0.1 s.e. out, and the intercept's s.e. a tenth.
        return bool(self.widest > max(0.8 * np.exp(theta[1]), 1))

    def spread(self, values: Floats) -> Floats:
        return self.interpolation.spread(values)

    def gather(self, values: Floats) -> Floats:
        return self.interpolation.gather(values)

    def evened(self, values: Floats) -> Floats:
        """Averaged among the coarse nodes, where the triangles' pattern would otherwise show."""
        laplacian = self.operators.laplacian
        rate = (self.operators.area > _COARSE) / (2 * laplacian.diagonal())
        for _ in range(3):
            values = values - rate * (laplacian @ values)
        return values

    @cached_property
    def spacings(self) -> tuple[Floats, Indices]:
        """The distinct distances between nodes, and each node's place among them."""
        areas, which = np.unique(self.operators.area, return_inverse=True)
        return np.sqrt(areas), which


class AdaptivePrior(FactoredPrecision):
    def __init__(self, field: AdaptiveField, theta: Floats) -> None:
        super().__init__(field.operators, theta, *unit_variance(np.exp(theta[1])))
        self.field = field
        self.theta = theta

    def factorise(self, curvature: Floats, old: Factor | None = None) -> "AdaptiveFactor":
        pooled = self.field.gather(curvature)
        return AdaptiveFactor(self, curvature, self._cholesky(pooled, old), pooled)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """These keep the short waves that the nodes cannot hold."""
        variance, alpha = np.exp(self.theta)
        return Embedding(QuasiMatern(), self.field.shape, False, variance, alpha).draw(rng, count)

    @cached_property
    def shortfall(self) -> Floats:
        """v less the variance of a lattice with each node's spacing, and its slope in log alpha."""
        (variance, alpha) = np.exp(self.theta)
        (spacing, which) = self.field.spacings
        (unit, slope) = unit_variance(alpha)
        (coarse, coarse_slope) = unit_variance(alpha / spacing)
        share = coarse / (unit * spacing**2)
        return variance * np.array([1 - share, share * (slope - coarse_slope)])[:, which]


@dataclass(frozen=True)
class AdaptiveFactor(SparseFactor):
    prior: AdaptivePrior
    pooled: Floats  # P'C

    def smooth(self, maps: Floats) -> Pair:
        gathered = self.prior.field.gather(self.curvature * maps)
        return self.prior.paired(self.cholesky.solve(gathered))

    def cell_by_cell(self, maps: Floats, smoothed: Pair) -> Floats:
        return self.curvature * (maps - self.prior.field.spread(smoothed.z))

    def variances(self) -> Floats:
        field = self.prior.field
        own = super().variances()
        shortfall = self.prior.shortfall[0]
        # An excess lies in the node itself, and the counts take from it as they do from the rest.
        left = shortfall * np.where(shortfall < 0, self._left_by_nodes**2, self._left_by_cells)
        return field.spread(field.evened(np.maximum(own + left, own / 2)))

    def traces(self) -> Floats:
        # One rule for either sign, or the score would jump where a shortfall passes 0.
        felt = self.pooled * self._left_by_nodes * self._left_by_cells
        return super().traces() + self.prior.shortfall @ felt

    @cached_property
    def _left_by_nodes(self) -> Floats:
        """The share of a change at a node that the counts do not undo."""
        return 1 - self.pooled * super().variances()

    @cached_property
    def _left_by_cells(self) -> Floats:
        """The share of missing variance that each cell's own curvature leaves."""
        per_cell = self.pooled / self.prior.operators.area
        return 1 / (1 + per_cell * self.prior.shortfall[0].clip(min=0))
