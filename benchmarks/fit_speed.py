"""A cold fit of each real hour, in CPU seconds and in FFT round trips."""

from functools import partial

import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import CELL_AREA, REAL_HOURS, data_folder, fft_unit, timed


def main() -> None:
    print("hour        seconds   units  iterations")
    for name in REAL_HOURS:
        hour = np.load(data_folder() / "hours" / f"{name}.npz")
        work = partial(
            lgcp.fit, hour["train"], {"elevation": hour["elevation"]}, exposure=CELL_AREA
        )
        fit = work()  # loads the compiled code
        runs = np.array([(timed(work)[1], fft_unit(fit.intensity.shape)) for _ in range(7)])
        seconds, units = np.median(runs[:, 0]), np.median(runs[:, 0] / runs[:, 1])
        print(f"{name:10} {seconds:8.2f} {units:7.0f} {fit.iterations:11}")


if __name__ == "__main__":
    main()
