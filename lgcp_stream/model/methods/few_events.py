"""What stands in for every method when there are too few events to estimate the covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaincinv, ndtr, polygamma

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inference.expectation_propagation import ep_solution, propagate
from lgcp_stream.model.inference.mode import find_mode, initial_approximation
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.methods.task import Task


@dataclass(frozen=True)
class _ConstantRate:
    exposure: Floats

    def quantiles(self, scores: Floats) -> Floats:
        rates = gammaincinv(0.5, ndtr(scores)) / self.exposure.sum()
        return np.multiply.outer(np.log(rates), np.ones_like(self.exposure))

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        while True:
            yield np.full(self.exposure.shape, rng.standard_normal())


def solve_few(task: Task) -> Solution:
    """Fit a handful of events, with the covariance held at the centre of its prior."""
    problem = task.problem()
    theta = task.parameters.hyperprior().centre
    mode = find_mode(initial_approximation(problem, problem.field.prior(theta)), 0.1)
    return ep_solution(propagate(mode), theta)


def solve_empty(exposure: Floats) -> Solution:
    """Fit no events, as a constant rate, which under Jeffreys' prior is Gamma(1/2, exposure)."""
    log_mean = digamma(0.5) - np.log(exposure.sum())
    log_variance = float(polygamma(1, 0.5))
    return Solution(
        beta=np.array([log_mean]),
        beta_covariance=np.array([[log_variance]]),
        intensity=np.full(exposure.shape, 0.5 / exposure.sum()),
        log_intensity=np.full(exposure.shape, log_mean),
        log_intensity_sd=np.full(exposure.shape, np.sqrt(log_variance)),
        posterior=_ConstantRate(exposure),
    )
