"""What every method hands back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from lgcp_stream.arrays import Floats


def is_length(parameter: str) -> bool:
    """Return whether a parameter is a distance, and so has the unit of a cell's width."""
    return parameter.startswith("range")


class Posterior(Protocol):
    """The joint posterior of log intensity: each cell's own distribution, and a copula."""

    def quantiles(self, scores: Floats) -> Floats:
        """Return grids of log intensity at the probabilities of some standard normal scores."""

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield endless grids of standard normal scores with the posterior's dependence."""


@dataclass(frozen=True)
class Chains:
    """Markov chains, each array shaped (chains, draws, ...)."""

    beta: Floats | None  # None if it was held fixed
    parameters: Mapping[str, Floats]
    statistics: Mapping[str, Floats]  # of the sampler, under ArviZ's names


@dataclass(frozen=True)
class Solution:
    """A method's result. Coefficients are those of the whitened covariates, and ranges are in
    cells.
    """

    beta: Floats
    beta_covariance: Floats
    intensity: Floats
    log_intensity: Floats
    log_intensity_sd: Floats
    posterior: Posterior
    parameters: Mapping[str, float] = field(default_factory=dict)  # variance, range and others
    iterations: int = 0
    converged: bool = True
    notes: tuple[str, ...] = ()
    marginals: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)  # value, density
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # 95%, if no density
    chains: Chains | None = None
