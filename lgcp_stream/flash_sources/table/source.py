"""Tables that have been read, as a `FlashSource`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from lgcp_stream.errors import InputError
from lgcp_stream.flash_sources.protocol import Flashes, FlashSource, Inventory
from lgcp_stream.flash_sources.table.hourly_rows import HourlyRows
from lgcp_stream.flash_sources.table.options import TableOptions
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, Period, clip_periods, floor_hour, hours_touching
from lgcp_stream.tables.multifile.collection import Collection
from lgcp_stream.tables.multifile.periods import is_within

_MINUTE = timedelta(minutes=1)
_MARGIN_DEGREES = 3  # for the storms around a grid that a forecast needs


class _TableBase(FlashSource):
    """What a whole table and one hour of it have in common."""

    def fingerprint(self, hour: datetime) -> int:
        return 0  # its changes are found through its inventory, before the run

    def describe_coverage(self, coverage: float) -> str:
        return f"the table covers {coverage:.1%} of the hour"


@dataclass(frozen=True)
class TableSource(_TableBase):
    """One or several tables with the time and position of each flash."""

    table_key: str
    collection: Collection
    rows: HourlyRows
    options: TableOptions
    time_step: timedelta
    _periods_by_resolution: dict[timedelta, Sequence[Period]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.collection.name

    @property
    def key(self) -> str:
        return self.table_key

    def read(self, period: Period, grid: Grid | None = None) -> Flashes:
        observed = clip_periods(self._observed(_resolution(period)), period)
        if not observed:
            gap = Flashes.unobserved("outside the hours of the flash table")
            return replace(gap, time_step=self.time_step, gap_is_final=True)
        rows = np.concatenate([self.rows.read(hour) for hour in hours_touching(period)])
        keep = is_within(rows["time"], observed)
        if grid:
            half_height_degrees = max(grid.shape) * grid.cell_km / 140  # generously
            keep &= abs(rows["lat"] - grid.lat) < _MARGIN_DEGREES + half_height_degrees
        lat, lon, times = (rows[name][keep] for name in ("lat", "lon", "time"))
        return Flashes(lat, lon, times, observed, time_step=self.time_step)

    def latest_time(self) -> datetime:
        observed = self._observed(_MINUTE)
        if not observed:
            raise InputError(f"{self.name} covers no time. Give flashes, or see --observed.")
        return min(observed[-1][1], datetime.now(UTC))

    def inventory(self, period: Period) -> Inventory:
        collection = self.collection
        observed = self._observed(_resolution(period))
        is_stated = bool(self.options.observed)
        remarks = collection.remarks() + collection.coverage_warnings(observed, period, is_stated)
        if collection.counts:
            remarks.append(
                f"Each row counts as one flash: the column {collection.counts} is unused."
            )
        lat, lon = self.rows.whole_degrees()
        return Inventory(
            observed, is_stated, self.rows.hours(), lat, lon, collection.summary, remarks
        )

    def for_hour(self, hour: datetime, grid: Grid | None) -> FlashSource:
        """Return a source of the hour's rows alone, so that workers need no access to the table."""
        return _TableHour(self.key, self.read((hour, hour + HOUR), grid))

    def _observed(self, resolution: timedelta) -> Sequence[Period]:
        if resolution not in self._periods_by_resolution:
            self._periods_by_resolution[resolution] = self.collection.observed(
                resolution, self.options.observed or (), self.options.outage or ()
            )
        return self._periods_by_resolution[resolution]


@dataclass(frozen=True)
class _TableHour(_TableBase):
    table_key: str
    flashes: Flashes

    @property
    def name(self) -> str:
        return self.table_key

    def read(self, period: Period, grid: Grid | None = None) -> Flashes:
        return self.flashes


def _resolution(period: Period) -> timedelta:
    """Return the roundest unit, from a minute to an hour, on which a period ends.

    Rows that stop just short of such a round time count as observed up to it.
    """
    past_the_hour = period[1] - floor_hour(period[1])
    microseconds = math.gcd(past_the_hour // timedelta.resolution, HOUR // timedelta.resolution)
    return max(timedelta(microseconds=microseconds), _MINUTE)
