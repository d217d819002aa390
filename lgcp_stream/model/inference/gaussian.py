"""The Gaussian approximation that Newton's method, EM and expectation propagation all build on.

Beside the symbols of `fields/interface.py`, with X the design and R the coefficients' ridge:

    eta           z + X beta, the log intensity W
    residual      r, the slope of each cell's log likelihood in eta; for a Poisson, y - e exp(eta)
    Gradient      (r - Q z, X'r - R beta)
    mimicked      M = inv(H) C X, the field that would stand in for each covariate
    unexplained   U = X - M
    Cov(beta)     inv(M'Q M + U'C U + R)
    Var(eta_i)    inv(H)_ii + (U Cov(beta) U')_ii
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.interface import Factor, Field, Pair, Prior
from lgcp_stream.model.likelihood.base import Likelihood


@dataclass(frozen=True)
class Problem:
    """Observations that depend on eta = beta X + z, as vectors over a field's cells."""

    field: Field
    likelihood: Likelihood
    design: Floats  # X: (terms, cells), the intercept first
    ridge: Floats  # prior precision of each coefficient


@dataclass(frozen=True)
class Latent:
    """A value of the field and the coefficients, or a step in them."""

    z: Floats
    qz: Floats
    beta: Floats

    def moved(self, step: "Latent", length: float = 1.0) -> "Latent":
        return Latent(
            self.z + length * step.z, self.qz + length * step.qz, self.beta + length * step.beta
        )

    def log_intensity(self, problem: Problem) -> Floats:
        eta = self.beta @ problem.design
        eta += problem.field.spread(self.z)
        return eta

    def prior_product(self, problem: Problem, other: "Latent") -> float:
        """The inner product under the prior's precision."""
        return float(self.qz @ other.z + problem.ridge * self.beta @ other.beta)


@dataclass(frozen=True)
class Gradient:
    """The log posterior's gradient in the field and the coefficients."""

    z: Floats
    beta: Floats

    @classmethod
    def at(cls, problem: Problem, latent: Latent, residual: Floats) -> "Gradient":
        """`residual` is the log likelihood's gradient in log intensity."""
        of_beta = problem.design @ residual - problem.ridge * latent.beta
        return cls(problem.field.gather(residual) - latent.qz, of_beta)

    def along(self, step: Latent) -> float:
        return float(self.z @ step.z + self.beta @ step.beta)


