"""Full Bayes by Hamiltonian Monte Carlo, as in section 2.2 of Teng, Nathoo and Johnson (2017).

A position is the white noise behind the field, then the coefficients, then theta. The mass follows
the posterior's Gauss-Newton curvature. With a diagonal one, a few busy cells would set the step.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import Hyperprior
from lgcp_stream.model.fields.spectral.whitened import FourierBasis
from lgcp_stream.model.inference.gaussian import Problem
from lgcp_stream.model.inference.mode import find_mode
from lgcp_stream.model.inference.sampling.chains import run_chains
from lgcp_stream.model.inference.solution import Chains, Solution
from lgcp_stream.model.methods.laplace_search import maximise_marginal_likelihood
from lgcp_stream.model.methods.task import Task

# The share of the data's curvature in the noise's mass. When theta moves, the noise must follow a
# curved ridge, which it cannot do if it is as heavy as the ridge is narrow.
CURVATURE_SHARE = 0.003


def solve_hmc(task: Task) -> Solution:
    size = task.run_size()  # refuses before any work is done
    target, start = posterior_of(task)
    shape = task.data.counts.shape
    terms = len(target.problem.design)

    def record(position: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        _, beta, theta = target.parts(position)
        named = task.parameters.named(theta)
        return target.eta(position).reshape(shape), np.r_[beta, named["variance"], named["range"]]

    run = run_chains(size, task.options.seed, target, start, record)
    beta = run.numbers[..., :terms]
    sampled = {"variance": run.numbers[..., -2], "range": run.numbers[..., -1]}
    problems = run.problems(np.moveaxis(run.numbers, 2, 0))
    return Solution(
        beta.mean(axis=(0, 1)),
        np.atleast_2d(np.cov(beta.reshape(-1, terms).T)),
        *run.posterior.moments(),
        run.posterior,
        parameters={
            **{name: float(draws.mean()) for name, draws in sampled.items()},
            **target.problem.likelihood.parameters(),
        },
        iterations=len(run.posterior.draws),
        converged=not problems,
        notes=problems,
        chains=Chains(beta, sampled, run.statistics),
    )


def posterior_of(task: Task) -> tuple["Posterior", Floats]:
    """Return the target, and the position of the fast fit's mode.

    Any dispersion stays at that fit's.
    """
    hyperprior = task.parameters.hyperprior(task.options.prior)
    found, _ = maximise_marginal_likelihood(task, hyperprior)
    mode = find_mode(found.posterior, 0.1)
    rows, columns = task.data.counts.shape
    laplace_problem = mode.gaussian.problem
    problem = task.problem(task.options.spectral_field_on((rows, columns)))
    likelihood = replace(problem.likelihood, dispersion=laplace_problem.likelihood.dispersion)
    basis = FourierBasis(task.options.covariance, (rows, columns), 1.3 * np.exp(found.theta[1]))
    target = Posterior(replace(problem, likelihood=likelihood), basis, hyperprior)

    z, residual, curvature = (
        laplace_problem.field.crop(values).ravel()
        for values in (mode.latent.z, mode.residual, mode.gaussian.curvature)
    )
    noise = _NoiseCurvature(basis, target.amplitudes(found.theta)[0], curvature)
    return target, np.r_[noise.response_to(residual + curvature * z), mode.latent.beta, found.theta]


@dataclass(frozen=True)
class Posterior:
    """The log posterior of the white noise, the coefficients and theta."""

    problem: Problem
    basis: FourierBasis
    hyperprior: Hyperprior

    def parts(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        return position[: self.basis.size], position[self.basis.size : -2], position[-2:]

    def amplitudes(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the Fourier amplitudes, and their derivatives in log scale."""
        sd = np.exp(theta[0] / 2)
        values, derivatives = self.basis.amplitudes(theta[1])
        return sd * values, sd * derivatives

    def eta(self, position: Floats) -> Floats:
        noise, beta, theta = self.parts(position)
        return self.basis.field(self.amplitudes(theta)[0] * noise) + beta @ self.problem.design

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        problem = self.problem
        noise, beta, theta = self.parts(position)
        if (self.hyperprior.clip(theta) != theta).any():
            return -np.inf, position
        amplitudes, derivatives = self.amplitudes(theta)
        z = self.basis.field(amplitudes * noise)
        eta = z + beta @ problem.design
        residual, _ = problem.likelihood.derivatives(eta)
        by_frequency = self.basis.transposed(residual)
        log_prior, prior_gradient, _ = self.hyperprior.terms(theta)
        gradient = np.concatenate(
            [
                amplitudes * by_frequency - noise,
                problem.design @ residual - problem.beta_precision * beta,
                prior_gradient + np.array([residual @ z / 2, by_frequency @ (derivatives * noise)]),
            ]
        )
        log_prior -= float(noise @ noise + problem.beta_precision @ beta**2) / 2
        return float(problem.likelihood.log_terms(eta).sum() + log_prior), gradient

    def mass(self, positions: list[Floats]) -> "_MassMatrix":
        """Return a mass matrix from the model, linearised about the positions' mean field."""
        problem = self.problem
        basis = self.basis
        _, beta, theta = self.parts(sum(positions, 0 * positions[0]) / len(positions))
        etas = np.array([self.eta(position) for position in positions])
        residual, curvature = np.mean(problem.likelihood.derivatives(etas), axis=1)
        amplitudes, derivatives = self.amplitudes(theta)
        block = _NoiseCurvature(basis, amplitudes, curvature)
        light = _NoiseCurvature(basis, amplitudes, CURVATURE_SHARE * curvature)
        # The draws' own mean noise is mostly Monte Carlo error, so it is inferred from the field.
        pseudo_data = residual + curvature * (etas.mean(axis=0) - beta @ problem.design)
        noise = block.response_to(pseudo_data)
        by_frequency = basis.transposed(pseudo_data - curvature * basis.field(amplitudes * noise))

        changes = np.array([amplitudes / 2, derivatives])
        effects = np.vstack([problem.design, *(basis.field(change * noise) for change in changes)])
        shear = -np.array([block.response_to(curvature * effect) for effect in effects])
        left = effects + [basis.field(amplitudes * row) for row in shear]
        # The floor is for a field so faint that its mean says nothing of theta.
        prior = np.r_[problem.beta_precision, np.maximum(self.hyperprior.terms(theta)[2], 0.5)]
        covariance = np.linalg.inv(shear @ shear.T + curvature * left @ left.T + np.diag(prior))
        # An amplitude that grows also takes a larger gradient from the residuals.
        shear[-2:] += [block.solve_exactly(change * by_frequency) for change in changes]
        return _MassMatrix(light, shear, np.linalg.cholesky(covariance).astype(float))


