"""`fit`: check the input, choose what can be estimated, solve, and label the answer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.model.covariance import Matern, PowerExponential, QuasiMatern
from lgcp_stream.model.empty import solve_empty
from lgcp_stream.model.inputs import Observations, check_inputs, is_constant, redundant
from lgcp_stream.model.labels import labelled_like
from lgcp_stream.model.options import Options
from lgcp_stream.model.plain import solve_plain
from lgcp_stream.model.result import Fit, Status
from lgcp_stream.model.slem import solve_few, solve_slem
from lgcp_stream.model.solution import Solution, WarmStart
from lgcp_stream.model.threads import one_thread

FEWEST_EVENTS = 10
_METHODS = {"slem": solve_slem, "ep": solve_slem, "slem-plain": solve_plain}


@one_thread()
def fit(
    counts: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    exposure: ArrayLike = 1.0,
    method: str = "slem",
    start: Fit | WarmStart | None = None,
    seed: int = 0,
    covariance: Matern | PowerExponential | None = None,
    boundary: str | None = None,
    solver: str | None = None,
    probes: int | None = None,
    beta_update: str | None = None,
    neighbourhood: int | None = None,
) -> Fit:
    """Fit counts ~ Poisson(exposure * exp(X beta + Z)), with Z a stationary Gaussian field.

    Args:
        counts: events in each cell of a grid of square cells; NaN where unobserved.
        covariates: grids shaped like `counts`, by name. Coefficients are per unit as given.
        exposure: cell area x time observed x effort, a number or a grid; 0 where unobserved.
        method: "slem" is Laplace-EM followed by expectation propagation. "ep" also estimates the
            covariance under expectation propagation, which is slower and better on sparse counts.
            "slem-plain" is the recipe of Gelsinger et al. (2023) as published.
        start: an earlier fit to start from. It changes the time taken, not the answer, and is
            ignored if it did not converge or had too few events.
        seed: seeds the probes, if any are used.
        covariance: the field's correlation function; by default the quasi-Matérn.
        boundary: "open", or "periodic" for a field that wraps around the grid.
        solver: "sparse" (exact) or "fft" (iterative); by default the faster that applies.
        probes: the number of Hutchinson probes for traces, which implies the "fft" solver.
        beta_update: for "slem-plain", "joint" (the default) or "fixed" at a Poisson regression's.
        neighbourhood: for "slem-plain", the width k of the local variances; by default 5.

    Raises:
        InputError: a `ValueError` that names the unusable input and the remedy.
    """
    options = Options(
        method,
        seed,
        covariance or QuasiMatern(),
        boundary,
        solver,
        probes,
        beta_update,
        neighbourhood,
    )
    data = check_inputs(counts, covariates or {}, exposure)
    events = int(data.counts.sum())
    used, notes = _estimable(data, events)
    means = np.array([data.covariates[name][data.observed].mean() for name in used])
    scales = np.array([data.covariates[name][data.observed].std() for name in used])
    columns = [(data.covariates[name] - means[k]) / scales[k] for k, name in enumerate(used)]

    try:
        solution = _solve(data, columns, options, _warm_start(start))
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The fit broke down: {error}. Counts as large as {data.counts.max():g} may be beyond "
            "this covariance or solver. Try the defaults, or smaller cells."
        ) from error
    if not solution.converged:
        notes.append("the fit did not converge, so its numbers are the last ones reached")

    beta, spread = unstandardised(solution.beta, solution.beta_covariance, means, scales)
    estimated, terms = ["intercept", *used], pd.Index(["intercept", *data.covariates], name="term")
    table = pd.DataFrame({"estimate": beta, "std_error": np.sqrt(np.diag(spread))}, estimated)
    return Fit(
        coefficients=table.reindex(terms),
        coefficient_covariance=pd.DataFrame(spread, estimated, estimated).reindex(
            terms, columns=terms
        ),
        intensity=labelled_like(counts, solution.intensity, "intensity"),
        log_intensity=labelled_like(counts, solution.log_intensity, "log_intensity"),
        log_intensity_sd=labelled_like(counts, solution.log_intensity_sd, "log_intensity_sd"),
        variance=solution.variance,
        range=solution.range,
        converged=bool(solution.converged),
        iterations=solution.iterations,
        status=_status(solution, events),
        notes=tuple(notes),
        _exposure=data.exposure,
        _posterior=solution.posterior,
        _warm_start=_left_for_the_next(solution),
    )


def unstandardised(
    beta: Floats, covariance: Floats, means: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Coefficients of (x - mean) / scale, the intercept first, as coefficients of x."""
    change = np.diag([1.0, *(1 / scales)])
    change[0, 1:] = -means / scales
    return change @ beta, change @ covariance @ change.T


def _solve(
    data: Observations, columns: list[Floats], options: Options, start: WarmStart | None
) -> Solution:
    if not data.counts.any():
        return solve_empty(data.exposure)
    if data.counts.sum() < FEWEST_EVENTS:
        return solve_few(data.counts, data.exposure, options)
    return _METHODS[options.method](data.counts, data.exposure, columns, options, start)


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


def _warm_start(start: object) -> WarmStart | None:
    if not isinstance(start, Fit | WarmStart | None):
        raise InputError(f"start is a {type(start).__name__}. Give the result of an earlier fit.")
    return start._warm_start if isinstance(start, Fit) else start


def _left_for_the_next(solution: Solution) -> WarmStart | None:
    usable = solution.converged and solution.variance > 0
    return WarmStart(solution.variance, solution.range) if usable else None


def _status(solution: Solution, events: int) -> Status:
    if not solution.converged:
        return "not_converged"
    return "no_events" if events == 0 else "few_events" if events < FEWEST_EVENTS else "ok"
