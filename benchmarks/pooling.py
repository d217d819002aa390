"""Do pooled intervals hold the truth, on simulated series and on slopes planted in real days?

Slopes are planted as in `calibration`, in simulated fields that last the day or change by the hour.
"""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

import lgcp_stream as lgcp
from benchmarks.calibration import RANGES, SLOPE
from benchmarks.common import CELL_AREA, fft_unit, hourly_counts, print_header, print_row, timed
from benchmarks.simulated_slopes import simulated_slopes
from lgcp_stream.arrays import Floats
from training.real_data import REAL_DAYS

SERIES = 500
DAYS = 80
MEMORIES = ((0.0, 0.0), (0.7, 0.5), (0.9, 0.9), (0.98, 0.7))
STORMY = (2, 3, 11, 25, 26)  # days of the month
# name -> the field's correlation from one hour to the next, and its true slope
FIELDS = {
    "planted, fixed": (1.0, SLOPE),
    "planted, changing": (0.7, SLOPE),
    "placebo, fixed": (1.0, 0.0),
    "placebo, changing": (0.7, 0.0),
}


@cache
def real_day(place: str) -> dict[int, Floats]:
    return hourly_counts(place, REAL_DAYS[place])


def planted_day(place: str, seed: int) -> xr.Dataset:
    """The fits of a real day's hours, each started from the one before as in a store."""
    rng = np.random.default_rng([1, seed])
    memory, slopes = np.array([*FIELDS.values()]).T[..., None, None]
    ranges = rng.choice(RANGES, len(FIELDS))

    def draw(shape: tuple[int, ...]) -> Floats:
        seeds = rng.integers(2**31, size=len(FIELDS))
        matern = lgcp.Matern(1.5)
        return np.array(
            [
                lgcp.simulate_field(shape, range=each, covariance=matern, seed=int(own))
                for each, own in zip(ranges, seeds, strict=True)
            ]
        )

    fields = draw(real_day(place)[0].shape)
    fit = None
    fits = []
    for counts in real_day(place).values():
        fields = memory * fields + np.sqrt(1 - memory**2) * draw(counts.shape)
        kept = rng.binomial(counts.astype(int), np.exp((slopes * ndtr(fields)).sum(0)))
        covariates = dict(zip(FIELDS, ndtr(fields), strict=True))
        fit = lgcp.fit(kept, covariates, exposure=CELL_AREA, start=fit)
        fits.append((fit.coefficients.to_numpy()[1:], fit.status))
    estimates, errors = np.array([table for table, _ in fits]).transpose(2, 0, 1)
    return xr.Dataset(
        {
            "coefficient_per_unit": (("time", "term"), estimates),
            "coefficient_per_unit_se": (("time", "term"), errors),
            "status": ("time", [status for _, status in fits]),
        },
        {"time": pd.date_range("2019-10-24", periods=24, freq="h"), "term": list(FIELDS)},
    )


def figures(pooled: pd.DataFrame, truth: float = 0.0, relative: bool = True) -> str:
    """Coverage, and the median half-width: as it is, or over the fixed one that would cover 95%."""
    errors = (pooled["estimate"] - truth).abs()
    halves = pooled["upper"] - pooled["estimate"]
    half = halves.median()
    width = f"{half / errors.quantile(0.95):.1f}" if relative else f"±{half:.2f}"
    return f"{(errors < halves).mean():.0%}, {width}"


def simulated() -> None:
    print_header("Hours", *(f"Memory {true:g}, {error:g}" for true, error in MEMORIES))
    afternoons = [24 * day + hour for day in STORMY for hour in range(12, 20)]
    designs: dict[str, tuple[Sequence[int], int]] = {
        **{f"{hours:,}": (range(hours), 0) for hours in (4, 10, 24, 72, 240, 2160)},
        **{f"one a day for {days} days": (range(0, 24 * days, 24), 0) for days in (5, 90)},
        "5 afternoons in a month": (afternoons, 0),
        **{f"{hours}, in 36 tiles": (range(hours), 6) for hours in (1, 10, 72)},
    }
    for seed, (name, (hours, across)) in enumerate(designs.items()):
        cells = []
        for memory in MEMORIES:
            series = simulated_slopes(
                max(hours) + 1, SERIES, memory=memory, across=across, seed=seed
            )
            kept = series.isel(time=series["elapsed"].isin(hours))
            cells.append(figures(lgcp.pool_coefficients(kept, "trial")))
        print_row(name, *cells)


def planted(days: list[xr.Dataset]) -> None:
    print_header(
        "Field",
        f"All {len(days)} days",
        "An hour",
        "Six hours",
        "A day",
        "Five days",
        "A day, as if its hours were independent",
    )
    joined = xr.concat(days, "time")
    joined["time"] = pd.date_range("2019-10-24", periods=joined.sizes["time"], freq="h")
    elapsed = np.arange(joined.sizes["time"])
    tables = [lgcp.pool_coefficients(joined, elapsed // hours) for hours in (1, 6, 24, 120)]
    everything = lgcp.pool_coefficients(joined).set_index("term")
    for name, (_, truth) in FIELDS.items():
        slopes = joined.sel(term=name)
        errors = slopes["coefficient_per_unit"] - truth
        weights = slopes["coefficient_per_unit_se"] ** -2
        score, total = (x.resample(time="D").sum() for x in (weights * errors, weights))
        print_row(
            name,
            "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**everything.loc[name]),
            *(figures(x[(x["term"] == name) & (x["hours"] > 0)], truth, False) for x in tables),
            f"{float((abs(score) < 1.96 * total**0.5).mean()):.0%}",
        )


def speed() -> None:
    print_header("Three covariates", "by", "Units", "CPU seconds")
    unit = fft_unit((125, 125))
    years = simulated_slopes(87_600, terms=3)
    tiled = simulated_slopes(2160, terms=3, across=12)
    cases = [("ten years", years, by) for by in (None, "hour", "day")]
    for name, results, by in [*cases, *(("90 days, 144 tiles", tiled, b) for b in (None, "tile"))]:
        _, seconds = timed(partial(lgcp.pool_coefficients, results, by))
        print_row(name, by, f"{seconds / unit:,.0f}", f"{seconds:.2f}")


def main() -> None:
    speed()
    simulated()
    with ProcessPoolExecutor() as pool:
        planted(list(pool.map(planted_day, cycle(REAL_DAYS), range(DAYS))))


if __name__ == "__main__":
    main()
