"""Expectation propagation (Minka, 2001), which turns the Laplace fit into posterior means.

Where counts are sparse the posterior of log intensity is skewed: the mode is too high, and the
log-normal mean exp(mode + variance / 2) overshoots the total count by up to a factor of two. Here
each cell's Gaussian stand-in for its likelihood, its *site*, is adjusted until the Gaussian has
the mean and variance that the true likelihood would give that cell.

A site is kept as its curvature c and its slope r at the centre m. With v the variance of eta:

    cavity      N(m - s r, s), where s = v / (1 - c v)
    tilted      the cavity times the true likelihood
    new c       1 / Var(tilted) - 1 / s
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inference.gaussian import Approximation, Gaussian, Gradient, Latent
from lgcp_stream.model.inference.posterior import FieldPosterior
from lgcp_stream.model.inference.solution import Solution

MAX_SWEEPS = 100
MAX_MEAN_STEPS = 8
# The largest change still wanted in any cell's mean, and in its sd, as shares of the sd.
MEAN_TOLERANCE = 0.01
SD_TOLERANCE = 0.025
JOINT_TOLERANCE = 0.05  # the same of its sd, by the sites of all its neighbours together
LOG_STEP_THRESHOLD = 10.0  # times the tolerance of the sds, which only a mode misses by so much


@dataclass(frozen=True)
class _Sites:
    """The sites that match the true likelihood's moments, and how far the Gaussian is from them."""

    latent: Latent
    residual: Floats
    curvature: Floats
    mismatch: float  # in tolerances


def propagate(start: Approximation, slack: float = 1.0) -> Approximation:
    """Update all sites at once, sweep after sweep, to within `slack` times the tolerances.

    Means converge slowly and variances fast, but only variances need a new factor. So each sweep
    first settles the means with the factor it has, which cuts about twenty sweeps to two or three.
    """
    posterior = start
    damping = 1.0
    last_mismatch = np.inf
    for sweep in range(1, MAX_SWEEPS + 1):
        gaussian = posterior.gaussian
        sites = _match_means(posterior, slack, may_take_log_step=sweep == 1)
        converged = sites.mismatch < slack and gaussian.origin is None
        converged = converged and _joint_change(gaussian, sites.curvature) < slack * JOINT_TOLERANCE
        if converged or sweep == MAX_SWEEPS:
            break
        worse = sites.mismatch > last_mismatch
        last_mismatch = sites.mismatch
        damping = max(damping / 2, 0.1) if worse else min(1.0, 1.2 * damping)
        curvature = damping * sites.curvature + (1 - damping) * gaussian.curvature
        posterior = Approximation(sites.latent, sites.residual, gaussian.updated(curvature), False)
    return Approximation(sites.latent, sites.residual, gaussian, converged)


def cavities(posterior: Approximation) -> tuple[Floats, Floats]:
    """Return each cell's mean and variance of log intensity without its own site."""
    gaussian = posterior.gaussian
    eta = posterior.latent.log_intensity(gaussian.problem)
    return _cavities(eta, gaussian.variances, posterior.residual, gaussian.curvature)


def ep_solution(found: Approximation, theta: Floats) -> Solution:
    """Turn the result of `propagate` into a solution, whose parameters are the
    likelihood's alone.
    """
    gaussian = found.gaussian
    problem = found.gaussian.problem
    posterior = FieldPosterior(problem, theta, gaussian.curvature, *cavities(found), tilted=True)
    return Solution(
        beta=found.latent.beta,
        beta_covariance=gaussian.beta_covariance,
        intensity=posterior.intensity(),
        log_intensity=problem.field.crop(found.latent.log_intensity(problem)),
        log_intensity_sd=np.sqrt(problem.field.crop(gaussian.variances)),
        posterior=posterior,
        parameters=problem.likelihood.parameters(),
        converged=found.converged,
    )


def variance_sensitivity(posterior: Approximation) -> tuple[Floats, Floats]:
    """Return the derivative of each cell's residual in its log variance, once its site has
    followed.

    The site's curvature is returned too, since the Gaussian's lags it by a sweep.
    """
    variances = posterior.gaussian.variances
    # Where a cell's own site gives nearly all its precision, a larger variance leaves no cavity.
    log_step = np.where(posterior.gaussian.curvature * variances > 0.97, -0.02, 0.02)
    now, curvature = _site_updates(posterior, variances)
    return (_site_updates(posterior, variances * np.exp(log_step))[0] - now) / log_step, curvature


