"""How far each quick method lies from a converged HMC, on the busiest crop of a real hour."""

from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, print_header, print_row, real_hour, timed

HOUR, SIDE = "gulf-22", 40


def main() -> None:
    train, test, covariates = real_hour(HOUR)
    corner = np.unravel_index(
        uniform_filter((train > 0) * 1.0, SIDE, mode="constant").argmax(), train.shape
    )
    crop = tuple(
        slice(k, k + SIDE) for k in np.clip(np.array(corner) - SIDE // 2, 0, len(train) - SIDE)
    )
    elevation = covariates["elevation"][crop]
    standardised = {"elevation": (elevation - elevation.mean()) / elevation.std()}
    fit = partial(lgcp.fit, train[crop], standardised, exposure=CELL_AREA)
    fit()  # loads the compiled code
    exact, seconds = timed(partial(fit, method="hmc", draws=1000))
    print(exact)

    print_header(
        "Method", "Seconds", "Intercept, slope: gap in s.e.", "Their s.e., as shares", "Variance",
        "Log intensity: gap in sd", "Its sd, as a share", "Flashes misplaced", "Log score",
    )  # fmt: skip
    errors = exact.coefficients["std_error"]
    for method in ("hmc", "inla", "ep", "laplace", "slem", "vb"):
        other, taken = (exact, seconds) if method == "hmc" else timed(partial(fit, method=method))
        gaps = (other.coefficients - exact.coefficients)["estimate"] / errors
        scores = (other.log_intensity - exact.log_intensity) / exact.log_intensity_sd
        print_row(
            method,
            f"{taken:.2g}" if taken < 10 else f"{taken:.0f}",
            ", ".join(f"{gap:+.2f}" for gap in gaps),
            ", ".join(f"{share:.2f}" for share in other.coefficients["std_error"] / errors),
            f"{other.variance:.1f}",
            f"{np.sqrt(np.mean(scores**2)):.2f}",
            f"{np.median(other.log_intensity_sd / exact.log_intensity_sd):.2f}",
            f"{np.abs(other.intensity - exact.intensity).sum() / exact.intensity.sum():.1%}",
            f"{other.log_score(test[crop]):.1f}",
        )


if __name__ == "__main__":
    main()
