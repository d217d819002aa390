"""Time one small real hour by the command, on Prefect and Dask and with `--in-process`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_header, print_row
from training.real_data import data_folder

REPEATS = 5
OPTIONS = "--lat 29 --lon -96 --covariates elevation --start 2019-10-24T22 --end 2019-10-24T23"


def wall_seconds(store: Path, *extra: str) -> float:
    """Return the time of a whole `backfill` command, from its start to its exit."""
    table = data_folder() / "flashes" / "gulf-2019-10-24.csv.gz"
    command = [str(Path(sys.executable).with_name("lgcp-stream")), "backfill", *OPTIONS.split()]
    command += ["--store", str(store), "--flashes", str(table), *extra]
    env = os.environ | {"PREFECT_HOME": str(store.parent / "prefect")}
    started = time.perf_counter()
    subprocess.run(command, env=env, check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        wall_seconds(root / "first.zarr")  # creates Prefect's database
        pairs = [
            (
                wall_seconds(root / f"dask-{k}.zarr"),
                wall_seconds(root / f"{k}.zarr", "--in-process"),
            )
            for k in range(REPEATS)
        ]
    default, in_process = np.median(pairs, axis=0)
    print_header("Default, seconds", "In process, seconds", "Ratio")
    print_row(f"{default:.1f}", f"{in_process:.1f}", f"{in_process / default:.0%}")


if __name__ == "__main__":
    main()
