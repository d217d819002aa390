"""Timing, real hours and Markdown tables, shared by the benchmarks."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import fft

from lgcp_stream import read_points
from lgcp_stream.arrays import Floats
from lgcp_stream.grid import Grid
from lgcp_stream.simulate.reference_field import gaussian_field
from training.real_data import data_folder

_Result = TypeVar("_Result")

REAL_HOURS = ("gulf-22", "brazil-19", "gulf-20")
CELL_AREA = 64.0


def timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    """Return the result of a call, and the CPU seconds that it took."""
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def fft_unit(shape: tuple[int, ...]) -> float:
    """Time one float64 rfft2 and irfft2 of a grid: a unit that compares across machines."""
    grid = np.random.default_rng(0).random(shape)
    repeats = max(3, 3_000_000 // grid.size)
    _, seconds = timed(lambda: [fft.irfft2(fft.rfft2(grid), shape).size for _ in range(repeats)])
    return seconds / repeats


def real_hour(name: str) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Load a real hour's training counts, test counts and covariates."""
    with np.load(data_folder() / "hours" / f"{name}.npz") as hour:
        return hour["train"], hour["test"], {"elevation": hour["elevation"]}


def smooth_covariate(rng: np.random.Generator, side: int, alpha: float) -> Floats:
    """Simulate a standardised Gaussian field to use as a covariate."""
    values = gaussian_field(rng, (side, side), 1.0, alpha)
    return (values - values.mean()) / values.std()


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def hourly_counts(table: str, grid: Grid) -> dict[int, Floats]:
    """Grid one of the real tables of 2019-10-24, for each hour of the day."""
    flashes = read_points(next((data_folder() / "flashes").glob(f"{table}-2019-10-24.*")))
    hours = flashes["time"].dt.hour.to_numpy()
    lat = flashes["lat"].to_numpy()
    lon = flashes["lon"].to_numpy()
    return {hour: grid.count(lat[hours == hour], lon[hours == hour]) for hour in range(24)}
