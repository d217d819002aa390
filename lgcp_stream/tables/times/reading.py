"""Read a table's times from the columns that hold them, and check them against any rivals."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats
from lgcp_stream.tables.formats.header import is_in_order
from lgcp_stream.tables.formats.sheet import Sheet
from lgcp_stream.tables.headings import tells_another_time
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.numbers import decimals
from lgcp_stream.tables.problems import QuestionError
from lgcp_stream.tables.times.clocks import from_parts
from lgcp_stream.tables.times.columns import Source, unused_clock
from lgcp_stream.tables.times.forms import as_text, clock_times
from lgcp_stream.tables.times.joining import joined_times
from lgcp_stream.tables.times.looks import CHOSEN, LIKELY, USUAL
from lgcp_stream.tables.times.zones import Times, Zones, zone_in_titles, zone_named_in

_COMPARED = 2000  # rows
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Found:
    source: Source
    times: Times  # in UTC, and NaT where they cannot be read
    zones: Zones


@dataclass(frozen=True)
class TimeReader:
    path: object
    sheet: Sheet
    hints: Hints
    longitudes: Floats  # a sample of the points', or NaN

    def best(self, sources: Sequence[Source], cells: Mapping[int, Any]) -> Found:
        """From the first source that can be read. Of local time and UTC, only one may be."""
        first: Found | QuestionError | None = None
        for source in sources:
            if source.rank > max(sources[0].rank, USUAL) or source.has_clock < sources[0].has_clock:
                continue
            try:
                found = self._read(source, cells, self.hints)
            except QuestionError as question:
                first = first or question
                continue
            if not np.isnat(found.times).all():
                for rival in sources:
                    likely = rival.rank <= max(source.rank, LIKELY)
                    unexplained = "whole" in rival.places and not self._is_other(rival, source)
                    if rival is not source and (likely or unexplained):
                        self._compare(found, rival, cells)
                return found
            first = first or found
        if not isinstance(first, Found):
            raise first or AssertionError
        return first

    def check_no_clock_is_left(self, source: Source) -> None:
        """A date must not pass for midnight beside a column that may be its clock."""
        in_order = is_in_order(self.hints)
        if source.rank != CHOSEN and (k := unused_clock(self.sheet, source, in_order)) is not None:
            role, place = next(iter(source.places.items()))
            remedy = (
                "name it time in --columns. If not, leave its name blank there"
                if in_order
                else f"give --columns 'time={self.sheet.headings[k]}', or hour=HEADING,minute="
                f"HEADING. If not, give --columns '{role}={self.sheet.headings[place]}'"
            )
            raise QuestionError(
                f"{self.path} has dates in {self.name(source)}, and {self.sheet.label(k)} "
                f"{self.sheet.sample[k][0][:30]!r} may be their time of day. If so, {remedy}."
            )

    def name(self, source: Source) -> str:
        return " + ".join(map(self.sheet.label, source.places.values()))

    def _compare(self, found: Found, rival: Source, cells: Mapping[int, Any]) -> None:
        rows = np.arange(0, len(found.times), len(found.times) // _COMPARED + 1)
        some = {k: cells[k].take(rows) for k in rival.places.values()}
        # A label may be cut to its minute, and a date may be the local one.
        near = np.timedelta64(61, "s") if rival.has_clock and found.source.has_clock else 39 * _HOUR
        differences = []
        orders = [self.hints.date_order] if self.hints.date_order else ["dmy", "mdy"]
        for order, zone in product(orders, dict.fromkeys([self.hints.timezone, None])):
            with suppress(QuestionError):
                hints = Hints(date_order=order, timezone=zone)
                theirs = self._read(rival, some, hints).times
                if not np.isnat(theirs).all():
                    differences.append((abs(theirs - found.times[rows]) > near, theirs))
        if not differences or any(differs.mean() <= 0.05 for differs, _ in differences):
            return
        differs, theirs = differences[0]
        row = differs.argmax()
        ours = found.source
        one, other = (np.datetime_as_string(t[row], "s") for t in (found.times[rows], theirs))
        clash = f"{self.name(ours)} gives {one} UTC where {self.name(rival)} gives {other}"
        choice = " or ".join(self._option(*pair) for pair in ((ours, rival), (rival, ours)))
        if rival.rank > max(ours.rank, USUAL) and self._is_other(rival, ours):
            found.zones.remarks[f"has two times, and the first was taken: {clash}"] = None
        else:
            raise QuestionError(f"{self.path} has two times: {clash}. Choose with {choice}.")

    def _is_other(self, rival: Source, ours: Source) -> bool:
        """By its heading. A column without one could not be chosen."""
        own = [self.sheet.headings[k] for k in {*rival.places.values()} - {*ours.places.values()}]
        return not any(own) or any(map(tells_another_time, own))

    def _option(self, source: Source, other: Source) -> str:
        own = [role for role, k in source.places.items() if k not in other.places.values()]
        role = max(own or source.places, key=("whole", "clock", "digits", "hour").__contains__)
        name = role if role in ("date", "year", "month", "day", "doy") else "time"
        return f"--columns '{name}={self.sheet.headings[source.places[role]]}'"

    def _read(self, source: Source, cells: Mapping[int, Any], hints: Hints) -> Found:
        zones = Zones(self.path, hints.timezone, self.longitudes)
        places = source.places
        text = {role: as_text(cells[k]) for role, k in places.items() if role != "whole"}
        labels = {role: self.sheet.label(k) for role, k in places.items()}
        if "whole" in places:
            clock, in_utc = clock_times(labels["whole"], cells[places["whole"]], hints, zones)
        else:
            clock, in_utc = joined_times(text, labels, hints, zones)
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
            if "zone" in text and not hints.timezone and stated in (None, "LOCAL"):
                clock[rows] = zones.by_column(clock[rows], text["zone"].to_numpy()[rows])
            else:
                clock[rows] = zones.by_default(clock[rows], stated)
            if "zone" in text and hints.timezone and len(set(text["zone"].to_numpy()) - {""}) > 1:
                zones.remarks[
                    f"has several zones in {labels['zone']}, but --timezone {hints.timezone} was "
                    "applied to every row. If they differ, write them as offsets such as -06:00"
                ] = None
        self._remark_on_century(source, clock, zones)
        return Found(source, clock, zones)

    def _remark_on_century(self, source: Source, times: Times, zones: Zones) -> None:
        """Say how two-digit years were read, if any was put before 2000."""
        role = next(role for role in ("whole", "date", "year") if role in source.places)
        cells = self.sheet.sample[source.places[role]]
        has_century = any(
            re.search(r"(?<![-+.\d])\d{4}|[-.]\d{4}\b.*:|^\S*\d{4}", x) for x in cells
        )
        if not has_century and (times < np.datetime64("2000")).any():
            first, last = (str(year)[:4] for year in (np.nanmin(times), np.nanmax(times)))
            zones.remarks[
                f"has two-digit years, read as {first} to {last} so that none is in the future"
            ] = None

    def _stated_zone(self, source: Source) -> str | None:
        """A local date with a clock in UTC, or the reverse, is no time in either."""
        labels = (self.sheet.label(k) for role, k in source.places.items() if role != "zone")
        named = set(filter(None, map(zone_named_in, labels)))
        if "LOCAL" in named:
            return "LOCAL"
        return max(named, key=len) if named else zone_in_titles(self.sheet.titles)
