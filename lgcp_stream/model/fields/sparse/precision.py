"""The exact solver: a field through its sparse precision.

With M the cells' areas, L a Laplacian and a = alpha^2 / 4, the precision is

    Q = (M + a L) inv(M) (M + a L) / sigma^2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.interface import Factor, Pair, Prior
from lgcp_stream.model.fields.sparse.cholesky import Cholesky, Pattern, pattern_of


@dataclass(frozen=True)
class Operators:
    """The parts of the precision that do not depend on the parameters."""

    area: Floats
    laplacian: sparse.sparray
    pattern: Pattern
    terms: Floats  # M, L and L inv(M) L on the pattern
    positions: Indices  # as `dissect` takes them

    @classmethod
    def of(cls, area: Floats, laplacian: sparse.sparray, positions: Indices) -> "Operators":
        rows = sparse.csr_array(laplacian)
        links = abs(rows) + sparse.eye_array(len(area))  # in whose square nothing cancels
        pattern = pattern_of(links @ links, positions)
        square = rows @ (sparse.diags_array(1 / area) @ rows)
        return cls(area, laplacian, pattern, _on(pattern, area, rows, square), positions)

    @cached_property
    def diagonals(self) -> Floats:
        return self.terms[:, self.pattern.diagonal]

    @cached_property
    def root(self) -> tuple[Pattern, Floats]:
        """The narrower pattern of M + a L, and M and L on it."""
        links = abs(self.laplacian) + sparse.eye_array(len(self.area))
        pattern = pattern_of(sparse.csr_array(links), self.positions)
        return pattern, _on(pattern, self.area, self.laplacian)


def _on(pattern: Pattern, area: Floats, *matrices: sparse.sparray) -> Floats:
    """Return the entries of M, and then of each matrix, on a pattern."""
    mass = np.zeros(len(pattern.first))
    mass[pattern.diagonal] = area
    return np.stack([mass, *(sparse.csr_array(m)[pattern.first, pattern.second] for m in matrices)])


class Precision(Prior):
    """Q = inv(K) at one theta. Subclasses know how to multiply by K."""

    def __init__(
        self, operators: Operators, theta: Floats, unit: float, unit_derivative: float
    ) -> None:
        """Build Q from the variance `unit` at sigma = 1, and its log's derivative in log alpha."""
        variance, alpha = np.exp(theta)
        self.operators = operators
        self._unit_derivative = unit_derivative
        self._a = alpha**2 / 4
        self._scale = unit / variance
        self._weights = self._scale * np.array([1, 2 * self._a, self._a**2])

    def values(self) -> Floats:
        """Return the entries of Q on the pattern."""
        return self._weights @ self.operators.terms

    def with_precision_product(self, z: Floats) -> Pair:
        """Return maps with their Q z."""
        return Pair(z, self._scale * self._root_times(self._root_times(z) / self.operators.area))

    def factorise(self, curvature: Floats, old: Factor | None = None) -> "SparseFactor":
        return SparseFactor(self, curvature, self._cholesky(curvature, old))

    def inherit(self, old: Factor) -> "SparseFactor":
        assert isinstance(old, SparseFactor)
        return replace(old, prior=self)

    def derivatives_times(self, qz: Floats) -> Floats:
        raise NotImplementedError

    def derivative_forms(self, maps: Pair) -> Floats:
        """Compute them as -z' (dQ / d theta) z, which needs no product with K."""
        whole = np.vdot(maps.z, maps.qz)
        half = self._scale * np.vdot(maps.z, self._root_times(maps.z))
        return np.array([whole, 4 * half - (4 + self._unit_derivative) * whole])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        raise NotImplementedError

    def traces(self, inverse: Floats) -> Floats:
        """Return trace(dQ / d theta (inv(H) - K)), given inv(H) on the pattern."""
        by_term = self._weights * (2 * (self.operators.terms @ inverse))
        by_term -= self._weights * (
            self.operators.diagonals @ inverse[self.operators.pattern.diagonal]
        )
        by_alpha = by_term @ (self._unit_derivative + np.array([0, 2, 4]))
        cells = len(self.operators.area)
        return np.array([cells - by_term.sum(), by_alpha - self._log_determinant_derivative()])

    def _cholesky(self, curvature: Floats, old: Factor | None) -> Cholesky:
        pattern = self.operators.pattern
        values = self.values()
        values[pattern.diagonal] += curvature
        cholesky = old.cholesky if isinstance(old, SparseFactor) else Cholesky(pattern)
        cholesky.factorise(values)
        return cholesky

    def _log_determinant_derivative(self) -> float:
        """Return the derivative of log det Q in log alpha."""
        raise NotImplementedError

    def _root_times(self, z: Floats) -> Floats:
        if z.ndim > 1:  # SciPy takes twice as long over a stack
            return np.array([self._root_matrix @ row for row in z])
        return self._root_matrix @ z

    @cached_property
    def _root_matrix(self) -> sparse.sparray:
        matrix = self._a * self.operators.laplacian
        matrix.setdiag(matrix.diagonal() + self.operators.area)
        return matrix


class FactoredPrecision(Precision):
    """With A = M + a L, K is proportional to inv(A) M inv(A), so a factor of A multiplies by it."""

    def derivatives_times(self, qz: Floats) -> Floats:
        k_qz = self._smoothed(self._root.solve(qz[None])) / self._scale
        return np.vstack([k_qz, 4 * self._smoothed(k_qz) - (4 + self._unit_derivative) * k_qz])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        area = self.operators.area
        return self._root.solve(
            rng.standard_normal((count, len(area))) * np.sqrt(area / self._scale)
        )

    def _log_determinant_derivative(self) -> float:
        area = self.operators.area
        diagonal = self.operators.root[0].diagonal
        trace = float(area @ self._root.inverse_values()[diagonal])
        return len(area) * (4 + self._unit_derivative) - 4 * trace

    def _smoothed(self, maps: Floats) -> Floats:
        return self._root.solve(self.operators.area * maps)

    @cached_property
    def _root(self) -> Cholesky:
        pattern, terms = self.operators.root
        factor = Cholesky(pattern)
        factor.factorise(terms[0] + self._a * terms[1])
        return factor


@dataclass(frozen=True)
class SparseFactor(Factor):
    """The exact Cholesky factor of H."""

    prior: Precision
    curvature: Floats
    cholesky: Cholesky

    def solve(self, gradient: Floats) -> Pair:
        return self.prior.with_precision_product(self.cholesky.solve(gradient[None])[0])

    def smooth(self, maps: Floats) -> Pair:
        return self.prior.with_precision_product(self.cholesky.solve(self.curvature * maps))

    def adopt(self, maps: Pair) -> Pair:
        return self.prior.with_precision_product(maps.z)

    def variances(self) -> Floats:
        return self._inverse[self.prior.operators.pattern.diagonal]

    def traces(self) -> Floats:
        return self.prior.traces(self._inverse)

    @cached_property
    def _inverse(self) -> Floats:
        return self.cholesky.inverse_values()
