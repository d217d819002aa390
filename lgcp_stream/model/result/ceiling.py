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

_CREDIBLE = 2.5  # standard deviations
_WILD = 2.0  # an sd of log intensity. Up to it, the log-normal mean is sound and is left alone.


def needs_ceiling(solution: Solution, data: Observations) -> bool:
    sd = solution.log_intensity_sd[data.faint]
    widest = max(sd.max(initial=0), solution.parameters.get("variance", 0) ** 0.5)
    return bool(len(sd) and data.counts.any() and widest > _WILD)


def ceiling_of(linked: Solution, data: Observations) -> float:
    """In log intensity less the offset."""
    credible = linked.log_intensity + _CREDIBLE * linked.log_intensity_sd - data.offset
    means = np.log(np.maximum(linked.intensity, 1e-300)) - data.offset
    return float(max(credible[data.counts > 0].max(), means[~data.faint].max()))


def capped(solution: Solution, data: Observations, ceiling: float) -> Solution:
    """With each faint cell's eta as a normal that is cut at the ceiling."""
    mean = solution.log_intensity
    sd = solution.log_intensity_sd
    if data.covariates:
        trend = np.tensordot(solution.beta[1:], [*data.covariates.values()], 1)
        mean = mean - np.maximum(trend - trend[data.counts > 0].max(), 0)
    room = (ceiling - mean) / np.maximum(sd, 1e-9)
    log_mean = mean + sd**2 / 2 + log_ndtr(room - sd) - log_ndtr(room)
    # A faint cell whose own count has cut more is left alone.
    lower = log_mean < np.log(np.maximum(solution.intensity, 1e-300))
    cut = data.faint & (~data.observed | lower)

    def with_cut(grid: Floats, values: Floats) -> Floats:
        grid = grid.copy()
        grid[cut] = values
        return grid

    posterior = _Capped(solution.posterior, cut, mean[cut], sd[cut], room[cut])
    hazard = np.exp(-(room[cut] ** 2) / 2 - log_ndtr(room[cut])) / np.sqrt(2 * np.pi)
    narrowing = np.sqrt(np.maximum(1 - hazard * (hazard + room[cut]), 1e-12))
    return replace(
        solution,
        intensity=with_cut(solution.intensity, np.exp(log_mean[cut])),
        log_intensity=with_cut(solution.log_intensity, mean[cut] - sd[cut] * hazard),
        log_intensity_sd=with_cut(sd, sd[cut] * narrowing),
        posterior=posterior,
    )


@dataclass(frozen=True)
class _Capped:
    posterior: Posterior
    cut: Mask
    mean: Floats
    sd: Floats
    room: Floats  # from the mean to the ceiling, in sd

    def quantiles(self, scores: Floats) -> Floats:
        table = self.posterior.quantiles(scores)
        within = ndtri_exp(log_ndtr(scores)[:, None] + log_ndtr(self.room))
        table[:, self.cut] = self.mean + self.sd * within
        return table

    def scores(self, rng: np.random.Generator) -> Iterator[Floats]:
        return self.posterior.scores(rng)
