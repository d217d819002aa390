"""The marginal likelihood along its ridge, which gives theta's last step and its uncertainty.

On sparse counts the data fix v / alpha^2 well and v itself badly, and along that ridge the average
information can be wrong threefold. So the score is taken at two points of the ridge, one on each
side of a rough estimate. Their difference gives the curvature, and their mean a Newton step.
"""

from dataclasses import dataclass, replace

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import Hyperprior
from lgcp_stream.model.inference.theta_search import Estimate, Objective, Point, search

# Each is a length in log v, and one in its standard errors. The shorter holds.
_FINITE_DIFFERENCE = (0.1, 0.25)  # from the rough estimate to each of the two points
_TRUST_RADIUS = (0.2, 1.0)  # the longest last step along the ridge
_TRUST_RADIUS_ACROSS = (0.1, 0.15)  # and in a log scale, at one v
# Where log v is vague, every standard error rests on the curvature, which must be taken nearer.
_MAX_STEP_TIMES_SE = 0.06
_TOLERANCE = 0.03  # of the posterior at each point
# The strictness of the search that comes first, and of one that must arrive by itself. On the
# ridge, the distance left can be fifteen times the step that a search proposes.
LOOSE = 0.05
STRICT = 25.0


@dataclass(frozen=True)
class RidgeProfile:
    """Theta's Laplace posterior, with derivatives of logarithms in log v along the ridge."""

    covariance: Floats  # of theta
    skewness: float  # of log v
    variances: Floats  # of each cell's eta
    variance_slopes: Floats
    error_slopes: Floats  # of each coefficient's standard error


def maximise(objective: Objective, rough: Estimate) -> tuple[Estimate, RidgeProfile]:
    """Finish a `LOOSE` search with a Newton step, or with a strict search if that step
    is too long.
    """
    found, ridge = _last_step(objective, rough)
    if not found.converged:
        found, ridge = _last_step(objective, found)
    if not found.converged:
        strict = search(objective, found.posterior, found.theta, STRICT)
        iterations = found.iterations + strict.iterations + 2
        found = replace(strict, iterations=iterations)
        ridge = _last_step(objective, strict)[1]
    return found, ridge


def _last_step(objective: Objective, rough: Estimate) -> tuple[Estimate, RidgeProfile]:
    rough_covariance = np.linalg.inv(rough.last.information).astype(float)
    # Steps are taken in this basis: along the ridge, and in each other parameter alone.
    basis = np.eye(len(rough_covariance))
    basis[0] = rough_covariance[0] / rough_covariance[0, 0]
    offset = _step_limit(_FINITE_DIFFERENCE, rough_covariance) * np.sign(
        rough.last.theta[0] - rough.theta[0] or 1
    )
    near = rough.theta + offset * basis[0]
    far = rough.theta - offset * basis[0]
    one = objective.at(near, rough.last.extrapolate_to(near), _TOLERANCE)
    first = one.posterior.gaussian
    variances = first.approximate_variances  # before the next point overwrites the factor
    other = objective.at(far, one.extrapolate_to(far), _TOLERANCE)

    # The curvature falls along the ridge, at about the rate that the average information does.
    ratio = np.linalg.inv(other.information)[0, 0] / np.linalg.inv(one.information)[0, 0]
    rate = float(np.log(ratio) / (2 * offset))
    move, hessian = _newton_step(one, other, basis, rate, objective.hyperprior)
    covariance = basis.T @ np.linalg.inv(hessian) @ basis
    step = move @ basis
    theta = objective.hyperprior.clip(rough.theta + step / max(1.0, np.abs(step).max()))
    converged = (
        abs(move[0]) < _step_limit(_TRUST_RADIUS, covariance)
        and abs(move[0]) * covariance[0, 0] ** 0.5 < _MAX_STEP_TIMES_SE
        and np.abs(move[1:]).max() < _step_limit(_TRUST_RADIUS_ACROSS, covariance)
        and one.posterior.converged
        and other.posterior.converged
    )
    last = other.posterior.gaussian
    derivatives = np.log(variances / last.approximate_variances) / (2 * offset)
    ridge = RidgeProfile(
        covariance,
        skewness=float(np.clip(-rate * covariance[0, 0] ** 0.5, -1, 1)),
        variances=variances * np.exp(derivatives * (theta - near)[0]),
        variance_slopes=derivatives,
        error_slopes=np.log(np.diag(first.beta_covariance) / np.diag(last.beta_covariance))
        / (4 * offset),
    )
    return Estimate(theta, other, rough.iterations + 2, bool(converged)), ridge


def _newton_step(
    one: Point, other: Point, basis: Floats, rate: float, prior: Hyperprior
) -> tuple[Floats, Floats]:
    """Return the step from between two points of the ridge, and minus the Hessian where it ends."""
    span = one.theta[0] - other.theta[0]
    hessian = basis @ (one.information + other.information) @ basis.T / 2
    hessian[0] = hessian[:, 0] = basis @ (other.score - one.score) / span
    explained = hessian[0, 1:] @ np.linalg.solve(hessian[1:, 1:], hessian[0, 1:])
    # Where the ridge seems flat, the prior sets a floor on its curvature.
    profile_curvature = max(hessian[0, 0] - explained, 0.5 / prior.sd[0] ** 2)
    hessian[0, 0] = explained + profile_curvature
    move = np.linalg.solve(hessian, basis @ (one.score + other.score) / 2)
    growth = np.clip(rate * move[0], -0.5, 0.5)
    move[0] *= 1 - growth / 2
    hessian[0, 0] = explained + profile_curvature * np.exp(growth)
    return move.astype(float), hessian


def _step_limit(limits: tuple[float, float], covariance: Floats) -> float:
    return min(limits[0], limits[1] * float(covariance[0, 0]) ** 0.5)
