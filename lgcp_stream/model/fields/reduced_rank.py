"""The spatial random effects field of Cressie and Johannesson (2008): z = S eta + xi.

S holds bisquare functions at several resolutions, eta ~ N(0, K) for any K, and xi is independent
from cell to cell. By Woodbury's identity every solve is with a matrix the size of K.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.model.fields.interface import Factor, Field, Pair, Prior

MAX_ENTRIES = 150_000_000  # of S


def bisquares(shape: tuple[int, ...], across: Sequence[int]) -> Floats:
    """Return bisquare basis functions, shaped (functions, cells).

    Each resolution is a square lattice of functions, whose radius is 1.5 times their spacing.
    """
    levels = []
    for count in across:
        spacing = max(shape) / count
        sides = [max(1, round(cells / spacing)) for cells in shape]
        centres = [(np.arange(n) + 0.5) * cells / n for n, cells in zip(sides, shape, strict=True)]
        levels += [(row, column, 1.5 * spacing) for row in centres[0] for column in centres[1]]
    if len(levels) * shape[0] * shape[1] > MAX_ENTRIES:
        raise InputError(
            f"{len(levels)} basis functions on {shape[0] * shape[1]:,} cells are over the limit of "
            f"{MAX_ENTRIES:,} values. Use fewer bases or larger cells."
        )
    down, right = np.indices(shape).reshape(2, -1) + 0.5
    functions = np.empty((len(levels), len(down)))
    for k, (row, column, radius) in enumerate(levels):
        squared_distance = (down - row) ** 2 + (right - column) ** 2
        functions[k] = np.maximum(1 - squared_distance / radius**2, 0) ** 2
    return functions


@dataclass(frozen=True)
class BasisField(Field):
    """Its theta is the log of xi's variance, and then the entries of K."""

    shape: tuple[int, ...]
    functions: Floats  # the transpose of S

    def prior(self, theta: Floats) -> "BasisPrior":
        return BasisPrior(self, float(np.exp(theta[0])), theta[1:].reshape(len(self.functions), -1))

    @cached_property
    def gram(self) -> Floats:
        return self.functions @ self.functions.T

    @property
    def unit_variance(self) -> float:
        """The mean variance of S eta when K is the identity."""
        return float(np.trace(self.gram)) / self.functions.shape[1]


@dataclass(frozen=True)
class BasisPrior(Prior):
    field: BasisField
    fine_variance: float
    covariance: Floats  # K

    def factorise(self, curvature: Floats, old: Factor | None = None) -> "BasisFactor":
        observed = np.flatnonzero(curvature)
        weighted = self.field.functions[:, observed]
        weighted *= np.sqrt(curvature[observed] / (1 + self.fine_variance * curvature[observed]))
        covariance = np.linalg.inv(self.precision + weighted @ weighted.T).astype(float)
        return BasisFactor(self, curvature, covariance)

    def inherit(self, old: Factor) -> "BasisFactor":
        assert isinstance(old, BasisFactor)
        return self.factorise(old.curvature)

    def derivatives_times(self, qz: Floats) -> Floats:
        """Apply the derivative for xi's variance alone, since K has an M-step of its own."""
        return self.fine_variance * qz[None]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        functions = self.field.functions
        effects = rng.multivariate_normal(np.zeros(len(functions)), self.covariance, count)
        fine_scale = rng.normal(0, self.fine_variance**0.5, (count, functions.shape[1]))
        return effects @ functions + fine_scale

    def effects(self, qz: Floats) -> Floats:
        """Return the eta of maps with this Q z."""
        return qz @ self.field.functions.T @ self.covariance

    @cached_property
    def precision(self) -> Floats:
        return np.linalg.inv(self.covariance).astype(float)


@dataclass(frozen=True)
class BasisFactor(Factor):
    prior: BasisPrior
    curvature: Floats
    effect_covariance: Floats  # the posterior's

    def solve(self, gradient: Floats) -> Pair:
        functions = self.prior.field.functions
        smooth = (self.damping * gradient) @ functions.T @ self.effect_covariance @ functions
        qz = self.damping * (gradient - self.curvature * smooth)
        return Pair(smooth + self.prior.fine_variance * qz, qz)

    def smooth(self, maps: Floats) -> Pair:
        return self.solve(self.curvature * maps)

    def adopt(self, maps: Pair) -> Pair:
        """Keep the maps where they are observed, and leave xi at 0 elsewhere."""
        return self.solve(maps.qz + self.curvature * maps.z)

    def variances(self) -> Floats:
        return self._variances(slice(None))

    def traces(self) -> Floats:
        observed = np.flatnonzero(self.curvature)
        curvature = self.curvature[observed]
        return self.prior.fine_variance * np.array(
            [curvature @ (1 - curvature * self._variances(observed))]
        )

    @cached_property
    def damping(self) -> Floats:
        """The share of a change in S eta that xi does not undo."""
        return 1 / (1 + self.prior.fine_variance * self.curvature)

    def _variances(self, cells: Indices | slice) -> Floats:
        functions = self.prior.field.functions[:, cells]
        damping = self.damping[cells]
        effect_variances = np.einsum("ki,ki->i", self.effect_covariance @ functions, functions)
        return damping * (self.prior.fine_variance + damping * effect_variances)
