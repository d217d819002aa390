"""What a fit returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr, ndtri, xlogy

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.gaussian import LARGEST_EXPONENT
from lgcp_stream.model.inputs import check_inputs
from lgcp_stream.model.labels import labelled_like, ordered_like
from lgcp_stream.model.scoring import check_share
from lgcp_stream.model.solution import Posterior, WarmStart
from lgcp_stream.model.threads import one_thread

# Log intensity is nearly linear in its normal score, so a few quantiles give all the others.
_SCORES = np.linspace(-5, 5, 41)
_MOST_DRAWN_VALUES = 2 * 10**8

Status = Literal["ok", "few_events", "no_events", "not_converged"]


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted log-Gaussian Cox process. Maps are DataArrays if the counts were, else arrays.

    Attributes:
        coefficients: `estimate` and `std_error` of the intercept and each covariate, per unit of
            the covariate as given. NaN for a term that could not be estimated.
        coefficient_covariance: their posterior covariance, which allows for the field.
        intensity: the posterior mean of events per unit of exposure.
        log_intensity: the posterior mean of its logarithm.
        log_intensity_sd: the posterior standard deviation of its logarithm.
        variance: the field's marginal variance; NaN if there were too few events.
        range: the distance in cells at which the field's correlation is 0.5; NaN likewise.
        converged: whether every iteration met its tolerance.
        iterations: the number of updates of the variance and range.
        status: "ok", "few_events", "no_events" or "not_converged".
        notes: what could not be estimated, and why.
    """

    coefficients: pd.DataFrame
    coefficient_covariance: pd.DataFrame
    intensity: Any
    log_intensity: Any
    log_intensity_sd: Any
    variance: float
    range: float
    converged: bool
    iterations: int
    status: Status
    notes: tuple[str, ...]
    _exposure: Floats = field(repr=False)
    _posterior: Posterior = field(repr=False)
    _warm_start: WarmStart | None = field(repr=False)

    def quantile(self, probability: ArrayLike) -> Any:
        """Each cell's posterior quantile of intensity. A list gives a stack of maps."""
        levels = np.asarray(probability, dtype=float)
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"probability is {probability!r}. Give numbers between 0 and 1.")
        scores = ndtri(levels)[..., None, None] * np.ones_like(self._exposure)
        maps = labelled_like(self.intensity, self._intensity_at(scores), "intensity", "quantile")
        return maps if isinstance(maps, np.ndarray) else maps.assign_coords(quantile=levels)

    def exceedance(self, threshold: ArrayLike) -> Any:
        """Each cell's posterior probability that intensity is above a number or a map."""
        level = self._as_map("threshold", threshold)
        log_level, table = np.log(np.maximum(level, 1e-300)), self._quantiles
        below = np.clip((table < log_level).sum(axis=0) - 1, 0, len(table) - 2)
        low, high = (np.take_along_axis(table, (below + k)[None], 0)[0] for k in (0, 1))
        score = _SCORES[below] + (_SCORES[1] - _SCORES[0]) * (log_level - low) / (high - low)
        return labelled_like(self.intensity, ndtr(-score), "exceedance")

    @one_thread()
    def sample(self, draws: int = 100, *, seed: int = 0) -> Any:
        """Joint posterior draws of intensity, shaped (draws, rows, columns)."""
        if not 1 <= draws * self._exposure.size <= _MOST_DRAWN_VALUES:
            most = _MOST_DRAWN_VALUES // self._exposure.size
            raise InputError(
                f"draws is {draws}. Ask for 1 to {most} at a time, with a new seed each time."
            )
        return labelled_like(
            self.intensity, np.array([*self._draws(draws, seed)]), "intensity", "draw"
        )

    @one_thread()
    def total(
        self,
        region: ArrayLike = 1.0,
        *,
        exposure: ArrayLike | None = None,
        level: float = 0.95,
        draws: int = 400,
        seed: int = 0,
    ) -> pd.Series:
        """The sum of intensity x exposure over a region: its `estimate`, `lower` and `upper`.

        `region` is a mask, or the share of each cell that is inside. `exposure` is by default the
        fit's own, which leaves unobserved cells out. The interval comes from joint draws.
        """
        if not (0 < level < 1 and draws >= 1):
            raise InputError(
                f"level is {level} and draws {draws}. Give a level in (0, 1) and some draws."
            )
        effort = self._exposure if exposure is None else self._as_map("exposure", exposure)
        weights = self._as_map("region", region) * effort
        totals = [np.vdot(draw, weights) for draw in self._draws(draws, seed)]
        lower, upper = np.quantile(totals, [(1 - level) / 2, (1 + level) / 2])
        return pd.Series(
            {
                "estimate": np.vdot(np.asarray(self.intensity), weights),
                "lower": lower,
                "upper": upper,
            }
        )

    def log_score(self, held_out: ArrayLike, share: float = 0.1) -> float:
        """The Poisson log likelihood of the events that `split_counts` held out."""
        check_share(share)
        data = check_inputs(ordered_like(self.intensity, held_out), {}, self._exposure)
        expected = np.asarray(self.intensity) * data.exposure * share / (1 - share)
        return float(np.sum(xlogy(data.counts, expected) - expected - gammaln(data.counts + 1)))

    @cached_property
    def _quantiles(self) -> Floats:
        return self._posterior.quantiles(_SCORES)

    def _draws(self, count: int, seed: int) -> Iterator[Floats]:
        return map(
            self._intensity_at, islice(self._posterior.scores(np.random.default_rng(seed)), count)
        )

    def _intensity_at(self, scores: Floats) -> Floats:
        position = (scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        below = np.clip(position.astype(int), 0, len(_SCORES) - 2)
        rows, columns = np.ogrid[: len(self._exposure), : self._exposure.shape[1]]
        low, high = self._quantiles[below, rows, columns], self._quantiles[below + 1, rows, columns]
        return np.exp(np.minimum(low + (position - below) * (high - low), LARGEST_EXPONENT))

    def _as_map(self, name: str, values: ArrayLike) -> Floats:
        grid = np.asarray(ordered_like(self.intensity, values), dtype=float)
        if (
            grid.shape not in ((), self._exposure.shape)
            or not (np.isfinite(grid) & (grid >= 0)).all()
        ):
            raise InputError(
                f"{name} must be a number or a {self._exposure.shape} map, finite and not negative."
            )
        return np.broadcast_to(grid, self._exposure.shape)
