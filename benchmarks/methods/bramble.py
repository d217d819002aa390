"""Run HMC on the bramble canes, beside Table 5 of Teng, Nathoo and Johnson (2017)."""

from functools import partial

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import print_header, print_row, timed
from lgcp_stream.model.inference.sampling.convergence import effective_size, r_hat
from training.real_data import data_folder

SIDE = 64
COVARIANCE = lgcp.PowerExponential(0.51)
# Posterior means and variances.
PUBLISHED = {
    "mean": (5.019, 0.016),
    "precision": (0.272, 0.001),
    "half-correlation distance": (0.025, 8e-5),
}


def main() -> None:
    points = data_folder() / "points" / "bramblecanes.csv"
    fit_canes = partial(
        lgcp.fit_points, points, window=(0, 0, 1, 1), size=SIDE, covariance=COVARIANCE
    )
    fit, seconds = timed(partial(fit_canes, method="hmc", draws=750))
    chains = fit.to_arviz().posterior
    parameters = chains["intercept"], 1 / chains["variance"], chains["range"]
    print_header(
        "", "Published (sd)", "Here (sd)", "Gap in their sd", "R-hat", "Effective draws a second"
    )
    for (name, (mean, variance)), values in zip(PUBLISHED.items(), parameters, strict=True):
        draws = values.to_numpy()
        sd = np.sqrt(variance)
        print_row(
            name,
            f"{mean} ({sd:.3f})",
            f"{draws.mean():.3f} ({draws.std():.3f})",
            f"{(draws.mean() - mean) / sd:+.1f}",
            f"{r_hat(draws):.3f}",
            f"{effective_size(draws) / seconds:.1f}",
        )
    print(f"\n{seconds:.0f} s; {fit.status}")
    for method in ("ep", "inla"):  # they share no sampler, torus or transform with it
        other = fit_canes(method=method)
        mean, error = other.coefficients.loc["intercept"]
        print(f"{method}: {mean:.3f} ({error:.3f}), {1 / other.variance:.3f}, {other.range:.3f}")

    # The mean of log intensity over the square is what the counts pin down. The field's own mean
    # over it is free, and its prior variance is a floor under that of the model's mean.
    window_means = np.log(fit.sample(1000)).mean(["y", "x"])
    print(
        f"Mean log intensity over the square: {window_means.mean():.3f} ({window_means.std():.3f})"
    )
    weights = np.r_[SIDE, 2 * np.arange(SIDE - 1, 0, -1)] / SIDE**2
    table = COVARIANCE.table((SIDE, SIDE), COVARIANCE.scale_of(0.025 * SIDE))
    floor = np.sqrt(weights @ table @ weights / 0.272)
    print(f"At their estimates, the field's mean has an sd of {floor:.2f}")


if __name__ == "__main__":
    main()
