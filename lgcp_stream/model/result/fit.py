"""What a fit returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, gammaln, logit, ndtr, ndtri, xlogy

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import COUNT_FAMILIES, check_integer, check_level, check_type
from lgcp_stream.errors import InputError
from lgcp_stream.model.compiled.blas_threads import one_thread
from lgcp_stream.model.fields.hyperprior import WarmStart
from lgcp_stream.model.inference.posterior import SCORES, scores_at, values_at
from lgcp_stream.model.inference.sampling.convergence import effective_size, r_hat
from lgcp_stream.model.inference.solution import Chains, Posterior, is_length
from lgcp_stream.model.inputs.alignment import align_with
from lgcp_stream.model.inputs.holdout import check_share
from lgcp_stream.model.inputs.labels import labelled_like
from lgcp_stream.model.inputs.observations import Observations, as_floats, check_inputs
from lgcp_stream.model.likelihood.base import bounded_exp
from lgcp_stream.model.result import display

if TYPE_CHECKING:
    import xarray as xr

MAPS = ("intensity", "log_intensity", "log_intensity_sd")
_MAX_DRAWN_VALUES = 2 * 10**8

Status = Literal["ok", "few_events", "no_events", "not_converged"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted log-Gaussian Cox process. Maps are DataArrays if the counts were, else arrays.

    Attributes:
        coefficients: `estimate` and `std_error` of the intercept and each covariate, per unit of
            the covariate as given. NaN for a term that could not be estimated.
        coefficient_covariance: their posterior covariance, which allows for the field, and for the
            uncertainty of any parameter that has an interval.
        intensity: the posterior mean of events per unit of exposure; of a binomial, the chance.
        log_intensity: the posterior mean of its logarithm; of a binomial, the log odds.
        log_intensity_sd: the posterior standard deviation of the same.
        variance: the field's marginal variance; NaN if there were too few events.
        range: the distance at which the field's correlation is 0.5; NaN likewise. It is in cells,
            or for `fit_points` in the points' units.
        converged: whether every iteration met its tolerance, or the chains mixed.
        iterations: the number of updates of the variance and range, or of draws.
        status: "ok", "few_events", "no_events" or "not_converged".
        notes: what could not be estimated and why, and the caveats of the method and solver.
        method: as given.
        family: as given.
        parameters: the `estimate` of the variance, the ranges and any dispersion, with `lower` and
            `upper` for 95% if the method allows for their uncertainty.
        marginals: for "inla", the posterior densities of the variance and the range.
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
    method: str
    family: str
    parameters: pd.DataFrame
    marginals: Mapping[str, pd.Series]
    _data: Observations
    _posterior: Posterior
    _chains: Chains | None
    _warm_start: WarmStart | None

    def __repr__(self) -> str:
        return display.as_text(*self._display_parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._display_parts())

    def summary(self) -> pd.DataFrame:
        """Return the coefficients and parameters with 95% intervals, and any chains' `r_hat` and
        `ess`.
        """
        table = self.coefficients.copy()
        for name, sign in (("lower", -1), ("upper", 1)):
            table[name] = table["estimate"] + sign * ndtri(0.975) * table["std_error"]
        parts = [table, self.parameters]
        if self._chains:
            parts = [part.join(self.diagnostics) for part in parts]
        return pd.concat(parts).rename_axis("term")

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """The R-hat and the effective sample size of everything that Markov chains sampled."""
        rows = {name: (r_hat(x), effective_size(x)) for name, x in self._chain_draws().items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["r_hat", "ess"])

    def to_xarray(self) -> "xr.Dataset":
        """Return the data, maps, coefficients and parameters, ready for `export`."""
        from lgcp_stream.model.result.containers import as_dataset

        maps = {name: np.asarray(getattr(self, name)) for name in MAPS}
        described = {name: getattr(self, name) for name in ("method", "family", "status")}
        dataset = as_dataset(self._data, maps, self.coefficients, self.parameters)
        return dataset.assign_attrs(described, notes="; ".join(self.notes))

    def to_arviz(self) -> Any:
        """Return the Markov chains in the installed ArviZ's container, with the sampler's
        statistics.
        """
        from lgcp_stream.model.result.containers import as_inference_data

        return as_inference_data(
            self._chain_draws(), self._chains.statistics if self._chains else {}
        )

    def quantile(self, probability: ArrayLike) -> Any:
        """Return each cell's posterior quantile of intensity. A list gives a stack of maps."""
        levels = as_floats("probability", probability)
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"probability is {probability!r}. Give numbers between 0 and 1.")
        scores = np.multiply.outer(ndtri(levels), np.ones_like(self._data.exposure))
        maps = labelled_like(self.intensity, self._intensity_at(scores), "intensity", "quantile")
        return maps if isinstance(maps, np.ndarray) else maps.assign_coords(quantile=levels)

    def exceedance(self, threshold: ArrayLike) -> Any:
        """Return each cell's posterior probability that intensity is above a number or a map."""
        level = np.maximum(self._as_map("threshold", threshold), 1e-300)
        linear_predictor = logit(level.clip(max=1)) if self.family == "binomial" else np.log(level)
        return labelled_like(
            self.intensity, ndtr(-scores_at(self._quantiles, linear_predictor)), "exceedance"
        )

    @one_thread()
    def sample(self, draws: int = 100, *, seed: int = 0) -> Any:
        """Return joint posterior draws of intensity, along a new first axis."""
        cells = self._data.exposure.size
        check_integer("draws", draws, 1)
        if draws * cells > _MAX_DRAWN_VALUES:
            raise InputError(
                f"draws is {draws}. Ask for 1 to {_MAX_DRAWN_VALUES // cells} at a time, "
                "with a new seed each time."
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
        """Sum intensity x exposure over a region, and return its `estimate`, `lower` and `upper`.

        `region` is a mask, or the share of each cell that is inside. `exposure` is by default the
        fit's own, or a binomial's trials, which leaves unobserved cells out. The interval comes
        from joint draws. The estimate is their mean, which lies above `upper` where the chance of
        any event at all is small.
        """
        check_level(level)
        check_integer("draws", draws, 1)
        own = self._data.weights if self.family == "binomial" else self._data.exposure
        effort = own if exposure is None else self._as_map("exposure", exposure)
        weights = self._as_map("region", region) * effort
        totals = [np.vdot(draw, weights) for draw in self._draws(draws, seed)]
        lower, upper = np.quantile(totals, [(1 - level) / 2, (1 + level) / 2])
        estimate = np.vdot(np.asarray(self.intensity), weights)
        return pd.Series({"estimate": estimate, "lower": lower, "upper": upper})

    def log_score(self, held_out: ArrayLike, share: float = 0.1) -> float:
        """Return the Poisson log likelihood of the events that `split_counts` held out."""
        check_share(share)
        if self.family not in COUNT_FAMILIES or self._data.mesh is not None:
            raise InputError("A log score needs counts of events on a grid.")
        held_out = align_with(self.intensity, "held_out", held_out)
        data = check_inputs(held_out, {}, self._data.exposure)
        expected = np.asarray(self.intensity) * data.exposure * share / (1 - share)
        return float(np.sum(xlogy(data.counts, expected) - expected - gammaln(data.counts + 1)))

    @cached_property
    def _quantiles(self) -> Floats:
        return self._posterior.quantiles(SCORES)

    def _display_parts(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = display.heading_of(self._data, self.method, self.family, self.converged)
        table = self.summary()
        legend = "Intervals are 95%."
        units = {
            name: self._data.unit.removeprefix("the ")
            for name in self.parameters.index
            if is_length(name)
        }
        if units:
            legend += " The range is the distance at which correlation is 0.5."
        terms = len(self.coefficients)  # a covariate may be called "range" too
        named = [
            f"{name} ({units[name]})" if name in units else name for name in table.index[terms:]
        ]
        notes = (f"Note: {note}." for note in self.notes)
        return heading, table.set_axis([*table.index[:terms], *named]), [legend, *notes]

    def _chain_draws(self) -> dict[str, Floats]:
        if self._chains is None:
            raise InputError(f"This {self.method} fit has no Markov chains. Use method='hmc'.")
        beta = self._chains.beta
        terms = self.coefficients.dropna().index
        drawn = {} if beta is None else dict(zip(terms, np.moveaxis(beta, 2, 0), strict=True))
        return {**drawn, **self._chains.parameters}

    def _draws(self, count: int, seed: int) -> Iterator[Floats]:
        check_integer("seed", seed)
        return map(
            self._intensity_at, islice(self._posterior.scores(np.random.default_rng(seed)), count)
        )

    def _intensity_at(self, scores: Floats) -> Floats:
        linear_predictor = values_at(self._quantiles, scores)
        return (
            expit(linear_predictor) if self.family == "binomial" else bounded_exp(linear_predictor)
        )

    def _as_map(self, name: str, values: ArrayLike) -> Floats:
        grid = as_floats(name, align_with(self.intensity, name, values))
        shape = self._data.exposure.shape
        if grid.shape not in ((), shape, shape[-2:]) or not (np.isfinite(grid) & (grid >= 0)).all():
            raise InputError(f"{name} must be a number or a {shape} map, finite and not negative.")
        return np.broadcast_to(grid, shape)


def check_fit(fit: object) -> None:
    """Raise an `InputError` unless a value is a `Fit`."""
    check_type(
        "fit",
        fit,
        Fit,
        "Give the result of fit or fit_points. For an hour of a store, use plot_hour or plot_map.",
    )
