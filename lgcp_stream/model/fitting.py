"""`fit`: check the input, choose what can be estimated, solve, and label the answer."""

import sys
from collections.abc import Mapping
from functools import cache
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.inputs import Observations, check_inputs, is_constant, redundant
from lgcp_stream.model.result import Fit, Status
from lgcp_stream.model.slem import Solution, solve_empty, solve_slem
from lgcp_stream.names import METHODS, check_name

FEWEST_EVENTS = 10


class Start(Protocol):
    """What a warm start takes from an earlier fit."""

    @property
    def variance(self) -> float: ...
    @property
    def range(self) -> float: ...
    @property
    def converged(self) -> bool: ...


def fit(
    counts: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    exposure: ArrayLike = 1.0,
    method: str = "slem",
    start: Start | None = None,
    seed: int = 0,
) -> Fit:
    """Fit counts ~ Poisson(exposure * exp(X beta + Z)), with Z a stationary Gaussian field.

    Args:
        counts: events in each cell of a grid of square cells; NaN where unobserved.
        covariates: grids shaped like `counts`, by name. Coefficients are per unit as given.
        exposure: cell area x time observed x effort, a number or a grid; 0 where unobserved.
        method: "slem", which is Laplace-EM followed by expectation propagation.
        start: an earlier fit, whose variance and range are the first guess. It changes the time
            taken, not the answer, and is ignored if it did not converge or had too few events.
        seed: seeds methods that draw random numbers. "slem" draws none.

    Raises:
        InputError: a `ValueError` that names the unusable input and the remedy.
    """
    check_name("method", method, METHODS)
    grids = {name: _ordered_like(counts, grid) for name, grid in (covariates or {}).items()}
    data = check_inputs(counts, grids, _ordered_like(counts, exposure))
    events = int(data.counts.sum())
    used, notes = _estimable(data, events)
    means = np.array([data.covariates[name][data.observed].mean() for name in used])
    scales = np.array([data.covariates[name][data.observed].std() for name in used])
    columns = [(data.covariates[name] - means[k]) / scales[k] for k, name in enumerate(used)]

    # The dense blocks are too small for threads to do anything but spin.
    with _thread_pools().limit(limits=1, user_api="blas"):
        if events == 0:
            solution = solve_empty(data.exposure)
        elif events < FEWEST_EVENTS:
            solution = solve_slem(data.counts, data.exposure, [], estimate=False)
        else:
            solution = solve_slem(data.counts, data.exposure, columns, _usable(start))
    if not solution.converged:
        notes.append("the fit did not converge, so its numbers are the last ones reached")

    beta, covariance = unstandardised(solution.beta, solution.beta_covariance, means, scales)
    estimated, terms = ["intercept", *used], pd.Index(["intercept", *grids], name="term")
    table = pd.DataFrame({"estimate": beta, "std_error": np.sqrt(np.diag(covariance))}, estimated)
    return Fit(
        coefficients=table.reindex(terms),
        coefficient_covariance=pd.DataFrame(covariance, estimated, estimated).reindex(
            terms, columns=terms
        ),
        intensity=_labelled_like(counts, solution.intensity, "intensity"),
        log_intensity=_labelled_like(counts, solution.log_intensity, "log_intensity"),
        log_intensity_sd=_labelled_like(counts, solution.log_intensity_sd, "log_intensity_sd"),
        variance=solution.variance,
        range=solution.range,
        converged=bool(solution.converged),
        iterations=solution.iterations,
        status=_status(solution, events),
        notes=tuple(notes),
    )


def unstandardised(
    beta: Floats, covariance: Floats, means: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Coefficients of (x - mean) / scale, the intercept first, as coefficients of x."""
    change = np.diag([1.0, *(1 / scales)])
    change[0, 1:] = -means / scales
    return change @ beta, change @ covariance @ change.T


def _estimable(data: Observations, events: int) -> tuple[list[str], list[str]]:
    """The covariates that can have a slope, and notes on everything that cannot be estimated."""
    if events < FEWEST_EVENTS:
        return [], [f"slopes, variance and range need {FEWEST_EVENTS} events, not {events}"]
    seen = {name: grid[data.observed] for name, grid in data.covariates.items()}
    varying = {name: values for name, values in seen.items() if not is_constant(values)}
    if collinear := redundant(varying):
        raise InputError(
            f"Covariate {collinear[0]!r} is collinear with the covariates before it, so their "
            "slopes cannot be told apart. Leave one of them out."
        )
    return list(varying), [
        f"{name} is constant, so it has no slope" for name in seen if name not in varying
    ]


def _usable(start: Start | None) -> tuple[float, float] | None:
    if start is None or not (start.converged and start.variance > 0 and start.range > 0.501):
        return None
    return start.variance, start.range


def _status(solution: Solution, events: int) -> Status:
    if not solution.converged:
        return "not_converged"
    return "no_events" if events == 0 else "few_events" if events < FEWEST_EVENTS else "ok"


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _is_labelled(value: object) -> bool:
    # Whoever passes a DataArray has imported xarray; nobody else should wait for it to load.
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def _ordered_like(counts: Any, grid: Any) -> Any:
    """Match a DataArray to the counts by its labels, in case it is transposed or flipped."""
    if not (_is_labelled(counts) and _is_labelled(grid) and set(grid.dims) == set(counts.dims)):
        return grid
    for dim in set(counts.indexes) & set(grid.indexes):
        if counts.indexes[dim].equals(grid.indexes[dim][::-1]):
            grid = grid.isel({dim: slice(None, None, -1)})
    return grid.transpose(*counts.dims)


def _labelled_like(counts: Any, values: Floats, name: str) -> Any:
    if not _is_labelled(counts):
        return values
    return sys.modules["xarray"].DataArray(values, counts.coords, counts.dims, name=name)
