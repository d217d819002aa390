"""The simulation of Sengupta and Cressie (2013, section 5), beside their Tables 1 and 3."""

from functools import cache, partial

import numpy as np
from scipy.spatial.distance import cdist

import lgcp_stream as lgcp
from benchmarks.common import print_header, print_row, timed
from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.reduced_rank import bisquares

SIDE = 300
OBSERVED = 20_000
BASES = (2, 5)
REPLICATES = 50
TRUE = np.array([2.0, 0.0125, 0.05])  # intercept, slope and fine-scale variance
PUBLISHED = ("1.922 (0.095)", "0.01262 (0.0002)", "0.0507 (0.002)", 72)
NORTH = np.indices((SIDE, SIDE))[0] - (SIDE - 1) / 2


@cache
def covariance_factor() -> Floats:
    """Factor the reduced-rank covariance nearest to an exponential of scale 100, variance 0.95."""
    functions = bisquares((SIDE, SIDE), BASES)
    cells = np.arange(SIDE**2).reshape(SIDE, SIDE)[2::5, 2::5].ravel()
    places = np.c_[divmod(cells, SIDE)]
    inverse = np.linalg.pinv(functions[:, cells].T)
    exponential = np.exp(-cdist(places, places) / 100)
    root = np.linalg.cholesky(inverse @ exponential @ inverse.T).T @ functions
    return root * np.sqrt((1 - TRUE[2]) / np.mean((root**2).sum(axis=0)))


def simulate(seed: int, observed: int = OBSERVED) -> tuple[Floats, Floats]:
    """Return counts, which are NaN where unobserved, and the true log intensity."""
    rng = np.random.default_rng(seed)
    smooth = rng.standard_normal(len(covariance_factor())) @ covariance_factor()
    field = smooth + rng.normal(0, TRUE[2] ** 0.5, SIDE**2)
    eta = TRUE[0] + TRUE[1] * NORTH + field.reshape(SIDE, SIDE)
    seen = rng.permutation(SIDE**2).reshape(SIDE, SIDE) < observed
    return np.where(seen, rng.poisson(np.exp(eta)), np.nan), eta


def main() -> None:
    fit = partial(lgcp.fit, covariates={"north": NORTH}, method="sre", bases=BASES)
    rows = []
    fit(simulate(0)[0])  # loads the compiled code
    for seed in range(REPLICATES):
        counts, eta = simulate(seed)
        result, seconds = timed(partial(fit, counts))
        covered = (abs(result.log_intensity - eta) < 1.96 * result.log_intensity_sd)[
            np.isnan(counts)
        ]
        fine = result.parameters.loc["fine_variance", "estimate"]
        rows.append(
            [*result.coefficients["estimate"], fine, seconds, covered.mean(), result.converged]
        )
    table = np.array(rows)
    errors = np.sqrt(np.mean((table[:, :3] - TRUE) ** 2, axis=0))
    print_header("Mean (RMSE)", "β = 2", "0.0125", "Fine-scale variance = 0.05", "Seconds")
    print_row("published", *PUBLISHED)
    estimates = (
        f"{mean:.4g} ({error:.2g})" for mean, error in zip(table.mean(axis=0), errors, strict=False)
    )
    print_row("sre", *estimates, f"{np.median(table[:, 3]):.2f}")
    print(
        f"\n{table[:, 5].sum():.0f} converged; unobserved cells covered: {table[:, 4].mean():.1%}"
    )

    sampled, seconds = timed(partial(fit, simulate(0)[0], draws=500))
    print(
        f"MCMC, 4 x 500: {seconds:.0f} s, ESS {sampled.diagnostics.ess.min():.0f}, {sampled.status}"
    )
    print_header("Observed cells", "Seconds")
    for observed in (5000, 20_000, 50_000, 90_000):
        times = [timed(partial(fit, simulate(seed, observed)[0]))[1] for seed in range(5)]
        print_row(f"{observed:,}", f"{np.median(times):.2f}")


if __name__ == "__main__":
    main()
