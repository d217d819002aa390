"""Time a cold-start fit of each real hour, and score it on held-out flashes."""

from functools import partial
from typing import Any

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import (
    CELL_AREA,
    REAL_HOURS,
    fft_unit,
    print_header,
    print_row,
    real_hour,
    timed,
)

CONFIGURATIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "exact": {"solver": "sparse"},
    "fft": {"solver": "fft"},
    "slem": {"method": "slem"},
    "ep": {"method": "ep"},
}


def main() -> None:
    print_header("Hour", "Fit", "Seconds", "Units", "Log score", "Fitted / observed total")
    for name in REAL_HOURS:
        train, test, covariates = real_hour(name)
        for label, options in CONFIGURATIONS.items():
            work = partial(lgcp.fit, train, covariates, exposure=CELL_AREA, **options)
            fit = work()  # loads the compiled code
            runs = np.array([(timed(work)[1], fft_unit(train.shape)) for _ in range(5)])
            seconds = np.median(runs[:, 0])
            units = np.median(runs[:, 0] / runs[:, 1])
            total = fit.intensity.sum() * CELL_AREA / train.sum()
            print_row(
                name,
                label,
                f"{seconds:.2f}",
                f"{units:,.0f}",
                f"{fit.log_score(test):.1f}",
                f"{total:.3f}",
            )


if __name__ == "__main__":
    main()
