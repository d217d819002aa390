"""The real hours by the published recipe and by GPBoost: time against ours, and log score.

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


def against(
    ours: Callable[[], object], work: Callable[[], _Result]
) -> tuple[_Result, tuple[str, str]]:
    """The result, its seconds, and their ratio to ours just before and after: machines drift."""
    before = [timed(ours)[1] for _ in range(5)]
    result, seconds = timed(work)
    typical = np.median(before + [timed(ours)[1] for _ in range(5)])
    return result, (f"{seconds:.2f}", f"{seconds / typical:.1f}")


def main() -> None:
    print_header(
        "Hour", "Fit", "Seconds", "Times ours", "Log score", "Intercept", "Variance", "Objective"
    )
    for name in REAL_HOURS:
        train, test, covariates = real_hour(name)
        ours = partial(lgcp.fit, train, covariates, exposure=CELL_AREA)
        ours()  # loads the compiled code
        for method in ("laplace", "slem", *["slem-plain"] * ("plain" in sys.argv)):
            fit, times = against(ours, partial(ours, method=method))
            intercept = fit.coefficients["estimate"]["intercept"] + np.log(CELL_AREA)
            figures = fit.log_score(test), intercept, fit.variance
            print_row(name, method, *times, *(f"{x:.1f}" for x in figures), "")
        for settings in SETTINGS:
            found, times = against(ours, partial(settings.fit, train, covariates))
            score = poisson.logpmf(test, np.exp(found.mode) / 9).sum()
            results = score, found.beta[0], found.variance, found.log_likelihood
            print_row(name, settings, *times, *(f"{x:.1f}" for x in results))


if __name__ == "__main__":
    main()
