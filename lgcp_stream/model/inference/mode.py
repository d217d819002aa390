"""The posterior mode of the field and the coefficients, and the Gaussian centred on it."""

from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.interface import Prior
from lgcp_stream.model.inference.gaussian import Approximation, Gaussian, Gradient, Latent, Problem

MAX_STEPS = 300
# A solve costs a fraction of a factorisation, so an old factor serves for several steps.
STEPS_PER_FACTOR = 8


def initial_approximation(problem: Problem, prior: Prior) -> Approximation:
    """Take one reweighted least-squares step about the smoothed counts, as a GLM begins."""
    likelihood = problem.likelihood
    numerator, denominator = likelihood.ratio()
    overall = numerator.sum() / denominator.sum()
    local_numerator = problem.field.local_mean(numerator)
    local_denominator = problem.field.local_mean(denominator)
    guess = np.log(
        0.02 * overall
        + local_numerator / np.where(local_denominator > 0, local_denominator, np.inf)
    )
    # Its own count then corrects each cell, or an empty one beside a storm would weigh too much.
    for cells, part in likelihood.blocks:
        guess[cells] = part.mode(guess[cells], np.full(len(part.values), 4.0))
    residual, curvature = likelihood.derivatives(guess)
    residual += curvature * (guess - np.log(overall))
    gaussian = Gaussian.of(problem, prior, curvature)
    zeros = np.zeros_like(gaussian.smoothed_design.z[0])
    flat = Latent(zeros, zeros, np.log(overall) * np.eye(len(problem.beta_precision))[0])
    step = gaussian.solve(Gradient.at(problem, flat, residual))
    latent, _ = _line_search(problem, flat, flat.log_intensity(problem), step)
    return Approximation(latent, residual, gaussian, converged=False)


def find_mode(start: Approximation, tolerance: float) -> Approximation:
    """Maximise the posterior by conjugate gradients, preconditioned with the latest factor.

    `tolerance` is the distance to the mode, in posterior standard deviations over all cells.
    """
    latent = start.latent
    gaussian = start.gaussian
    problem = start.gaussian.problem
    eta = latent.log_intensity(problem)
    search = None
    is_near = False
    age = 0
    for step in range(1, MAX_STEPS + 1):
        residual, curvature = problem.likelihood.derivatives(eta)
        is_last = is_near or step == MAX_STEPS  # the Gaussian must be the one at the mode
        if is_last or age == STEPS_PER_FACTOR:
            gaussian = gaussian.updated(curvature)
            search = None
            age = 0
        search = _next_direction(gaussian, Gradient.at(problem, latent, residual), search)
        latent, eta = _line_search(problem, latent, eta, search.direction)
        age += 1
        # The step just taken leaves a fraction of the distance that it measured.
        is_near = search.decrement < (3 * tolerance) ** 2
        if is_last and is_near:
            break
    residual, _ = problem.likelihood.derivatives(eta)
    return Approximation(latent, residual, gaussian, is_near)


def find_exact_mode(start: Approximation, tolerance: float) -> Approximation:
    """Find the mode more closely, as the marginal likelihood's gradient needs and EM's does not.

    The error from a rough mode hardly grows with the data, while the gradient's own spread does.
    """
    occupied = np.count_nonzero(start.gaussian.problem.likelihood.values)
    return find_mode(start, tolerance * float(np.clip(occupied**0.5 / 200, 0.02, 0.4)))


@dataclass(frozen=True)
class _Direction:
    newton: Latent
    direction: Latent
    decrement: float


def _next_direction(gaussian: Gaussian, gradient: Gradient, last: _Direction | None) -> _Direction:
    """Return the next search direction, by the Polak-Ribière rule."""
    newton = gaussian.solve(gradient)
    decrement = gradient.along(newton)
    if last is None:
        return _Direction(newton, newton, decrement)
    polak_ribiere = max(0.0, (decrement - gradient.along(last.newton)) / last.decrement)
    return _Direction(newton, newton.moved(last.direction, polak_ribiere), decrement)


def _line_search(
    problem: Problem, latent: Latent, eta: Floats, step: Latent
) -> tuple[Latent, Floats]:
    """Maximise the log posterior along a step, by Newton's method inside a shrinking bracket.

    `eta` is the log intensity of `latent`, and that of the maximum is returned with it.
    """
    change = step.log_intensity(problem)
    prior_derivative = latent.prior_product(problem, step)
    prior_curvature = step.prior_product(problem, step)
    blocks = [(part, eta[cells], change[cells]) for cells, part in problem.likelihood.blocks]
    largest = max(np.abs(along).max() for _, _, along in blocks)
    length = 1.0
    low = 0.0
    high = 8.0
    for _ in range(60):
        derivative = -prior_derivative - length * prior_curvature
        second_derivative = prior_curvature + 1e-300
        for part, start, along in blocks:
            residual, curvature = part.derivatives(start + length * along)
            derivative += float(residual @ along)
            second_derivative += float(curvature * along @ along)
        low, high = (length, high) if derivative > 0 else (low, length)
        move = derivative / second_derivative
        # Far up the exponential, Newton's moves are short however distant the maximum is.
        if abs(move) * largest > 0.5 or not low <= length + move <= high:
            move = (low + min(high, 3 * length)) / 2 - length
        elif abs(move) < 0.05 * length:
            length += move
            break
        length += move
    else:
        length = low
    change *= length
    change += eta
    return latent.moved(step, length), change
