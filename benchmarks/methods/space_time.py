"""Fit the real Brazil day in blocks of six hours, jointly and hour by hour."""

import tracemalloc
from functools import partial

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, hourly_counts, print_header, print_row, timed
from lgcp_stream.covariates.elevation import elevation_on
from training.real_data import REAL_DAYS

BLOCK = 6  # hours


def main() -> None:
    grid = REAL_DAYS["brazil"]
    day = np.array(list(hourly_counts("brazil", grid).values()))
    train, test = lgcp.split_counts(day)
    fit = partial(lgcp.fit, covariates={"elevation": elevation_on(grid)}, exposure=CELL_AREA)
    fit(train[0], solver="fft")  # loads the compiled code
    print_header(
        "Hours",
        "Flashes held out",
        "Method",
        "Log score: apart, together",
        "Seconds: apart, together",
        "Time range, hours",
    )
    for first in range(0, len(train), BLOCK):
        hours = slice(first, first + BLOCK)
        for method in ("slem", "laplace"):
            hourly_fits = [timed(partial(fit, counts, method=method)) for counts in train[hours]]
            apart = sum(
                one.log_score(held) for (one, _), held in zip(hourly_fits, test[hours], strict=True)
            )
            joint, seconds = timed(partial(fit, train[hours], method=method))
            print_row(
                f"{first:02} to {first + BLOCK:02}",
                f"{test[hours].sum():,.0f}",
                method if joint.converged else f"{method} (not converged)",
                f"{apart:.0f}, {joint.log_score(test[hours]):.0f}",
                f"{sum(taken for _, taken in hourly_fits):.1f}, {seconds:.0f}",
                f"{joint.parameters.loc['time_range', 'estimate']:.1f}",
            )

    print_header("Hours", "Peak MB allocated", "MB an hour")
    for count in (3, 6, 12):
        tracemalloc.start()
        fit(train[-count:])
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print_row(count, f"{peak:.0f}", f"{peak / count:.1f}")


if __name__ == "__main__":
    main()
