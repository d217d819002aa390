"""Choose the times of a layer that represent a period."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lgcp_stream.arrays import Indices
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.hours import Period

Times = NDArray[np.datetime64]
TOTALS = r"(Total|Convective|Large.scale) precipitation(?! rate)|QPE|(?i:accumulat)"
ACCUMULATION_WARNING = (
    "has totals or means over periods. If its times mark their ends, as is usual, each hour gets "
    "what came before it. A running total is not split into hours: take its differences first"
)
_HOUR = np.timedelta64(1, "h")


def as_times(values: Any) -> Times:
    """Convert to UTC, rounded to the minute, since times stored as floats fall just short of the
    hour.
    """
    times = pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601", errors="coerce"))
    return times.round("min").tz_localize(None).to_numpy("datetime64[s]")


def select_times(origin: Origin, times: Times | None, period: Period | None) -> Indices:
    """Return the indices of the times in a period, and of the last before it if that covers enough.

    Each time represents the layer's usual step. A time that is NaT represents nothing.
    """
    if times is None:
        return np.arange(1)
    dated = ~np.isnat(times)
    distinct = np.unique(times[dated])
    if period is None or not len(distinct):
        if len(distinct) > 1:
            origin.warn(f"is averaged over its {len(distinct)} times, as the fit has no time")
        return np.flatnonzero(dated)
    start, end = (np.datetime64(time.replace(tzinfo=None), "s") for time in period)
    first, last = np.datetime_as_string(distinct[[0, -1]], "m")
    if len(distinct) == 1:
        if max(distinct[0] - start, end - distinct[0]) > _HOUR:
            origin.warn(f"has values for {first} alone, which are used at other times too")
        return np.flatnonzero(dated)

    step = np.median(np.diff(distinct))
    chosen = distinct[(distinct >= start) & (distinct < end)]
    before = distinct[distinct < start][-1:]
    reach = np.minimum(before + step, chosen[0] if len(chosen) else end) - start
    chosen = np.append(before[reach > (step / 2 if len(chosen) else 0 * step)], chosen)
    if not len(chosen) or np.diff([start, *chosen, end]).max() > max(1.5 * step, _HOUR):
        origin.warn(f"lacks some or all of the times wanted: it runs from {first} to {last}")
    return np.flatnonzero(np.isin(times, chosen))


def keep_latest_runs(times: Times, runs: Times) -> Times:
    """Return the valid times, with NaT where a later run of the forecast has the same one."""
    latest = pd.Series(runs).groupby(times, dropna=False).transform("max").to_numpy()
    return np.where(runs < latest, np.datetime64("NaT"), times)


def are_periods(starts: Times, ends: Times) -> bool:
    """Return whether accumulations have distinct starts. Running totals all share one."""
    return len(np.unique(starts)) == len(np.unique(ends))
