"""What inference needs from a Gaussian field. `sparse`, `spectral` and `reduced_rank` provide it.

In the symbols of docs/explanation/method.md:

    z           the field, of covariance K and precision Q = inv(K)
    theta       (log variance, log scales), which sets K;  K_j = dK / d theta_j
    curvature   the diagonal of C: minus the second derivative of each cell's log likelihood
    H           Q + C, the field's posterior precision
    qz          Q z, the docs' a

A map z travels in a `Pair` with its qz, so that a solver which can only multiply by K never has to
invert it. Stacks of maps are rows.

The field lies on *nodes*, and the likelihood on *cells*. They are the same, unless a solver has
fewer nodes and interpolates between them by a matrix P.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import gaussian_filter

from lgcp_stream.arrays import Floats


class Pair(NamedTuple):
    """Maps z, each with its product Q z."""

    z: Floats
    qz: Floats


class Factor(Protocol):
    """H, ready for solves. An iterative solver may leave a small share of each solve undone."""

    def solve(self, gradient: Floats) -> Pair:
        """Return inv(H) g, for one gradient g on the nodes."""

    def smooth(self, maps: Floats) -> Pair:
        """Return inv(H) P'C map for each row of cells: the field that best fits it."""

    def cell_by_cell(self, maps: Floats, smoothed: Pair) -> Floats:
        """Return C (maps - P z), which is their qz where the nodes are the cells."""
        return smoothed.qz

    def adopt(self, maps: Pair) -> Pair:
        """Adjust rows that were made under another theta, so that z and qz agree under this one."""

    def variances(self) -> Floats:
        """Return the field's posterior variance in each cell: the diagonal of inv(H)."""

    def approximate_variances(self) -> Floats:
        """Return unbiased variances, sooner if a solver can trade each cell's accuracy for time."""
        return self.variances()

    def random_probes(self) -> int:
        """Return the number of Hutchinson probes behind the traces, or 0 if those are exact."""
        return 0

    def traces(self) -> Floats:
        """Return trace(inv(K + inv(C)) K_j) for each j."""


class Prior(Protocol):
    """The field's covariance K at one theta."""

    def factorise(self, curvature: Floats, old: Factor | None = None) -> Factor:
        """Factorise H. The `old` factor may be overwritten, to reuse its memory."""

    def inherit(self, old: Factor) -> Factor:
        """Adapt another theta's factor cheaply, to serve as a preconditioner."""

    def derivatives_times(self, qz: Floats) -> Floats:
        """Return K_j qz, with one row for each j."""

    def derivative_forms(self, maps: Pair) -> Floats:
        """Return the quadratic form qz' K_j qz for each j, summed over the rows."""
        return np.sum([self.derivatives_times(qz) @ qz for qz in maps.qz], axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw fields from the prior, on the cells."""


class Field:
    """A family of covariances. By default it lies on a grid, and adds no margin to it."""

    shape: tuple[int, ...]  # with any margin

    def prior(self, theta: Floats) -> Prior:
        """Return the covariance at one theta."""
        raise NotImplementedError

    def is_too_coarse(self, theta: Floats) -> bool:
        """Return whether the nodes are too far apart for the range at theta."""
        return False

    def pad(self, grid: Floats) -> Floats:
        """Flatten a grid to a vector, with zeros in the margin."""
        return np.ravel(grid)

    def crop(self, vectors: Floats) -> Floats:
        """Turn vectors back into grids, without the margin."""
        return vectors.reshape(*vectors.shape[:-1], *self.shape)

    def to_cells(self, values: Floats) -> Floats:
        """Interpolate from the nodes to the cells, as P u, for a row or a stack of them."""
        return values

    def to_nodes(self, values: Floats) -> Floats:
        """Accumulate from the cells to the nodes, as P'g, for a row or a stack of them."""
        return values

    def local_mean(self, vector: Floats) -> Floats:
        """Average over each cell and its nearest neighbours in space."""
        return gaussian_filter(vector.reshape(self.shape), 0.7, axes=(-2, -1)).ravel()
