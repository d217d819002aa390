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

FITS, SLOPE, FEWEST_FLASHES, BUSY = 2000, -2.0, 80, 1500
RANGES = (2.0, 5.0, 12.0, 30.0)  # of the two fields, in cells
# Colombia, the Caribbean, the Pacific off Panama and the western Amazon.
ELSEWHERE = [Grid(lat, lon, 125, 8) for lat, lon in ((5, -72), (20, -80), (8, -85), (-8, -70))]


@cache
def hours() -> list[Floats]:
    places = [*REAL_DAYS.items(), *(("disk", grid) for grid in ELSEWHERE)]
    found = (counts for place in places for counts in hourly_counts(*place).values())
    return [counts for counts in found if counts.sum() >= FEWEST_FLASHES]


def trial(method: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    counts, ranges = hours()[rng.integers(len(hours()))], rng.choice(RANGES, 2)
    planted, placebo = (
        lgcp.simulate_field(
            counts.shape, range=each, covariance=lgcp.Matern(1.5), seed=2 * seed + k
        )
        for k, each in enumerate(ranges)
    )
    kept = rng.binomial(counts.astype(int), np.exp(SLOPE * ndtr(planted)))
    covariates = {"planted": ndtr(planted), "placebo": placebo}
    fit = lgcp.fit(kept, covariates, exposure=CELL_AREA, method=method)
    (slope, error), (false, false_error) = fit.coefficients.to_numpy()[1:]
    return {
        "flashes": counts.sum(),
        "planted range": ranges[0],
        "placebo range": ranges[1],
        "slope": slope,
        "z": (slope - SLOPE) / error,
        "placebo z": false / false_error,
        "converged": fit.converged,
    }


def main() -> None:
    print(f"{len(hours())} real hours of {FEWEST_FLASHES} flashes or more")
    print_header(
        "Method", "Fits", "Number", "Slope", "Covered", "Placebos significant", "Converged"
    )
    for method in sys.argv[1:] or ("laplace", "slem"):
        with ProcessPoolExecutor() as pool:
            fits = pd.DataFrame(
                pool.map(partial(trial, method), range(FITS), chunksize=20)
            ).dropna()
        busy = fits["flashes"] >= BUSY
        groups = {"all": (fits, fits), "quiet": (fits[~busy],) * 2, "busy": (fits[busy],) * 2}
        for each in RANGES:
            ranged = (fits[fits[f"{kind} range"] == each] for kind in ("planted", "placebo"))
            groups[f"range {each:g}"] = tuple(ranged)
        for name, (planted, placebos) in groups.items():
            slopes = planted["slope"]
            print_row(
                method,
                name,
                len(planted),
                f"{slopes.mean():.2f} ({slopes.sem():.2f})",
                f"{(planted['z'].abs() < 1.96).mean():.1%}",
                f"{(placebos['placebo z'].abs() > 1.96).mean():.1%}",
                f"{planted['converged'].mean():.1%}",
            )


if __name__ == "__main__":
    main()
