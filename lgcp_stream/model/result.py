"""What a fit returns."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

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
