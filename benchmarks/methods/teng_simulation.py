"""The first simulation of Teng, Nathoo and Johnson (2017), for every method that it suits."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import print_header, print_row, timed
from lgcp_stream.arrays import Floats

SIDE = 64
REPLICATES = 10
MEAN = 5.0
VARIANCE = 3.5
HALF_RANGE = 0.025
MATERN = {"covariance": lgcp.Matern(1.0)}
OPTIONS: dict[str, dict[str, Any]] = {
    "hmc": MATERN | {"chains": 2},
    **dict.fromkeys(("inla", "ep", "laplace", "slem", "vb", "vecchia"), MATERN),
    "sre": {},
    "slem-plain": {},
}


def true_log_intensity() -> Floats:
    """Simulate the one field that all replicates share, as in the paper."""
    return MEAN + lgcp.simulate_field(
        (SIDE, SIDE), variance=VARIANCE, range=HALF_RANGE * SIDE, covariance=MATERN["covariance"]
    )


def replicate(method: str, seed: int) -> list[float]:
    counts = np.random.default_rng([1, seed]).poisson(np.exp(true_log_intensity()) / SIDE**2)
    fit, seconds = timed(
        partial(lgcp.fit, counts, exposure=SIDE**-2, method=method, **OPTIONS[method])
    )
    mean, error = fit.coefficients.loc["intercept"]
    rmse = np.sqrt(np.mean((fit.log_intensity - true_log_intensity()) ** 2))
    return [
        mean,
        1 / fit.variance,
        fit.range / SIDE,
        fit.intensity.mean(),
        error**2,
        rmse,
        seconds,
        fit.converged,
    ]


def main() -> None:
    field = true_log_intensity()
    true = np.array([MEAN, 1 / VARIANCE, HALF_RANGE, np.exp(field).mean()])
    print(f"This field has mean {field.mean():.2f} and variance {field.var():.2f}")
    names = zip(("μ", "1/variance", "range", "E(N)"), true, strict=True)
    print_header(
        "Bias (sd)", *(f"{name} = {value:.3g}" for name, value in names),
        "Posterior variance of μ", "RMSE of log intensity", "Seconds", "Converged",
    )  # fmt: skip
    with ProcessPoolExecutor() as pool:
        for method in OPTIONS:
            rows = np.array(list(pool.map(partial(replicate, method), range(REPLICATES))))
            means = rows.mean(axis=0)
            digits = (2, 3, 4, 0)
            errors = zip(means[:4] - true, rows[:, :4].std(axis=0, ddof=1), digits, strict=True)
            print_row(
                method,
                *(f"{bias:+.{n}f} ({sd:.{n}f})" for bias, sd, n in errors),
                f"{means[4]:.3f}",
                f"{means[5]:.3f}",
                f"{np.median(rows[:, 6]):.2g}",
                f"{rows[:, 7].sum():.0f}",
            )


if __name__ == "__main__":
    main()
