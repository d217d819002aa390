"""Fit every hour of two real days: speed, warm starts, and the gap from the exact solver."""

from functools import partial

import numpy as np
import pandas as pd

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, fft_unit, hourly_counts, print_header, print_row, timed
from lgcp_stream.covariates.elevation import elevation_on
from training.real_data import REAL_DAYS


def standardised_gaps(fit: lgcp.Fit, reference: lgcp.Fit) -> tuple[pd.Series, pd.Series]:
    """Return the coefficients' differences, and their errors', in the reference's errors."""
    change = (fit.coefficients - reference.coefficients).abs()
    errors = reference.coefficients["std_error"]
    return change["estimate"] / errors, change["std_error"] / errors


def measure(region: str) -> pd.DataFrame:
    grid = REAL_DAYS[region]
    fit = partial(lgcp.fit, covariates={"elevation": elevation_on(grid)}, exposure=CELL_AREA)
    hours = hourly_counts(region, grid)
    fit(hours[23], solver="sparse")  # loads the compiled code
    start = None
    rows = []
    for counts in hours.values():
        train, test = lgcp.split_counts(counts)
        runs = [(*timed(partial(fit, train)), fft_unit(counts.shape)) for _ in range(3)]
        fits, seconds, unit_seconds = zip(*runs, strict=True)
        cold = fits[0]
        warm, warm_seconds = timed(partial(fit, train, start=start))
        if warm.status == "ok":
            start = warm
        exact = fit(train, solver="sparse")
        estimate_gaps, error_gaps = standardised_gaps(cold, exact)
        rows.append(
            {
                "converged": cold.converged and warm.converged,
                "units": np.median(np.divide(seconds, unit_seconds)),
                "seconds": np.median(seconds),
                "warm seconds": warm_seconds,
                "warm": standardised_gaps(warm, cold)[0].max(),
                "slope": estimate_gaps["elevation"],
                "slope's s.e.": error_gaps["elevation"],
                "intercept": estimate_gaps["intercept"],
                "intercept's s.e.": error_gaps["intercept"],
                "log score": abs(cold.log_score(test) - exact.log_score(test)),
                "total": abs(cold.intensity.sum() / exact.intensity.sum() - 1),
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    days = {region: measure(region) for region in REAL_DAYS}
    print_header("Day", "Converged", "Units: median, most", "Warm / cold time", "Warm - cold, s.e.")
    for region, day in days.items():
        print_row(
            region,
            f"{day['converged'].sum()} of {len(day)}",
            ", ".join(f"{units:,.0f}" for units in np.quantile(day["units"], [0.5, 1])),
            f"{day['warm seconds'].sum() / day['seconds'].sum():.2f}",
            f"{day['warm'].max():.2f}",
        )
    against_exact = pd.concat(days.values()).loc[:, "slope":]
    print_header("Gap from the exact solver", *against_exact)
    for name, row in (("median", against_exact.median()), ("largest", against_exact.max())):
        print_row(name, *(f"{gap:.3f}" for gap in row))


if __name__ == "__main__":
    main()