class _NoiseCurvature:
    """Near I + J'C J, where J takes the noise to the field.

    The busiest cells enter exactly, by Woodbury's identity. The others enter by their mean.
    """

    def __init__(self, basis: FourierBasis, amplitudes: Floats, curvature: Floats) -> None:
        self._basis = basis
        self._amplitudes = amplitudes
        self._curvature = curvature
        count = int(np.clip(len(curvature) // 16, 200, 1000))
        self._cells = np.argsort(-curvature)[: min(count, np.count_nonzero(curvature))]
        self._root = np.sqrt(curvature[self._cells])
        rest = (curvature.sum() - self._root @ self._root) / (basis.size - len(self._cells))
        self._diagonal = 1 + max(rest, 0.0) * basis.spectrum(amplitudes)
        self._scaled_amplitudes = amplitudes / self._diagonal
        cell_covariance = basis.covariance(amplitudes / np.sqrt(self._diagonal), self._cells)
        inner = np.eye(len(cell_covariance)) + self._root[:, None] * cell_covariance * self._root
        self._gain = self._root[:, None] * np.linalg.inv(inner) * self._root

    def draw(self, rng: np.random.Generator) -> Floats:
        busy = self._from_cells(self._root * rng.standard_normal(len(self._root)))
        return np.sqrt(self._diagonal) * rng.standard_normal(len(busy)) + self._amplitudes * busy

    def solve(self, gradient: Floats) -> Floats:
        in_cells = self._basis.field(self._scaled_amplitudes * gradient)[self._cells]
        return gradient / self._diagonal - self._scaled_amplitudes * self._from_cells(
            self._gain @ in_cells
        )

    def response_to(self, gradient: Floats) -> Floats:
        """Return the noise with which the field answers a gradient on its cells."""
        return self.solve_exactly(self._amplitudes * self._basis.transposed(gradient))

    def solve_exactly(self, gradient: Floats) -> Floats:
        """Solve with every cell's curvature, by conjugate gradients."""
        basis = self._basis
        amplitudes = self._amplitudes
        size = self._basis.size

        def times(noise: Floats) -> Floats:
            z = basis.field(amplitudes * noise)
            return noise + amplitudes * basis.transposed(self._curvature * z)

        exact, near = (LinearOperator((size, size), f, dtype=float) for f in (times, self.solve))
        return cg(exact, gradient, rtol=1e-6, maxiter=500, M=near)[0]

    def _from_cells(self, values: Floats) -> Floats:
        grid = np.zeros(len(self._curvature))
        grid[self._cells] = values
        return self._basis.transposed(grid)


@dataclass(frozen=True)
class _MassMatrix:
    """A mass matrix under which the noise moves with the coefficients and theta, so that the fit
    holds.
    """

    noise: _NoiseCurvature
    shear: Floats  # that move, for each of them
    root: Floats  # of their covariance

    def momentum(self, rng: np.random.Generator) -> Floats:
        noise_momentum = self.noise.draw(rng)
        own = np.linalg.solve(self.root.T, rng.standard_normal(len(self.root)))
        return np.concatenate([noise_momentum, own - self.shear @ noise_momentum])

    def velocity(self, momentum: Floats) -> Floats:
        noise_momentum = momentum[: -len(self.root)]
        rest = momentum[-len(self.root) :]
        own = self.root @ (self.root.T @ (rest + self.shear @ noise_momentum))
        return np.concatenate([self.noise.solve(noise_momentum) + own @ self.shear, own])
