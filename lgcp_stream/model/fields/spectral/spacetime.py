"""A stack of grids whose covariance is that in time, Kronecker times that in space.

In time it is an AR(1), or a squared exponential if the spatial covariance is. Nothing is held that
is larger than a few stacks, so memory is linear in the number of times.
"""

from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.covariance import SquaredExponential
from lgcp_stream.model.fields.interface import Field
from lgcp_stream.model.fields.spectral.local_variances import local_variances
from lgcp_stream.model.fields.spectral.separable import Axis
from lgcp_stream.model.fields.spectral.solver import SpectralField, SpectralPrior

_BANDS = 8  # groups of spatial frequencies
_ENTRIES_AT_ONCE = 2**19


@dataclass(frozen=True)
class SpaceTimeField(Field):
    """The last entry of theta is the log of the time in which correlation falls to 0.5."""

    space: SpectralField
    times: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", (len(self.times), *self.space.shape))

    def prior(self, theta: Floats) -> "SpaceTimePrior":
        exponent = 2 if isinstance(self.space.covariance, SquaredExponential) else 1
        time = Axis(self.times, float(np.exp(theta[-1])), exponent)
        return SpaceTimePrior(self.space, self.space.matrix(theta[:-1]), time)


@dataclass(frozen=True)
class SpaceTimePrior(SpectralPrior):
    time: Axis

    def times(self, maps: Floats) -> Floats:
        return self._along_time(self.time.correlation, self.space.times(maps))

    def derivatives_times(self, qz: Floats) -> Floats:
        in_space = self.space.derivatives_times(qz)
        in_time = self._along_time(self.time.slope, in_space[0])
        return np.vstack([self._along_time(self.time.correlation, in_space), in_time])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        independent = self.space.draw(rng, count * len(self.time.positions))
        return self._along_time(self.time.root, independent.reshape(count, -1))

    def variances(self, curvature: Floats, rough: bool) -> Floats:
        """Return each time's variances by itself, with the precision that the other times add.

        That precision has a closed form if each time's curvature is the same in every cell. So each
        cell is given the even curvatures that would explain its variances, time by time.
        """
        steps = len(self.time.positions)
        marginal = np.array(
            [local_variances(self.space, c, rough) for c in curvature.reshape(steps, -1)]
        )
        marginal = marginal.clip(min=1e-12)
        powers, shares = self._bands()
        levels = np.geomspace(1e12, 1e-9, 400) / powers.max()
        variance_by_level = shares @ (powers[:, None] / (1 + powers[:, None] * levels))
        uniform_curvature = np.exp(
            np.interp(np.log(marginal), np.log(variance_by_level), np.log(levels))
        )

        precision = np.linalg.inv(self.time.correlation + 1e-8 * np.eye(steps))
        independent_variance, joint_variance = np.zeros((2, *marginal.shape))
        width = max(1, _ENTRIES_AT_ONCE // steps**2)
        for power, share in zip(powers, shares, strict=True):
            independent_variance += share * power / (1 + power * uniform_curvature)
            for first in range(0, uniform_curvature.shape[1], width):
                cells = slice(first, first + width)
                joint = precision / power + uniform_curvature[:, cells].T[:, None] * np.eye(steps)
                joint_variance[:, cells] += (
                    share * np.linalg.inv(joint).diagonal(axis1=1, axis2=2).T
                )
        return np.ravel(
            1 / (1 / marginal + (1 / joint_variance - 1 / independent_variance).clip(min=0))
        )

    def _bands(self) -> tuple[Floats, Floats]:
        """Return the mean eigenvalue of each band of the spatial spectrum, and its
        share of them all.
        """
        values = self.space.eigenvalues()
        values = values.clip(min=1e-9 * values.max())
        edges = np.geomspace(values.max(), max(values.min(), 1e-6 * values.max()), _BANDS + 1)
        band = np.searchsorted(-edges[1:-1], -values)
        counts = np.bincount(band)
        sums = np.bincount(band, values)
        powers = sums[counts > 0] / counts[counts > 0] * self.space.variance / values.mean()
        return powers, counts[counts > 0] / len(values)

    @staticmethod
    def _along_time(matrix: Floats, stacks: Floats) -> Floats:
        return (matrix @ stacks.reshape(*stacks.shape[:-1], len(matrix), -1)).reshape(stacks.shape)
