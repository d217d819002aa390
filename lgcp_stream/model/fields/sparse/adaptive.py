"""The adaptive solver: the quasi-Matérn field through its values at the nodes of a `GradedMesh`.

The field is z = P u, where u lies on the nodes and P interpolates. The likelihood and the
covariates stay on every cell, and only the algebra moves to the nodes, with H = Q + diag(P'C).

Where every cell is a node, Q is exactly the quasi-Matérn's. Elsewhere a node's prior variance is
off by a known *deficit*. That lies at frequencies too high for the counts to see, so it is added to
each cell's variance as independent noise would be. Without it the estimate of theta is far off.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.covariance import QuasiMatern, unit_variance
from lgcp_stream.model.fields.interface import Factor, Field, Pair
from lgcp_stream.model.fields.sparse.grading import GradedMesh
from lgcp_stream.model.fields.sparse.interpolation import Interpolation
from lgcp_stream.model.fields.sparse.lattice import diagonals
from lgcp_stream.model.fields.sparse.precision import FactoredPrecision, Operators, SparseFactor
from lgcp_stream.model.fields.spectral.embedding import Embedding

_COARSE = 5  # cells to a node


@dataclass(frozen=True)
class AdaptiveField(Field):
    """The field on a graded mesh, some of whose nodes lie in a margin."""

    shape: tuple[int, int]
    interpolation: Interpolation
    operators: Operators
    max_spacing: float  # the largest distance between nodes within the grid

    @classmethod
    def on(cls, mesh: GradedMesh) -> "AdaptiveField":
        kept = mesh.kept
        operators = Operators.of(*mesh.finite_elements(), diagonals(*np.nonzero(kept)))
        return cls(kept[mesh.inside].shape, mesh.interpolation(), operators, mesh.max_spacing)

    def prior(self, theta: Floats) -> "AdaptivePrior":
        return AdaptivePrior(self, theta)

    def is_too_coarse(self, theta: Floats) -> bool:
        # With nodes further apart, a slope may be 0.1 s.e. out, and the intercept's s.e. a tenth.
        return bool(self.max_spacing > max(0.8 * np.exp(theta[1]), 1))

    def to_cells(self, values: Floats) -> Floats:
        return self.interpolation.to_cells(values)

    def to_nodes(self, values: Floats) -> Floats:
        return self.interpolation.to_nodes(values)

    def smooth_coarse_nodes(self, values: Floats) -> Floats:
        """Average among the coarse nodes, where the triangles' pattern would otherwise show."""
        laplacian = self.operators.laplacian
        rate = (self.operators.area > _COARSE) / (2 * laplacian.diagonal())
        for _ in range(3):
            values = values - rate * (laplacian @ values)
        return values

    @cached_property
    def spacings(self) -> tuple[Floats, Indices]:
        """The distinct distances between nodes, and each node's index among them."""
        areas, spacing_index = np.unique(self.operators.area, return_inverse=True)
        return np.sqrt(areas), spacing_index


class AdaptivePrior(FactoredPrecision):
    def __init__(self, field: AdaptiveField, theta: Floats) -> None:
        super().__init__(field.operators, theta, *unit_variance(np.exp(theta[1])))
        self.field = field
        self.theta = theta

    def factorise(self, curvature: Floats, old: Factor | None = None) -> "AdaptiveFactor":
        node_curvature = self.field.to_nodes(curvature)
        return AdaptiveFactor(self, curvature, self._cholesky(node_curvature, old), node_curvature)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw on every cell, with the high frequencies that the nodes cannot hold."""
        variance, alpha = np.exp(self.theta)
        return Embedding(QuasiMatern(), self.field.shape, False, variance, alpha).draw(rng, count)

    @cached_property
    def variance_deficit(self) -> Floats:
        """The field's variance less that of a grid with each node's spacing.

        The second row is its derivative in log alpha.
        """
        variance, alpha = np.exp(self.theta)
        spacing, spacing_index = self.field.spacings
        unit, derivative = unit_variance(alpha)
        coarse, coarse_derivative = unit_variance(alpha / spacing)
        share = coarse / (unit * spacing**2)
        return (
            variance
            * np.array([1 - share, share * (derivative - coarse_derivative)])[:, spacing_index]
        )


@dataclass(frozen=True)
class AdaptiveFactor(SparseFactor):
    prior: AdaptivePrior
    node_curvature: Floats  # P'C

    def smooth(self, maps: Floats) -> Pair:
        node_values = self.prior.field.to_nodes(self.curvature * maps)
        return self.prior.with_precision_product(self.cholesky.solve(node_values))

    def cell_by_cell(self, maps: Floats, smoothed: Pair) -> Floats:
        return self.curvature * (maps - self.prior.field.to_cells(smoothed.z))

    def variances(self) -> Floats:
        field = self.prior.field
        node_variances = super().variances()
        variance_deficit = self.prior.variance_deficit[0]
        # An excess lies in the node itself, and the counts take from it as they do from the rest.
        remaining = variance_deficit * np.where(
            variance_deficit < 0, self._node_shrinkage**2, self._cell_shrinkage
        )
        return field.to_cells(
            field.smooth_coarse_nodes(np.maximum(node_variances + remaining, node_variances / 2))
        )

    def traces(self) -> Floats:
        # One rule for either sign, or the score would jump where a deficit passes 0.
        effective_curvature = self.node_curvature * self._node_shrinkage * self._cell_shrinkage
        return super().traces() + self.prior.variance_deficit @ effective_curvature

    @cached_property
    def _node_shrinkage(self) -> Floats:
        """The share of a change at a node that the counts do not undo."""
        return 1 - self.node_curvature * super().variances()

    @cached_property
    def _cell_shrinkage(self) -> Floats:
        """The share of missing variance that each cell's own curvature leaves."""
        per_cell = self.node_curvature / self.prior.operators.area
        return 1 / (1 + per_cell * self.prior.variance_deficit[0].clip(min=0))
