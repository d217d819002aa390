"""The covariance parameters at Laplace-EM's fixed point, reached by quasi-Newton steps.

EM stands still where the expected complete-data score is zero. Plain EM creeps towards that point
in hundreds of steps. Scoring with the average information (Gilmour, Thompson and Cullis, 1995),
corrected by Broyden's update for the change of the Poisson weights, needs about five.
"""

from dataclasses import dataclass, replace

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.gaussian import Approximation, Latent, Problem
from lgcp_stream.model.laplace import find_mode
from lgcp_stream.model.lattice import Precision

MOST_ITERATIONS = 60
TOLERANCE = 0.05  # the last step's length, in standard errors of the parameters


@dataclass(frozen=True)
class Hyperprior:
    """Independent normal priors on theta = (log variance, log alpha), cut off at three sd."""

    centre: Floats
    sd: Floats

    @classmethod
    def weak(cls, grid_shape: tuple[int, int]) -> "Hyperprior":
        """Wide enough to matter only where the counts say next to nothing about the field."""
        return cls(np.log([2.0, max(2.0, max(grid_shape) / 16)]), np.array([2.5, 1.25]))

    def clip(self, theta: Floats) -> Floats:
        return np.clip(theta, self.centre - 3 * self.sd, self.centre + 3 * self.sd)


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    posterior: Approximation
    iterations: int
    converged: bool


def estimate_covariance(
    problem: Problem, hyperprior: Hyperprior, theta: Floats, posterior: Approximation
) -> Estimate:
    correction, radius, distance = np.eye(2), 1.0, np.inf
    step: Floats = np.zeros(2)
    last_scoring = step
    for iteration in range(1, MOST_ITERATIONS + 1):
        # While theta is far off, a rough mode points the same way as an exact one.
        tolerance = float(np.clip(0.1 * distance, 0.02, 1.0))
        posterior = find_mode(problem, Precision(problem.lattice, theta), posterior, tolerance)
        score, information, drifts = _score(posterior)
        score -= (theta - hyperprior.centre) / hyperprior.sd**2
        information += np.diag(hyperprior.sd**-2)
        # A parameter that presses against its bound stays there while the other is solved for.
        free = hyperprior.clip(theta + 1e-6 * np.sign(score)) != theta
        scoring = np.zeros(2)
        scoring[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])

        if step.any():
            surprise = last_scoring - scoring - correction @ step
            correction += np.outer(surprise, step) / (step @ step)
            overshot = scoring @ step < -0.7 * abs(last_scoring @ step)
            radius = np.abs(step).max() / 2 if overshot else min(1.0, 1.5 * radius)
        if np.linalg.eigvals(correction).real.min() < 0.05 or not free.all():
            correction = np.eye(2)
        step, last_scoring = np.linalg.solve(correction, scoring).astype(float), scoring
        distance = float(np.sqrt(step @ information @ step))
        step = hyperprior.clip(theta + step / max(1.0, np.abs(step).max() / radius)) - theta

        theta = theta + step
        latent = posterior.latent.moved(drifts[0], step[0]).moved(drifts[1], step[1])
        posterior = replace(posterior, latent=latent)
        if distance < TOLERANCE and posterior.converged:
            return Estimate(theta, posterior, iteration, converged=True)
    return Estimate(theta, posterior, MOST_ITERATIONS, converged=False)


def _score(posterior: Approximation) -> tuple[Floats, Floats, list[Latent]]:
    """The score in theta, its average information, and how the mode moves with each parameter."""
    gaussian, latent = posterior.gaussian, posterior.latent
    prior = gaussian.prior
    pulls = prior.slopes_times(latent.z)
    score = (prior.log_determinant_slopes() - pulls @ latent.z - gaussian.slope_traces()) / 2
    drifts = [gaussian.solve(Latent(-pull, np.zeros_like(latent.beta))) for pull in pulls]
    held_back = [prior.solve(pull) + drift.z for pull, drift in zip(pulls, drifts, strict=True)]
    information = pulls @ np.transpose(held_back) / 2
    # The average information vanishes with the fitted field, but the likelihood's curvature does
    # not. It then comes from the degrees of freedom that the field has and does not use.
    unused = max(0.0, pulls[0] @ latent.z / 2 - score[0])
    return score, information + unused * np.diag([1.0, 4.0]), drifts
