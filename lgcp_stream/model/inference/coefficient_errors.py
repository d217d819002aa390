"""The coefficients' covariance, with two things that EP's Gaussian holds fixed.

One is the cells' variances, which move with beta and so move the sites. The other is theta. On real
lightning the two add a quarter to a smooth covariate's standard error, and double the intercept's.
"""

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.inference.expectation_propagation import variance_response
from lgcp_stream.model.inference.gaussian import Approximation, Gaussian
from lgcp_stream.model.inference.ridge import Ridge

# The sd of a log standard error. Beyond it, what holds at the mode says little of the tails.
_MAX_SPREAD = 0.55
# A standard error of log v that magnifies the lag of EP's last factor to over 1% of beta's.
_VAGUE = 0.3


def beta_covariance(posterior: Approximation, ridge: Ridge | None = None) -> Floats:
    """`posterior` is by expectation propagation, and its factor may be overwritten.

    Without a `ridge`, theta is taken as known.
    """
    gaussian = posterior.gaussian
    variances = posterior.gaussian.variances
    response, curvature = variance_response(posterior)
    error = ridge.covariance[0, 0] ** 0.5 if ridge else 0.0
    if error > _VAGUE:
        gaussian = gaussian.updated(curvature)
    covariance = gaussian.beta_covariance + _from_variances(gaussian, response / variances**0.5)
    if ridge is None:
        return covariance
    # Over theta, the mean of the covariance plus the covariance of the mean.
    spread = np.clip(ridge.error_slopes * error, -_MAX_SPREAD, _MAX_SPREAD)
    widening = np.exp(spread**2 + spread * ridge.skewness / 2)
    # Where the sites know more of a cell than Laplace's curvature does, its variance moves less.
    moves = ridge.variance_slopes * variances / ridge.variances
    shift = _slope_along(ridge, gaussian, posterior.latent.qz, response * moves) * error
    return covariance * np.outer(widening, widening) + np.outer(shift, shift)


def _from_variances(gaussian: Gaussian, response_per_sd: Floats) -> Floats:
    """A posterior's covariance is the slope of its mean under a tilt of the prior.

    The variances add 2 w'(S o S) w to that slope, where S = inv(H), o multiplies entry by entry,
    and w = Cov(beta) U' response / Var(eta). A bell in two dimensions has twice the volume of its
    square, so S o S is taken as sd S sd / 2.
    """
    rows = gaussian.beta_covariance @ gaussian.unexplained * response_per_sd
    rows = gaussian.problem.field.gather(rows)
    added = rows @ np.transpose([gaussian.factor.solve(row).z for row in rows])
    return (added + added.T) / 2


def _slope_along(ridge: Ridge, gaussian: Gaussian, qz: Floats, of_residuals: Floats) -> Floats:
    """Of beta's mean in log v. It moves with K, and again as the variances move the residuals."""
    dk_qz = ridge.covariance[0] / ridge.covariance[0, 0] @ gaussian.prior.slopes_times(qz)
    gradient = gaussian.unexplained @ of_residuals - gaussian.mimicked.qz @ dk_qz
    return gaussian.beta_covariance @ gradient
