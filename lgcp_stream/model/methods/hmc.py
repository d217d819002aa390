"""Full Bayes by Hamiltonian Monte Carlo, as in section 2.2 of Teng, Nathoo and Johnson (2017).

A position is the white noise behind the field, then the coefficients, then theta. The mass follows
the posterior's Gauss-Newton curvature. With a diagonal one, a few busy cells would set the step.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.hyperprior import Hyperprior
from lgcp_stream.model.fields.spectral.whitened import Waves
from lgcp_stream.model.inference.gaussian import Problem
from lgcp_stream.model.inference.mode import find_mode
from lgcp_stream.model.inference.sampling.chains import run_chains
from lgcp_stream.model.inference.solution import Chains, Solution
from lgcp_stream.model.methods.laplace_search import evidence_maximum
from lgcp_stream.model.methods.task import Task

# The share of the data's curvature in the noise's mass. When theta moves, the noise must follow a
# curved ridge, which it cannot do if it is as heavy as the ridge is narrow.
LIGHTNESS = 0.003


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
    complaints = run.complaints(np.moveaxis(run.numbers, 2, 0))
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
        converged=not complaints,
        notes=complaints,
        chains=Chains(beta, sampled, run.statistics),
    )


def posterior_of(task: Task) -> tuple["Posterior", Floats]:
    """The target, and the position of the fast fit's mode. Any dispersion stays at that fit's."""
    hyperprior = task.parameters.hyperprior(task.options.prior)
    found, _ = evidence_maximum(task, hyperprior)
    mode = find_mode(found.posterior, 0.1)
    (rows, columns) = task.data.counts.shape
    fast = mode.gaussian.problem
    problem = task.problem(task.options.spectral_field_on((rows, columns)))
    likelihood = replace(problem.likelihood, dispersion=fast.likelihood.dispersion)
    waves = Waves(task.options.covariance, (rows, columns), 1.3 * np.exp(found.theta[1]))
    target = Posterior(replace(problem, likelihood=likelihood), waves, hyperprior)

    z, residual, curvature = (
        fast.field.crop(values).ravel()
        for values in (mode.latent.z, mode.residual, mode.gaussian.curvature)
    )
    noise = _NoiseCurvature(waves, target.amplitudes(found.theta)[0], curvature)
    return target, np.r_[noise.explain(residual + curvature * z), mode.latent.beta, found.theta]


@dataclass(frozen=True)
class Posterior:
    problem: Problem
    waves: Waves
    hyperprior: Hyperprior

    def parts(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        return position[: self.waves.size], position[self.waves.size : -2], position[-2:]

    def amplitudes(self, theta: Floats) -> tuple[Floats, Floats]:
        """With their slopes against log scale."""
        sd = np.exp(theta[0] / 2)
        (values, slopes) = self.waves.amplitudes(theta[1])
        return sd * values, sd * slopes

    def eta(self, position: Floats) -> Floats:
        noise, beta, theta = self.parts(position)
        return self.waves.field(self.amplitudes(theta)[0] * noise) + beta @ self.problem.design

    def evaluate(self, position: Floats) -> tuple[float, Floats]:
        problem = self.problem
        (noise, beta, theta) = self.parts(position)
        if (self.hyperprior.clip(theta) != theta).any():
            return -np.inf, position
        amplitudes, slopes = self.amplitudes(theta)
        z = self.waves.field(amplitudes * noise)
        eta = z + beta @ problem.design
        residual, _ = problem.likelihood.slopes(eta)
        by_wave = self.waves.transposed(residual)
        log_prior, prior_slope, _ = self.hyperprior.terms(theta)
        gradient = np.concatenate(
            [
                amplitudes * by_wave - noise,
                problem.design @ residual - problem.ridge * beta,
                prior_slope + np.array([residual @ z / 2, by_wave @ (slopes * noise)]),
            ]
        )
        log_prior -= float(noise @ noise + problem.ridge @ beta**2) / 2
        return float(problem.likelihood.log_terms(eta).sum() + log_prior), gradient

    def mass(self, positions: list[Floats]) -> "_Mass":
        """From the model linearised about their mean field."""
        problem = self.problem
        waves = self.waves
        _, beta, theta = self.parts(sum(positions, 0 * positions[0]) / len(positions))
        etas = np.array([self.eta(position) for position in positions])
        residual, curvature = np.mean(problem.likelihood.slopes(etas), axis=1)
        amplitudes, slopes = self.amplitudes(theta)
        block = _NoiseCurvature(waves, amplitudes, curvature)
        light = _NoiseCurvature(waves, amplitudes, LIGHTNESS * curvature)
        # The draws' own mean noise is mostly Monte Carlo error, so it is inferred from the field.
        pseudo_data = residual + curvature * (etas.mean(axis=0) - beta @ problem.design)
        noise = block.explain(pseudo_data)
        by_wave = waves.transposed(pseudo_data - curvature * waves.field(amplitudes * noise))

        changes = np.array([amplitudes / 2, slopes])
        effects = np.vstack([problem.design, *(waves.field(change * noise) for change in changes)])
        shear = -np.array([block.explain(curvature * effect) for effect in effects])
        left = effects + [waves.field(amplitudes * row) for row in shear]
        # The floor is for a field so faint that its mean says nothing of theta.
        prior = np.r_[problem.ridge, np.maximum(self.hyperprior.terms(theta)[2], 0.5)]
        spread = np.linalg.inv(shear @ shear.T + curvature * left @ left.T + np.diag(prior))
        # A wave that grows also takes a larger gradient from the residuals.
        shear[-2:] += [block.solve_exactly(change * by_wave) for change in changes]
        return _Mass(light, shear, np.linalg.cholesky(spread).astype(float))


class _NoiseCurvature:
    """Near I + J'C J, where J takes the noise to the field.

    The busiest cells enter exactly, by Woodbury's identity. The others enter by their mean.
    """

    def __init__(self, waves: Waves, amplitudes: Floats, curvature: Floats) -> None:
        self._waves = waves
        self._amplitudes = amplitudes
        self._curvature = curvature
        count = int(np.clip(len(curvature) // 16, 200, 1000))
        self._cells = np.argsort(-curvature)[: min(count, np.count_nonzero(curvature))]
        self._root = np.sqrt(curvature[self._cells])
        rest = (curvature.sum() - self._root @ self._root) / (waves.size - len(self._cells))
        self._diagonal = 1 + max(rest, 0.0) * waves.spectrum(amplitudes)
        self._eased = amplitudes / self._diagonal
        among = waves.covariance(amplitudes / np.sqrt(self._diagonal), self._cells)
        inner = np.eye(len(among)) + self._root[:, None] * among * self._root
        self._gain = self._root[:, None] * np.linalg.inv(inner) * self._root

    def draw(self, rng: np.random.Generator) -> Floats:
        busy = self._from_cells(self._root * rng.standard_normal(len(self._root)))
        return np.sqrt(self._diagonal) * rng.standard_normal(len(busy)) + self._amplitudes * busy

    def solve(self, gradient: Floats) -> Floats:
        in_cells = self._waves.field(self._eased * gradient)[self._cells]
        return gradient / self._diagonal - self._eased * self._from_cells(self._gain @ in_cells)

    def explain(self, gradient: Floats) -> Floats:
        """The noise with which the field answers a gradient on its cells."""
        return self.solve_exactly(self._amplitudes * self._waves.transposed(gradient))

    def solve_exactly(self, gradient: Floats) -> Floats:
        """With every cell's curvature."""
        waves = self._waves
        amplitudes = self._amplitudes
        size = self._waves.size

        def times(noise: Floats) -> Floats:
            z = waves.field(amplitudes * noise)
            return noise + amplitudes * waves.transposed(self._curvature * z)

        exact, near = (LinearOperator((size, size), f, dtype=float) for f in (times, self.solve))
        return cg(exact, gradient, rtol=1e-6, maxiter=500, M=near)[0]

    def _from_cells(self, values: Floats) -> Floats:
        grid = np.zeros(len(self._curvature))
        grid[self._cells] = values
        return self._waves.transposed(grid)


@dataclass(frozen=True)
class _Mass:
    """When the coefficients or theta move, the noise moves with them so that the fit holds."""

    noise: _NoiseCurvature
    shear: Floats  # that move, for each of them
    root: Floats  # of their covariance

    def momentum(self, rng: np.random.Generator) -> Floats:
        of_noise = self.noise.draw(rng)
        own = np.linalg.solve(self.root.T, rng.standard_normal(len(self.root)))
        return np.concatenate([of_noise, own - self.shear @ of_noise])

    def velocity(self, momentum: Floats) -> Floats:
        of_noise = momentum[: -len(self.root)]
        rest = momentum[-len(self.root) :]
        own = self.root @ (self.root.T @ (rest + self.shear @ of_noise))
        return np.concatenate([self.noise.solve(of_noise) + own @ self.shear, own])
