"""The posterior mode of the field and the coefficients, and the Gaussian centred on it."""

from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.interface import Prior
from lgcp_stream.model.inference.gaussian import Approximation, Gaussian, Gradient, Latent, Problem

MAX_STEPS = 300
# A solve costs a fraction of a factorisation, so an old factor serves for several steps.
STEPS_PER_FACTOR = 8


def first_guess(problem: Problem, prior: Prior) -> Approximation:
    """One reweighted least-squares step about the smoothed counts, as a GLM begins."""
    likelihood = problem.likelihood
    above, below = likelihood.ratio()
    overall = above.sum() / below.sum()
    near_above = problem.field.blur(above)
    near_below = problem.field.blur(below)
    guess = np.log(0.02 * overall + near_above / np.where(near_below > 0, near_below, np.inf))
    # Its own count then corrects each cell, or an empty one beside a storm would weigh too much.
    for cells, part in likelihood.blocks:
        guess[cells] = part.mode(guess[cells], np.full(len(part.values), 4.0))
    residual, curvature = likelihood.slopes(guess)
    residual += curvature * (guess - np.log(overall))
    gaussian = Gaussian.of(problem, prior, curvature)
    nothing = np.zeros_like(gaussian.mimicked.z[0])
    flat = Latent(nothing, nothing, np.log(overall) * np.eye(len(problem.ridge))[0])
    step = gaussian.solve(Gradient.at(problem, flat, residual))
    latent, _ = _climb(problem, flat, flat.log_intensity(problem), step)
    return Approximation(latent, residual, gaussian, converged=False)


def find_mode(start: Approximation, tolerance: float) -> Approximation:
    """Climb by conjugate gradients, preconditioned with the latest factor of the Hessian.

    `tolerance` is the distance to the mode, in posterior standard deviations over all cells.
    """
    latent = start.latent
    gaussian = start.gaussian
    problem = start.gaussian.problem
    eta = latent.log_intensity(problem)
    search = None
    near = False
    age = 0
    for step in range(1, MAX_STEPS + 1):
        residual, curvature = problem.likelihood.slopes(eta)
        finishing = near or step == MAX_STEPS  # the Gaussian must be the one at the mode
        if finishing or age == STEPS_PER_FACTOR:
            gaussian = gaussian.updated(curvature)
            search = None
            age = 0
        search = _search(gaussian, Gradient.at(problem, latent, residual), search)
        (latent, eta) = _climb(problem, latent, eta, search.direction)
        age = age + 1
        # The step just taken leaves a fraction of the distance that it measured.
        near = search.decrement < (3 * tolerance) ** 2
        if finishing and near:
            break
    residual, _ = problem.likelihood.slopes(eta)
    return Approximation(latent, residual, gaussian, near)


def find_exact_mode(start: Approximation, tolerance: float) -> Approximation:
    """Nearer: the marginal likelihood's slope, unlike EM's, is thrown by a rough mode.

    That error hardly grows with the data, while the slope's own spread does.
    """
    occupied = np.count_nonzero(start.gaussian.problem.likelihood.values)
    return find_mode(start, tolerance * float(np.clip(occupied**0.5 / 200, 0.02, 0.4)))


@dataclass(frozen=True)
class _Search:
    newton: Latent
    direction: Latent
    decrement: float


def _search(gaussian: Gaussian, gradient: Gradient, last: _Search | None) -> _Search:
    """The next direction by the Polak-Ribière rule."""
    newton = gaussian.solve(gradient)
    decrement = gradient.along(newton)
    if last is None:
        return _Search(newton, newton, decrement)
    memory = max(0.0, (decrement - gradient.along(last.newton)) / last.decrement)
    return _Search(newton, newton.moved(last.direction, memory), decrement)


def _climb(problem: Problem, latent: Latent, eta: Floats, step: Latent) -> tuple[Latent, Floats]:
    """Maximise the log posterior along a step, by Newton's method inside a shrinking bracket.

    `eta` is the log intensity of `latent`, and that of the maximum is returned with it.
    """
    change = step.log_intensity(problem)
    prior_slope = latent.prior_product(problem, step)
    stiffness = step.prior_product(problem, step)
    blocks = [(part, eta[cells], change[cells]) for cells, part in problem.likelihood.blocks]
    largest = max(np.abs(along).max() for _, _, along in blocks)
    length = 1.0
    low = 0.0
    high = 8.0
    for _ in range(60):
        slope = -prior_slope - length * stiffness
        bend = stiffness + 1e-300
        for part, start, along in blocks:
            residual, curvature = part.slopes(start + length * along)
            slope += float(residual @ along)
            bend += float(curvature * along @ along)
        low, high = (length, high) if slope > 0 else (low, length)
        move = slope / bend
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
