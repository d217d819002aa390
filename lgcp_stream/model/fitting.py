"""`fit`: check the input, choose what can be estimated, and solve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from lgcp_stream.choices import CAVEATS, COUNT_FAMILIES, DEFAULT_METHOD, PRIOR_ONLY, SOLVER_CAVEATS
from lgcp_stream.errors import InputError
from lgcp_stream.model.compiled.blas_threads import one_thread
from lgcp_stream.model.fields.covariance import (
    Matern,
    PowerExponential,
    QuasiMatern,
    SquaredExponential,
)
from lgcp_stream.model.fields.hyperprior import PCPrior, WarmStart
from lgcp_stream.model.inference.solution import Solution
from lgcp_stream.model.inputs.observations import Observations, check_inputs, collinear, is_constant
from lgcp_stream.model.inputs.options import ANY_FIELD_METHODS, Options
from lgcp_stream.model.methods.few_events import solve_empty, solve_few
from lgcp_stream.model.methods.task import Task
from lgcp_stream.model.result.assembly import Whitening, build_fit
from lgcp_stream.model.result.fit import Fit, Status
from lgcp_stream.model.result.inverse_link import apply_inverse_link

MIN_EVENTS = 10
_ORDINARY_LOG_RATE = 15.0
_NEARLY_COLLINEAR = 1e-3


def fit(
    counts: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    exposure: ArrayLike = 1.0,
    method: str = DEFAULT_METHOD,
    start: Fit | WarmStart | None = None,
    seed: int = 0,
    covariance: Matern | PowerExponential | SquaredExponential | None = None,
    family: str = "poisson",
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    boundary: str | None = None,
    solver: str | None = None,
    probes: int | None = None,
    beta_update: str | None = None,
    neighbourhood: int | None = None,
    prior: PCPrior | None = None,
    chains: int | None = None,
    draws: int | None = None,
    neighbours: int | None = None,
    bases: Sequence[int] | None = None,
) -> Fit:
    """Fit counts ~ Poisson(exposure * exp(X beta + Z)), with Z a Gaussian field.

    Args:
        counts: events in each cell of a grid of square cells; NaN where unobserved. A stack of
            grids, time first, is fitted jointly.
        covariates: grids shaped like `counts`, by name. Coefficients are per unit as given.
        exposure: cell area x time observed x effort, a number or a grid; 0 where unobserved.
        method: "laplace" maximises Laplace's evidence, and "ep" that of expectation propagation.
            "inla" and "hmc" integrate over the covariance. "slem" is the Laplace-EM of Gelsinger et
            al. (2023), whose intervals are too narrow on sparse counts, and "slem-plain" is their
            recipe as published. "vb" is variational Bayes, "vecchia" is GPBoost, and "sre" is a
            reduced-rank model.
        start: an earlier fit to start from. It changes the time taken, not the answer, and is
            ignored if it did not converge or had too few events.
        seed: seeds the probes or chains, if any are used.
        covariance: the field's correlation function; by default the quasi-Matérn.
        family: "poisson", "negative-binomial", "binomial" (logit link) or "gamma" (log link).
        weights: a binomial's trials, or how many values each gamma observation is the mean of.
        offset: a known term of the linear predictor. Unlike exposure, it is part of `intensity`.
        boundary: "open", or "periodic" for a field that wraps around the grid.
        solver: "sparse" (exact), "adaptive" (coarser far from events) or "fft" (iterative); by
            default the fastest that applies.
        probes: the number of Hutchinson probes for traces, which implies the "fft" solver.
        beta_update: for "slem-plain", "joint" (the default) or "fixed" at a Poisson regression's.
        neighbourhood: for "slem-plain", the width k of the local variances; by default 5.
        prior: for "inla" and "hmc", a penalised-complexity prior on the variance and range.
        chains: for "hmc" and "sre", the number of Markov chains; by default 4.
        draws: those kept from each; by default 500. "sre" samples only if one of the two is given.
        neighbours: for "vecchia", the cells that each is conditioned on; by default 10.
        bases: for "sre", the functions across the grid at each resolution; by default (2, 5, 10).

    Raises:
        InputError: a `ValueError` that names the unusable input and the remedy.
    """
    options = Options(
        method=method,
        seed=seed,
        covariance=QuasiMatern() if covariance is None else covariance,
        family=family,
        boundary=boundary,
        solver=solver,
        probes=probes,
        beta_update=beta_update,
        neighbourhood=neighbourhood,
        prior=prior,
        chains=chains,
        draws=draws,
        neighbours=neighbours,
        bases=bases,
    )
    data = check_inputs(counts, covariates, exposure, family, weights, offset)
    return fit_checked(data, options, start)


@one_thread()
def fit_checked(data: Observations, options: Options, start: Fit | WarmStart | None = None) -> Fit:
    """Fit observations that have been checked already."""
    _check_domain(data, options)
    events = _effective_events(data, options.family)
    used, notes = _estimable_covariates(data, events)
    whitening = Whitening.of({name: data.covariates[name][data.observed] for name in used})
    # The unit of the values and the exposure joins the offset, so that methods see eta near 0.
    log_unit = _log_unit(data, options.family)
    scaled = replace(
        data, covariates=whitening.whiten(data.covariates), offset=data.offset + log_unit
    )
    exposure = data.exposure * np.exp(scaled.offset)
    task = Task(replace(scaled, exposure=exposure), options, _warm_start(start))
    try:
        solution = _solve(task, events)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The fit broke down: {error}. Counts as large as {data.counts.max():g} may be beyond "
            "this covariance or solver. Try the defaults, or smaller cells."
        ) from error
    if not solution.converged:
        notes.append("the fit did not converge, so its numbers are the last ones reached")
    if events >= MIN_EVENTS:
        caveats = CAVEATS.get(options.method), SOLVER_CAVEATS.get(options.solver or "")
        notes += filter(None, caveats)
    solution = _shift_intercept(apply_inverse_link(solution, scaled, options.family), log_unit)
    total = np.vdot(solution.intensity, data.exposure)
    if options.family != "binomial" and total > 1.5 * data.counts.sum() > 0:
        notes.append(f"intensity sums to {total / data.counts.sum():.2g} times what was observed")
    if not (np.diag(solution.beta_covariance) > 0).all() and options.beta_update != "fixed":
        notes.append("the standard errors could not be computed. Try another method")
    solution = replace(solution, notes=(*data.notes, *notes, *solution.notes))
    return build_fit(solution, data, options, whitening, _status(solution, events))


def _log_unit(data: Observations, family: str) -> float:
    """Return the log of the mean value per unit of exposure, or 0 if that is of ordinary size."""
    if family == "binomial" or not data.counts.any():
        return 0.0
    log_mean = float(np.log(data.counts.sum() / np.sum(data.exposure * np.exp(data.offset))))
    return log_mean if family == "gamma" or abs(log_mean) > _ORDINARY_LOG_RATE else 0.0


def _shift_intercept(solution: Solution, shift: float) -> Solution:
    step = shift * np.eye(len(solution.beta))[0]
    chains = solution.chains
    if chains and chains.beta is not None:
        chains = replace(chains, beta=chains.beta + step)
    return replace(solution, beta=solution.beta + step, chains=chains)


def _solve(task: Task, events: int) -> Solution:
    if events == 0:
        return solve_empty(task.data.exposure)
    if events < MIN_EVENTS:
        return solve_few(replace(task, options=replace(task.options, family="poisson")))
    name = task.options.method.replace("-", "_")  # a method is loaded only when it is used
    return getattr(import_module(f"lgcp_stream.model.methods.{name}"), f"solve_{name}")(task)


def _check_domain(data: Observations, options: Options) -> None:
    methods: tuple[str, ...]
    if data.times is not None:
        what = "A stack of grids"
        methods = ANY_FIELD_METHODS
        unusable = {f"solver={options.solver!r}": options.solver not in (None, "fft")}
    elif data.mesh is not None:
        what = "A mesh"
        methods = (*ANY_FIELD_METHODS, "inla")
        unusable = {
            "covariance but its own Matérn": not isinstance(options.covariance, QuasiMatern),
            "boundary, solver or probes": any((options.boundary, options.solver, options.probes)),
            "family but the Poisson": options.family != "poisson",
        }
    else:
        return
    if options.method not in methods:
        raise InputError(f"{what} cannot be fitted by {options.method}. Use {', '.join(methods)}.")
    for option, given in unusable.items():
        if given:
            raise InputError(f"{what} takes no {option}. Leave that out.")


def _effective_events(data: Observations, family: str) -> int:
    """Return the number of events, or its like for measurements. Too few of those are refused."""
    total = round(data.counts.sum())
    if family in COUNT_FAMILIES:
        return total
    events = int(data.observed.sum())
    kind = "observed cells"
    if family == "binomial":
        events = min(total, round(data.weights.sum()) - total)
        kind = "successes and as many failures"
    if events < MIN_EVENTS:
        raise InputError(f"A {family} fit needs {MIN_EVENTS} {kind}, and there are {events}.")
    return events


def _estimable_covariates(data: Observations, events: int) -> tuple[list[str], list[str]]:
    """Return the covariates that can have a slope, and notes on whatever cannot be estimated."""
    if events < MIN_EVENTS:
        return [], [f"slopes, variance and range need {MIN_EVENTS} events, not {events}"]
    observed_values = {name: grid[data.observed] for name, grid in data.covariates.items()}
    varying = {name: values for name, values in observed_values.items() if not is_constant(values)}
    if repeats := collinear(varying):
        raise InputError(
            f"Covariate {repeats[0]!r} is collinear with the covariates before it, so their "
            "slopes cannot be told apart. Leave one of them out, or if it is a power or a "
            "product, centre its factors first."
        )
    notes = [
        f"{name} is constant, so it has no slope" for name in observed_values if name not in varying
    ]
    notes += [
        f"{name} is nearly collinear with the covariates before it, so read their slopes together"
        for name in collinear(varying, _NEARLY_COLLINEAR)
    ]
    with_events = data.counts[data.observed] > 0
    for name, values in varying.items():
        least = values[with_events].min()
        most = values[with_events].max()
        if most == values.min() or least == values.max():
            end = "above its lowest" if most == values.min() else "below its highest"
            notes.append(f"{name} has no events {end} value, {PRIOR_ONLY}")
    return list(varying), notes


def _warm_start(start: object) -> WarmStart | None:
    if not isinstance(start, Fit | WarmStart | None):
        raise InputError(f"start is a {type(start).__name__}. Give the result of an earlier fit.")
    return start._warm_start if isinstance(start, Fit) else start


def _status(solution: Solution, events: int) -> Status:
    if not solution.converged:
        return "not_converged"
    return "no_events" if events == 0 else "few_events" if events < MIN_EVENTS else "ok"
