"""The default method: Laplace-EM for the covariance, then expectation propagation for the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from lgcp_stream.arrays import Floats
from lgcp_stream.model.covariance import alpha_of, range_of
from lgcp_stream.model.em import Hyperprior, estimate_covariance
from lgcp_stream.model.gaussian import Problem
from lgcp_stream.model.laplace import find_mode, first_guess
from lgcp_stream.model.lattice import Precision, lattice_for
from lgcp_stream.model.propagation import propagate
from lgcp_stream.model.sparse.cholesky import Cholesky

# The prior sd of a slope per sd of its covariate. It keeps the slope finite when all events lie
# at one end of a covariate's range, as when every flash is over the sea.
SLOPE_SD = 5.0


@dataclass(frozen=True)
class Solution:
    """A method's answer, with coefficients on the scale of the standardised covariates."""

    beta: Floats
    beta_covariance: Floats
    intensity: Floats
    log_intensity: Floats
    log_intensity_sd: Floats
    variance: float = np.nan
    range: float = np.nan
    iterations: int = 0
    converged: bool = True


def solve_slem(
    counts: Floats,
    exposure: Floats,
    covariates: list[Floats],
    start: tuple[float, float] | None = None,
    estimate: bool = True,
) -> Solution:
    """Fit from a starting (variance, range). Without `estimate` they are held where they start."""
    shape = counts.shape[0], counts.shape[1]
    lattice, hyperprior = lattice_for(shape), Hyperprior.weak(shape)
    problem = Problem(
        lattice=lattice,
        counts=lattice.pad(counts),
        exposure=lattice.pad(exposure),
        design=np.column_stack([lattice.pad(x) for x in (np.ones(shape), *covariates)]),
        ridge=np.array([0.0] + [SLOPE_SD**-2] * len(covariates)),
    )
    theta = hyperprior.centre
    if start is not None:
        theta = hyperprior.clip(np.log([start[0], alpha_of(min(start[1], 10 * max(shape)))]))
    prior = Precision(lattice, theta)
    posterior = first_guess(problem, prior, Cholesky(lattice.pattern))
    if estimate:
        found = estimate_covariance(problem, hyperprior, theta, posterior)
        theta, posterior, prior = found.theta, found.posterior, Precision(lattice, found.theta)
        iterations, converged = found.iterations, found.converged
    else:
        posterior, iterations, converged = find_mode(problem, prior, posterior, 0.02), 0, True
    marginals = propagate(problem, prior, posterior)
    return Solution(
        beta=marginals.posterior.latent.beta,
        beta_covariance=marginals.posterior.gaussian.beta_covariance,
        intensity=lattice.crop(marginals.intensity),
        log_intensity=lattice.crop(marginals.mean),
        log_intensity_sd=np.sqrt(lattice.crop(marginals.variance)),
        variance=float(np.exp(theta[0])) if estimate else np.nan,
        range=range_of(np.exp(theta[1])) if estimate else np.nan,
        iterations=iterations,
        converged=converged and marginals.posterior.converged,
    )


def solve_empty(exposure: Floats) -> Solution:
    """A constant rate under Jeffreys' prior, whose posterior is then Gamma(1/2, exposure)."""
    log_mean, log_variance = digamma(0.5) - np.log(exposure.sum()), float(polygamma(1, 0.5))
    return Solution(
        beta=np.array([log_mean]),
        beta_covariance=np.array([[log_variance]]),
        intensity=np.full(exposure.shape, 0.5 / exposure.sum()),
        log_intensity=np.full(exposure.shape, log_mean),
        log_intensity_sd=np.full(exposure.shape, np.sqrt(log_variance)),
    )
