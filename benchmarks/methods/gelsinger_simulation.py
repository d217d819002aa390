"""The simulation study of Gelsinger et al. (2023), with simulated fields for its ABI covariates."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import print_header, print_row, smooth_covariate, timed
from benchmarks.fits.vecchia import Vecchia
from lgcp_stream.arrays import Floats
from lgcp_stream.model.fields.spectral.embedding import Embedding

SIDE = 70
REPLICATES = 100
FEW_REPLICATES = 3
BETAS = {1: (1.0, 0.85, 0.6, 0.95), 2: (1.25, -1.15, 0.5)}
# The paper's range of 18 is where x K_1(x) has x = 1. That function is 0.5 at x = 1.257.
HALF_RANGE = 18 * 1.257

Method = Callable[[Floats, dict[str, Floats]], tuple[Floats, Floats]]


def simulate_truth(setting: int) -> tuple[Floats, dict[str, Floats]]:
    """Simulate log intensity and covariates. As in the paper, all replicates share one field."""
    rng = np.random.default_rng(0)
    matern = lgcp.Matern(1.0)
    field = Embedding(matern, (SIDE, SIDE), False, 2.0, matern.scale_of(HALF_RANGE)).draw(rng, 1)
    noise = [rng.standard_normal((SIDE, SIDE)) for _ in range(2)]
    smooth = [smooth_covariate(rng, SIDE, 10.0) for _ in range(2)]
    columns = [*noise, smooth[0]] if setting == 1 else smooth
    trend = BETAS[setting][0] + np.tensordot(BETAS[setting][1:], columns, 1)
    # Centred, or no method could tell the intercept from the field's mean over so few ranges.
    centred = (field - field.mean()).reshape(SIDE, SIDE)
    covariates = {f"x{k}": column for k, column in enumerate(columns)}
    return trend + centred, covariates


def fit_lgcp(method: str, counts: Floats, covariates: dict[str, Floats]) -> tuple[Floats, Floats]:
    fit = lgcp.fit(counts, covariates, method=method)
    return fit.coefficients["estimate"].to_numpy(), fit.log_intensity


def fit_gpboost(counts: Floats, covariates: dict[str, Floats]) -> tuple[Floats, Floats]:
    estimate = Vecchia(1.0, 20).fit(counts, covariates)
    return estimate.beta, estimate.mode


def replicate(setting: int, method: Method, seed: int) -> list[float]:
    """Return seconds, the RMSE over the grid, its interior and its edge, and then beta."""
    truth, covariates = simulate_truth(setting)
    counts = np.random.default_rng([setting, seed]).poisson(np.exp(truth)).astype(float)
    (beta, log_intensity), seconds = timed(partial(method, counts, covariates))
    squares = (log_intensity - truth) ** 2
    inner = np.pad(np.ones((SIDE - 4, SIDE - 4), bool), 2)
    return [
        seconds,
        *np.sqrt([squares.mean(), squares[inner].mean(), squares[~inner].mean()]),
        *beta,
    ]


def main() -> None:
    runs: list[tuple[str, Method, int]] = [
        ("slem", partial(fit_lgcp, "slem"), REPLICATES),
        ("slem-plain", partial(fit_lgcp, "slem-plain"), REPLICATES),
        ("slem", partial(fit_lgcp, "slem"), FEW_REPLICATES),
        ("GPBoost", fit_gpboost, FEW_REPLICATES),
    ]
    with ProcessPoolExecutor() as pool:
        for setting, betas in BETAS.items():
            print_header(
                f"Setting {setting}",
                "Replicates",
                "Seconds",
                *(f"β = {beta}" for beta in betas),
                "RMSE: all, interior, edge",
            )
            for name, method, count in runs:
                rows = np.array(list(pool.map(partial(replicate, setting, method), range(count))))
                means = rows.mean(axis=0)
                errors = np.sqrt(((rows[:, 4:] - betas) ** 2).mean(axis=0))
                estimates = (
                    f"{mean:.2f} ({error:.2f})"
                    for mean, error in zip(means[4:], errors, strict=True)
                )
                print_row(
                    name,
                    count,
                    f"{np.median(rows[:, 0]):.2f}",
                    *estimates,
                    ", ".join(f"{rmse:.3f}" for rmse in means[1:4]),
                )


if __name__ == "__main__":
    main()
