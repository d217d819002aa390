"""Estimate a likelihood's dispersion, by how well each cell is predicted from all the others.

Under expectation propagation, the evidence has that same slope in the dispersion.
"""

from dataclasses import replace

import numpy as np

from lgcp_stream.model.inference.expectation_propagation import cavities
from lgcp_stream.model.inference.gaussian import Approximation, Refine

# A weak normal prior on the logarithm, which Poisson counts would take to minus infinity.
_PRIOR_MEAN = np.log(0.1)
_PRIOR_SD = 2.5
_MAX_DISPERSION = (
    30.0  # beyond it, zeros say so little that one count leaves the intercept unbounded
)
_MAX_STEPS = 20
_FINITE_DIFFERENCE = 0.05


def with_dispersion(refine: Refine) -> Refine:
    """Return `refine`, alternating with updates of the dispersion if the likelihood has one."""

    def refined(posterior: Approximation, tolerance: float) -> Approximation:
        posterior = refine(posterior, tolerance)
        if not posterior.gaussian.problem.likelihood.has_dispersion:
            return posterior
        last_step = 0.0
        moved = 0.0
        for _ in range(_MAX_STEPS):
            step = _newton_step(posterior)
            # The field takes up part of each change, which a secant allows for.
            gain = np.clip(moved / (last_step - step), 0.3, 5) if last_step - step and moved else 1
            last_step = step
            moved = float(np.clip(gain * step, -1, 1))
            current = posterior.gaussian.problem.likelihood.dispersion
            moved = min(moved, float(np.log(_MAX_DISPERSION / current)))
            if abs(moved) < tolerance / 4:
                return posterior
            posterior = refine(_rescaled(posterior, np.exp(moved)), tolerance)
        return replace(posterior, converged=False)

    return refined


def _newton_step(posterior: Approximation) -> float:
    likelihood = posterior.gaussian.problem.likelihood
    mean, variance = cavities(posterior)
    logs = np.log(likelihood.dispersion) + _FINITE_DIFFERENCE * np.array([-1, 0, 1])
    evidence = sum(
        part.log_evidence(mean[cells], variance[cells], np.exp(logs))
        for cells, part in likelihood.blocks
    )
    below, here, above = evidence - ((logs - _PRIOR_MEAN) / _PRIOR_SD) ** 2 / 2
    gradient = (above - below) / (2 * _FINITE_DIFFERENCE)
    curvature = (2 * here - above - below) / _FINITE_DIFFERENCE**2
    return float(gradient / max(curvature, abs(gradient), _PRIOR_SD**-2))


def _rescaled(posterior: Approximation, factor: float) -> Approximation:
    problem = posterior.gaussian.problem
    likelihood = replace(problem.likelihood, dispersion=problem.likelihood.dispersion * factor)
    gaussian = replace(posterior.gaussian, problem=replace(problem, likelihood=likelihood))
    return replace(posterior, gaussian=gaussian)
