"""The covariance parameters at Laplace-EM's fixed point, reached by quasi-Newton steps.

EM stands still where the expected complete-data score is zero. Plain EM creeps towards that point
in hundreds of steps. Scoring with the average information (Gilmour, Thompson and Cullis, 1995),
corrected by Broyden's update for the change of the Poisson weights, needs about five.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.gaussian import Approximation, Latent

MOST_ITERATIONS = 60
# The last step is taken, and leaves about a tenth of its length as error. It must be this short
# both in standard errors of the parameters and in their logarithms.
TOLERANCE, LONGEST_LAST_STEP = 0.5, 0.025

# Brings an approximation to within a tolerance: Laplace's or expectation propagation's.
Refine = Callable[[Approximation, float], Approximation]


@dataclass(frozen=True)
class Hyperprior:
    """Independent normal priors on theta = (log variance, log scale), cut off at three sd."""

    centre: Floats
    sd: Floats

    @classmethod
    def weak(cls, grid_shape: tuple[int, ...]) -> "Hyperprior":
        """Wide enough to matter only where the counts say next to nothing about the field."""
        return cls(np.log([2.0, max(2.0, max(grid_shape) / 16)]), np.array([2.5, 1.25]))

    def clip(self, theta: Floats) -> Floats:
        return np.clip(theta, self.centre - 3 * self.sd, self.centre + 3 * self.sd)


@dataclass(frozen=True)
class Estimate:
    theta: Floats
    posterior: Approximation  # carried to theta, and not yet refined there
    iterations: int
    converged: bool


def estimate_covariance(
    posterior: Approximation,
    theta: Floats,
    hyperprior: Hyperprior,
    refine: Refine,
    strictness: float = 1.0,
) -> Estimate:
    """`posterior` is any approximation at `theta`. `strictness` divides the tolerances."""
    radius, distance, converged, iterations = 1.0, 2.0, False, 0
    step: Floats = np.zeros(2)
    last_scoring, correction = step, np.eye(2)
    while not converged and iterations < MOST_ITERATIONS:
        iterations += 1
        # While theta is far off, a rough posterior points the same way as an exact one.
        posterior = refine(posterior, float(np.clip(0.02 * distance, 0.02, 0.3)))
        score, information, drifts = _score(posterior)
        score -= (theta - hyperprior.centre) / hyperprior.sd**2
        information += np.diag(hyperprior.sd**-2)
        # A parameter that presses against its bound stays there while the other is solved for.
        free = hyperprior.clip(theta + 1e-6 * np.sign(score)) != theta
        scoring = np.zeros(2)
        scoring[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])

        if step.any():
            surprise = last_scoring - scoring - correction @ step
            correction = correction + np.outer(surprise, step) / (step @ step)
            overshot = scoring @ step < -0.7 * abs(last_scoring @ step)
            radius = np.abs(step).max() / 2 if overshot else min(1.0, 1.5 * radius)
        if np.linalg.eigvals(correction).real.min() < 0.05 or not free.all():
            correction = np.eye(2)
        step, last_scoring = np.linalg.solve(correction, scoring).astype(float), scoring
        distance, longest = float(np.sqrt(step @ information @ step)), np.abs(step).max()
        converged = bool(
            posterior.converged
            and distance * strictness < TOLERANCE
            and longest * strictness < LONGEST_LAST_STEP
        )

        step = hyperprior.clip(theta + step / max(1.0, longest / radius)) - theta
        theta = theta + step
        posterior = _carried(
            posterior, theta, posterior.latent.moved(drifts[0], step[0]).moved(drifts[1], step[1])
        )
    return Estimate(theta, posterior, iterations, converged)


def _score(posterior: Approximation) -> tuple[Floats, Floats, list[Latent]]:
    """The score in theta, its average information, and how the centre moves with each parameter."""
    gaussian, pull = posterior.gaussian, posterior.latent.pull
    pushes = gaussian.prior.slopes_times(pull)
    score = (pushes @ pull - gaussian.traces()) / 2
    held = gaussian.smooth(pushes)
    information = pushes @ np.transpose([back.pull for back in held])
    drifts = [
        Latent(push - back.z, -back.pull, -back.beta)
        for push, back in zip(pushes, held, strict=True)
    ]
    # The average information vanishes with the fitted field, but the likelihood's curvature does
    # not. It then comes from the degrees of freedom that the field has and does not use.
    unused = max(0.0, -pushes[0] @ pull / 2 - score[0])
    return score, (information + information.T) / 4 + unused * np.diag([1.0, 4.0]), drifts


def _carried(posterior: Approximation, theta: Floats, predicted: Latent) -> Approximation:
    problem = posterior.gaussian.problem
    gaussian, latent = posterior.gaussian.carried_to(problem.field.prior(theta), predicted)
    change = latent.log_intensity(problem) - posterior.latent.log_intensity(problem)
    return Approximation(
        latent, posterior.residual - gaussian.curvature * change, gaussian, converged=False
    )
