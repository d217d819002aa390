"""What every method hands back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.model.covariance import Covariance


class Posterior(Protocol):
    """The joint posterior of log intensity: each cell's own distribution, and a Gaussian copula."""

    def quantiles(self, scores: Floats) -> Floats:
        """Grids of log intensity at the probabilities of standard normal scores."""

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Endless grids of standard normal scores with the posterior's correlation."""


@dataclass(frozen=True)
class Solution:
    """Coefficients are on the scale of the standardised covariates."""

    beta: Floats
    beta_covariance: Floats
    intensity: Floats
    log_intensity: Floats
    log_intensity_sd: Floats
    posterior: Posterior
    variance: float = np.nan
    range: float = np.nan
    iterations: int = 0
    converged: bool = True


@dataclass(frozen=True)
class WarmStart:
    """What a fit leaves for the next."""

    variance: float
    range: float

    def scale_on(self, shape: tuple[int, ...], covariance: Covariance) -> float:
        """The range as a scale. It is capped, since converting takes memory in proportion to it."""
        return covariance.scale_of(min(self.range, 10 * max(shape)))
