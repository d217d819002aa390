"""Several methods on the same counts, scored on events that none of them saw."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from lgcp_stream.choices import COMPARED_METHODS, COUNT_FAMILIES, check_type
from lgcp_stream.errors import InputError
from lgcp_stream.model.fitting import fit_checked
from lgcp_stream.model.inputs.holdout import split_counts
from lgcp_stream.model.inputs.observations import Observations, check_inputs
from lgcp_stream.model.inputs.options import Options, options_from


def compare(
    counts: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    exposure: ArrayLike = 1.0,
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] = COMPARED_METHODS,
    share: float = 0.1,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit each method to the same thinned counts, and score it on the `share` held out.

    `methods` lists names, or maps labels to options of `fit`, as in
    {"smooth": {"covariance": Matern(2.5)}}. A row has `log_score` (higher is better), `seconds`,
    `converged`, `variance`, `range`, and each term's coefficient with its standard error, TERM_se.
    """
    names = [methods] if isinstance(methods, str) else methods
    remedy = 'Give a list of methods, or options by label, as {"ep": {"method": "ep"}}.'
    check_type("methods", names, Iterable, remedy)
    given = names if isinstance(names, Mapping) else {str(n): {"method": n} for n in names}
    for options in given.values():
        check_type("A value of methods", options, Mapping, remedy)
    choices = {label: options_from({"seed": seed, **options}) for label, options in given.items()}
    return compare_checked(check_inputs(counts, covariates, exposure), choices, share, seed)


def compare_checked(
    data: Observations, choices: Mapping[str, Options], share: float, seed: int
) -> pd.DataFrame:
    """Do as `compare` does, for observations that have been checked already."""
    if not choices or any(options.family not in COUNT_FAMILIES for options in choices.values()):
        raise InputError("compare needs at least one method, and a family for counts of events.")
    train, test = split_counts(data.counts, share, seed=seed)
    # Less exposure, so that the intercepts are those of the whole pattern.
    thinned = replace(data, counts=train, exposure=data.exposure * (1 - share))
    fit_checked(check_inputs([[9, 1, 4]], {}, 1.0), Options())  # the first fit loads the kernels
    rows = {}
    for label, options in choices.items():
        started = time.perf_counter()
        fit = fit_checked(thinned, options)
        seconds = time.perf_counter() - started
        rows[label] = {
            "log_score": fit.log_score(test, share),
            "seconds": seconds,
            "converged": fit.converged,
            "variance": fit.variance,
            "range": fit.range,
        }
        for term, (estimate, error) in fit.coefficients.iterrows():
            name = f"covariate_{term}" if term in rows[label] else term
            rows[label] |= {name: estimate, f"{name}_se": error}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("method")
