"""SLEM as Gelsinger, Griffin, Matteson and Guinness (2023) publish it, kept for comparison.

The field lives on a torus, solves are conjugate gradients with Jacobi's preconditioner, the trace
is Hutchinson's, EM is not accelerated, and variances come from k x k neighbourhoods.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from lgcp_stream.arrays import Floats
from lgcp_stream.model.classical.poisson_regression import poisson_regression
from lgcp_stream.model.fields.covariance import unit_variance
from lgcp_stream.model.fields.spectral.embedding import sine_squares
from lgcp_stream.model.inference.gaussian import Gaussian
from lgcp_stream.model.inference.posterior import FieldPosterior
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.methods.task import Task

EM_STEPS = 100
EM_TOLERANCE = 1e-5
NEWTON_STEPS = 100
NEWTON_TOLERANCE = 1e-3
CG_STEPS = 5000
CG_TOLERANCE = 1e-3
PROBES = 1
NEIGHBOURHOOD = 5


@dataclass(frozen=True)
class State:
    """The state of the EM iteration. Its maps are shaped like the grid."""

    beta: Floats
    sigma2: float
    alpha: float
    mode: Floats
    solved_probes: Floats  # the last step's, from which the next step's solves start
    steps: int = 0
    converged: bool = False

    @property
    def precision(self) -> Floats:
        """The eigenvalues of the prior's precision."""
        return (1 + self.alpha**2 * sine_squares(self.mode.shape)) ** 2 / self.sigma2


def solve_slem_plain(task: Task) -> Solution:
    counts = task.data.counts
    exposure = task.data.exposure
    options = task.options
    start = task.start
    problem = task.problem()
    problem = replace(problem, beta_precision=np.zeros_like(problem.beta_precision))
    design = problem.field.crop(problem.design)
    observed = exposure > 0
    probes = np.random.default_rng(options.seed).choice(
        [-1.0, 1.0], (options.probes or PROBES, *counts.shape)
    )
    flat = np.full(counts.shape, np.log(counts.sum() / exposure.sum()))
    state = State(
        np.zeros(len(design)), counts[observed].mean(), counts.shape[0] / 4, flat, 0 * probes
    )
    if start is None:  # the covariance of a fit with no predictors, here with beta held at 0
        state = _em(state, counts, exposure, design, probes, update_beta=False)
    else:
        alpha = start.scale_on(counts.shape, options.covariance)
        state = replace(state, sigma2=start.variance / unit_variance(alpha)[0], alpha=alpha)
    if fixed := options.beta_update == "fixed":
        state = replace(
            state,
            beta=poisson_regression(counts[observed], exposure[observed], design[1:, observed])[0],
        )
    state = _em(state, counts, exposure, design, probes, update_beta=not fixed)

    mode = _find_mode(state, counts, exposure, np.tensordot(state.beta, design, 1))
    curvature = exposure * np.exp(mode)
    variance = neighbourhood_variances(
        state.precision, curvature, options.neighbourhood or NEIGHBOURHOOD
    )
    theta = np.log([state.sigma2 * unit_variance(state.alpha)[0], state.alpha])
    posterior = FieldPosterior(
        problem, theta, curvature.ravel(), mode.ravel(), variance.ravel(), tilted=False
    )
    return Solution(
        beta=state.beta,
        beta_covariance=Gaussian.of(
            problem, problem.field.prior(theta), curvature.ravel()
        ).beta_covariance,
        intensity=posterior.intensity(),
        log_intensity=mode,
        log_intensity_sd=np.sqrt(variance),
        posterior=posterior,
        parameters=task.parameters.named(theta),
        iterations=state.steps,
        converged=state.converged,
    )


def _em(
    state: State,
    counts: Floats,
    exposure: Floats,
    design: Floats,
    probes: Floats,
    update_beta: bool,
) -> State:
    for step in range(1, EM_STEPS + 1):
        new = em_step(state, counts, exposure, design, probes, update_beta)
        change = np.r_[new.beta - state.beta, new.sigma2 - state.sigma2, new.alpha - state.alpha]
        state = replace(new, steps=step, converged=bool(_rms(change) < EM_TOLERANCE))
        if state.converged:
            break
    return state


