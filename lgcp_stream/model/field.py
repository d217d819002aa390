"""What inference needs from a Gaussian field. `sparse`, `spectral` and `bases` provide it.

The field z has covariance K, set by theta = (log variance, log scales). Given a diagonal curvature
C, its posterior precision is H = inv(K) + C. Maps travel as `Pair`s with their *pull*, inv(K) z, so
that a solver which can only multiply by K never has to invert it. Stacks of maps are rows.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import gaussian_filter

from lgcp_stream.arrays import Floats


class Pair(NamedTuple):
    z: Floats
    pull: Floats


class Factor(Protocol):
    """H, ready for solves. An iterative solver may leave a small share of each solve undone."""

    def solve(self, force: Floats) -> Pair:
        """inv(H) force, for one map."""

    def smooth(self, maps: Floats) -> Pair:
        """inv(H) C map for each row: the field that best explains it."""

    def adopt(self, maps: Pair) -> Pair:
        """Rows made under another theta, mended so that z and pull agree under this one."""

    def variances(self) -> Floats:
        """The diagonal of inv(H)."""

    def traces(self) -> Floats:
        """trace(inv(K + inv(C)) dK / d theta)."""


class Prior(Protocol):
    """K at one theta."""

    def factorise(self, curvature: Floats, old: Factor | None = None) -> Factor:
        """`old` may be overwritten, to reuse its memory."""

    def inherit(self, old: Factor) -> Factor:
        """Cheaply, a factor that is close enough to precondition with, from another theta's."""

    def slopes_times(self, pull: Floats) -> Floats:
        """(dK / d theta) pull, one row for each parameter."""

    def slopes_between(self, maps: Pair) -> Floats:
        """pull' (dK / d theta) pull, summed over the rows."""
        return np.sum([self.slopes_times(pull) @ pull for pull in maps.pull], axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...


class Field:
    """A family of covariances. By default it lies on a grid, and adds no margin to it."""

    shape: tuple[int, ...]  # with any margin

    def prior(self, theta: Floats) -> Prior:
        raise NotImplementedError

    def pad(self, grid: Floats) -> Floats:
        """A grid as a vector, zero in the margin."""
        return np.ravel(grid)

    def crop(self, vectors: Floats) -> Floats:
        """Vectors as grids."""
        return vectors.reshape(*vectors.shape[:-1], *self.shape)

    def blur(self, vector: Floats) -> Floats:
        """Averages over each cell and its nearest neighbours in space."""
        return gaussian_filter(vector.reshape(self.shape), 0.7, axes=(-2, -1)).ravel()