@dataclass(frozen=True)
class Gaussian:
    """The precision of (z, beta) when cell i's count is worth `curvature[i]` in its log intensity.

    The factor holds the field's block, and the coefficients enter through their Schur complement.
    """

    problem: Problem
    prior: Prior
    curvature: Floats
    factor: Factor
    mimicked: Pair
    # Set if the factor is only inherited, and so only a preconditioner: the Gaussian it came from.
    origin: "Gaussian | None" = None

    @classmethod
    def of(
        cls, problem: Problem, prior: Prior, curvature: Floats, old: Factor | None = None
    ) -> "Gaussian":
        factor = prior.factorise(curvature, old)
        return cls(problem, prior, curvature, factor, factor.smooth(problem.design))

    def updated(self, curvature: Floats) -> "Gaussian":
        """The Gaussian that takes this one's place, and may overwrite its factor."""
        return Gaussian.of(self.problem, self.prior, curvature, self.factor)

    def carried_to(self, prior: Prior, latent: Latent) -> tuple["Gaussian", Latent]:
        """This Gaussian as a preconditioner under another prior, and a latent value under it."""
        factor = prior.inherit(self.factor)
        z, qz = factor.adopt(
            Pair(np.vstack([latent.z, self.mimicked.z]), np.vstack([latent.qz, self.mimicked.qz]))
        )
        carried = Gaussian(
            self.problem, prior, self.curvature, factor, Pair(z[1:], qz[1:]), origin=self
        )
        return carried, Latent(z[0], qz[0], latent.beta)

    def solve(self, gradient: Gradient) -> Latent:
        """Newton's step."""
        beta = self.beta_covariance @ (gradient.beta - self.mimicked.z @ gradient.z)
        return self._with(self.factor.solve(gradient.z), beta)

    def smooth(self, fields: Floats) -> list[Latent]:
        """The field and coefficients that best explain each row, were it the log intensity."""
        return self._explaining(self.problem.field.spread(fields), fields @ self.mimicked.qz.T)

    @cached_property
    def beta_covariance(self) -> Floats:
        # As a sum of squares it suffers no cancellation, and inexact solves enter only squared.
        schur = self.mimicked.qz @ self.mimicked.z.T + self._information(self.curvature)
        return np.linalg.inv((schur + schur.T) / 2 + np.diag(self.problem.ridge)).astype(float)

    @cached_property
    def unexplained(self) -> Floats:
        """What the field leaves of each covariate, which is what identifies beta."""
        return self.problem.design - self.problem.field.spread(self.mimicked.z)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each cell's log intensity, the coefficients' share included."""
        if self.origin is not None:
            return self.origin.rough_variances
        return self.factor.variances() + self._variances_of_beta

    @cached_property
    def rough_variances(self) -> Floats:
        """Good enough for sums over cells, and for a start."""
        if self.origin is not None:
            return self.origin.rough_variances
        return self.factor.rough_variances() + self._variances_of_beta

    @cached_property
    def _variances_of_beta(self) -> Floats:
        whitened = np.linalg.cholesky(self.beta_covariance).T @ self.unexplained
        return np.einsum("ki,ki->i", whitened, whitened)

    def sd_change(self, curvature: Floats) -> float:
        """To first order, the largest relative change of an sd that a new curvature would make."""
        change = curvature - self.curvature
        # Changes too small to show in any one cell can add up in a coefficient, which all share.
        shared = self.beta_covariance @ self._information(change)
        change *= self.variances
        return float(max(change.max(), -change.min(), np.abs(np.linalg.eigvals(shared)).max()) / 2)

    def traces(self) -> Floats:
        """The factor's traces, less what the coefficients take from the field."""
        root = np.linalg.cholesky(self.beta_covariance).T
        taken = Pair(root @ self.mimicked.z, root @ self.mimicked.qz)
        return self.factor.traces() - self.prior.slopes_between(taken)

    def deviations(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws of log intensity less its mean: a prior draw, conditioned on noise (Matheron)."""
        design = self.problem.design
        ridge = self.problem.ridge
        prior_draws = self.prior.draw(rng, count)
        noise = rng.standard_normal(prior_draws.shape) / np.sqrt(
            np.where(self.curvature > 0, self.curvature, 1)
        )
        maps = noise - prior_draws
        weights = self.factor.cell_by_cell(design, self.mimicked)
        fitted = self._explaining(maps, maps @ weights.T)
        from_ridge = (
            np.sqrt(ridge) * rng.standard_normal((count, len(design))) @ self.beta_covariance
        )
        return (
            prior_draws
            + [f.log_intensity(self.problem) for f in fitted]
            + from_ridge @ self.unexplained
        )

    def _information(self, curvature: Floats) -> Floats:
        """U'C U, a row at a time, which is quicker than BLAS for so few rows."""
        return np.array([self.unexplained @ (curvature * row) for row in self.unexplained])

    def _explaining(self, maps: Floats, with_covariates: Floats) -> list[Latent]:
        """`with_covariates` is maps C U."""
        rows = zip(*self.factor.smooth(maps), with_covariates @ self.beta_covariance, strict=True)
        return [self._with(Pair(z, qz), beta) for z, qz, beta in rows]

    def _with(self, field: Pair, beta: Floats) -> Latent:
        return Latent(field.z - beta @ self.mimicked.z, field.qz - beta @ self.mimicked.qz, beta)


@dataclass(frozen=True)
class Approximation:
    """A Gaussian posterior, with the slope that each cell's log likelihood has at its centre."""

    latent: Latent
    residual: Floats
    gaussian: Gaussian
    converged: bool

    def carried_to(self, theta: Floats, predicted: Latent) -> "Approximation":
        """A start for the posterior at another theta."""
        problem = self.gaussian.problem
        gaussian, latent = self.gaussian.carried_to(problem.field.prior(theta), predicted)
        change = latent.moved(self.latent, -1).log_intensity(problem)
        return Approximation(latent, self.residual - gaussian.curvature * change, gaussian, False)


# Brings an approximation to within a tolerance: Laplace's or expectation propagation's.
Refine = Callable[[Approximation, float], Approximation]
