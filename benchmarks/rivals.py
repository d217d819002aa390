"""The real hours by the published recipe and by GPBoost: time against "slem", and log score."""

import sys
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import poisson

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, REAL_HOURS, print_header, print_row, real_hour, timed
from benchmarks.vecchia import Vecchia

# From an ordinary choice down to the quickest that we found to score well.
SETTINGS = (Vecchia(1.5, 10), Vecchia(0.5, 5), Vecchia(0.5, 3, 1e-3))
OURS: dict[str, dict[str, Any]] = {
    "laplace": {"method": "laplace"},
    "laplace, Matérn 1.5": {"method": "laplace", "covariance": lgcp.Matern(1.5)},
    "slem-plain": {"method": "slem-plain"},
}


def main() -> None:
    print_header("Hour", "Fit", "Seconds", "Times slem's", "Log score")
    for name in sys.argv[1:] or REAL_HOURS:
        train, test, covariates = real_hour(name)
        fit = partial(lgcp.fit, train, covariates, exposure=CELL_AREA)
        score, ours = fit().log_score(test), float(np.median([timed(fit)[1] for _ in range(5)]))
        print_row(name, "slem", f"{ours:.2f}", 1, f"{score:.1f}")
        for label, options in OURS.items():
            other, seconds = timed(partial(fit, **options))
            row = f"{seconds:.1f}", f"{seconds / ours:.1f}", f"{other.log_score(test):.1f}"
            print_row(name, label, *row)
        for settings in SETTINGS:
            (_, mode), seconds = timed(partial(settings.fit, train, covariates))
            score = poisson.logpmf(test, np.exp(mode) / 9).sum()
            print_row(name, settings, f"{seconds:.0f}", f"{seconds / ours:.0f}", f"{score:.1f}")


if __name__ == "__main__":
    main()
