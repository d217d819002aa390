"""The grid with its margin, and the field's sparse precision on it.

With M the cells' areas, K the finite-volume Laplacian and a = alpha^2 / 4, the precision is

    Q = (M + a K) inv(M) (M + a K) / sigma^2,

which is the quasi-Matérn precision on cells of unit area. A boundary reflects the field and doubles
its variance. Margin cells that grow outwards put the boundary far away for the price of a few rows.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from lgcp_stream.arrays import Floats
from lgcp_stream.model.covariance import unit_variance
from lgcp_stream.model.sparse.cholesky import Pattern, stencil_pattern

MARGIN_WIDTHS = (1.5, 3.0, 8.0, 24.0)
MARGIN = len(MARGIN_WIDTHS)


@dataclass(frozen=True)
class Lattice:
    """What a grid's precision needs that does not depend on the parameters."""

    shape: tuple[int, int]  # margin included
    pattern: Pattern
    area: Floats
    laplacian: sparse.csr_array
    terms: Floats  # M, K and K inv(M) K on the pattern
    eigenvalues: Floats  # of K against M, shaped like the lattice
    eigenvectors: tuple[Floats, Floats]  # along each axis

    def pad(self, grid: Floats) -> Floats:
        """A grid's values as a vector over the lattice, zero in the margin."""
        return np.pad(grid, MARGIN).ravel()

    def crop(self, vector: Floats) -> Floats:
        return vector.reshape(self.shape)[MARGIN:-MARGIN, MARGIN:-MARGIN].copy()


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
    """Q at theta = (log marginal variance, log alpha), with its derivatives in theta."""

    def __init__(self, lattice: Lattice, theta: Floats) -> None:
        variance, alpha = np.exp(theta)
        unit, self._unit_slope = unit_variance(alpha)
        self.lattice = lattice
        self._a, self._scale = alpha**2 / 4, unit / variance
        self._weights = self._scale * np.array([1, 2 * self._a, self._a**2])
        by_alpha = self._weights * (self._unit_slope + np.array([0, 2, 4]))
        self._weight_slopes = np.stack([-self._weights, by_alpha])

    def values(self) -> Floats:
        """Q on the lattice's pattern."""
        return self._weights @ self.lattice.terms

    def times(self, z: Floats) -> Floats:
        return self._weights @ self._terms_times(z)

    def slopes_times(self, z: Floats) -> Floats:
        """(dQ / d theta) z, one row for each parameter."""
        return self._weight_slopes @ self._terms_times(z)

    def solve(self, r: Floats) -> Floats:
        """inv(Q) r."""
        rows, columns = self.lattice.eigenvectors
        spectrum = rows.T @ r.reshape(self.lattice.shape) @ columns
        spectrum /= self._scale * (1 + self._a * self.lattice.eigenvalues) ** 2
        return np.ravel(rows @ spectrum @ columns.T)

    def log_determinant_slopes(self) -> Floats:
        stretched = self._a * self.lattice.eigenvalues
        by_alpha = stretched.size * self._unit_slope + 4 * np.sum(stretched / (1 + stretched))
        return np.array([-stretched.size, by_alpha])

    def slope_traces(self, covariance: Floats) -> Floats:
        """trace(dQ / d theta @ S), for a symmetric S given on the pattern."""
        both_triangles = 2 * covariance
        both_triangles[self.lattice.pattern.diagonal] /= 2
        return self._weight_slopes @ (self.lattice.terms @ both_triangles)

    def _terms_times(self, z: Floats) -> Floats:
        area, laplacian = self.lattice.area, self.lattice.laplacian
        once = laplacian @ z
        return np.stack([area * z, once, laplacian @ (once / area)])
