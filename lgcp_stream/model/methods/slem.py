"""The methods "slem", "laplace" and "ep". All end in expectation propagation.

They differ in how they estimate the covariance: at Laplace-EM's fixed point, at the maximum of
Laplace's marginal likelihood, or at the maximum of expectation propagation's.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from lgcp_stream.arrays import Floats
from lgcp_stream.model.dispersion import with_dispersion
from lgcp_stream.model.em import Estimate, estimate_covariance
from lgcp_stream.model.hyperprior import Hyperprior
from lgcp_stream.model.laplace import find_exact_mode, find_mode, first_guess
from lgcp_stream.model.propagation import propagate, solution_of
from lgcp_stream.model.solution import Solution
from lgcp_stream.model.task import Task

# A cold fit of a grid six times this size starts from a fit to its busiest part.
PILOT_SIDE = 128
# On sparse counts the evidence has a long ridge, on which a short step does not mean arrival.
# Until a step has gone along it, the distance left can be fifteen times the step proposed.
RIDGE_STRICTNESS = 25.0


def solve_slem(task: Task) -> Solution:
    method, hyperprior = task.options.method, task.parameters.hyperprior()
    if method == "ep" and task.start is not None:
        # Laplace-EM would only lead away from an earlier "ep" fit's much larger variance.
        problem, theta = task.problem(), task.first_theta()
        mode = find_mode(first_guess(problem, problem.field.prior(theta)), 0.3)
        found = Estimate(theta, mode, iterations=0, converged=False)
    else:
        found = laplace_estimate(task, hyperprior, marginal=method == "laplace")
    iterations = found.iterations
    if method == "ep":
        found = estimate_covariance(
            found.posterior, found.theta, hyperprior, with_dispersion(propagate), RIDGE_STRICTNESS
        )
        iterations += found.iterations
    solution = solution_of(propagate(found.posterior), found.theta)
    return replace(
        solution,
        parameters={**task.parameters.named(found.theta), **solution.parameters},
        iterations=iterations,
        converged=solution.converged and found.converged,
    )


def solve_few(task: Task) -> Solution:
    """For a handful of events: the covariance stays at the centre of its prior."""
    problem, theta = task.problem(), task.parameters.hyperprior().centre
    mode = find_mode(first_guess(problem, problem.field.prior(theta)), 0.1)
    return solution_of(propagate(mode), theta)


def laplace_estimate(task: Task, hyperprior: Hyperprior, marginal: bool) -> Estimate:
    counts, theta = task.data.counts, task.first_theta()
    if task.start is None and counts.ndim == 2 and counts.size > 6 * PILOT_SIDE**2:
        pilot = task.cropped(_busiest_part(counts))
        theta = laplace_estimate(pilot, pilot.parameters.hyperprior(), marginal).theta
        theta = hyperprior.clip(theta)
    problem = task.problem()
    guess = first_guess(problem, problem.field.prior(theta))
    refine, strictness = (find_exact_mode, RIDGE_STRICTNESS) if marginal else (find_mode, 1.0)
    return estimate_covariance(
        guess, theta, hyperprior, with_dispersion(refine), strictness, marginal
    )


def _busiest_part(counts: Floats) -> tuple[slice, ...]:
    occupied = uniform_filter((counts > 0).astype(float), PILOT_SIDE, mode="constant")
    centre = np.unravel_index(occupied.argmax(), counts.shape)
    return tuple(
        slice(max(0, at - PILOT_SIDE // 2), at + PILOT_SIDE // 2) for at in map(int, centre)
    )
