"""The posterior mode of the field and the coefficients, and the Gaussian centred on it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from lgcp_stream.arrays import Floats
from lgcp_stream.model.gaussian import (
    LARGEST_EXPONENT,
    Approximation,
    Gaussian,
    Latent,
    Problem,
    gradient,
    prior_force,
)
from lgcp_stream.model.lattice import Precision
from lgcp_stream.model.sparse.cholesky import Cholesky

MOST_STEPS = 300
# A solve costs a seventh of a factorisation, so an old factor is kept while it makes progress.
STEPS_PER_FACTOR = 6


def first_guess(problem: Problem, prior: Precision, factor: Cholesky) -> Approximation:
    """One reweighted least-squares step about the smoothed counts, as a GLM begins."""
    shape, overall = problem.lattice.shape, problem.counts.sum() / problem.exposure.sum()
    rate = np.full(len(problem.counts), 0.003 * overall)
    for width, weight in ((0.7, 0.85), (2.0, 0.12), (6.0, 0.027)):
        counts, exposure = (
            gaussian_filter(values.reshape(shape), width).ravel()
            for values in (problem.counts, problem.exposure)
        )
        rate += weight * counts / np.where(exposure > 0, exposure, np.inf)
    expected = problem.exposure * rate
    gaussian = Gaussian(problem, prior, expected, factor)
    flat = Latent(np.zeros_like(rate), np.log(overall) * np.eye(len(problem.ridge))[0])
    residual = problem.counts - expected + expected * np.log(rate / overall)
    step = gaussian.solve(gradient(problem, prior, flat, residual))
    latent = flat.moved(step, _best_length(problem, prior, flat, step))
    return Approximation(latent, residual, gaussian, converged=False)


def find_mode(
    problem: Problem, prior: Precision, start: Approximation, tolerance: float
) -> Approximation:
    """Climb by conjugate gradients, preconditioned with the latest factor of the Hessian.

    `tolerance` is the distance to the mode, in posterior standard deviations over all cells.
    """
    latent, gaussian = start.latent, start.gaussian
    last: _Search | None = None
    for step in range(1, MOST_STEPS + 1):
        expected = _expected(problem, latent.log_intensity(problem))
        if step % STEPS_PER_FACTOR == 0:
            gaussian, last = gaussian.updated(prior, expected), None
        last = _search(gaussian, gradient(problem, prior, latent, problem.counts - expected), last)
        latent = latent.moved(last.direction, _best_length(problem, prior, latent, last.direction))
        if last.decrement < tolerance**2:
            break
    expected = _expected(problem, latent.log_intensity(problem))
    gaussian = gaussian.updated(prior, expected)
    # The new factor also gives an exact Newton step, which leaves almost no error in the mode.
    last = _search(gaussian, gradient(problem, prior, latent, problem.counts - expected), None)
    step_length = _best_length(problem, prior, latent, last.direction)
    latent = latent.moved(last.direction, step_length)
    residual = problem.counts - _expected(problem, latent.log_intensity(problem))
    return Approximation(latent, residual, gaussian, last.decrement < (10 * tolerance) ** 2)


@dataclass(frozen=True)
class _Search:
    newton: Latent
    direction: Latent
    decrement: float


def _search(gaussian: Gaussian, force: Latent, last: _Search | None) -> _Search:
    """The next direction by the Polak-Ribière rule."""
    newton = gaussian.solve(force)
    decrement = force.dot(newton)
    if last is None:
        return _Search(newton, newton, decrement)
    memory = max(0.0, (decrement - force.dot(last.newton)) / last.decrement)
    return _Search(newton, newton.moved(last.direction, memory), decrement)


def _expected(problem: Problem, log_intensity: Floats) -> Floats:
    return np.asarray(problem.exposure * np.exp(np.minimum(log_intensity, LARGEST_EXPONENT)))


def _best_length(problem: Problem, prior: Precision, latent: Latent, step: Latent) -> float:
    """Maximise the log posterior along a step, by Newton's method inside a shrinking bracket."""
    start, change = latent.log_intensity(problem), step.log_intensity(problem)
    pull = prior_force(problem, prior, step)
    slope_at_zero, stiffness = problem.counts @ change - pull.dot(latent), pull.dot(step)
    length, low, high = 1.0, 0.0, 8.0
    for _ in range(60):
        weighted = _expected(problem, start + length * change) * change
        slope = slope_at_zero - length * stiffness - weighted.sum()
        low, high = (length, high) if slope > 0 else (low, length)
        move = slope / (stiffness + weighted @ change + 1e-300)
        # Far up the exponential, Newton's moves are short however distant the maximum is.
        if abs(move) * np.abs(change).max() > 0.5 or not low <= length + move <= high:
            move = (low + min(high, 3 * length)) / 2 - length
        elif abs(move) < 0.02 * length:
            return float(length + move)
        length += move
    return low
