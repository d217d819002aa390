"""Predictions for cells that were not observed, or hardly: given that none passes a ceiling.

With a variance of 60, the log-normal mean exp(mean + variance / 2) comes wholly from a tail that no
storm reaches. In an observed cell the count cuts that tail off. Elsewhere it is cut here, at the
highest rate that is credible in any cell with an event. The covariates' trend is held too, at the
highest that it reaches in such a cell, since a slope that is found on a plain can light up a range
of mountains.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.model.inference.solution import Posterior, Solution
from lgcp_stream.model.inputs.observations import Observations

_CREDIBLE_SDS = 2.5  # standard deviations
_MAX_SOUND_SD = (
    2.0  # an sd of log intensity. Up to it, the log-normal mean is sound and is left alone.
)


def needs_ceiling(solution: Solution, data: Observations) -> bool:
    sd = solution.log_intensity_sd[data.low_exposure]
    max_sd = max(sd.max(initial=0), solution.parameters.get("variance", 0) ** 0.5)
    return bool(len(sd) and data.counts.any() and max_sd > _MAX_SOUND_SD)


def ceiling_of(linked: Solution, data: Observations) -> float:
    """Return the highest credible log intensity, less the offset, in any cell with an event."""
    credible = linked.log_intensity + _CREDIBLE_SDS * linked.log_intensity_sd - data.offset
    means = np.log(np.maximum(linked.intensity, 1e-300)) - data.offset
    return float(max(credible[data.counts > 0].max(), means[~data.low_exposure].max()))


def capped(solution: Solution, data: Observations, ceiling: float) -> Solution:
    """Truncate at the ceiling the normal eta of each cell that has little or no exposure."""
    mean = solution.log_intensity
    sd = solution.log_intensity_sd
    if data.covariates:
        trend = np.tensordot(solution.beta[1:], [*data.covariates.values()], 1)
        mean = mean - np.maximum(trend - trend[data.counts > 0].max(), 0)
    z_score = (ceiling - mean) / np.maximum(sd, 1e-9)
    log_mean = mean + sd**2 / 2 + log_ndtr(z_score - sd) - log_ndtr(z_score)
    # A cell whose own count has truncated more is left alone.
    lower = log_mean < np.log(np.maximum(solution.intensity, 1e-300))
    truncated = data.low_exposure & (~data.observed | lower)

    def replace_truncated(grid: Floats, values: Floats) -> Floats:
        grid = grid.copy()
        grid[truncated] = values
        return grid

    posterior = _TruncatedPosterior(
        solution.posterior, truncated, mean[truncated], sd[truncated], z_score[truncated]
    )
    hazard = np.exp(-(z_score[truncated] ** 2) / 2 - log_ndtr(z_score[truncated])) / np.sqrt(
        2 * np.pi
    )
    sd_factor = np.sqrt(np.maximum(1 - hazard * (hazard + z_score[truncated]), 1e-12))
    return replace(
        solution,
        intensity=replace_truncated(solution.intensity, np.exp(log_mean[truncated])),
        log_intensity=replace_truncated(
            solution.log_intensity, mean[truncated] - sd[truncated] * hazard
        ),
        log_intensity_sd=replace_truncated(sd, sd[truncated] * sd_factor),
        posterior=posterior,
    )


@dataclass(frozen=True)
class _TruncatedPosterior:
    posterior: Posterior
    truncated: Mask
    mean: Floats
    sd: Floats
    z_score: Floats  # from the mean to the ceiling, in sd

    def quantiles(self, scores: Floats) -> Floats:
        table = self.posterior.quantiles(scores)
        within = ndtri_exp(log_ndtr(scores)[:, None] + log_ndtr(self.z_score))
        table[:, self.truncated] = self.mean + self.sd * within
        return table

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        return self.posterior.scores(rng)
