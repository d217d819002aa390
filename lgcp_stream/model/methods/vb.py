"""Mean-field variational Bayes with Laplace's step: Algorithm 2 of Teng, Nathoo and Johnson (2017).

The range is fixed by minimum contrast. Their sweeps over the cells stand still at the posterior
mode for the current variance, so that mode is found directly, with FFT products. Each cell's
variance is conditional on all the others, and therefore too small.
"""

import numpy as np
from scipy import fft

from lgcp_stream.arrays import Floats
from lgcp_stream.model.classical.minimum_contrast import contrast_theta
from lgcp_stream.model.fields.spectral.embedding import Embedding
from lgcp_stream.model.inference.mode import find_mode, initial_approximation
from lgcp_stream.model.inference.posterior import IndependentPosterior
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.likelihood.base import bounded_exp
from lgcp_stream.model.methods.task import Task

PRIOR_SHAPE = PRIOR_RATE = 1.0  # of the variance's inverse gamma, as in the paper
MAX_ITERATIONS = 60
TOLERANCE = 2e-3


def solve_vb(task: Task) -> Solution:
    rows, columns = task.data.counts.shape
    field = task.options.spectral_field_on((rows, columns))
    problem = task.problem(field)
    theta = contrast_theta(task.data, field.covariance)
    diagonal, design_precision = _precision_terms(
        task, field.crop(problem.design), np.exp(theta[1])
    )

    mode = initial_approximation(problem, field.prior(theta))
    last = None
    iterations = 0
    while True:
        mode = find_mode(mode, 0.02)
        variance = np.exp(theta[0])
        iterations += 1
        curvature = mode.gaussian.curvature
        cell_variances = 1 / (curvature + diagonal / variance)
        # Their update of the variance, rearranged as MacKay's, and so with the same fixed point.
        energy = mode.latent.z @ mode.latent.qz + 2 * PRIOR_RATE / variance + len(design_precision)
        log_ratio = np.log(energy / (curvature @ cell_variances + 2 * PRIOR_SHAPE))
        slope = np.clip((last[1] - log_ratio) / (theta[0] - last[0]), 0.05, 2) if last else 1.0
        converged = bool(mode.converged and abs(log_ratio / slope) < TOLERANCE)
        if converged or iterations == MAX_ITERATIONS:
            break
        last = (theta[0], log_ratio)
        theta = theta + np.array([np.clip(log_ratio / slope, -1, 1) or 1e-6, 0])
        mode = mode.extrapolate_to(theta, mode.latent)

    mean = field.crop(mode.latent.log_intensity(problem))
    sd = field.crop(np.sqrt(cell_variances))
    return Solution(
        beta=mode.latent.beta,
        beta_covariance=np.linalg.inv(
            design_precision / variance + np.diag(problem.beta_precision)
        ).astype(float),
        intensity=bounded_exp(mean + sd**2 / 2),
        log_intensity=mean,
        log_intensity_sd=sd,
        posterior=IndependentPosterior(mean, sd),
        parameters=task.parameters.named(theta),
        iterations=iterations,
        converged=converged,
    )


def _precision_terms(task: Task, design: Floats, scale: float) -> tuple[float, Floats]:
    """Return the diagonal of the inverse correlation Q, and X Q X', on a torus of four
    mirrored grids.
    """
    rows, columns = design.shape[1:]
    correlation = Embedding(task.options.covariance, (rows, columns), False, 1.0, scale)
    spectrum = fft.fft2(correlation.wrapped((2 * rows, 2 * columns), scale)).real
    # Wrapping leaves ripples in a spectrum. They must not pass for frequencies with no power.
    inverse = 1 / np.maximum(spectrum, max(-spectrum.min(), 1e-10 * spectrum.max()))
    mirrored = np.pad(design, ((0, 0), (0, rows), (0, columns)), "symmetric")
    transformed = fft.fft2(mirrored, norm="ortho").reshape(len(design), -1)
    return float(inverse.mean()), (transformed * inverse.ravel() @ transformed.conj().T).real / 4
