"""Nested Laplace (Rue, Martino and Chopin, 2009): the posterior summed over a lattice in theta.

The weights are Laplace's marginal likelihood. It is found by integrating its gradient from node to
node, so that no solver needs a determinant. Within each node, expectation propagation takes the
place of their simplified Laplace correction.
"""

import heapq
from dataclasses import replace

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from scipy.special import softmax

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import Hyperprior, Parameters, PCPrior
from lgcp_stream.model.inference.coefficient_errors import beta_covariance
from lgcp_stream.model.inference.expectation_propagation import ep_solution, propagate
from lgcp_stream.model.inference.mode import find_exact_mode
from lgcp_stream.model.inference.posterior import FieldPosterior
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.inference.theta_search import Objective, Point
from lgcp_stream.model.methods.laplace_search import maximise_marginal_likelihood, probe_notes
from lgcp_stream.model.methods.task import Task

STEP = 1.25  # between nodes, in posterior sd
MAX_LOG_DENSITY_DROP = (
    4.0  # a node whose log density is further below the top has no neighbours added
)
MAX_NODES = 200
_TOLERANCE = 0.02  # of the mode at each node
_NEIGHBOURS = ((1, 0), (-1, 0), (0, 1), (0, -1))

Node = tuple[int, int]


def solve_inla(task: Task) -> Solution:
    hyperprior = task.parameters.hyperprior(task.options.prior or PCPrior())
    found, ridge = maximise_marginal_likelihood(task, hyperprior)
    objective = Objective(hyperprior, find_exact_mode, marginal=True)
    centre = objective.at(found.theta, found.posterior, _TOLERANCE)
    # Steps along the axes of the posterior's ellipse, as rows. Where it is nearly flat, a step of
    # one sd would be too long to integrate along.
    variances, vectors = np.linalg.eigh(ridge.covariance)
    axes = STEP * (vectors * np.sqrt(variances.clip(max=2 / 3))).T
    log_densities, solutions, is_complete = _explore(centre, axes, objective)

    indices = np.array([*log_densities])
    log_density = np.array([*log_densities.values()])
    marginals = _marginals(indices, log_density, centre.theta, axes, task.parameters, hyperprior)
    means = {name: float(np.trapezoid(x * p, x)) for name, (x, p) in marginals.items()}
    mixed = _mixture(solutions, softmax(log_density))
    return replace(
        mixed,
        parameters={**means, **mixed.parameters},
        marginals=marginals,
        iterations=found.iterations + len(solutions),
        converged=found.converged and mixed.converged and is_complete,
        notes=probe_notes(found, ridge),
    )


def _explore(
    centre: Point, axes: Floats, objective: Objective
) -> tuple[dict[Node, float], list[Solution], bool]:
    """Return each node's log density and posterior, the highest first, and whether that is all."""

    def solution(node: Point) -> Solution:
        # Factorised again, since later nodes have overwritten the factor that all share.
        gaussian = node.posterior.gaussian.updated(node.posterior.gaussian.curvature)
        posterior = propagate(replace(node.posterior, gaussian=gaussian), 2.0)
        found = ep_solution(posterior, node.theta)
        return replace(found, beta_covariance=beta_covariance(posterior))

    log_densities = {(0, 0): 0.0}
    solutions = [solution(centre)]
    frontier = [(0.0, (0, 0), centre)]
    while frontier and len(log_densities) < MAX_NODES:
        _, index, node = heapq.heappop(frontier)
        for down, across in _NEIGHBOURS:
            neighbour = (index[0] + down, index[1] + across)
            step = np.array([down, across]) @ axes
            theta = node.theta + step
            if neighbour in log_densities or (objective.hyperprior.clip(theta) != theta).any():
                continue
            new = objective.at(theta, node.extrapolate_to(theta), _TOLERANCE)
            log_densities[neighbour] = log_densities[index] + (node.score + new.score) @ step / 2
            solutions.append(solution(new))
            if log_densities[neighbour] > max(log_densities.values()) - MAX_LOG_DENSITY_DROP:
                heapq.heappush(frontier, (-log_densities[neighbour], neighbour, new))
    return log_densities, solutions, not frontier


def _mixture(solutions: list[Solution], weights: Floats) -> Solution:
    """Mix the solutions' moments. For quantiles, each cell's mixture of cavities is made normal."""

    def mean(values: list[Floats]) -> Floats:
        return np.tensordot(weights, values, 1)

    def moments(means: list[Floats], variances: list[Floats]) -> tuple[Floats, Floats]:
        centre = mean(means)
        return centre, mean(variances) + mean([(m - centre) ** 2 for m in means])

    beta = mean([s.beta for s in solutions])
    covariances = [s.beta_covariance + np.outer(s.beta - beta, s.beta - beta) for s in solutions]
    log_intensity, variance = moments(
        [s.log_intensity for s in solutions], [s.log_intensity_sd**2 for s in solutions]
    )
    fields = [s.posterior for s in solutions if isinstance(s.posterior, FieldPosterior)]
    cavity = moments([f.mean for f in fields], [f.variance for f in fields])
    return replace(
        solutions[0],
        beta=beta,
        beta_covariance=mean(covariances),
        intensity=mean([s.intensity for s in solutions]),
        log_intensity=log_intensity,
        log_intensity_sd=np.sqrt(variance),
        posterior=replace(fields[0], mean=cavity[0], variance=cavity[1]),
        converged=bool(weights @ [s.converged for s in solutions] > 0.99),
    )


def _marginals(
    indices: Floats,
    log_density: Floats,
    centre: Floats,
    axes: Floats,
    parameters: Parameters,
    hyperprior: Hyperprior,
) -> dict[str, tuple[Floats, Floats]]:
    """Return the densities of the variance and the range, from a smooth surface through
    the nodes.
    """
    thetas = centre + indices @ axes
    reach = np.abs(axes).sum(axis=0)
    low = hyperprior.clip(thetas.min(0) - reach)
    high = hyperprior.clip(thetas.max(0) + reach)
    lines = np.linspace(low, high, 161)
    grid = np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1).reshape(-1, 2)
    fine = (grid - centre) @ np.linalg.inv(axes)

    def gaussian_log_density(points: Floats) -> Floats:
        return -(STEP**2) * (points**2).sum(axis=1) / 2

    interpolated_residual = RBFInterpolator(
        indices, log_density - gaussian_log_density(indices), kernel="cubic", degree=1
    )
    covered = KDTree(indices).query(fine)[0] <= 1.5
    joint = softmax(
        np.where(covered, gaussian_log_density(fine) + interpolated_residual(fine), -np.inf)
    ).reshape(len(lines), -1)
    named = [parameters.named(theta) for theta in lines]
    marginals = {}
    for axis, name in enumerate(("variance", "range")):
        values = np.array([each[name] for each in named])
        density = joint.sum(axis=1 - axis) / np.gradient(values)
        marginals[name] = values, density / np.trapezoid(density, values)
    return marginals