def em_step(
    state: State,
    counts: Floats,
    exposure: Floats,
    design: Floats,
    probes: Floats,
    update_beta: bool,
) -> State:
    precision = state.precision
    beta = state.beta
    mode = _find_mode(state, counts, exposure, np.tensordot(beta, design, 1))
    curvature = exposure * np.exp(mode)
    pairs = zip(probes, state.solved_probes, strict=True)
    solved = np.array(
        [_conjugate_gradients(precision, curvature, probe, guess) for probe, guess in pairs]
    )
    if update_beta:  # generalised least squares
        weighted = _circulant_product(precision, design)
        normal = np.tensordot(weighted, design, ((1, 2), (1, 2)))
        beta = np.linalg.solve(normal, np.tensordot(weighted, mode, 2)).astype(float)

    # sigma^2 Q is a quadratic in alpha^2, so three sums give the objective at every alpha.
    sines = sine_squares(mode.shape)
    field = mode - np.tensordot(beta, design, 1)
    sums = [
        np.vdot(field, _circulant_product(sines**power, field))
        + np.vdot(probes, _circulant_product(sines**power, solved)) / len(probes)
        for power in range(3)
    ]
    down, across = (np.sin(np.pi * fft.fftfreq(cells)) ** 2 for cells in mode.shape)
    all_sines = down[:, None] + across

    def sigma2(alpha: float) -> float:
        return max((sums[0] + 2 * alpha**2 * sums[1] + alpha**4 * sums[2]) / mode.size, 1e-12)

    def loss(log_alpha: float) -> float:
        return (
            np.log(sigma2(np.exp(log_alpha)))
            - 2 * np.log1p(np.exp(2 * log_alpha) * all_sines).mean()
        )

    bounds = np.log([1e-2, 10 * max(mode.shape)])
    alpha = float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-9}).x))
    return State(beta, sigma2(alpha), alpha, mode, solved)


def _find_mode(state: State, counts: Floats, exposure: Floats, trend: Floats) -> Floats:
    mode = state.mode
    precision = state.precision
    for _ in range(NEWTON_STEPS):
        expected = exposure * np.exp(mode)
        step = _conjugate_gradients(
            precision,
            expected,
            counts - expected - _circulant_product(precision, mode - trend),
            None,
        )
        mode = mode + step / max(1.0, step.max() / 3)  # a full step up from far below can overflow
        if _rms(step) < NEWTON_TOLERANCE:
            break
    return mode


def _conjugate_gradients(
    precision: Floats, curvature: Floats, target: Floats, guess: Floats | None
) -> Floats:
    """Solve until a step changes the residual by less than the tolerance, as the paper does."""
    x = np.zeros_like(target) if guess is None else guess.copy()
    residual = (
        target.copy()
        if guess is None
        else target - _circulant_product(precision, x) - curvature * x
    )
    jacobi = 1 / (fft.irfft2(precision, target.shape)[0, 0] + curvature)
    direction = np.zeros_like(target)
    previous_inner_product = 1.0
    for _ in range(CG_STEPS):
        preconditioned = jacobi * residual
        inner_product = float(np.vdot(residual, preconditioned))
        if inner_product == 0:
            break
        direction *= inner_product / previous_inner_product
        direction += preconditioned
        hessian_direction = _circulant_product(precision, direction)
        hessian_direction += curvature * direction
        step_length = inner_product / np.vdot(direction, hessian_direction)
        previous_inner_product = inner_product
        x += step_length * direction
        hessian_direction *= step_length
        residual -= hessian_direction
        if _rms(hessian_direction) < CG_TOLERANCE:
            break
    return x


def neighbourhood_variances(precision: Floats, curvature: Floats, width: int) -> Floats:
    """Approximate each cell's variance by inverting the Hessian's width x width block about it."""
    shape = np.array(curvature.shape)
    # On a torus narrower than the neighbourhood, a cell must not be in it twice.
    steps = np.unique((np.indices((width, width)).reshape(2, -1).T - width // 2) % shape, axis=0)
    block = fft.irfft2(precision, curvature.shape)[
        *np.moveaxis((steps[:, None] - steps) % shape, 2, 0)
    ]
    identity = np.eye(len(steps))
    rows = []
    for row in range(shape[0]):
        around = curvature[
            (row + steps[:, 0]) % shape[0], (np.arange(shape[1])[:, None] + steps[:, 1]) % shape[1]
        ]
        rows.append(np.linalg.solve(block + around[:, None] * identity, identity[0])[:, 0])
    return np.array(rows)


def _circulant_product(spectrum: Floats, grids: Floats) -> Floats:
    transform = fft.rfft2(grids)
    transform *= spectrum
    return fft.irfft2(transform, grids.shape[-2:], overwrite_x=True)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.vdot(values, values) / values.size))
