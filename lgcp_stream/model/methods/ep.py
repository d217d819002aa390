"""Theta at the maximum of expectation propagation's marginal likelihood."""

from dataclasses import replace

from lgcp_stream.model.inference.dispersion import with_dispersion
from lgcp_stream.model.inference.expectation_propagation import propagate
from lgcp_stream.model.inference.ridge import STRICT
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.inference.theta_search import Objective, search
from lgcp_stream.model.methods.laplace_search import maximise_marginal_likelihood, solution_by_ep
from lgcp_stream.model.methods.task import Task


def solve_ep(task: Task) -> Solution:
    """Fit by expectation propagation, from the Laplace fit, whose curvature serves for theta."""
    hyperprior = task.parameters.hyperprior()
    first, ridge = maximise_marginal_likelihood(task, hyperprior)
    objective = Objective(hyperprior, with_dispersion(propagate))
    found = search(objective, first.posterior, first.theta, STRICT)
    return solution_by_ep(
        task, replace(found, iterations=first.iterations + found.iterations), ridge
    )
