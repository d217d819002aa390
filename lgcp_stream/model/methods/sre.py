"""The spatial random effects model by Laplace-EM, after Sengupta and Cressie (2013).

One field gives one draw of eta, so the likelihood alone takes K to rank one, ever more slowly.
Here K has the weakest proper inverse Wishart prior, about a multiple of the identity.
"""

from dataclasses import dataclass, replace

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.reduced_rank import BasisFactor, BasisField, bisquares
from lgcp_stream.model.inference.dispersion import with_dispersion
from lgcp_stream.model.inference.expectation_propagation import ep_solution, propagate
from lgcp_stream.model.inference.gaussian import Approximation
from lgcp_stream.model.inference.mode import find_mode, initial_approximation
from lgcp_stream.model.inference.sampling.chains import run_chains
from lgcp_stream.model.inference.solution import Chains, Solution
from lgcp_stream.model.likelihood.base import Likelihood
from lgcp_stream.model.methods.task import Task

BASES = (2, 5, 10)
MAX_ITERATIONS = 300
TOLERANCE = 0.004  # on the relative change of K and of the fine-scale variance
# Weak inverse gamma priors keep both variances from creeping to 0 where there is no such variation.
_PRIOR_DEGREES = 1.0
_PRIOR_VARIANCE = 0.01
_MAX_VARIANCE = 25.0  # without a cap, log intensity plunges by hundreds far from any event


def solve_sre(task: Task) -> Solution:
    sampled = bool(task.options.draws or task.options.chains) and bool(task.run_size())
    shape = task.data.counts.shape
    field = BasisField(shape, bisquares(shape, task.options.bases or BASES))
    mode, theta, iterations, converged = laplace_em(task, field)

    prior = field.prior(theta)
    solution = ep_solution(propagate(mode), theta)
    smooth = float(np.sum(prior.covariance * field.gram)) / task.data.counts.size
    variances = {"variance": smooth + prior.fine_variance, "fine_variance": prior.fine_variance}
    solution = replace(
        solution,
        parameters={**variances, **solution.parameters},
        iterations=iterations,
        converged=converged and solution.converged,
    )
    return _predicted_by_mcmc(task, mode, solution) if sampled else solution


def laplace_em(task: Task, field: BasisField) -> tuple[Approximation, Floats, int, bool]:
    """Return the mode at the estimate, its theta, the iterations and whether they converged."""
    # The paper's start: a tenth of the variance is on the fine scale.
    theta = np.r_[np.log(0.1), 0.9 / field.unit_variance * np.eye(len(field.functions)).ravel()]
    mode = initial_approximation(task.problem(field), field.prior(theta))
    refine = with_dispersion(find_mode)
    for iteration in range(1, MAX_ITERATIONS + 1):
        mode = refine(mode, 0.05)
        new = _m_step(mode)
        changes = (
            abs(new[0] - theta[0]),
            np.linalg.norm((new - theta)[1:]) / np.linalg.norm(new[1:]),
        )
        if max(changes) < TOLERANCE or iteration == MAX_ITERATIONS:
            break
        theta = new
        mode = mode.extrapolate_to(new, mode.latent)
    return mode, theta, iteration, bool(mode.converged and max(changes) < TOLERANCE)


def _m_step(mode: Approximation) -> Floats:
    """Update both variances in MacKay's form, which has EM's fixed point and reaches it sooner."""
    gaussian = mode.gaussian
    factor = _factor(mode)
    qz = mode.latent.qz
    prior = factor.prior
    pseudo_energy = _PRIOR_DEGREES * _PRIOR_VARIANCE
    energy = prior.fine_variance**2 * (qz @ qz) + pseudo_energy
    fine_variance = energy / (gaussian.traces()[0] + _PRIOR_DEGREES)

    mean = prior.effects(qz)
    smoothed_design = prior.effects(gaussian.smoothed_design.qz)
    effect_covariance = (
        factor.effect_covariance + smoothed_design.T @ gaussian.beta_covariance @ smoothed_design
    )
    degrees = len(mean) - np.sum(effect_covariance * prior.precision)
    size = (mean @ mean + pseudo_energy) / (degrees + _PRIOR_DEGREES)
    size = np.minimum(size, _MAX_VARIANCE / prior.field.unit_variance)
    covariance = (
        np.outer(mean, mean) + effect_covariance + len(mean) * size * np.eye(len(mean))
    ) / (len(mean) + 1)
    return np.r_[np.log(fine_variance), covariance.ravel()]


