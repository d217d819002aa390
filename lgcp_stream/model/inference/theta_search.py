"""The covariance parameters at Laplace-EM's fixed point, reached by quasi-Newton steps.

EM stands still where the expected complete-data score is zero. Plain EM creeps towards that point
in hundreds of steps. Scoring with the average information (Gilmour, Thompson and Cullis, 1995),
corrected by Broyden's update, needs about five, or two from the hour before.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import Hyperprior
from lgcp_stream.model.inference.broyden import BroydenState
from lgcp_stream.model.inference.gaussian import Approximation, Gradient, Latent, Refine

MAX_ITERATIONS = 60
# The error that the last step may leave, in the parameters' standard errors and in their
# logarithms. On sparse counts the second moves the intercept by a twentieth of its standard error.
TOLERANCE = 0.12
LOG_TOLERANCE = 0.005


@dataclass(frozen=True)
class Point:
    """The posterior at one theta, with the score and information there, the
    hyperprior's included.
    """

    theta: Floats
    posterior: Approximation
    score: Floats
    information: Floats
    sensitivities: list[Latent]

    def extrapolate_to(self, theta: Floats) -> Approximation:
        """Return a start for the posterior at another theta, whose centre is right to
        first order.
        """
        latent = self.posterior.latent
        for sensitivity, length in zip(self.sensitivities, theta - self.theta, strict=True):
            latent = latent.moved(sensitivity, length)
        return self.posterior.extrapolate_to(theta, latent)


@dataclass(frozen=True)
class Objective:
    """The score to be zeroed: EM's or EP's, or with `marginal` that of Laplace's marginal
    likelihood.
    """

    hyperprior: Hyperprior
    refine: Refine
    marginal: bool = False

    def at(self, theta: Floats, start: Approximation, tolerance: float) -> Point:
        posterior = self.refine(start, tolerance)
        score, information, sensitivities = score_and_information(posterior, self.marginal)
        _, slope, curvature = self.hyperprior.terms(theta)
        information += np.diag(curvature)
        return Point(theta, posterior, score + slope, information, sensitivities)


@dataclass(frozen=True)
class Estimate:
    """The end of a search for theta."""

    theta: Floats
    last: Point  # from which the last step was taken
    iterations: int
    converged: bool

    @cached_property
    def posterior(self) -> Approximation:
        """The last posterior, extrapolated to theta and not yet refined there."""
        return self.last.extrapolate_to(self.theta)


def search(
    objective: Objective, posterior: Approximation, theta: Floats, strictness: float = 1.0
) -> Estimate:
    """Find the root of the score, from any approximation at `theta`. `strictness` divides the
    tolerances.
    """
    if posterior.gaussian.problem.likelihood.has_dispersion and strictness >= 1:
        strictness = max(strictness, 4.0)  # the dispersion is not updated after the last step
    hyperprior = objective.hyperprior
    broyden = BroydenState.initial(len(theta))
    distance = 2.0
    for iterations in range(1, MAX_ITERATIONS + 1):
        # While theta is far off, a rough posterior points the same way as an exact one.
        tolerance = float(np.clip(0.05 * distance, 0.02, 1.0))
        point = objective.at(theta, posterior, tolerance / strictness**0.5)
        # A parameter that presses against its bound stays there while the others are solved for.
        free = hyperprior.clip(theta + 1e-6 * np.sign(point.score)) != theta
        scoring_step = np.zeros(len(theta))
        scoring_step[free] = np.linalg.solve(
            point.information[np.ix_(free, free)], point.score[free]
        )

        broyden = broyden.update(scoring_step, bounded=not free.all())
        step = broyden.step
        distance = float(np.sqrt(step @ point.information @ step))
        longest = np.abs(step).max()
        converged = bool(
            point.posterior.converged
            and strictness * broyden.error_factor * distance < TOLERANCE
            and strictness * broyden.error < LOG_TOLERANCE
        )
        step = hyperprior.clip(theta + step / max(1.0, longest / broyden.trust_radius)) - theta
        theta = theta + step
        broyden = broyden.after_step(step)
        if converged or iterations == MAX_ITERATIONS:
            break
        posterior = point.extrapolate_to(theta)
    return Estimate(theta, point, iterations, converged)


def score_and_information(
    posterior: Approximation, marginal: bool
) -> tuple[Floats, Floats, list[Latent]]:
    """Return the score in theta, its average information, and the centre's sensitivities.

    With a = Q z, dk_qz[j] = K_j a, and P = inv(K + inv(C)) projected to remove X:

        score[j]            (a'K_j a - trace(P K_j)) / 2
        information[i, j]   a'K_i P K_j a / 2
        sensitivities[j]    dz / d theta_j = (I - K P) K_j a, and likewise for beta
    """
    gaussian = posterior.gaussian
    qz = posterior.latent.qz
    dk_qz = gaussian.prior.derivatives_times(qz)
    score = (dk_qz @ qz - gaussian.traces()) / 2
    smoothed = gaussian.smooth(dk_qz)
    information = dk_qz @ np.transpose([row.qz for row in smoothed])
    sensitivities = [
        Latent(k_qz - row.z, -row.qz, -row.beta) for k_qz, row in zip(dk_qz, smoothed, strict=True)
    ]
    if marginal:  # the mode moves with theta, and the curvatures in the determinant move with it
        problem = gaussian.problem
        derivatives = problem.likelihood.curvature_derivative(
            posterior.latent.log_intensity(problem)
        )
        weights = gaussian.approximate_variances * derivatives
        gradient = Gradient(problem.field.to_nodes(weights), problem.design @ weights)
        score -= np.array([gradient.along(each) for each in sensitivities]) / 2
    # The average information vanishes with the fitted field, but the likelihood's curvature does
    # not. It then comes from the degrees of freedom that the field has and does not use.
    unused_freedom = max(0.0, -dk_qz[0] @ qz / 2 - score[0])
    information = (information + information.T) / 4 + unused_freedom * np.diag(
        [1] + [4] * (len(score) - 1)
    )
    return score, information, sensitivities
