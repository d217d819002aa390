"""Are slopes and their intervals right on real lightning?

Keeping each real flash with probability exp(-2 x) plants a slope of -2 in x, whatever law the
flashes follow. A placebo is a simulated field that has nothing to do with them. Each fit has both.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, hourly_counts, print_header, print_row
from lgcp_stream.arrays import Floats
from lgcp_stream.grid import Grid
from training.real_data import REAL_DAYS

FITS = 2000
SLOPE = -2.0
MIN_FLASHES = 80
BUSY = 1500  # flashes in an hour
RANGES = (2.0, 5.0, 12.0, 30.0)  # of the two fields, in cells
# Colombia, the Caribbean, the Pacific off Panama and the western Amazon.
ELSEWHERE = [Grid(lat, lon, 125, 8) for lat, lon in ((5, -72), (20, -80), (8, -85), (-8, -70))]


@cache
def real_hours() -> list[Floats]:
    """Return the counts of every real hour that has enough flashes."""
    places = [*REAL_DAYS.items(), *(("disk", grid) for grid in ELSEWHERE)]
    hours = (counts for place in places for counts in hourly_counts(*place).values())
    return [counts for counts in hours if counts.sum() >= MIN_FLASHES]


def run_trial(method: str, seed: int) -> dict[str, float]:
    """Fit one random real hour with a planted slope and a placebo."""
    rng = np.random.default_rng(seed)
    counts = real_hours()[rng.integers(len(real_hours()))]
    planted_range, placebo_range = rng.choice(RANGES, 2)
    simulate = partial(lgcp.simulate_field, counts.shape, covariance=lgcp.Matern(1.5))
    planted = ndtr(simulate(range=planted_range, seed=2 * seed))
    placebo = simulate(range=placebo_range, seed=2 * seed + 1)
    thinned = rng.binomial(counts.astype(int), np.exp(SLOPE * planted))
    covariates = {"planted": planted, "placebo": placebo}
    fit = lgcp.fit(thinned, covariates, exposure=CELL_AREA, method=method)
    slope, error = fit.coefficients.loc["planted"]
    placebo_slope, placebo_error = fit.coefficients.loc["placebo"]
    return {
        "flashes": counts.sum(),
        "planted range": planted_range,
        "placebo range": placebo_range,
        "slope": slope,
        "z": (slope - SLOPE) / error,
        "placebo z": placebo_slope / placebo_error,
        "converged": fit.converged,
    }


def print_group(method: str, group: str, planted: pd.DataFrame, placebos: pd.DataFrame) -> None:
    slopes = planted["slope"]
    print_row(
        method,
        group,
        len(planted),
        f"{slopes.mean():.2f} ({slopes.sem():.2f})",
        f"{(planted['z'].abs() < 1.96).mean():.1%}",
        f"{(placebos['placebo z'].abs() > 1.96).mean():.1%}",
        f"{planted['converged'].mean():.1%}",
    )


def main() -> None:
    print(f"{len(real_hours())} real hours of {MIN_FLASHES} flashes or more")
    print_header(
        "Method", "Fits", "Number", "Slope", "Covered", "Placebos significant", "Converged"
    )
    for method in sys.argv[1:] or ("laplace", "slem"):
        with ProcessPoolExecutor() as pool:
            trials = pool.map(partial(run_trial, method), range(FITS), chunksize=20)
            fits = pd.DataFrame(trials).dropna()
        busy = fits["flashes"] >= BUSY
        for group, rows in {"all": fits, "quiet": fits[~busy], "busy": fits[busy]}.items():
            print_group(method, group, rows, rows)
        for cells in RANGES:
            planted = fits[fits["planted range"] == cells]
            placebos = fits[fits["placebo range"] == cells]
            print_group(method, f"range {cells:g}", planted, placebos)


if __name__ == "__main__":
    main()
