"""The search for theta under Laplace's approximation, with which most methods begin."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from lgcp_stream.arrays import Floats
from lgcp_stream.model.classical.occupancy import occupancy_theta
from lgcp_stream.model.fields.hyperprior import Hyperprior
from lgcp_stream.model.inference.coefficient_errors import beta_covariance
from lgcp_stream.model.inference.dispersion import with_dispersion
from lgcp_stream.model.inference.expectation_propagation import ep_solution, propagate
from lgcp_stream.model.inference.mode import find_exact_mode, find_mode, initial_approximation
from lgcp_stream.model.inference.ridge import LOOSE, RidgeProfile, maximise
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.inference.theta_search import Estimate, Objective, search
from lgcp_stream.model.methods.task import Task

# A cold fit of a grid six times this size starts from a fit to its busiest part.
PILOT_SIDE = 128
# In theory M probes add 1 / M of the score's own variance. On sparse counts the sd is up to three
# times that, and this bound holds for 19 seeds in 20.
_PROBE_NOISE = 6.0


def em_fixed_point(task: Task) -> Estimate:
    """Find theta at the fixed point of Laplace-EM."""
    counts = task.data.counts
    theta = task.first_theta()
    hyperprior = task.parameters.hyperprior()
    if task.start is None and counts.ndim == 2 and counts.size > 6 * PILOT_SIDE**2:
        theta = hyperprior.clip(em_fixed_point(task.cropped(_busiest_part(counts))).theta)
    return _search_with_refinement(task, Objective(hyperprior, with_dispersion(find_mode)), theta)


def maximise_marginal_likelihood(
    task: Task, hyperprior: Hyperprior
) -> tuple[Estimate, RidgeProfile]:
    """Find theta at the maximum of Laplace's marginal likelihood, with its uncertainty."""
    data = task.data
    theta = task.first_theta()
    if task.start is None and task.options.family == "poisson" and data.mesh is None:
        moment_estimate = occupancy_theta(data.counts, data.observed)
        theta = theta if moment_estimate is None else task.parameters.starting_from(moment_estimate)
    objective = Objective(hyperprior, with_dispersion(find_exact_mode), marginal=True)
    return maximise(objective, _search_with_refinement(task, objective, theta, LOOSE))


def solution_by_ep(task: Task, found: Estimate, ridge: RidgeProfile | None = None) -> Solution:
    """Return the posterior by expectation propagation at a theta, whose uncertainty a
    `ridge` adds.
    """
    posterior = propagate(found.posterior)
    solution = ep_solution(posterior, found.theta)
    if ridge:
        solution = replace(
            solution,
            beta_covariance=beta_covariance(posterior, ridge),
            intervals=task.parameters.intervals(found.theta, ridge.covariance, ridge.skewness),
        )
    return replace(
        solution,
        parameters={**task.parameters.named(found.theta), **solution.parameters},
        iterations=found.iterations,
        converged=solution.converged and found.converged,
        notes=probe_notes(found, ridge),
    )


def probe_notes(found: Estimate, ridge: RidgeProfile | None) -> tuple[str, ...]:
    """Return a note on the Monte Carlo error of the traces, if they came from random probes."""
    probes = found.last.posterior.gaussian.factor.random_probes()
    if not probes:
        return ()
    information = found.last.information
    response = (ridge.covariance if ridge else np.linalg.inv(information))[0]
    error = _PROBE_NOISE * np.sqrt(response @ information @ response / probes)
    return (
        f"random probes may have put the variance out by a factor of {np.exp(error):.2f}, and the "
        f"range and standard errors by less; probes={4 * probes} would halve that error",
    )


def _search_with_refinement(
    task: Task, objective: Objective, theta: Floats, strictness: float = 1.0
) -> Estimate:
    """Search, and again on closer nodes for as long as they are too coarse for the range found."""
    field = task.field()
    iterations = 0
    while True:
        guess = initial_approximation(task.problem(field), field.prior(theta))
        found = search(objective, guess, theta, strictness)
        theta = found.theta
        iterations += found.iterations
        if not field.is_too_coarse(theta):
            return replace(found, iterations=iterations)
        field = task.field(0.7 * np.exp(theta[1]))  # with room for the steps to come


def _busiest_part(counts: Floats) -> tuple[slice, ...]:
    occupied = uniform_filter((counts > 0).astype(float), PILOT_SIDE, mode="constant")
    centre = np.unravel_index(occupied.argmax(), counts.shape)
    return tuple(
        slice(max(0, at - PILOT_SIDE // 2), at + PILOT_SIDE // 2) for at in map(int, centre)
    )
