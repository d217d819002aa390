"""Time and score the published algorithm and GPBoost on real hours, beside the default fit.

The published recipe runs only with the argument `plain`. It takes a quarter of an hour.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.stats import poisson

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, REAL_HOURS, print_header, print_row, real_hour, timed
from benchmarks.fits.vecchia import Vecchia

_Result = TypeVar("_Result")

# From an ordinary choice down to the quickest that still fit well, and then two that do not.
SETTINGS = (
    Vecchia(1.5, 10),
    Vecchia(1.5, 5),
    Vecchia(1.5, 3),
    Vecchia(0.5, 3),
    Vecchia(0.5, 2),
    Vecchia(0.5, 3, 1e-3),
)


def time_against(
    ours: Callable[[], object], work: Callable[[], _Result]
) -> tuple[_Result, tuple[str, str]]:
    """Time `work`, as seconds and as a multiple of `ours`. Machines drift, so both run together."""
    before = [timed(ours)[1] for _ in range(5)]
    result, seconds = timed(work)
    typical = np.median(before + [timed(ours)[1] for _ in range(5)])
    return result, (f"{seconds:.2f}", f"{seconds / typical:.1f}")


def main() -> None:
    methods = ["laplace", "slem"]
    if "plain" in sys.argv:
        methods.append("slem-plain")
    print_header(
        "Hour", "Fit", "Seconds", "Times ours", "Log score", "Intercept", "Variance", "Objective"
    )
    for name in REAL_HOURS:
        train, test, covariates = real_hour(name)
        ours = partial(lgcp.fit, train, covariates, exposure=CELL_AREA)
        ours()  # loads the compiled code
        for method in methods:
            fit, times = time_against(ours, partial(ours, method=method))
            intercept = fit.coefficients["estimate"]["intercept"] + np.log(CELL_AREA)
            figures = fit.log_score(test), intercept, fit.variance
            print_row(name, method, *times, *(f"{x:.1f}" for x in figures), "")
        for settings in SETTINGS:
            estimate, times = time_against(ours, partial(settings.fit, train, covariates))
            score = poisson.logpmf(test, np.exp(estimate.mode) / 9).sum()
            results = score, estimate.beta[0], estimate.variance, estimate.log_likelihood
            print_row(name, settings, *times, *(f"{x:.1f}" for x in results))


if __name__ == "__main__":
    main()
