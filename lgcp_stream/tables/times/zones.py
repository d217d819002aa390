"""Find the time zone that a heading, a title or a cell names, and convert times to UTC."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.hours import HOUR
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.headings import names_another_time, words
from lgcp_stream.tables.options import zone_of

Times = NDArray[np.datetime64]
NOT_A_TIME = np.datetime64("NaT", "ns")
_YEARS = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")  # what nanoseconds can hold
_UTC = ("utc", "gmt", "ut", "z", "zulu", "universal", "greenwich")
# Words that are meant as a zone, whether or not they tell which.
_ZONE_WORD = re.compile(
    "(?!(at|dt|tt|lat|alt|set|out|fmt|txt|int|det|evt|last|post)$)([a-z]{1,2}t|[a-z]{2}[sd]t)"
    "|ms[kd]|wi(b|ta)|mes?z|loc(ale?)?|eastern|central|mountain|pacific|standard|daylight|summer"
)
_OFFSET = re.compile(
    r"(?i)(?:UTC?|GMT|\bZ|[(\[\s]|^|time(?=\+|-0|-\d+:))"
    r"[\s_]*([-+])[\s_]*(\d\d?(?::?\d\d|\.\d+)?)(?![-\d])"
)
_LOCAL = re.compile("(?i)ortszeit|lokal|(?<![a-z])l[sd]t(?![a-z])|[当本現]地|北京|日本")
_IN_TITLE = re.compile(
    r"(?i)(?:time[ _]?zone|\btz|utc[ _]offset|\btimes?(?: are| is)?(?: given)? in)\b[^-+\w]*(.*)"
    r"|\btimes?(?: are| is|:)? +((?-i:[A-Z]{3,4}\b|[Ll]ocal).*)"
)
_BRACKETED = re.compile(
    r"[(\[] *((?:UTC|GMT)[^)\]]*|[A-Z][a-z]+/[\w/]+|(?i:local time)"
    r"|(?!TEST)[A-Z]{2,4}(?:/[A-Z]{2,4}| [Tt]ime|,? (?:UTC|GMT)[^)\]]*)?) *[)\]]"
)
_NO_PLACE = re.compile(
    "unix|epoch|posix|excel|start|julian|date|time|year|month|day|hour|min|sec|dec"
    "|string|text|.*ed$"
)
# What these mean in Arabia, Bangladesh, Malaysia and Australia, which the tz database leaves out.
_HOURS_ELSEWHERE = {"AST": 3, "BST": 6, "MST": 8, "EST": 10, "EDT": 11}
_MAX_OFFSET_FROM_SUN = timedelta(hours=2)  # how far civil time usually is from the sun's, at most
_MAX_HOURS_FROM_SUN = 3.2  # as in the west of China


def zone_named_in(label: str) -> str | None:
    """Return the zone that a heading names, as it is spelled there or as an offset."""
    for region in re.findall(r"[A-Z][A-Za-z]+/[-+\w/]+", label):
        with suppress(InputError):
            return str(zone_of(region))
    text = re.sub("(?i)plus", "+", re.sub("(?i)minus|[\u2212\u2013]", "-", label))
    if offset := _OFFSET.search(text):
        hours, _, fraction = offset[2].partition(".")
        minutes = f":{60 * float('.' + fraction):02.0f}" if fraction else ""
        return f"UTC{offset[1]}{hours}{minutes}"
    if unsigned := re.search(r"(?i)(UTC|GMT)[\s_]*[mp]?(1[0-4]|0?[1-9])(?!\d)", label):
        return unsigned[0]
    # Within brackets, the letters of a pattern such as yyyy-mm-ddThh:mm are no words.
    text = re.sub(r"(?i)(?<=d)T(?=h)|%\w", " ", label)
    said = [part for word in words(text) for part in re.split("date|time|stamp|hour", word)]
    named = [word for word in said if word in _UTC or _ZONE_WORD.fullmatch(word)]
    if named and said[0] == named[0] and re.fullmatch(".{1,3}t", named[0]):  # as in sat_time
        named = named[named[0] not in _UTC and named[0].upper() not in _abbreviations() :]
    if named:
        return max(named, key=lambda word: (word in _UTC, len(word) < 5)).upper()
    if _LOCAL.search(label):
        return "LOCAL"
    if city := next((zone for name, zone in _cities().items() if name <= set(said)), None):
        return city
    index = re.search(r"[(\[]([A-Z][^\W\d_A-Z]{3,})( [Tt]ime)?[)\]]", label)  # Time (Beijing)
    return index[1] if index and not _NO_PLACE.match(index[1].lower()) else None


def zone_in_titles(titles: str) -> str | None:
    """Return the zone that the text above a table gives for its times."""
    said = _IN_TITLE.search(titles)
    if said and (zone := zone_named_in(" ".join((said[1] or said[2] or "").split()[:3]))):
        return zone
    lines = (line for line in titles.split("\n") if not _is_file_date(line))
    found = {x: zone_named_in(f"time {x}") for line in lines for x in _BRACKETED.findall(line)}
    zones = {zone for zone in found.values() if zone}
    # As in (CST/CDT), and in (WEST), which may be a mere word. "LOCAL" draws a question.
    doubtful = any(re.match("[A-Z]+/|(WEST|WET|CAT|EAT)$", text) for text in found if found[text])
    return "LOCAL" if doubtful or len(zones) > 1 else next(iter(zones), None)


def _is_file_date(title: str) -> bool:
    """Return whether a title dates the file itself, as "Generated 2024-07-16 08:00 (EDT)" does."""
    return names_another_time(title) and bool(re.search(r"\d:\d\d[ APMapm]*[(\[]", title))


@dataclass
class ZoneResolver:
    """Converts local times to UTC, and records the zones used and the assumptions made."""

    path: object
    given: str | None  # --timezone
    longitudes: Floats  # a sample of the points', or NaN
    used: dict[str, None] = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)

    @property
    def lon(self) -> float:
        """The points' median longitude."""
        return float(np.median(self.longitudes))

    def by_default(self, clock: Times, stated: str | None) -> Times:
        """Convert times with no zone of their own. --timezone overrides the `stated` zone."""
        if stated and not self.given:
            return self.by_name(clock, stated)
        self.used[self.given or "UTC (assumed)"] = None
        times = _in_utc(clock, zone_of(self.given or "UTC"))
        with suppress(AmbiguityError):
            own = ZoneResolver(self.path, None, self.longitudes)
            if stated and own.by_name(clock[:1], stated) != times[:1]:
                self.remarks[f"says {stated}, but --timezone {self.given} was applied"] = None
        return times

    def by_column(self, clock: Times, names: NDArray[Any]) -> Times:
        """Convert times whose zones are in a column, as names or as hours."""
        distinct = sorted(set(names))
        has_signs = any(name.startswith(("+", "-")) for name in distinct)
        for name in distinct:
            hours = re.fullmatch(r"([-+]?)(1[0-4]|0?\d)(\.\d+)?", name)
            # Without any sign, a number may as well be a code, or hours west of UTC.
            if hours and not has_signs and not self._suits_the_sun(float(name)):
                raise self._ambiguous(name)
            said = zone_named_in(f"UTC{hours[1] or '+'}{name.lstrip('-+')}") if hours else name
            if name and (not said or re.fullmatch(r"[-+]?\d{3}", name) or not self._zone(said)):
                raise self._ambiguous(name)
            clock[names == name] = self.by_name(clock[names == name], said or "?")
        return clock

    def by_name(self, clock: Times, name: str) -> Times:
        """Convert times in a named zone. They are NaT if the name is not meant as a zone."""
        zone = self._zone(name)
        if zone is None:
            return np.full(len(clock), NOT_A_TIME)
        self.used[
            str(zone) if str(zone)[:3] == name[:3] or name[0] in "+-" else f"{name} ({zone})"
        ] = None
        return _in_utc(clock, zone)

    def _suits_the_sun(self, offset_hours: float) -> bool:
        """Return whether an offset from UTC is zero, or near solar time at some of the points."""
        difference = (offset_hours - self.longitudes / 15 + 12) % 24 - 12
        return offset_hours == 0 or bool((abs(difference) <= _MAX_HOURS_FROM_SUN).any())

    def _zone(self, name: str) -> tzinfo | None:
        if name.lower() in _UTC:
            return UTC
        if re.search("[-+/]", name):
            with suppress(InputError):
                return zone_of(re.sub("^[A-Z]+ ?(?=[-+])", "", name))
            return None
        if not (_ZONE_WORD.fullmatch(name.lower()) or name[:3].lower() in _UTC or name.istitle()):
            return None
        meanings = [offset for offset, _ in _abbreviations()[name.upper()].most_common()]
        if (
            abs(_HOURS_ELSEWHERE.get(name.upper(), np.nan) - self.lon / 15)
            <= _MAX_OFFSET_FROM_SUN / HOUR
        ):
            meanings = []
        if self.given and len(meanings) != 1:
            zone = zone_of(self.given)
            own = [offset for offset in meanings if offset in _offsets_by_name(zone).values()]
            return timezone(own[0]) if own else zone
        if len(meanings) > 1:  # CST is kept in Chicago, Havana and Beijing
            meanings = [x for x in meanings if abs(x / _MAX_OFFSET_FROM_SUN - self.lon / 30) <= 1]
        if not meanings:
            raise self._ambiguous(name)
        if len(meanings) > 1:
            taken, other = map(timezone, meanings[:2])
            self.remarks[f"has {name}, taken as {taken} and not {other}; see --timezone"] = None
        return timezone(meanings[0])

    def _ambiguous(self, name: str) -> AmbiguityError:
        return AmbiguityError(
            f"{self.path} gives its times in {name[:40]!r}, which does not settle their zone. "
            "Give it with --timezone, as America/Chicago or -05:00."
        )