def _factor(mode: Approximation) -> BasisFactor:
    assert isinstance(mode.gaussian.factor, BasisFactor)
    return mode.gaussian.factor


def _predicted_by_mcmc(task: Task, mode: Approximation, solution: Solution) -> Solution:
    """Return maps from the empirical predictive distribution, in which beta and theta
    are held fixed.
    """
    factor = _factor(mode)
    problem = mode.gaussian.problem
    prior = factor.prior
    observed = np.flatnonzero(task.data.observed)
    trend = solution.beta @ problem.design
    functions = prior.field.functions
    target = Predictive(
        factor, problem.likelihood.at(observed), observed, trend[observed], functions[:, observed]
    )

    def record(position: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        effects = position[: len(functions)]
        fine = rng.normal(0, prior.fine_variance**0.5, len(trend))
        fine[observed] = position[len(functions) :]
        return problem.field.crop(trend + effects @ functions + fine), effects

    # Expectation propagation has moved beta from the mode's, so the field makes up the difference.
    qz = factor.solve(
        mode.residual + factor.curvature * (mode.latent.log_intensity(problem) - trend)
    ).qz
    start = np.r_[prior.effects(qz), prior.fine_variance * qz[observed]]
    run = run_chains(task.run_size(), task.options.seed, target, start, record)
    effects = {f"effect_{k}": draws for k, draws in enumerate(np.moveaxis(run.numbers, 2, 0))}
    problems = run.problems(effects.values())
    intensity, mean, sd = run.posterior.moments()
    return replace(
        solution,
        intensity=intensity,
        log_intensity=mean,
        log_intensity_sd=sd,
        posterior=run.posterior,
        converged=solution.converged and not problems,
        notes=problems,
        chains=Chains(None, effects, run.statistics),
    )


@dataclass(frozen=True)
class Predictive:
    """The predictive distribution as a target for HMC, over eta and then xi in the
    observed cells.
    """

    factor: BasisFactor
    likelihood: Likelihood
    observed: Indices
    trend: Floats
    functions: Floats

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        prior = self.factor.prior
        effects, fine = np.split(position, [len(self.functions)])
        eta = self._eta(position)
        residual, _ = self.likelihood.derivatives(eta)
        qz = np.concatenate([prior.precision @ effects, fine / prior.fine_variance])
        gradient = np.concatenate([self.functions @ residual, residual]) - qz
        return float(self.likelihood.log_terms(eta).sum() - qz @ position / 2), gradient

    def mass(self, positions: list[Floats]) -> "_MassMatrix":
        """Return the Hessian, with each cell's mean curvature."""
        curvature = np.zeros(len(self.factor.curvature))
        each = [self.likelihood.derivatives(self._eta(position))[1] for position in positions]
        curvature[self.observed] = np.mean(each, axis=0)
        factor = self.factor.prior.factorise(curvature)
        return _MassMatrix(
            factor, self.functions, curvature[self.observed], factor.damping[self.observed]
        )

    def _eta(self, position: Floats) -> Floats:
        effects, fine = np.split(position, [len(self.functions)])
        return self.trend + effects @ self.functions + fine


@dataclass(frozen=True)
class _MassMatrix:
    factor: BasisFactor
    functions: Floats
    curvature: Floats
    damping: Floats

    def momentum(self, rng: np.random.Generator) -> Floats:
        prior = self.factor.prior
        cells = len(self.curvature)
        data_momentum = np.sqrt(self.curvature) * rng.standard_normal(cells)
        effect_momentum = np.linalg.cholesky(prior.precision) @ rng.standard_normal(
            len(self.functions)
        )
        fine_momentum = rng.standard_normal(cells) / np.sqrt(prior.fine_variance)
        return np.concatenate(
            [effect_momentum + self.functions @ data_momentum, fine_momentum + data_momentum]
        )

    def velocity(self, momentum: Floats) -> Floats:
        effect_momentum, fine_momentum = np.split(momentum, [len(self.functions)])
        reduced = effect_momentum - self.functions @ ((1 - self.damping) * fine_momentum)
        effects = self.factor.effect_covariance @ reduced
        fine = self.damping * (fine_momentum - self.curvature * (effects @ self.functions))
        return np.concatenate([effects, self.factor.prior.fine_variance * fine])
