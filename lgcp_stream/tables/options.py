"""The options for reading a table, and the one parser of time zones. It imports nothing heavy."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, timedelta, timezone, tzinfo
from numbers import Real
from typing import Any, cast
from zoneinfo import ZoneInfo, available_timezones

from lgcp_stream.choices import check_name, suggestion
from lgcp_stream.errors import InputError

EPOCH_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}  # in nanoseconds
TIME_FORMATS = (*EPOCH_UNITS, "goes", "excel", "tai93", "gps", "mjd", "hours")
_MAX_OFFSET_MINUTES = 15 * 60


@dataclass(frozen=True)
class ReadOptions:
    """What a user states about a table, where the file itself does not."""

    columns: tuple[str, ...] | None = None  # every column's name in order, or NAME=HEADING pairs
    timezone: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """Take and check the reading options from a mapping that may hold others too."""
        known = {name: given[name] for name in READ_OPTIONS if given.get(name) is not None}
        return cls(**{name: check_read_option(name, value) for name, value in known.items()})


READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))


def check_read_option(name: str, value: Any) -> Any:
    """Return an option's canonical value, or raise an `InputError`."""
    if name == "columns":
        return _columns(value)
    if name == "timezone":
        zone = zone_of(value)
        # Text stays as it was typed, because stores compare it with their saved settings.
        return value.strip() if isinstance(value, str) else str(zone)
    text = str(value).strip()
    if name == "date_order":
        text = text.lower()
        check_name("date order", text, ("dmy", "mdy", "ymd"))
    elif name == "time_format" and "%" not in text and " since " not in text:
        examples = ("seconds since 2000-01-01", "%Y%m%d%H%M%S")
        text = text.lower()
        check_name("time format", text, (*TIME_FORMATS, *examples))
    elif name == "decimal":
        check_name("decimal mark", text, (".", ","))
    elif name == "encoding":
        try:
            "".encode(codecs.lookup(text).name)
        except LookupError:
            raise InputError(f"Unknown encoding {text!r}. Give one such as cp1252.") from None
    return text


def zone_of(zone: object) -> tzinfo:
    """Return the time zone that a user means. This is the project's one reading of zones.

    `zone` is an IANA name, an offset as text ("-05:00", "UTC+5.5"), a number of hours east of UTC,
    a `timedelta`, or a zone object of zoneinfo, datetime, pytz or dateutil. The result is a
    `ZoneInfo` or a `datetime.timezone`, and its `str` is text that this function reads back.
    """
    if isinstance(zone, tzinfo):
        zone = _name_or_offset(zone)
    elif type(zone).__name__ == "timedelta64":  # NumPy's, which would pass for a number of hours
        zone = cast(Any, zone).astype("timedelta64[s]").item()
    if isinstance(zone, str):
        found = _parse_zone(zone.strip().replace("\u2212", "-"))
    elif isinstance(zone, timedelta):
        found = _fixed_zone(zone.total_seconds() / 60)
    elif isinstance(zone, Real) and not isinstance(zone, bool):
        found = _fixed_zone(60 * float(zone))
    else:
        found = None
    if found is None:
        close = suggestion(zone, available_timezones()) if isinstance(zone, str) else ""
        raise InputError(
            f"Unknown timezone {zone!r:.80}.{close} "
            "Give one such as America/Chicago, or an offset such as -05:00."
        )
    return found


def _name_or_offset(zone: tzinfo) -> object:
    """Return a zone object's IANA name or fixed offset, or the object if it has neither."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, pytz
    if name:
        return name
    if filename := getattr(zone, "_filename", None):  # dateutil keeps the name nowhere else
        return re.sub(r".*zoneinfo/(posix/)?", "", filename)
    offset = zone.utcoffset(None)
    return zone if offset is None else offset


def _parse_zone(text: str) -> tzinfo | None:
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if clock := re.fullmatch(r"(?i)(?:UTC|GMT)? *([+-]) *([01]?\d):?([0-5]\d)(?::00)?", text):
        minutes = 60 * int(clock[2]) + int(clock[3])
        return _fixed_zone(-minutes if clock[1] == "-" else minutes, step=1)
    if hours := re.fullmatch(r"(?i)(?:(?:UTC|GMT) *(?=[+-]))?([+-]?\d\d?(?:\.\d+)?)", text):
        return _fixed_zone(60 * float(hours[1]))
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text)
    names = {name.lower(): name for name in available_timezones()}
    name = names.get(text.lower().replace(" ", "_"))
    return ZoneInfo(name) if name else None


def _fixed_zone(minutes: float, step: int = 15) -> tzinfo | None:
    """Return the zone at an offset. 5.30 hours is refused, since its writer means 5:30."""
    if not abs(minutes) <= _MAX_OFFSET_MINUTES or minutes % step:
        return None
    return timezone(timedelta(minutes=float(minutes))) if minutes else UTC


def _columns(value: str | Sequence[str] | Mapping[str, str]) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{name}={heading}" for name, heading in value.items()]
    if not isinstance(value, Iterable):
        value = []
    items = tuple(
        str(item).strip() for item in (value.split(",") if isinstance(value, str) else value)
    )
    if len({"=" in item for item in items}) != 1:
        raise InputError(
            "--columns takes every column's name in order, as time,lat,lon, "
            "or pairs with headings, as lat=Breite,lon=Laenge."
        )
    return items
