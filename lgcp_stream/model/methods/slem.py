"""The estimator of Gelsinger et al. (2023): theta at Laplace-EM's fixed point."""

from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.methods.laplace_search import em_fixed_point, solution_by_ep
from lgcp_stream.model.methods.task import Task


def solve_slem(task: Task) -> Solution:
    return solution_by_ep(task, em_fixed_point(task))