def _joint_change(gaussian: Gaussian, curvature: Floats) -> float:
    """Estimate the largest relative change of an sd where many weak sites all move one way."""
    change = gaussian.factor.solve(
        gaussian.problem.field.to_nodes(curvature - gaussian.curvature)
    ).z
    return float(np.abs(change).max() / 4)


def _match_means(posterior: Approximation, slack: float, may_take_log_step: bool) -> _Sites:
    """Match the means by preconditioned steps, holding the variances where they are."""
    gaussian = posterior.gaussian
    problem = posterior.gaussian.problem
    sd = np.sqrt(gaussian.variances)
    for _ in range(MAX_MEAN_STEPS):
        shift, curvature = _site_updates(posterior, gaussian.variances)
        sd_mismatch = gaussian.sd_change(curvature) / SD_TOLERANCE
        takes_log_step = may_take_log_step and sd_mismatch > LOG_STEP_THRESHOLD
        may_take_log_step = False
        if takes_log_step:
            posterior = _log_scale_step(posterior, shift, curvature)
            continue

        latent = posterior.latent
        residual = np.add(shift, posterior.residual, out=shift)
        gradient = Gradient.at(problem, latent, residual)
        step = gaussian.solve(gradient)
        change = step.log_intensity(problem)
        weighted_change = curvature * change
        precision = step.prior_product(problem, step) + float(weighted_change @ change)
        change /= sd
        largest = float(max(change.max(), -change.min())) + 1e-300
        length = min(gradient.along(step) / (precision + 1e-300), 1 / largest)
        residual = daxpy(weighted_change, residual, a=-length)
        posterior = Approximation(latent.moved(step, length), residual, gaussian, False)

        mean_mismatch = largest / MEAN_TOLERANCE
        if mean_mismatch < max(slack, sd_mismatch * 0.75):
            break
    return _Sites(posterior.latent, posterior.residual, curvature, max(mean_mismatch, sd_mismatch))


def _site_updates(posterior: Approximation, variances: Floats) -> tuple[Floats, Floats]:
    """Return the change of residual, and the curvature, that give each cell its tilted moments."""
    gaussian = posterior.gaussian
    eta = posterior.latent.log_intensity(gaussian.problem)
    shift = np.zeros(len(eta))
    curvature = np.zeros(len(eta))
    for cells, part in gaussian.problem.likelihood.blocks:
        gradient = posterior.residual[cells]
        mean, variance = _cavities(
            eta[cells], variances[cells], gradient, gaussian.curvature[cells]
        )
        tilted = part.tilted(mean, variance)
        # Stein's identity gives the update in terms of the likelihood's slope. That form is
        # accurate for a weak site, whose effect on the moments is below the quadrature's error.
        gap = np.where(
            tilted.variance > variance / 2,
            variance * (tilted.gradient - gradient),
            tilted.mean - mean - variance * gradient,
        )
        shift[cells] = gap / tilted.variance
        curvature[cells] = np.maximum(tilted.precision / tilted.variance, 0.0)
    return shift, curvature


def _cavities(
    eta: Floats, variances: Floats, residual: Floats, curvature: Floats
) -> tuple[Floats, Floats]:
    variance = variances / np.maximum(1 - curvature * variances, 1e-12)
    return eta - variance * residual, variance


def _log_scale_step(mode: Approximation, shift: Floats, curvature: Floats) -> Approximation:
    """Take the first step from a mode, where sites can be e^(variance / 2) times Laplace's.

    Newton's steps would creep down that exponential, so this one is taken on its logarithm.
    """
    gaussian = mode.gaussian
    problem = mode.gaussian.problem
    excess = np.maximum(curvature / (gaussian.curvature + 1e-100) - 1, 1e-9)
    residual = mode.residual + shift * np.log1p(excess) / excess
    step = gaussian.solve(Gradient.at(problem, mode.latent, residual))
    residual -= gaussian.curvature * step.log_intensity(problem)
    return Approximation(mode.latent.moved(step), residual, gaussian, False)
