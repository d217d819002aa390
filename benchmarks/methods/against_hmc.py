"""Compare each approximate method with a converged HMC, on the busiest crop of a real hour."""

from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, print_header, print_row, real_hour, timed

HOUR = "gulf-22"
SIDE = 40


def main() -> None:
    train, test, covariates = real_hour(HOUR)
    occupancy = uniform_filter((train > 0).astype(float), SIDE, mode="constant")
    centre = np.array(np.unravel_index(occupancy.argmax(), train.shape))
    corner = np.clip(centre - SIDE // 2, 0, len(train) - SIDE)
    crop = tuple(slice(first, first + SIDE) for first in corner)
    elevation = covariates["elevation"][crop]
    standardised = {"elevation": (elevation - elevation.mean()) / elevation.std()}
    fit = partial(lgcp.fit, train[crop], standardised, exposure=CELL_AREA)
    fit()  # loads the compiled code
    reference, seconds = timed(partial(fit, method="hmc", draws=1000))
    print(reference)

    print_header(
        "Method", "Seconds", "Intercept, slope: gap in s.e.", "Their s.e., as shares", "Variance",
        "Log intensity: gap in sd", "Its sd, as a share", "Flashes misplaced", "Log score",
    )  # fmt: skip
    errors = reference.coefficients["std_error"]
    for method in ("hmc", "inla", "ep", "laplace", "slem", "vb"):
        other, method_seconds = (
            (reference, seconds) if method == "hmc" else timed(partial(fit, method=method))
        )
        gaps = (other.coefficients - reference.coefficients)["estimate"] / errors
        scores = (other.log_intensity - reference.log_intensity) / reference.log_intensity_sd
        misplaced = np.abs(other.intensity - reference.intensity).sum()
        print_row(
            method,
            f"{method_seconds:.2g}" if method_seconds < 10 else f"{method_seconds:.0f}",
            ", ".join(f"{gap:+.2f}" for gap in gaps),
            ", ".join(f"{share:.2f}" for share in other.coefficients["std_error"] / errors),
            f"{other.variance:.1f}",
            f"{np.sqrt(np.mean(scores**2)):.2f}",
            f"{np.median(other.log_intensity_sd / reference.log_intensity_sd):.2f}",
            f"{misplaced / reference.intensity.sum():.1%}",
            f"{other.log_score(test[crop]):.1f}",
        )


if __name__ == "__main__":
    main()
