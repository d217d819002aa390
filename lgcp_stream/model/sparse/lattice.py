"""The exact solver: the quasi-Matérn field through its sparse precision.

With M the cells' areas, L the finite-volume Laplacian and a = alpha^2 / 4, the precision is

    Q = (M + a L) inv(M) (M + a L) / sigma^2,

which is the quasi-Matérn precision on cells of unit area. A boundary reflects the field and doubles
its variance. Margin cells that grow outwards put the boundary far away for the price of a few rows.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from lgcp_stream.arrays import Floats
from lgcp_stream.model.covariance import unit_variance
from lgcp_stream.model.field import Factor, Pair
from lgcp_stream.model.sparse.cholesky import Cholesky, Pattern, stencil_pattern

MARGIN_WIDTHS = (1.5, 3.0, 8.0, 24.0)
MARGIN = len(MARGIN_WIDTHS)


@dataclass(frozen=True)
class Lattice:
    """What a grid's precision needs that does not depend on the parameters."""

    shape: tuple[int, int]  # margin included
    pattern: Pattern
    area: Floats
    laplacian: sparse.csr_array
    terms: Floats  # M, L and L inv(M) L on the pattern
    eigenvalues: Floats  # of L against M, shaped like the lattice
    eigenvectors: tuple[Floats, Floats]  # along each axis

    def pad(self, grid: Floats) -> Floats:
        return np.pad(grid, MARGIN).ravel()

    def crop(self, vectors: Floats) -> Floats:
        grids = vectors.reshape(*vectors.shape[:-1], *self.shape)
        return grids[..., MARGIN:-MARGIN, MARGIN:-MARGIN].copy()

    def prior(self, theta: Floats) -> "Precision":
        return Precision(self, theta)


@lru_cache(maxsize=4)
def lattice_for(grid_shape: tuple[int, int]) -> Lattice:
    (height, down), (width, across) = (_axis(cells) for cells in grid_shape)
    shape = len(height), len(width)
    area = np.outer(height, width).ravel()
    laplacian = sparse.csr_array(
        sparse.kron(sparse.csr_array(down), sparse.diags_array(width))
        + sparse.kron(sparse.diags_array(height), sparse.csr_array(across))
    )
    laplacian.eliminate_zeros()
    pattern = stencil_pattern(shape)
    matrices = sparse.diags_array(area), laplacian, laplacian @ (laplacian / area[:, None])
    row_values, row_vectors = eigh(down, np.diag(height))
    column_values, column_vectors = eigh(across, np.diag(width))
    return Lattice(
        shape=shape,
        pattern=pattern,
        area=area,
        laplacian=laplacian,
        terms=np.stack([sparse.csr_array(m)[pattern.first, pattern.second] for m in matrices]),
        eigenvalues=row_values[:, None] + column_values,
        eigenvectors=(row_vectors, column_vectors),
    )


def _axis(cells: int) -> tuple[Floats, Floats]:
    """Cell widths and the Laplacian along one axis."""
    widths = np.concatenate([MARGIN_WIDTHS[::-1], np.ones(cells), MARGIN_WIDTHS])
    difference = np.diff(np.eye(len(widths)), axis=0)
    return widths, difference.T @ (difference * (2 / (widths[1:] + widths[:-1]))[:, None])


class Precision:
    """Q = inv(K) at one theta."""

    def __init__(self, lattice: Lattice, theta: Floats) -> None:
        variance, alpha = np.exp(theta)
        unit, self._unit_slope = unit_variance(alpha)
        self.lattice = lattice
        self._a, self._scale = alpha**2 / 4, unit / variance
        self._weights = self._scale * np.array([1, 2 * self._a, self._a**2])
        self._stretch = 1 + self._a * lattice.eigenvalues

    def values(self) -> Floats:
        """Q on the lattice's pattern."""
        return self._weights @ self.lattice.terms

    def paired(self, z: Floats) -> Pair:
        """Maps with their pulls, Q z."""
        return Pair(z, self._scale * self._root_times(self._root_times(z) / self.lattice.area))

    def factorise(self, curvature: Floats, old: Factor | None = None) -> "SparseFactor":
        pattern, values = self.lattice.pattern, self.values()
        values[pattern.diagonal] += curvature
        cholesky = old.cholesky if isinstance(old, SparseFactor) else Cholesky(pattern)
        cholesky.factorise(values)
        return SparseFactor(self, curvature, cholesky)

    def inherit(self, old: Factor) -> "SparseFactor":
        assert isinstance(old, SparseFactor)
        return SparseFactor(self, old.curvature, old.cholesky)

    def slopes_times(self, pull: Floats) -> Floats:
        rows, columns = self.lattice.eigenvectors
        spectrum = rows.T @ pull.reshape(self.lattice.shape) @ columns
        spectrum /= self._scale * self._stretch**2
        return (rows @ np.stack([spectrum, -spectrum * self._log_slopes]) @ columns.T).reshape(
            2, -1
        )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        rows, columns = self.lattice.eigenvectors
        spectrum = rng.standard_normal((count, *self.lattice.shape)) / self._stretch
        return (rows @ spectrum @ columns.T).reshape(count, -1) / np.sqrt(self._scale)

    def traces(self, inverse: Floats) -> Floats:
        """trace(dQ / d theta (inv(H) - K)), given inv(H) on the pattern."""
        both_triangles = 2 * inverse
        both_triangles[self.lattice.pattern.diagonal] /= 2
        by_term = self._weights * (self.lattice.terms @ both_triangles)
        by_alpha = by_term @ (self._unit_slope + np.array([0, 2, 4]))
        return np.array([self._stretch.size - by_term.sum(), by_alpha - self._log_slopes.sum()])

    @cached_property
    def _log_slopes(self) -> Floats:
        """How the log of each eigenvalue of Q changes with log alpha."""
        return self._unit_slope + 4 * (1 - 1 / self._stretch)

    def _root_times(self, z: Floats) -> Floats:
        return self.lattice.area * z + self._a * (self.lattice.laplacian @ z.T).T


@dataclass(frozen=True)
class SparseFactor:
    """The exact Cholesky factor of H."""

    prior: Precision
    curvature: Floats
    cholesky: Cholesky

    def solve(self, force: Floats) -> Pair:
        return self.prior.paired(self.cholesky.solve(force[None])[0])

    def smooth(self, maps: Floats) -> Pair:
        return self.prior.paired(self.cholesky.solve(self.curvature * maps))

    def adopt(self, maps: Pair) -> Pair:
        return self.prior.paired(maps.z)

    def variances(self) -> Floats:
        return self._inverse[self.prior.lattice.pattern.diagonal]

    def traces(self) -> Floats:
        return self.prior.traces(self._inverse)

    @cached_property
    def _inverse(self) -> Floats:
        return self.cholesky.inverse_values()
