"""The Gaussian approximation that Newton's method, EM and expectation propagation all build on.

Beside the symbols of `fields/interface.py`, with X the design and R the coefficients' prior
precision:

    eta           z + X beta, the log intensity W
    residual      r, the slope of each cell's log likelihood in eta; for a Poisson, y - e exp(eta)
    Gradient      (r - Q z, X'r - R beta)
    M             `smoothed_design`, inv(H) C X: the field that would stand in for each covariate
    U             `residual_design`, X - M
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
    beta_precision: Floats  # prior precision of each coefficient


@dataclass(frozen=True)
class Latent:
    """A value of the field and the coefficients, or a step in them."""

    z: Floats
    qz: Floats
    beta: Floats

    def moved(self, step: "Latent", length: float = 1.0) -> "Latent":
        """Return this value plus `length` times a step."""
        return Latent(
            self.z + length * step.z, self.qz + length * step.qz, self.beta + length * step.beta
        )

    def log_intensity(self, problem: Problem) -> Floats:
        eta = self.beta @ problem.design
        eta += problem.field.to_cells(self.z)
        return eta

    def prior_product(self, problem: Problem, other: "Latent") -> float:
        """Return the inner product with another value, under the prior's precision."""
        return float(self.qz @ other.z + problem.beta_precision * self.beta @ other.beta)


