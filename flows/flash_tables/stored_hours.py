"""A store's hours, to hold a flash table against."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from lgcp_stream.one_hour.exposure import counts_on, exposure_on
from lgcp_stream.one_hour.flash_table import FlashTable
from lgcp_stream.one_hour.ingest import ten_minutes_on
from lgcp_stream.settings import Settings, table_name
from lgcp_stream.storage.record import Status
from lgcp_stream.storage.schema import SERIES, TABLE_STATUS, checksum_variable, index_to_hour
from lgcp_stream.storage.series import read_series
from lgcp_stream.storage.store import Store, checksum

_CHECKSUM, _BY_MINUTE = checksum_variable("counts"), checksum_variable("ten_minute_counts")
_COMPARED = [v for v in SERIES if v.name in ("flashes", "coverage", "centre_lat", "centre_lon")]
GROWN = "grown"


@dataclass(frozen=True)
class StoredHours:
    store: Store
    settings: Settings

    @cached_property
    def rows(self) -> Mapping[datetime, Mapping[str, Any]]:
        """Of the hours that have counts."""
        indices, series = read_series(self.store, [*_COMPARED, _CHECKSUM, TABLE_STATUS])
        series["checksum"] = series.pop(_CHECKSUM.name)
        return {
            index_to_hour(indices[k]): {name: values[k] for name, values in series.items()}
            for k in np.flatnonzero(series[TABLE_STATUS.name] & Status.INGESTED)
        }

    def source(self, hour: datetime) -> str:
        """The name of the table that an hour came from, or "" for GLM files."""
        values, first = self._values(hour), table_name(self.store.settings.get("flashes"))
        # An older release did not record it. Its tables' hours read no GOES file, or only imagery.
        return values.get("table", first or ("" if values.get("source_bytes") else "unknown"))

    def change(self, hour: datetime, table: FlashTable) -> str | None:
        """None if the hour is to be left, GROWN, or else how the table contradicts it."""
        row, settings = self.rows[hour], self.settings
        if not table.covers(hour):
            gone = row["flashes"] and self.source(hour) == table_name(settings.flashes)
            return f"it has none of the {row['flashes']:,.0f} stored flashes" if gone else None
        flashes = table.at(hour, settings.grid)
        grid = settings.grid_about(row["centre_lat"], row["centre_lon"])
        seen = exposure_on(settings, grid, flashes, hour) > 0
        counts = np.where(seen, counts_on(settings, grid, flashes), np.nan)
        more_time = flashes.coverage - row["coverage"]
        same = checksum(counts) == row["checksum"]
        if not self.source(hour):
            return None
        if same and abs(more_time) < 1e-9:
            if not settings.forecast:
                return None
            # It may have more flashes around the grid, or other minutes for those on it.
            by_minute, _ = ten_minutes_on(settings, grid, flashes, hour)
            return None if checksum(by_minute) == self._values(hour)[_BY_MINUTE.name] else GROWN
        if not same:
            # Another table may outnumber the first in every cell, but it would lack these flashes.
            ends = self._values(hour).get("table_ends", [])
            has_ends = np.isin(ends, flashes.times // 1000).all()
            if has_ends and not (counts < self.store.read_maps(hour, ["counts"])["counts"]).any():
                return GROWN
            return (
                f"it lacks or has moved some of the {row['flashes']:,.0f} stored flashes, and has "
                f"{np.nansum(counts):,.0f}"
            )
        if more_time < 0 and (settings.observed or settings.outage):
            return f"it observes {flashes.coverage:.1%} of the hour, not {row['coverage']:.1%}"
        # An older release took every hour of a table as whole.
        return GROWN if more_time > 0 or "table" not in self._values(hour) else None

    def _values(self, hour: datetime) -> Mapping[str, Any]:
        return self.store.read_record(hour).inputs.values
