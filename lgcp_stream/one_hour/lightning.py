"""An hour's flashes, and how much of the hour they speak for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.goes.fetching import read_each
from lgcp_stream.goes.glm import read_for_counting
from lgcp_stream.goes.source import HourFiles
from lgcp_stream.hours import HOUR, Span, clipped, length


@dataclass(frozen=True)
class Lightning:
    lat: Floats
    lon: Floats
    times: Indices  # in microseconds since 1970
    observed: Sequence[Span]  # within the hour
    satellite_lon: float = np.nan  # NaN where no field of view applies
    simulated: bool = False
    unreadable: frozenset[str] = frozenset()
    time_step: timedelta = timedelta(0)  # to which a table's times are rounded

    @property
    def coverage(self) -> float:
        return length(self.observed) / HOUR


UNOBSERVED = Lightning(np.empty(0), np.empty(0), np.empty(0, int), observed=())


def from_glm(files: HourFiles, hour: datetime, qualities: tuple[int, ...]) -> Lightning:
    """Flashes belong to the hour of their first event, whichever file holds them."""
    found, unreadable = read_each(files.source, files.glm, read_for_counting)
    own = [file for file in found.values() if hour <= file.start < hour + HOUR]
    if not own:
        return replace(UNOBSERVED, unreadable=frozenset(unreadable))
    time, lat, lon, quality = (
        np.concatenate([file.flashes[name] for file in found.values()])
        for name in ("time", "lat", "lon", "quality")
    )
    start, end = (np.datetime64(edge.replace(tzinfo=None), "us") for edge in (hour, hour + HOUR))
    kept = (start <= time) & (time < end) & np.isin(quality, qualities)
    # Those in the next hour's first file are dated to its start, so that no forecast rests on them.
    late = [np.full(len(f.flashes["time"]), f.start >= hour + HOUR) for f in found.values()]
    times = np.where(np.concatenate(late), end, time).astype("datetime64[us]").astype(int)
    return Lightning(
        lat=lat[kept],
        lon=lon[kept],
        times=times[kept],
        observed=clipped(((file.start, file.end) for file in found.values()), (hour, hour + HOUR)),
        satellite_lon=own[0].satellite_lon,
        simulated=any(file.simulated for file in own),
        unreadable=frozenset(unreadable),
    )


def share_covered(intervals: Iterable[Span], hour: datetime) -> float:
    return length(clipped(intervals, (hour, hour + HOUR))) / HOUR