@dataclass(frozen=True)
class Gradient:
    """The log posterior's gradient in the field and the coefficients."""

    z: Floats
    beta: Floats

    @classmethod
    def at(cls, problem: Problem, latent: Latent, residual: Floats) -> "Gradient":
        """Return the gradient at `latent`, where the log likelihood's gradient in eta is
        `residual`.
        """
        beta_gradient = problem.design @ residual - problem.beta_precision * latent.beta
        return cls(problem.field.to_nodes(residual) - latent.qz, beta_gradient)

    def along(self, step: Latent) -> float:
        """Return the directional derivative along a step."""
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
    smoothed_design: Pair
    # Set if the factor is only inherited, and so only a preconditioner: the Gaussian it came from.
    origin: "Gaussian | None" = None

    @classmethod
    def of(
        cls, problem: Problem, prior: Prior, curvature: Floats, old: Factor | None = None
    ) -> "Gaussian":
        factor = prior.factorise(curvature, old)
        return cls(problem, prior, curvature, factor, factor.smooth(problem.design))

    def updated(self, curvature: Floats) -> "Gaussian":
        """Return the Gaussian with another curvature. This one's factor may be overwritten."""
        return Gaussian.of(self.problem, self.prior, curvature, self.factor)

    def extrapolate_to(self, prior: Prior, latent: Latent) -> tuple["Gaussian", Latent]:
        """Return this Gaussian as a preconditioner under another prior, and `latent` under that
        prior.
        """
        factor = prior.inherit(self.factor)
        z, qz = factor.adopt(
            Pair(
                np.vstack([latent.z, self.smoothed_design.z]),
                np.vstack([latent.qz, self.smoothed_design.qz]),
            )
        )
        extrapolated = Gaussian(
            self.problem, prior, self.curvature, factor, Pair(z[1:], qz[1:]), origin=self
        )
        return extrapolated, Latent(z[0], qz[0], latent.beta)

    def solve(self, gradient: Gradient) -> Latent:
        """Return the Newton step for a gradient."""
        beta = self.beta_covariance @ (gradient.beta - self.smoothed_design.z @ gradient.z)
        return self._latent(self.factor.solve(gradient.z), beta)

    def smooth(self, fields: Floats) -> list[Latent]:
        """Return the field and coefficients that best fit each row, taken as a log intensity."""
        return self._best_fit(
            self.problem.field.to_cells(fields), fields @ self.smoothed_design.qz.T
        )

    @cached_property
    def beta_covariance(self) -> Floats:
        # As a sum of squares it suffers no cancellation, and inexact solves enter only squared.
        schur = self.smoothed_design.qz @ self.smoothed_design.z.T + self._information(
            self.curvature
        )
        return np.linalg.inv((schur + schur.T) / 2 + np.diag(self.problem.beta_precision)).astype(
            float
        )

    @cached_property
    def residual_design(self) -> Floats:
        """The part of each covariate that the field does not explain, which identifies beta."""
        return self.problem.design - self.problem.field.to_cells(self.smoothed_design.z)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each cell's log intensity, the coefficients' share included."""
        if self.origin is not None:
            return self.origin.approximate_variances
        return self.factor.variances() + self._variances_of_beta

    @cached_property
    def approximate_variances(self) -> Floats:
        """Return cheaper variances, which are good enough for sums over cells and for a start."""
        if self.origin is not None:
            return self.origin.approximate_variances
        return self.factor.approximate_variances() + self._variances_of_beta

    @cached_property
    def _variances_of_beta(self) -> Floats:
        whitened = np.linalg.cholesky(self.beta_covariance).T @ self.residual_design
        return np.einsum("ki,ki->i", whitened, whitened)

    def sd_change(self, curvature: Floats) -> float:
        """Return the largest relative change of an sd that a new curvature would make, to first
        order.
        """
        change = curvature - self.curvature
        # Changes too small to show in any one cell can add up in a coefficient, which all share.
        shared = self.beta_covariance @ self._information(change)
        change *= self.variances
        return float(max(change.max(), -change.min(), np.abs(np.linalg.eigvals(shared)).max()) / 2)

    def traces(self) -> Floats:
        """Return the factor's traces, less what the coefficients take from the field."""
        root = np.linalg.cholesky(self.beta_covariance).T
        taken = Pair(root @ self.smoothed_design.z, root @ self.smoothed_design.qz)
        return self.factor.traces() - self.prior.derivative_forms(taken)

    def deviations(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw log intensity less its mean, by conditioning prior draws (Matheron's rule)."""
        design = self.problem.design
        beta_precision = self.problem.beta_precision
        prior_draws = self.prior.draw(rng, count)
        noise = rng.standard_normal(prior_draws.shape) / np.sqrt(
            np.where(self.curvature > 0, self.curvature, 1)
        )
        maps = noise - prior_draws
        weights = self.factor.cell_by_cell(design, self.smoothed_design)
        fitted = self._best_fit(maps, maps @ weights.T)
        from_beta_prior = (
            np.sqrt(beta_precision)
            * rng.standard_normal((count, len(design)))
            @ self.beta_covariance
        )
        return (
            prior_draws
            + [f.log_intensity(self.problem) for f in fitted]
            + from_beta_prior @ self.residual_design
        )

    def _information(self, curvature: Floats) -> Floats:
        """Return U'C U, computed a row at a time, which is quicker than BLAS for so few rows."""
        return np.array([self.residual_design @ (curvature * row) for row in self.residual_design])

    def _best_fit(self, maps: Floats, with_covariates: Floats) -> list[Latent]:
        """Return the best fit to each of the `maps`, given their products with C U."""
        rows = zip(*self.factor.smooth(maps), with_covariates @ self.beta_covariance, strict=True)
        return [self._latent(Pair(z, qz), beta) for z, qz, beta in rows]

    def _latent(self, field: Pair, beta: Floats) -> Latent:
        return Latent(
            field.z - beta @ self.smoothed_design.z, field.qz - beta @ self.smoothed_design.qz, beta
        )


@dataclass(frozen=True)
class Approximation:
    """A Gaussian posterior, with the gradient of each cell's log likelihood at its centre."""

    latent: Latent
    residual: Floats
    gaussian: Gaussian
    converged: bool

    def extrapolate_to(self, theta: Floats, predicted: Latent) -> "Approximation":
        """Return a start for the posterior at another theta."""
        problem = self.gaussian.problem
        gaussian, latent = self.gaussian.extrapolate_to(problem.field.prior(theta), predicted)
        change = latent.moved(self.latent, -1).log_intensity(problem)
        return Approximation(latent, self.residual - gaussian.curvature * change, gaussian, False)


# Brings an approximation to within a tolerance: Laplace's or expectation propagation's.
Refine = Callable[[Approximation, float], Approximation]
