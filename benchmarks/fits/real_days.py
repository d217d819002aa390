"""Every hour of two real days: speed, warm starts, and the default solver against the exact one."""

from functools import partial

import numpy as np
import pandas as pd

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, fft_unit, hourly_counts, print_header, print_row, timed
from lgcp_stream.covariates.elevation import elevation_on
from training.real_data import REAL_DAYS


def gaps(fit: lgcp.Fit, reference: lgcp.Fit) -> tuple[pd.Series, pd.Series]:
    """Of the coefficients in standard errors, and of those as shares."""
    change = (fit.coefficients - reference.coefficients).abs()
    errors = reference.coefficients["std_error"]
    return change["estimate"] / errors, change["std_error"] / errors


def measure(region: str) -> pd.DataFrame:
    grid, start, rows = REAL_DAYS[region], None, []
    fit = partial(lgcp.fit, covariates={"elevation": elevation_on(grid)}, exposure=CELL_AREA)
    hours = hourly_counts(region, grid)
    fit(hours[23], solver="sparse")  # loads the compiled code
    for counts in hours.values():
        train, test = lgcp.split_counts(counts)
        runs = [(*timed(partial(fit, train)), fft_unit(counts.shape)) for _ in range(3)]
        cold, seconds = runs[0][0], np.median([run[1] for run in runs])
        warm, warm_seconds = timed(partial(fit, train, start=start))
        start, exact = warm if warm.status == "ok" else start, fit(train, solver="sparse")
        moved, stretched = gaps(cold, exact)
        rows.append(
            {
                "converged": cold.converged and warm.converged,
                "units": np.median([run[1] / run[2] for run in runs]),
                "seconds": seconds,
                "warm seconds": warm_seconds,
                "warm": gaps(warm, cold)[0].max(),
                "slope": moved["elevation"],
                "slope's s.e.": stretched["elevation"],
                "intercept": moved["intercept"],
                "intercept's s.e.": stretched["intercept"],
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
