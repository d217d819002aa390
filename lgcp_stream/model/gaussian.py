"""The Gaussian approximation that Newton's method, EM and expectation propagation all build on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.lattice import Lattice, Precision
from lgcp_stream.model.sparse.cholesky import Cholesky

LARGEST_EXPONENT = 200.0  # far above any real log intensity, and safe from overflow


@dataclass(frozen=True)
class Problem:
    """Counts ~ Poisson(exposure exp(X beta + z)), as vectors over a lattice."""

    lattice: Lattice
    counts: Floats  # 0 where unobserved
    exposure: Floats  # 0 where unobserved
    design: Floats  # X: (cells, terms), the intercept first
    ridge: Floats  # prior precision of each coefficient


@dataclass(frozen=True)
class Latent:
    """A value of the field and the coefficients, or a step in them."""

    z: Floats
    beta: Floats

    def moved(self, step: "Latent", length: float = 1.0) -> "Latent":
        return Latent(self.z + length * step.z, self.beta + length * step.beta)

    def dot(self, other: "Latent") -> float:
        return float(self.z @ other.z + self.beta @ other.beta)

    def log_intensity(self, problem: Problem) -> Floats:
        return self.z + problem.design @ self.beta


class Gaussian:
    """The precision of (z, beta) when cell i's count is worth `curvature[i]` in its log intensity.

    The field's block H = Q + diag(curvature) is sparse; the coefficients enter through their Schur
    complement. It overwrites `factor`, which ends the life of the last Gaussian made with it.
    """

    def __init__(
        self, problem: Problem, prior: Precision, curvature: Floats, factor: Cholesky
    ) -> None:
        self.prior, self.curvature = prior, curvature
        self._problem, self._factor = problem, factor
        values = prior.values()
        values[problem.lattice.pattern.diagonal] += curvature
        factor.factorise(values)
        weighted = curvature[:, None] * problem.design
        # How much of each covariate the field would mimic, and what is left to identify beta.
        self._mimicked = factor.solve(weighted)
        self._unexplained = problem.design - self._mimicked
        schur = weighted.T @ self._unexplained + np.diag(problem.ridge)
        self.beta_covariance = np.linalg.inv(schur).astype(float)

    def updated(self, prior: Precision, curvature: Floats) -> "Gaussian":
        """The Gaussian that takes this one's place."""
        return Gaussian(self._problem, prior, curvature, self._factor)

    def solve(self, force: Latent) -> Latent:
        """The inverse of the joint precision times a vector."""
        beta = self.beta_covariance @ (force.beta - force.z @ self._mimicked)
        return Latent(self._factor.solve(force.z[:, None])[:, 0] - self._mimicked @ beta, beta)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each cell's log intensity, the coefficients' share included."""
        of_beta = np.einsum("ij,ij->i", self._unexplained @ self.beta_covariance, self._unexplained)
        return np.asarray(self._inverse[self._problem.lattice.pattern.diagonal] + of_beta)

    def sd_change(self, curvature: Floats) -> float:
        """To first order, the largest relative change of an sd that a new curvature would make."""
        change = curvature - self.curvature
        # Changes too small to show in any one cell can add up in a coefficient, which all share.
        shared = self.beta_covariance @ (self._unexplained.T * change) @ self._unexplained
        own = change * self.variances
        return float(max(np.abs(own).max(), np.abs(np.linalg.eigvals(shared)).max()) / 2)

    def slope_traces(self) -> Floats:
        """trace(dQ / d theta @ cov(z))."""
        columns = (self._mimicked @ np.linalg.cholesky(self.beta_covariance)).T
        of_beta = sum(self.prior.slopes_times(column) @ column for column in columns)
        return self.prior.slope_traces(self._inverse) + of_beta

    @cached_property
    def _inverse(self) -> Floats:
        return self._factor.inverse_values()


@dataclass(frozen=True)
class Approximation:
    """A Gaussian posterior, with the slope that each cell's log likelihood has at its centre."""

    latent: Latent
    residual: Floats
    gaussian: Gaussian
    converged: bool


def prior_force(problem: Problem, prior: Precision, latent: Latent) -> Latent:
    """The prior's precision times a vector."""
    return Latent(prior.times(latent.z), problem.ridge * latent.beta)


def gradient(problem: Problem, prior: Precision, latent: Latent, residual: Floats) -> Latent:
    """The log posterior's gradient, given the log likelihood's gradient in log intensity."""
    return Latent(residual, residual @ problem.design).moved(
        prior_force(problem, prior, latent), -1
    )
