"""Read a table's times, and check them against any other columns that hold times."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.formats.header import is_in_order
from lgcp_stream.tables.formats.sheet import Sheet
from lgcp_stream.tables.headings import names_another_time
from lgcp_stream.tables.numbers import decimals
from lgcp_stream.tables.options import ReadOptions
from lgcp_stream.tables.times.clocks import from_parts
from lgcp_stream.tables.times.columns import TimeColumns, unused_clock
from lgcp_stream.tables.times.components import parse_components
from lgcp_stream.tables.times.detection import CHOSEN, LIKELY, USUAL
from lgcp_stream.tables.times.formats import as_text, parse_times
from lgcp_stream.tables.times.zones import Times, ZoneResolver, zone_in_titles, zone_named_in

_COMPARED = 2000  # rows
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class ParsedTimes:
    """Times in UTC, with the columns and the zones that they came from."""

    source: TimeColumns
    times: Times  # in UTC, and NaT where they cannot be read
    zones: ZoneResolver


@dataclass(frozen=True)
class TimeReader:
    """Parses the candidate time columns of one sheet."""

    path: object
    sheet: Sheet
    options: ReadOptions
    longitudes: Floats  # a sample of the points', or NaN

    def best(self, sources: Sequence[TimeColumns], cells: Mapping[int, Any]) -> ParsedTimes:
        """Parse the first candidate that can be read, and raise if another contradicts it."""
        first: ParsedTimes | AmbiguityError | None = None
        for source in sources:
            if source.rank > max(sources[0].rank, USUAL) or source.has_clock < sources[0].has_clock:
                continue
            try:
                found = self._read(source, cells, self.options)
            except AmbiguityError as question:
                first = first or question
                continue
            if not np.isnat(found.times).all():
                for alternative in sources:
                    likely = alternative.rank <= max(source.rank, LIKELY)
                    residual_design = "whole" in alternative.indices and not self._is_other(
                        alternative, source
                    )
                    if alternative is not source and (likely or residual_design):
                        self._compare(found, alternative, cells)
                return found
            first = first or found
        if not isinstance(first, ParsedTimes):
            raise first or AssertionError
        return first

    def check_no_clock_is_left(self, source: TimeColumns) -> None:
        """Refuse to put dates at midnight beside a column that may be their time of day."""
        in_order = is_in_order(self.options)
        if source.rank != CHOSEN and (k := unused_clock(self.sheet, source, in_order)) is not None:
            role, index = next(iter(source.indices.items()))
            remedy = (
                "name it time in --columns. If not, leave its name blank there"
                if in_order
                else f"give --columns 'time={self.sheet.headings[k]}', or hour=HEADING,minute="
                f"HEADING. If not, give --columns '{role}={self.sheet.headings[index]}'"
            )
            raise AmbiguityError(
                f"{self.path} has dates in {self.name(source)}, and {self.sheet.label(k)} "
                f"{self.sheet.sample[k][0][:30]!r} may be their time of day. If so, {remedy}."
            )

    def name(self, source: TimeColumns) -> str:
        """Name some columns in a message."""
        return " + ".join(map(self.sheet.label, source.indices.values()))

    def _compare(
        self, found: ParsedTimes, alternative: TimeColumns, cells: Mapping[int, Any]
    ) -> None:
        rows = np.arange(0, len(found.times), len(found.times) // _COMPARED + 1)
        some = {k: cells[k].take(rows) for k in alternative.indices.values()}
        # A label may be cut to its minute, and a date may be the local one.
        near = (
            np.timedelta64(61, "s")
            if alternative.has_clock and found.source.has_clock
            else 39 * _HOUR
        )
        differences = []
        orders = [self.options.date_order] if self.options.date_order else ["dmy", "mdy"]
        for order, zone in product(orders, dict.fromkeys([self.options.timezone, None])):
            with suppress(AmbiguityError):
                options = ReadOptions(date_order=order, timezone=zone)
                theirs = self._read(alternative, some, options).times
                if not np.isnat(theirs).all():
                    differences.append((abs(theirs - found.times[rows]) > near, theirs))
        if not differences or any(differs.mean() <= 0.05 for differs, _ in differences):
            return
        differs, theirs = differences[0]
        row = differs.argmax()
        ours = found.source
        one, other = (np.datetime_as_string(t[row], "s") for t in (found.times[rows], theirs))
        clash = f"{self.name(ours)} gives {one} UTC where {self.name(alternative)} gives {other}"
        choice = " or ".join(
            self._option(*pair) for pair in ((ours, alternative), (alternative, ours))
        )
        if alternative.rank > max(ours.rank, USUAL) and self._is_other(alternative, ours):
            found.zones.remarks[f"has two times, and the first was taken: {clash}"] = None
        else:
            raise AmbiguityError(f"{self.path} has two times: {clash}. Choose with {choice}.")

    def _is_other(self, alternative: TimeColumns, ours: TimeColumns) -> bool:
        """Return whether the alternative's heading says that it is some other time, or
        it has none.
        """
        own = [
            self.sheet.headings[k]
            for k in {*alternative.indices.values()} - {*ours.indices.values()}
        ]
        return not any(own) or any(map(names_another_time, own))

    def _option(self, source: TimeColumns, other: TimeColumns) -> str:
        own = [role for role, k in source.indices.items() if k not in other.indices.values()]
        role = max(own or source.indices, key=("whole", "clock", "digits", "hour").__contains__)
        name = role if role in ("date", "year", "month", "day", "doy") else "time"
        return f"--columns '{name}={self.sheet.headings[source.indices[role]]}'"

    def _read(
        self, source: TimeColumns, cells: Mapping[int, Any], options: ReadOptions
    ) -> ParsedTimes:
        zones = ZoneResolver(self.path, options.timezone, self.longitudes)
        indices = source.indices
        text = {role: as_text(cells[k]) for role, k in indices.items() if role != "whole"}
        labels = {role: self.sheet.label(k) for role, k in indices.items()}
        if "whole" in indices:
            clock, in_utc = parse_times(labels["whole"], cells[indices["whole"]], options, zones)
        else:
            clock, in_utc = parse_components(text, labels, options, zones)
        if "minutes apart" in text:
            minutes = from_parts({"minute": decimals(text["minutes apart"])})
            clock += (minutes * 1e9).round().astype("timedelta64[ns]")
        if "seconds apart" in text:
            seconds = from_parts({"second": decimals(text["seconds apart"])})
            clock += (np.nan_to_num(seconds) * 1e9).round().astype("timedelta64[ns]")
        if "half" in text:
            hour = (clock - clock.astype("datetime64[D]")).astype("timedelta64[h]").astype(int)
            after = pc.match_substring(text["half"], "p", ignore_case=True).to_numpy()
            clock += np.where(hour <= 12, 12 * after - 12 * (hour == 12), 0) * _HOUR

        local = ~in_utc & ~np.isnat(clock)
        if in_utc.any() and not zones.used:
            zones.used["UTC"] = None
        if local.any():
            rows = slice(None) if local.all() else local
            stated = self._stated_zone(source)
            if "zone" in text and not options.timezone and stated in (None, "LOCAL"):
                clock[rows] = zones.by_column(clock[rows], text["zone"].to_numpy()[rows])
            else:
                clock[rows] = zones.by_default(clock[rows], stated)
            if "zone" in text and options.timezone and len(set(text["zone"].to_numpy()) - {""}) > 1:
                zones.remarks[
                    f"has several zones in {labels['zone']}, but --timezone {options.timezone} was "
                    "applied to every row. If they differ, write them as offsets such as -06:00"
                ] = None
        self._remark_on_century(source, clock, zones)
        return ParsedTimes(source, clock, zones)

    def _remark_on_century(self, source: TimeColumns, times: Times, zones: ZoneResolver) -> None:
        """Say how two-digit years were read, if any was put before 2000."""
        role = next(role for role in ("whole", "date", "year") if role in source.indices)
        cells = self.sheet.sample[source.indices[role]]
        has_century = any(
            re.search(r"(?<![-+.\d])\d{4}|[-.]\d{4}\b.*:|^\S*\d{4}", x) for x in cells
        )
        if not has_century and (times < np.datetime64("2000")).any():
            first, last = (str(year)[:4] for year in (np.nanmin(times), np.nanmax(times)))
            zones.remarks[
                f"has two-digit years, read as {first} to {last} so that none is in the future"
            ] = None

    def _stated_zone(self, source: TimeColumns) -> str | None:
        """Return the zone that the headings or titles state. Any local part makes it "LOCAL"."""
        labels = (self.sheet.label(k) for role, k in source.indices.items() if role != "zone")
        named = set(filter(None, map(zone_named_in, labels)))
        if "LOCAL" in named:
            return "LOCAL"
        return max(named, key=len) if named else zone_in_titles(self.sheet.titles)
