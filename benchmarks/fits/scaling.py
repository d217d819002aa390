"""Measure the time and memory of fits to one real hour, on ever larger grids.

With the argument `exact`, the exact solver is run too. It takes minutes.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, fft_unit, hourly_counts, print_header, print_row, timed
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.grid import Grid

SIDES = (125, 200, 300, 330, 500, 1000)
HOUR = 19


def measure(side: int, solver: str | None) -> tuple[float, list[str]]:
    """Return the seconds that a fit takes, and the other cells of its row."""
    grid = Grid(0, -75, side, 8)
    counts = hourly_counts("disk", grid)[HOUR]
    covariates = {"elevation": elevation_on(grid)}
    lgcp.fit(counts[:40, :40] + np.eye(40), solver="adaptive")  # loads the compiled code
    work = partial(lgcp.fit, counts, covariates, exposure=CELL_AREA, solver=solver)
    runs = [(fft_unit((125, 125)), *timed(work)) for _ in range(3 if side < 500 else 1)]
    unit_seconds, fits, run_seconds = zip(*runs, strict=True)
    unit = np.mean([*unit_seconds, fft_unit((125, 125))])
    fit = fits[0]
    seconds = float(np.median(run_seconds))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    slope, error = 1000 * fit.coefficients.loc["elevation"]
    return seconds, [
        f"{counts.sum():,.0f}",
        f"{seconds / unit:,.0f}",
        f"{peak * (1 if sys.platform == 'darwin' else 1024) / 1e9:.1f}",
        f"{slope:.3f} ({error:.3f})",
        f"{fit.variance:.0f}" + ("" if fit.converged else ", not converged"),
    ]


def main() -> None:
    names = "Flashes", "Units", "Peak GB", "Slope per km", "Variance"
    print_header("Side", "Solver", "Seconds", "Power of the cells since the first", *names)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for solver in (None, "sparse") if "exact" in sys.argv else (None,):
            first = 0.0
            for side in SIDES:
                seconds, row = pool.submit(measure, side, solver).result()
                power = np.log(seconds / first) / np.log(side**2 / SIDES[0] ** 2) if first else 0
                print_row(side, solver or "default", f"{seconds:.2f}", f"{power:.2f}", *row)
                first = first or seconds


if __name__ == "__main__":
    main()
