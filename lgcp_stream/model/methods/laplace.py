"""Theta at the maximum of Laplace's marginal likelihood."""

from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.methods.laplace_search import maximise_marginal_likelihood, solution_by_ep
from lgcp_stream.model.methods.task import Task


def solve_laplace(task: Task) -> Solution:
    return solution_by_ep(task, *maximise_marginal_likelihood(task, task.parameters.hyperprior()))
