"""An hour's flashes, and how much of the hour they speak for."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.goes.glm import read_for_counting
from lgcp_stream.goes.source import HourFiles, read_each
from lgcp_stream.hours import HOUR, floor_hour, hours_between
from lgcp_stream.tables.points import read_points


@dataclass(frozen=True)
class Lightning:
    lat: Floats
    lon: Floats
    coverage: float  # the share of the hour that was observed
    satellite_lon: float = np.nan  # NaN where no field of view applies
    simulated: bool = False
    unreadable: frozenset[str] = frozenset()


UNOBSERVED = Lightning(np.empty(0), np.empty(0), coverage=0.0)


def from_glm(files: HourFiles, hour: datetime, qualities: tuple[int, ...]) -> Lightning:
    """Flashes belong to the hour of their first event, whichever file holds them."""
    found, unreadable = read_each(files.source, files.glm, read_for_counting)
    own = [file for file in found.values() if floor_hour(file.start) == hour]
    if not own:
        return Lightning(np.empty(0), np.empty(0), 0.0, unreadable=frozenset(unreadable))
    time, lat, lon, quality = (
        np.concatenate([file.flashes[name] for file in found.values()])
        for name in ("time", "lat", "lon", "quality")
    )
    in_hour = time.astype("datetime64[h]") == np.datetime64(hour.replace(tzinfo=None), "h")
    kept = in_hour & np.isin(quality, qualities)
    return Lightning(
        lat=lat[kept],
        lon=lon[kept],
        coverage=share_covered(((file.start, file.end) for file in found.values()), hour),
        satellite_lon=own[0].satellite_lon,
        simulated=any(file.simulated for file in own),
        unreadable=frozenset(unreadable),
    )


def from_table(path: str, start: datetime, end: datetime) -> dict[datetime, Lightning]:
    """The hours from a table's first flash to its last, as far as they lie in a range.

    A table cannot tell an outage from a lull, so these hours count as fully observed.
    """
    table = read_points(path)
    if missing := [name for name in ("time", "lat", "lon") if name not in table]:
        raise InputError(f"{path} has no {missing[0]} column. --flashes needs time, lat and lon.")
    if table.empty:
        raise InputError(f"{path} has no rows, so it covers no hour. Give a table with flashes.")
    hour_of = table["time"].dt.floor("h")
    first, last = (floor_hour(time.to_pydatetime()) for time in (hour_of.min(), hour_of.max()))
    rows, lat, lon = (
        table.groupby(hour_of).indices,
        table["lat"].to_numpy(),
        table["lon"].to_numpy(),
    )
    return {
        hour: Lightning(lat[own], lon[own], coverage=1.0)
        for hour in hours_between(max(first, start), min(last + HOUR, end))
        for own in [rows.get(pd.Timestamp(hour), [])]
    }


def share_covered(intervals: Iterable[tuple[datetime, datetime]], hour: datetime) -> float:
    covered, reached = timedelta(), hour
    for start, end in sorted(intervals):
        start, end = max(start, reached), min(end, hour + HOUR)
        if end > start:
            covered, reached = covered + (end - start), end
    return covered / HOUR
