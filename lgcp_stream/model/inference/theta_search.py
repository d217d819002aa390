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
from lgcp_stream.model.inference.broyden import Stepper
from lgcp_stream.model.inference.gaussian import Approximation, Gradient, Latent, Refine

MAX_ITERATIONS = 60
# The error that the last step may leave, in the parameters' standard errors and in their
# logarithms. On sparse counts the second moves the intercept by a twentieth of its standard error.
TOLERANCE = 0.12
LOG_TOLERANCE = 0.005


@dataclass(frozen=True)
class Point:
    """The posterior at one theta, and what `score_of` finds there, with the prior's share."""

    theta: Floats
    posterior: Approximation
    score: Floats
    information: Floats
    sensitivities: list[Latent]

    def carried_to(self, theta: Floats) -> Approximation:
        """A start for the posterior at another theta, whose centre is right to first order."""
        latent = self.posterior.latent
        for sensitivity, length in zip(self.sensitivities, theta - self.theta, strict=True):
            latent = latent.moved(sensitivity, length)
        return self.posterior.carried_to(theta, latent)


@dataclass(frozen=True)
class Objective:
    """Whose score is to be zero: EM's or EP's, or with `marginal` that of Laplace's evidence."""

    hyperprior: Hyperprior
    refine: Refine
    marginal: bool = False

    def at(self, theta: Floats, start: Approximation, tolerance: float) -> Point:
        posterior = self.refine(start, tolerance)
        score, information, sensitivities = score_of(posterior, self.marginal)
        _, slope, curvature = self.hyperprior.terms(theta)
        information += np.diag(curvature)
        return Point(theta, posterior, score + slope, information, sensitivities)


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    last: Point  # from which the last step was taken
    iterations: int
    converged: bool

    @cached_property
    def posterior(self) -> Approximation:
        """Carried to theta, and not yet refined there."""
        return self.last.carried_to(self.theta)


def search(
    objective: Objective, posterior: Approximation, theta: Floats, strictness: float = 1.0
) -> Estimate:
    """`posterior` is any approximation at `theta`. `strictness` divides the tolerances."""
    if posterior.gaussian.problem.likelihood.has_dispersion and strictness >= 1:
        strictness = max(strictness, 4.0)  # the dispersion is not updated after the last step
    hyperprior = objective.hyperprior
    stepper = Stepper.fresh(len(theta))
    distance = 2.0
    for iterations in range(1, MAX_ITERATIONS + 1):
        # While theta is far off, a rough posterior points the same way as an exact one.
        roughness = float(np.clip(0.05 * distance, 0.02, 1.0))
        point = objective.at(theta, posterior, roughness / strictness**0.5)
        # A parameter that presses against its bound stays there while the others are solved for.
        free = hyperprior.clip(theta + 1e-6 * np.sign(point.score)) != theta
        scoring = np.zeros(len(theta))
        scoring[free] = np.linalg.solve(point.information[np.ix_(free, free)], point.score[free])

        stepper = stepper.seeing(scoring, bounded=not free.all())
        step = stepper.step
        distance = float(np.sqrt(step @ point.information @ step))
        longest = np.abs(step).max()
        converged = bool(
            point.posterior.converged
            and strictness * stepper.doubt * distance < TOLERANCE
            and strictness * stepper.error < LOG_TOLERANCE
        )
        step = hyperprior.clip(theta + step / max(1.0, longest / stepper.radius)) - theta
        theta = theta + step
        stepper = stepper.having_taken(step)
        if converged or iterations == MAX_ITERATIONS:
            break
        posterior = point.carried_to(theta)
    return Estimate(theta, point, iterations, converged)


def score_of(posterior: Approximation, marginal: bool) -> tuple[Floats, Floats, list[Latent]]:
    """The score in theta, its average information, and how the centre moves with each parameter.

    With a = Q z, dk_qz[j] = K_j a, and P = inv(K + inv(C)) projected to remove X:

        score[j]            (a'K_j a - trace(P K_j)) / 2
        information[i, j]   a'K_i P K_j a / 2
        sensitivities[j]    dz / d theta_j = (I - K P) K_j a, and likewise for beta
    """
    gaussian = posterior.gaussian
    qz = posterior.latent.qz
    dk_qz = gaussian.prior.slopes_times(qz)
    score = (dk_qz @ qz - gaussian.traces()) / 2
    held = gaussian.smooth(dk_qz)
    information = dk_qz @ np.transpose([back.qz for back in held])
    sensitivities = [
        Latent(k_qz - back.z, -back.qz, -back.beta) for k_qz, back in zip(dk_qz, held, strict=True)
    ]
    if marginal:  # the mode moves with theta, and the curvatures in the determinant move with it
        problem = gaussian.problem
        slopes = problem.likelihood.curvature_slope(posterior.latent.log_intensity(problem))
        weights = gaussian.rough_variances * slopes
        pull = Gradient(problem.field.gather(weights), problem.design @ weights)
        score -= np.array([pull.along(each) for each in sensitivities]) / 2
    # The average information vanishes with the fitted field, but the likelihood's curvature does
    # not. It then comes from the degrees of freedom that the field has and does not use.
    unused = max(0.0, -dk_qz[0] @ qz / 2 - score[0])
    information = (information + information.T) / 4 + unused * np.diag([1] + [4] * (len(score) - 1))
    return score, information, sensitivities
