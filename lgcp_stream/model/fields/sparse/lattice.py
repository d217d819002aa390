"""The quasi-Matérn field on a grid, whose finite-volume Laplacian gives exactly its precision.

A boundary reflects the field and doubles its variance. Margin cells that grow outwards put the
boundary far away for the price of a few rows.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.covariance import unit_variance
from lgcp_stream.model.fields.interface import Field
from lgcp_stream.model.fields.sparse.precision import Operators, Precision

MARGIN_WIDTHS = (1.5, 3.5, 8.0, 20.0, 70.0)
MARGIN = len(MARGIN_WIDTHS)


@dataclass(frozen=True)
class FiniteVolumeGrid(Field):
    """The parts of a grid's precision that do not depend on the parameters."""

    shape: tuple[int, int]  # margin included
    operators: Operators
    eigenvalues: Floats  # of L against M, shaped like the lattice
    eigenvectors: tuple[Floats, Floats]  # along each axis

    def pad(self, grid: Floats) -> Floats:
        return np.pad(grid, MARGIN).ravel()

    def crop(self, vectors: Floats) -> Floats:
        grids = vectors.reshape(*vectors.shape[:-1], *self.shape)
        return grids[..., MARGIN:-MARGIN, MARGIN:-MARGIN].copy()

    def prior(self, theta: Floats) -> "GridPrecision":
        return GridPrecision(self, theta)


@lru_cache(maxsize=4)
def finite_volume_grid(grid_shape: tuple[int, int]) -> FiniteVolumeGrid:
    (height, down), (width, across) = (_axis(cells) for cells in grid_shape)
    shape = len(height), len(width)
    area = np.outer(height, width).ravel()
    laplacian = sparse.dia_array(  # multiplies a map twice as fast as when stored by rows
        sparse.kron(sparse.csr_array(down), sparse.diags_array(width))
        + sparse.kron(sparse.diags_array(height), sparse.csr_array(across))
    )
    row_values, row_vectors = eigh(down, np.diag(height))
    column_values, column_vectors = eigh(across, np.diag(width))
    return FiniteVolumeGrid(
        shape=shape,
        operators=Operators.of(area, laplacian, diagonals(*np.indices(shape).reshape(2, -1))),
        eigenvalues=row_values[:, None] + column_values,
        eigenvectors=(row_vectors, column_vectors),
    )


def diagonals(row: Indices, column: Indices) -> Indices:
    """Return the directions in which to cut a grid.

    The stencil is a diamond, so two neighbouring diagonals separate it just as two rows do, with
    30% fewer cells for their length. That halves the arithmetic.
    """
    return np.stack([row + column, row - column])


def _axis(cells: int) -> tuple[Floats, Floats]:
    """Return the cell widths and the Laplacian along one axis."""
    widths = np.concatenate([MARGIN_WIDTHS[::-1], np.ones(cells), MARGIN_WIDTHS])
    difference = np.diff(np.eye(len(widths)), axis=0)
    return widths, difference.T @ (difference * (2 / (widths[1:] + widths[:-1]))[:, None])


class GridPrecision(Precision):
    """The precision on a grid.

    K is diagonal in the Laplacian's eigenvectors, which are separable.
    """

    def __init__(self, grid: FiniteVolumeGrid, theta: Floats) -> None:
        super().__init__(grid.operators, theta, *unit_variance(np.exp(theta[1])))
        self._grid = grid
        self._root_eigenvalues = 1 + self._a * grid.eigenvalues
        # How the log of each eigenvalue of Q changes with log alpha.
        self._log_derivatives = self._unit_derivative + 4 * (1 - 1 / self._root_eigenvalues)

    def derivatives_times(self, qz: Floats) -> Floats:
        rows, columns = self._grid.eigenvectors
        spectrum = rows.T @ qz.reshape(self._grid.shape) @ columns
        spectrum /= self._scale * self._root_eigenvalues**2
        spectra = np.stack([spectrum, -spectrum * self._log_derivatives])
        return (rows @ spectra @ columns.T).reshape(2, -1)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        rows, columns = self._grid.eigenvectors
        spectrum = rng.standard_normal((count, *self._grid.shape)) / self._root_eigenvalues
        return (rows @ spectrum @ columns.T).reshape(count, -1) / np.sqrt(self._scale)

    def _log_determinant_derivative(self) -> float:
        return float(self._log_derivatives.sum())