def as_nanoseconds(times: Times) -> Times:
    """Convert times to nanoseconds, with NaT for those out of that type's range."""
    days = times.astype("datetime64[D]")
    held = np.where((days >= _YEARS[0]) & (days < _YEARS[1]), times, np.datetime64("NaT"))
    return held.astype("datetime64[ns]")


def in_past_century(times: Times) -> Times:
    """Move times with two-digit years back 100 years if they would lie in the future."""
    is_future = times > np.datetime64("now") + np.timedelta64(2, "D")
    if not is_future.any():
        return times
    earlier = pd.DatetimeIndex(times) - pd.DateOffset(years=100)
    return np.where(is_future, earlier.to_numpy().astype(times.dtype), times)


def _in_utc(clock: Times, zone: tzinfo) -> Times:
    """Convert local times, with NaT for any that daylight saving skips or repeats."""
    if zone is UTC:
        return clock
    local = pd.DatetimeIndex(clock).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return local.tz_convert(None).to_numpy()


def _offsets_by_name(zone: tzinfo) -> dict[Any, Any]:
    """Return a zone's abbreviations, with their offsets."""
    times = (datetime(year, month, 15, tzinfo=zone) for year in (2017, 2025) for month in (1, 7))
    return {time.tzname(): time.utcoffset() for time in times}


@cache
def _cities() -> dict[frozenset[str], str]:
    """Return the tz database's zones, by the words in their city's name."""
    keys = re.compile(r"(A[a-z]+|Europe|Pacific)/(?!North|South|West|ACT)\w+")
    found = filter(keys.fullmatch, sorted(available_timezones()))
    return {frozenset(words(key.partition("/")[2])): key for key in found}


@cache
def _abbreviations() -> dict[str, Counter[timedelta]]:
    """Return for each abbreviation in the tz database how many zones mean each offset by it."""
    meanings: dict[str, Counter[timedelta]] = defaultdict(Counter)
    for key in sorted(available_timezones()):
        for name, offset in _offsets_by_name(ZoneInfo(key)).items():
            meanings[name][offset] += 1
    return meanings
