"""The methods "slem" and "ep". Both end in expectation propagation.

"slem" estimates the covariance under Laplace's approximation, and "ep" goes on to estimate it under
expectation propagation's.
"""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from lgcp_stream.arrays import Floats
from lgcp_stream.model.em import Estimate, Hyperprior, estimate_covariance
from lgcp_stream.model.gaussian import Approximation, Problem
from lgcp_stream.model.laplace import find_mode, first_guess
from lgcp_stream.model.options import Options
from lgcp_stream.model.posterior import FieldPosterior
from lgcp_stream.model.propagation import cavities, propagate
from lgcp_stream.model.solution import Solution, WarmStart

# The prior sd of a slope per sd of its covariate. It keeps the slope finite when all events lie
# at one end of a covariate's range, as when every flash is over the sea.
SLOPE_SD = 5.0
# A cold fit of a grid six times this size starts from a fit to its busiest part.
PILOT_SIDE = 128
# On sparse counts, EP's evidence has a long ridge, on which a short step does not mean arrival.
EP_STRICTNESS = 10.0


def problem_of(
    counts: Floats, exposure: Floats, covariates: list[Floats], options: Options
) -> Problem:
    field = options.field_on((counts.shape[0], counts.shape[1]))
    return Problem(
        field=field,
        counts=field.pad(counts),
        exposure=field.pad(exposure),
        design=np.stack([field.pad(x) for x in (np.ones(counts.shape), *covariates)]),
        ridge=np.array([0.0] + [SLOPE_SD**-2] * len(covariates)),
    )


def solve_slem(
    counts: Floats,
    exposure: Floats,
    covariates: list[Floats],
    options: Options,
    start: WarmStart | None,
) -> Solution:
    hyperprior = Hyperprior.weak(counts.shape)
    theta = hyperprior.centre
    if start is not None:
        scale = start.scale_on(counts.shape, options.covariance)
        theta = hyperprior.clip(np.log([start.variance, scale]))
    elif counts.size > 6 * PILOT_SIDE**2:
        part = _busiest_part(counts)
        pilot = problem_of(counts[part], exposure[part], [x[part] for x in covariates], options)
        theta = _laplace_em(pilot, theta, Hyperprior.weak(counts[part].shape)).theta
        theta = hyperprior.clip(theta)

    problem = problem_of(counts, exposure, covariates, options)
    if options.method == "ep" and start is not None:
        # Laplace-EM would only lead away from an earlier "ep" fit's much larger variance.
        mode = find_mode(first_guess(problem, problem.field.prior(theta)), 0.3)
        found = Estimate(theta, mode, iterations=0, converged=False)
    else:
        found = _laplace_em(problem, theta, hyperprior)
    iterations = found.iterations
    if options.method == "ep":
        found = estimate_covariance(
            found.posterior, found.theta, hyperprior, propagate, EP_STRICTNESS
        )
        iterations += found.iterations
    return _solution(
        propagate(found.posterior),
        found.theta,
        found.converged,
        variance=float(np.exp(found.theta[0])),
        range=options.covariance.range_of(float(np.exp(found.theta[1]))),
        iterations=iterations,
    )


def solve_few(counts: Floats, exposure: Floats, options: Options) -> Solution:
    """For a handful of events: no slopes, and the covariance at the centre of its prior."""
    problem, theta = problem_of(counts, exposure, [], options), Hyperprior.weak(counts.shape).centre
    mode = find_mode(first_guess(problem, problem.field.prior(theta)), 0.1)
    return _solution(propagate(mode), theta, converged=True)


def _laplace_em(problem: Problem, theta: Floats, hyperprior: Hyperprior) -> Estimate:
    guess = first_guess(problem, problem.field.prior(theta))
    return estimate_covariance(guess, theta, hyperprior, find_mode)


def _busiest_part(counts: Floats) -> tuple[slice, ...]:
    occupied = uniform_filter((counts > 0).astype(float), PILOT_SIDE, mode="constant")
    centre = np.unravel_index(occupied.argmax(), counts.shape)
    return tuple(
        slice(max(0, at - PILOT_SIDE // 2), at + PILOT_SIDE // 2) for at in map(int, centre)
    )


def _solution(found: Approximation, theta: Floats, converged: bool, **covariance: Any) -> Solution:
    gaussian, problem = found.gaussian, found.gaussian.problem
    posterior = FieldPosterior(problem, theta, gaussian.curvature, *cavities(found), tilted=True)
    return Solution(
        beta=found.latent.beta,
        beta_covariance=gaussian.beta_covariance,
        intensity=posterior.intensity(),
        log_intensity=problem.field.crop(found.latent.log_intensity(problem)),
        log_intensity_sd=np.sqrt(problem.field.crop(gaussian.variances)),
        posterior=posterior,
        converged=converged and found.converged,
        **covariance,
    )
