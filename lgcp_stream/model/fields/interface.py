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
    z: Floats
    qz: Floats


class Factor(Protocol):
    """H, ready for solves. An iterative solver may leave a small share of each solve undone."""

    def solve(self, gradient: Floats) -> Pair:
        """inv(H) g, for one g on the nodes."""

    def smooth(self, maps: Floats) -> Pair:
        """inv(H) P'C map for each row of cells: the field that best explains it."""

    def cell_by_cell(self, maps: Floats, smoothed: Pair) -> Floats:
        """C (maps - P z), which is their qz where the nodes are the cells."""
        return smoothed.qz

    def adopt(self, maps: Pair) -> Pair:
        """Rows made under another theta, mended so that z and qz agree under this one."""

    def variances(self) -> Floats:
        """Of the field in each cell: the diagonal of inv(H)."""

    def rough_variances(self) -> Floats:
        """The same without bias, but sooner if a solver can trade each cell's accuracy for time."""
        return self.variances()

    def random_probes(self) -> int:
        """How many lie behind the traces, which without any are exact."""
        return 0

    def traces(self) -> Floats:
        """trace(inv(K + inv(C)) K_j) for each j."""


class Prior(Protocol):
    """K at one theta."""

    def factorise(self, curvature: Floats, old: Factor | None = None) -> Factor:
        """`old` may be overwritten, to reuse its memory."""

    def inherit(self, old: Factor) -> Factor:
        """Cheaply, a factor that is close enough to precondition with, from another theta's."""

    def slopes_times(self, qz: Floats) -> Floats:
        """K_j qz, one row for each j."""

    def slopes_between(self, maps: Pair) -> Floats:
        """qz' K_j qz for each j, summed over the rows."""
        return np.sum([self.slopes_times(qz) @ qz for qz in maps.qz], axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """On the cells."""


class Field:
    """A family of covariances. By default it lies on a grid, and adds no margin to it."""

    shape: tuple[int, ...]  # with any margin

    def prior(self, theta: Floats) -> Prior:
        raise NotImplementedError

    def blurs(self, theta: Floats) -> bool:
        """Whether the range is too short for the nodes to follow."""
        return False

    def pad(self, grid: Floats) -> Floats:
        """A grid as a vector, zero in the margin."""
        return np.ravel(grid)

    def crop(self, vectors: Floats) -> Floats:
        """Vectors as grids."""
        return vectors.reshape(*vectors.shape[:-1], *self.shape)

    def spread(self, values: Floats) -> Floats:
        """From the nodes to the cells: P u, for a row or a stack of them."""
        return values

    def gather(self, values: Floats) -> Floats:
        """From the cells to the nodes: P'g, likewise."""
        return values

    def blur(self, vector: Floats) -> Floats:
        """Averages over each cell and its nearest neighbours in space."""
        return gaussian_filter(vector.reshape(self.shape), 0.7, axes=(-2, -1)).ravel()
