"""The squared exponential as a Kronecker product, with one small matrix for each axis.

(A x B) vec(X) = vec(A X B'), so the matrix of the whole grid is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.covariance import RANGE_PER_SCALE


@dataclass(frozen=True)
class Axis:
    """Correlation 2^-((lag / range)^exponent) between some positions on a line."""

    positions: Floats
    range: float
    exponent: float

    @cached_property
    def correlation(self) -> Floats:
        # Entries this small change nothing, and as subnormal numbers would slow every product.
        return np.where(self._halvings < 100, 2.0**-self._halvings, 0.0)

    @cached_property
    def slope(self) -> Floats:
        """The derivative with respect to the log of the range."""
        return self.correlation * self._halvings * self.exponent * np.log(2)

    @cached_property
    def root(self) -> Floats:
        """A square root by eigenvectors, since a smooth correlation is too near singular for
        Cholesky.
        """
        values, vectors = np.linalg.eigh(self.correlation)
        return vectors * np.sqrt(values.clip(min=0)) @ vectors.T

    @cached_property
    def _halvings(self) -> Floats:
        return (np.abs(self.positions[:, None] - self.positions) / self.range) ** self.exponent


@dataclass(frozen=True)
class Separable:
    shape: tuple[int, int]
    variance: float
    scales: tuple[float, float]
    periodic: bool = False

    def at(self, down: Indices, across: Indices) -> Floats:
        rows, columns = self._axes
        return self.variance * 2.0 ** -((down / rows.range) ** 2 + (across / columns.range) ** 2)

    def reach(self, correlation: float) -> int:
        longest = max(axis.range for axis in self._axes)
        return min(int(longest * np.sqrt(-np.log2(correlation))) + 1, max(self.shape))

    def times(self, maps: Floats) -> Floats:
        rows, columns = self._axes
        return self.variance * self._between(rows.correlation, maps, columns.correlation)

    def derivatives_times(self, maps: Floats) -> Floats:
        rows, columns = self._axes
        pairs = (
            (rows.correlation, columns.correlation),
            (rows.slope, columns.correlation),
            (rows.correlation, columns.slope),
        )
        return self.variance * np.stack([self._between(left, maps, right) for left, right in pairs])

    def eigenvalues(self) -> Floats:
        rows, columns = (np.linalg.eigvalsh(axis.correlation) for axis in self._axes)
        return np.asarray(self.variance * np.outer(rows, columns).ravel(), dtype=float)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        rows, columns = self._axes
        noise = rng.standard_normal((count, self.shape[0] * self.shape[1]))
        return np.sqrt(self.variance) * self._between(rows.root, noise, columns.root)

    @cached_property
    def _axes(self) -> list[Axis]:
        return [
            Axis(np.arange(float(cells)), RANGE_PER_SCALE * scale, exponent=2)
            for cells, scale in zip(self.shape, self.scales, strict=True)
        ]

    def _between(self, left: Floats, maps: Floats, right: Floats) -> Floats:
        return (left @ maps.reshape(-1, *self.shape) @ right).reshape(maps.shape)
