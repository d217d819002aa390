"""What inference needs from a likelihood, and the integrals that follow for any log-concave one.

A cell's *tilted* density is its likelihood times a normal density in eta, its *cavity*.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from lgcp_stream.arrays import Floats, Indices, Mask

MAX_EXPONENT = 200.0  # far above any real log intensity, and safe from overflow
_CELLS_AT_ONCE = 4096  # in a quadrature
_BLOCK = 2**15
_QUADRATURE_NODES = 56
_LOG_DENSITY_DROP = 12.0  # of the log density, beyond which the tails are left out
_MAX_TILT_DROP = (
    40.0  # a further fall for the mean of exp(eta); more would leave the nodes too sparse
)


class Moments(NamedTuple):
    """The moments of each cell's tilted density."""

    mean: Floats
    variance: Floats
    intensity: Floats  # the mean of exp(eta)
    gradient: Floats  # the mean of the log likelihood's slope
    precision: Floats  # minus that slope's covariance with eta


def bounded_exp(exponent: Floats) -> Floats:
    """Return exp, with the exponent capped so that it cannot overflow."""
    bounded = np.minimum(exponent, MAX_EXPONENT)
    return np.exp(bounded, out=bounded if bounded.ndim else None)


@dataclass(frozen=True)
class Likelihood:
    """The observations, as vectors over cells that are 0 where unobserved. `eta` may be a stack."""

    values: Floats
    exposure: Floats  # multiplies exp(eta)
    weights: Floats
    dispersion: float = 0.5

    has_dispersion: ClassVar[bool] = False

    def log_terms(self, eta: Floats) -> Floats:
        """Return each cell's log likelihood, but for terms free of both eta and the dispersion."""
        raise NotImplementedError

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the first derivative in eta, the *residual*, and minus the second, the
        *curvature*.
        """
        raise NotImplementedError

    def ratio(self) -> tuple[Floats, Floats]:
        """Return two vectors whose sums over a neighbourhood have about the ratio exp(eta)."""
        return self.values, self.exposure

    def curvature_derivative(self, eta: Floats) -> Floats:
        return (self.derivatives(eta + 1e-4)[1] - self.derivatives(eta - 1e-4)[1]) / 2e-4

    def parameters(self) -> dict[str, float]:
        return {"dispersion": float(self.dispersion)} if self.has_dispersion else {}

    def at(self, cells: Indices | Mask | slice) -> Self:
        return replace(
            self,
            values=self.values[cells],
            exposure=self.exposure[cells],
            weights=self.weights[cells],
        )

    @cached_property
    def blocks(self) -> list[tuple[Indices | slice, Self]]:
        """The cells that have an exposure, in blocks that fit the cache, with their likelihoods."""
        seen = np.flatnonzero(self.exposure)
        found = []
        for cells in np.array_split(seen, -(-len(seen) // _BLOCK)):
            is_contiguous = cells[-1] - cells[0] < len(cells)  # then they need not be copied
            block = slice(cells[0], cells[-1] + 1) if is_contiguous else cells
            found.append((block, self.at(block)))
        return found

    def tilted(self, mean: Floats, variance: Floats) -> Moments:
        """Integrate the tilted density by the trapezoid rule, which is very accurate on a smooth
        peak.
        """
        parts = []
        for part, eta, log_cavity in self._quadratures(mean, variance):
            mass = softmax(log_cavity + part.log_terms(eta), axis=0)
            centre = (mass * eta).sum(axis=0)
            gradient = mass * part.derivatives(eta)[0]
            offset = eta - centre
            integrands = mass * offset**2, mass * bounded_exp(eta), gradient, -gradient * offset
            parts.append([centre, *(values.sum(axis=0) for values in integrands)])
        return Moments(*np.concatenate(parts, axis=1))

    def log_evidence(self, mean: Floats, variance: Floats, dispersions: Floats) -> Floats:
        """Return the log predictive density of the observations under the cavities, for each
        dispersion.
        """
        total = np.zeros(len(dispersions))
        for part, eta, log_cavity in self._quadratures(mean, variance):
            for k, dispersion in enumerate(dispersions):
                terms = replace(part, dispersion=dispersion).log_terms(eta)
                total[k] += logsumexp(log_cavity + terms, axis=0).sum()
        return total

    def quantiles(self, mean: Floats, variance: Floats, scores: Floats) -> Floats:
        """Return the tilted quantiles of eta at some normal scores, shaped (scores, cells)."""
        columns = []
        share = np.linspace(0, 1, 129)[:, None]
        for part, centre, cavity_variance in self._chunks(mean, variance):
            mode = part.mode(centre, cavity_variance)
            left, right = part._integration_limits(
                mode, centre, cavity_variance, (np.abs(scores).max() + 1.5) ** 2 / 2
            )
            edges = mode + np.concatenate([left * share[:0:-1], right * share])
            middles = (edges[1:] + edges[:-1]) / 2
            density = softmax(part._log_tilted(middles, centre, cavity_variance), axis=0)
            mass = density * np.diff(edges, axis=0)
            found = ndtri(np.cumsum(mass, axis=0)[:-1] / mass.sum(axis=0) * (1 - 1e-12))
            cells = zip(found.T.clip(min=-40), edges[1:-1].T, strict=True)
            columns += [np.interp(scores, *cell) for cell in cells]
        return np.transpose(columns)

    def mode(self, mean: Floats, variance: Floats) -> Floats:
        """Find the tilted density's mode, by Newton's method inside a shrinking bracket."""
        eta = mean
        low = np.full(len(mean), -np.inf)
        high = np.full(len(mean), np.inf)
        for _ in range(100):
            residual, curvature = self.derivatives(eta)
            gradient = residual - (eta - mean) / variance
            precision = curvature + 1 / variance
            low = np.where(gradient > 0, eta, low)
            high = np.where(gradient > 0, high, eta)
            moved = eta + np.clip(gradient / precision, -4, 4)
            overshot = (moved < low) | (moved > high)
            eta = np.where(
                overshot, (np.maximum(low, eta - 4) + np.minimum(high, eta + 4)) / 2, moved
            )
            if (gradient**2 < 1e-2 * precision).all():
                break
        return eta

    def _log_tilted(self, eta: Floats, mean: Floats, variance: Floats) -> Floats:
        return self.log_terms(eta) - (eta - mean) ** 2 / (2 * variance)

    def _integration_limits(
        self, mode: Floats, mean: Floats, variance: Floats, drop_wanted: float, tilt: float = 0.0
    ) -> Floats:
        """Return the distances left and right of the mode at which the log density has dropped
        enough.

        On the right the density is first multiplied by exp(tilt eta), whose mean is also wanted.
        """
        side = np.array([[-1.0], [1.0]])
        tilts = np.array([[0.0], [tilt]])
        far = np.sqrt(2 * (drop_wanted + tilts * _MAX_TILT_DROP) * variance)
        near = 1e-5 * far
        top = self._log_tilted(mode, mean, variance)
        for _ in range(9):
            middle = np.sqrt(near * far)
            drop = top - self._log_tilted(mode + side * middle, mean, variance) - tilts * middle
            near = np.where(drop > drop_wanted, near, middle)
            far = np.where(drop > drop_wanted, middle, far)
        return side * far

    def _chunks(self, mean: Floats, variance: Floats) -> Iterator[tuple[Self, Floats, Floats]]:
        for first in range(0, len(mean), _CELLS_AT_ONCE):
            cells = slice(first, first + _CELLS_AT_ONCE)
            yield self.at(cells), mean[cells], variance[cells]

    def _quadratures(self, mean: Floats, variance: Floats) -> Iterator[tuple[Self, Floats, Floats]]:
        """Yield chunks of cells, with their quadrature nodes and the cavity's log density there."""
        for part, centre, cavity_variance in self._chunks(mean, variance):
            mode = part.mode(centre, cavity_variance)
            left, right = part._integration_limits(
                mode, centre, cavity_variance, _LOG_DENSITY_DROP, tilt=1.0
            )
            eta = mode + np.linspace(left, right, _QUADRATURE_NODES)
            yield part, eta, -((eta - centre) ** 2) / (2 * cavity_variance)
