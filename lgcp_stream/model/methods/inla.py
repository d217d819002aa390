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
from lgcp_stream.model.inference.expectation_propagation import propagate, solution_of
from lgcp_stream.model.inference.mode import find_exact_mode
from lgcp_stream.model.inference.posterior import FieldPosterior
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.inference.theta_search import Objective, Point
from lgcp_stream.model.methods.laplace_search import evidence_maximum, probe_notes
from lgcp_stream.model.methods.task import Task

STEP = 1.25  # between nodes, in posterior sd
DEEPEST = 4.0  # a node whose log density is further below the top has no neighbours added
MAX_NODES = 200
_TOLERANCE = 0.02  # of the mode at each node
_NEIGHBOURS = ((1, 0), (-1, 0), (0, 1), (0, -1))

Place = tuple[int, int]


def solve_inla(task: Task) -> Solution:
    hyperprior = task.parameters.hyperprior(task.options.prior or PCPrior())
    found, ridge = evidence_maximum(task, hyperprior)
    objective = Objective(hyperprior, find_exact_mode, marginal=True)
    centre = objective.at(found.theta, found.posterior, _TOLERANCE)
    # Steps along the axes of the posterior's ellipse, as rows. Where it is nearly flat, a step of
    # one sd would be too long to integrate along.
    variances, vectors = np.linalg.eigh(ridge.covariance)
    axes = STEP * (vectors * np.sqrt(variances.clip(max=2 / 3))).T
    heights, solutions, whole = _explore(centre, axes, objective)

    places = np.array([*heights])
    log_density = np.array([*heights.values()])
    marginals = _marginals(places, log_density, centre.theta, axes, task.parameters, hyperprior)
    means = {name: float(np.trapezoid(x * p, x)) for name, (x, p) in marginals.items()}
    mixed = _mixture(solutions, softmax(log_density))
    return replace(
        mixed,
        parameters={**means, **mixed.parameters},
        marginals=marginals,
        iterations=found.iterations + len(solutions),
        converged=found.converged and mixed.converged and whole,
        notes=probe_notes(found, ridge),
    )


def _explore(
    centre: Point, axes: Floats, objective: Objective
) -> tuple[dict[Place, float], list[Solution], bool]:
    """Each node's log density and posterior, the highest first, and whether that is all of them."""

    def solution(node: Point) -> Solution:
        # Factorised again, since later nodes have overwritten the factor that all share.
        gaussian = node.posterior.gaussian.updated(node.posterior.gaussian.curvature)
        posterior = propagate(replace(node.posterior, gaussian=gaussian), 2.0)
        found = solution_of(posterior, node.theta)
        return replace(found, beta_covariance=beta_covariance(posterior))

    heights = {(0, 0): 0.0}
    solutions = [solution(centre)]
    frontier = [(0.0, (0, 0), centre)]
    while frontier and len(heights) < MAX_NODES:
        _, place, node = heapq.heappop(frontier)
        for down, across in _NEIGHBOURS:
            near = (place[0] + down, place[1] + across)
            step = np.array([down, across]) @ axes
            theta = node.theta + step
            if near in heights or (objective.hyperprior.clip(theta) != theta).any():
                continue
            new = objective.at(theta, node.carried_to(theta), _TOLERANCE)
            heights[near] = heights[place] + (node.score + new.score) @ step / 2
            solutions.append(solution(new))
            if heights[near] > max(heights.values()) - DEEPEST:
                heapq.heappush(frontier, (-heights[near], near, new))
    return heights, solutions, not frontier


def _mixture(solutions: list[Solution], weights: Floats) -> Solution:
    """Moments are the mixture's. For quantiles, each cell's mixture of cavities is made normal."""

    def mean(values: list[Floats]) -> Floats:
        return np.tensordot(weights, values, 1)

    def moments(means: list[Floats], variances: list[Floats]) -> tuple[Floats, Floats]:
        centre = mean(means)
        return centre, mean(variances) + mean([(m - centre) ** 2 for m in means])

    beta = mean([s.beta for s in solutions])
    spreads = [s.beta_covariance + np.outer(s.beta - beta, s.beta - beta) for s in solutions]
    log_intensity, variance = moments(
        [s.log_intensity for s in solutions], [s.log_intensity_sd**2 for s in solutions]
    )
    fields = [s.posterior for s in solutions if isinstance(s.posterior, FieldPosterior)]
    cavity = moments([f.mean for f in fields], [f.variance for f in fields])
    return replace(
        solutions[0],
        beta=beta,
        beta_covariance=mean(spreads),
        intensity=mean([s.intensity for s in solutions]),
        log_intensity=log_intensity,
        log_intensity_sd=np.sqrt(variance),
        posterior=replace(fields[0], mean=cavity[0], variance=cavity[1]),
        converged=bool(weights @ [s.converged for s in solutions] > 0.99),
    )


def _marginals(
    places: Floats,
    log_density: Floats,
    centre: Floats,
    axes: Floats,
    parameters: Parameters,
    hyperprior: Hyperprior,
) -> dict[str, tuple[Floats, Floats]]:
    """The densities of the variance and the range, from a smooth surface through the nodes."""
    thetas = centre + places @ axes
    reach = np.abs(axes).sum(axis=0)
    low = hyperprior.clip(thetas.min(0) - reach)
    high = hyperprior.clip(thetas.max(0) + reach)
    lines = np.linspace(low, high, 161)
    grid = np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1).reshape(-1, 2)
    fine = (grid - centre) @ np.linalg.inv(axes)

    def bell(points: Floats) -> Floats:
        return -(STEP**2) * (points**2).sum(axis=1) / 2

    rest = RBFInterpolator(places, log_density - bell(places), kernel="cubic", degree=1)
    covered = KDTree(places).query(fine)[0] <= 1.5
    joint = softmax(np.where(covered, bell(fine) + rest(fine), -np.inf)).reshape(len(lines), -1)
    named = [parameters.named(theta) for theta in lines]
    marginals = {}
    for axis, name in enumerate(("variance", "range")):
        values = np.array([each[name] for each in named])
        density = joint.sum(axis=1 - axis) / np.gradient(values)
        marginals[name] = values, density / np.trapezoid(density, values)
    return marginals
