"""Expectation propagation (Minka, 2001), which turns the Laplace fit into posterior means.

Where counts are sparse the posterior of log intensity is skewed: the mode is too high, and the
log-normal mean exp(mode + variance / 2) overshoots the total count by up to a factor of two. Here
each cell's Gaussian stand-in for its likelihood, its *site*, is adjusted until the Gaussian has
the mean and variance that the true likelihood would give that cell.
"""

from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.gaussian import (
    LARGEST_EXPONENT,
    Approximation,
    Latent,
    Problem,
    gradient,
    prior_force,
)
from lgcp_stream.model.lattice import Precision
from lgcp_stream.model.tilted import tilted_moments

MOST_SWEEPS = 100
MOST_MEAN_STEPS = 8
TOLERANCE = 5e-3  # the largest change still wanted in any mean or sd, as a share of the sd


@dataclass(frozen=True)
class Marginals:
    """The posterior of each cell's log intensity, and the mean of its intensity."""

    posterior: Approximation
    mean: Floats
    variance: Floats
    intensity: Floats


@dataclass(frozen=True)
class _Sites:
    """The sites that match the true likelihood's moments, and how far the Gaussian is from them."""

    latent: Latent
    residual: Floats
    curvature: Floats
    expected: Floats  # the posterior mean count
    mismatch: float


def propagate(problem: Problem, prior: Precision, start: Approximation) -> Marginals:
    """Update all sites at once, sweep after sweep.

    Means converge slowly and variances fast, but only variances need a new factor. So each sweep
    first settles the means with the factor it has, which cuts about twenty sweeps to three.
    """
    posterior, damping, last_mismatch = start, 1.0, np.inf
    for sweep in range(1, MOST_SWEEPS + 1):
        gaussian = posterior.gaussian
        sites = _settle_means(problem, prior, posterior)
        converged = sites.mismatch < TOLERANCE and gaussian.prior is prior
        if converged or sweep == MOST_SWEEPS:
            break
        worse, last_mismatch = sites.mismatch > last_mismatch, sites.mismatch
        damping = max(damping / 2, 0.1) if worse else min(1.0, 1.2 * damping)
        curvature = damping * sites.curvature + (1 - damping) * gaussian.curvature
        posterior = Approximation(
            sites.latent, sites.residual, gaussian.updated(prior, curvature), False
        )

    mean, variance = sites.latent.log_intensity(problem), gaussian.variances
    seen = problem.exposure > 0
    intensity = np.exp(np.minimum(mean + variance / 2, LARGEST_EXPONENT))
    intensity[seen] = sites.expected[seen] / problem.exposure[seen]
    posterior = Approximation(sites.latent, sites.residual, gaussian, converged)
    return Marginals(posterior, mean, variance, intensity)


def _settle_means(problem: Problem, prior: Precision, posterior: Approximation) -> _Sites:
    """Match the means by preconditioned steps, holding the variances where they are."""
    seen, variance = np.flatnonzero(problem.exposure), posterior.gaussian.variances
    counts, offset, sd = problem.counts[seen], np.log(problem.exposure[seen]), np.sqrt(variance)
    latent, gaussian, residual = posterior.latent, posterior.gaussian, posterior.residual.copy()
    curvature, expected = np.zeros((2, len(variance)))
    # The cavity is a cell's posterior without its own site.
    cavity_variance = (variance / np.maximum(1 - gaussian.curvature * variance, 1e-12))[seen]
    for _ in range(MOST_MEAN_STEPS):
        mean = latent.log_intensity(problem)[seen] + offset
        cavity_mean = mean - cavity_variance * residual[seen]
        tilted_mean, tilted_variance, expected[seen] = tilted_moments(
            counts, cavity_mean, cavity_variance
        )
        curvature[seen] = np.maximum(1 / tilted_variance - 1 / cavity_variance, 0.0)
        residual[seen] += (tilted_mean - mean) / tilted_variance

        force = gradient(problem, prior, latent, residual)
        step = gaussian.solve(force)
        change = step.log_intensity(problem)
        stiffness = prior_force(problem, prior, step).dot(step) + float(curvature @ change**2)
        mean_mismatch = float(np.abs(change / sd).max()) + 1e-300
        length = min(force.dot(step) / (stiffness + 1e-300), 1 / mean_mismatch)
        latent = latent.moved(step, length)
        residual -= curvature * length * change

        sd_mismatch = gaussian.sd_change(curvature)
        if mean_mismatch < max(TOLERANCE, 0.3 * sd_mismatch):
            break
    return _Sites(latent, residual, curvature, expected, max(mean_mismatch, sd_mismatch))
