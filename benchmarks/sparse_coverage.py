"""Measure bias and the coverage of 95% intervals, in simulated hours as sparse as real ones."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import print_header, print_row, smooth_covariate
from lgcp_stream.simulate.reference_field import gaussian_field

SIDE = 125
REPLICATES = 200
FLASHES = 4000
SLOPES = {"cloud": -1.13, "terrain": 0.4}
# With this field about 4% of the cells have a flash, as in the gulf's busy hours.
VARIANCE = 12.0
ALPHA = 7.0
METHODS = ("slem", "laplace", "ep")


def replicate(seed: int) -> tuple[float, list[list[float]]]:
    """Return the share of cells with a flash, and each method's errors and coverage."""
    rng = np.random.default_rng(seed)
    covariates = {
        "cloud": smooth_covariate(rng, SIDE, 5.0),
        "terrain": smooth_covariate(rng, SIDE, 25.0),
    }
    trend = sum(SLOPES[name] * values for name, values in covariates.items())
    truth = gaussian_field(rng, (SIDE, SIDE), VARIANCE, ALPHA) + trend
    truth += np.log(FLASHES / np.exp(truth).sum())
    counts = rng.poisson(np.exp(truth))
    rows = []
    for method in METHODS:
        fit = lgcp.fit(counts, covariates, method=method)
        slopes = fit.coefficients.drop("intercept")
        slope_errors = slopes["estimate"] - list(SLOPES.values())
        slopes_covered = slope_errors.abs() < 1.96 * slopes["std_error"]
        cell_errors = fit.log_intensity - truth
        cells_covered = abs(cell_errors) < 1.96 * fit.log_intensity_sd
        of_cells = [cell_errors.mean(), cells_covered.mean()]
        rows.append([*slope_errors, *slopes_covered, *of_cells, fit.variance, fit.converged])
    return float(np.mean(counts > 0)), rows


def main() -> None:
    with ProcessPoolExecutor() as pool:
        occupied, rows = zip(*pool.map(replicate, range(REPLICATES)), strict=True)
    print(f"{REPLICATES} simulated hours, with a flash in {np.mean(occupied):.1%} of the cells")
    names = [f"Slope {slope}" for slope in SLOPES.values()]
    print_header("Method", *names, "Log intensity", f"Variance ({VARIANCE:g})", "Converged")
    for method, means in zip(METHODS, np.mean(rows, axis=0), strict=True):
        bias_a, bias_b, cover_a, cover_b, bias, cover, variance, converged = means
        pairs = (bias_a, cover_a), (bias_b, cover_b), (bias, cover)
        print_row(
            method, *(f"{b:+.2f}, {c:.0%}" for b, c in pairs), f"{variance:.1f}", f"{converged:.0%}"
        )


if __name__ == "__main__":
    main()
