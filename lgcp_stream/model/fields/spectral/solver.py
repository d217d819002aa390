"""Solves with H = inv(K) + C that only ever multiply by K.

With S = sqrt(C), each becomes a solve with B = I + S K S, whose eigenvalues are at least 1 however
smooth the field is, and in which unobserved cells drop out (Rasmussen and Williams, 2006).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.covariance import Covariance, SquaredExponential
from lgcp_stream.model.fields.interface import Factor, Field, Pair, Prior
from lgcp_stream.model.fields.spectral.embedding import Embedding
from lgcp_stream.model.fields.spectral.local_variances import local_variances
from lgcp_stream.model.fields.spectral.preconditioner import Preconditioner
from lgcp_stream.model.fields.spectral.separable import Separable
from lgcp_stream.model.fields.spectral.stationary import Stationary

MAX_ITERATIONS = 2000
# Shares of a solve that may be left undone. A Newton step's error is mended by the next step.
ROUGH = 0.15
FINE = 0.01
# Rounding in a product with B is about the mean curvature times the variance and the range, in
# units of the last digit. Up to this many, single precision leaves it far under `FINE`.
_MAX_SINGLE_PRECISION_CONDITION = 1e4


@dataclass(frozen=True)
class SpectralField(Field):
    covariance: Covariance
    shape: tuple[int, int]
    periodic: bool = False
    probes: int | None = None
    seed: int = 0

    def prior(self, theta: Floats) -> "GridPrior":
        return GridPrior(self, self.matrix(theta))

    def matrix(self, theta: Floats) -> Stationary:
        variance, *scales = np.exp(theta)
        if isinstance(self.covariance, SquaredExponential):
            return Separable(self.shape, variance, (scales[0], scales[1]))
        return Embedding(self.covariance, self.shape, self.periodic, variance, scales[0])

    def random_probes(self, cells: int) -> int:
        """Return the number of probes: few on a large grid, and none, for exact traces, on a small
        one.
        """
        count = self.probes or int(np.clip(150_000 // cells, 1, 64))
        return count if count < cells else 0

    def probe_vectors(self, cells: int) -> Floats:
        """Return the same probes at every call, so that the iterations have a fixed point."""
        count = self.random_probes(cells)
        if not count:
            return np.sqrt(cells) * np.eye(cells)  # exact, and no dearer
        return np.random.default_rng(self.seed).choice([-1.0, 1.0], (count, cells))


@dataclass(frozen=True)
class SpectralPrior(Prior):
    """A covariance that is known by its products. `space` is that of one grid."""

    field: SpectralField
    space: Stationary

    def times(self, maps: Floats) -> Floats:
        raise NotImplementedError

    def derivatives_times(self, qz: Floats) -> Floats:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        raise NotImplementedError

    def variances(self, curvature: Floats, rough: bool) -> Floats:
        raise NotImplementedError

    def factorise(self, curvature: Floats, old: Factor | None = None) -> "SpectralFactor":
        return SpectralFactor(self, curvature)

    def inherit(self, old: Factor) -> "SpectralFactor":
        assert isinstance(old, SpectralFactor)
        return SpectralFactor(self, old.curvature)


class GridPrior(SpectralPrior):
    def times(self, maps: Floats) -> Floats:
        return self.space.times(maps)

    def derivatives_times(self, qz: Floats) -> Floats:
        return self.space.derivatives_times(qz)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.space.draw(rng, count)

    def variances(self, curvature: Floats, rough: bool) -> Floats:
        return local_variances(self.space, curvature, rough)


class SpectralFactor(Factor):
    def __init__(self, prior: SpectralPrior, curvature: Floats) -> None:
        self.curvature = curvature
        self._prior = prior
        self._times = prior.times
        self._root = np.sqrt(curvature)
        self._preconditioner = Preconditioner(prior.space, self._root)
        condition_estimate = curvature.mean() * prior.space.variance * prior.space.reach(0.5)
        self._precision = (
            np.float32 if condition_estimate < _MAX_SINGLE_PRECISION_CONDITION else np.float64
        )

    def solve(self, gradient: Floats) -> Pair:
        # Where the data outweigh the prior, the answer's qz is far smaller than the gradient.
        # Starting from that guess avoids finding it as a difference of large numbers.
        variance = self._prior.space.variance
        qz = gradient / (1 + variance * self.curvature)
        z = self._times(qz)
        target = self._root * (variance * qz - z)
        return self._conjugate_gradients(
            target, Pair(z, qz), ROUGH, lambda found: gradient @ found.z
        )

    def smooth(self, maps: Floats, tolerance: float = FINE) -> Pair:
        def one(values: Floats) -> Floats:
            zeros = Pair(*np.zeros((2, len(values))))
            return self._conjugate_gradients(
                self._root * values, zeros, tolerance, lambda found: values @ found.qz
            ).qz

        qz = np.array([one(values) for values in maps])
        return Pair(self._times(qz), qz)  # without the iterations' rounding

    def adopt(self, maps: Pair) -> Pair:
        z = self._times(maps.qz)
        correction = self.smooth(maps.z - z, ROUGH / 3)
        return Pair(z + correction.z, maps.qz + correction.qz)

    def variances(self) -> Floats:
        return self._prior.variances(self.curvature, rough=False)

    def approximate_variances(self) -> Floats:
        return self._prior.variances(self.curvature, rough=True)

    def random_probes(self) -> int:
        return self._prior.field.random_probes(len(self._root))

    def traces(self) -> Floats:
        """Use Hutchinson's (1989) estimator on G B G', which is near I and so adds little noise."""
        probes = self._prior.field.probe_vectors(len(self._root))
        estimates = []
        for probe in probes:
            # G' probe is a good first guess at inv(B) inv(G) probe.
            guess = self._preconditioner.transposed_times(probe)
            qz = self._root * guess
            dk_qz = self._prior.derivatives_times(qz)
            target = self._preconditioner.solve(probe) - guess - self._root * dk_qz[0]
            found = self._conjugate_gradients(
                target, Pair(dk_qz[0], qz), FINE, lambda pair: pair.z @ pair.qz
            )
            estimates.append(dk_qz @ found.qz)
        return np.mean(estimates, axis=0)

    def _conjugate_gradients(
        self, residual: Floats, start: Pair, tolerance: float, energy: Callable[[Pair], Any]
    ) -> Pair:
        """Add (K S u, S u) to `start`, where B u = residual.

        The residual's square bounds the error's energy, so it is compared with the answer's.
        """
        found = Pair(start.z.copy(), start.qz.copy())
        residual = residual.copy()
        direction = np.zeros_like(residual)
        last = 1.0
        for _ in range(MAX_ITERATIONS):
            if residual @ residual <= max(tolerance**2 * energy(found), 1e-20):
                return found
            preconditioned = self._preconditioner.apply(residual)
            size = float(residual @ preconditioned)
            direction *= size / last
            direction += preconditioned
            qz = self._root * direction
            z = self._times(qz.astype(self._precision, copy=False))
            product = self._root * z
            product += direction
            length = size / (direction @ product)
            last = size
            found = Pair(daxpy(z, found.z, a=length), daxpy(qz, found.qz, a=length))
            residual = daxpy(product, residual, a=-length)
        raise np.linalg.LinAlgError("conjugate gradients did not converge")
