"""Hours in UTC, the unit of all work."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from lgcp_stream.errors import InputError

HOUR = timedelta(hours=1)
Span = tuple[datetime, datetime]  # its end is exclusive
ALWAYS = datetime(1678, 1, 1, tzinfo=UTC), datetime(2262, 1, 1, tzinfo=UTC)


def as_utc(time: datetime) -> datetime:
    """A plain datetime, whatever subclass is given. A time with no zone is taken to be in UTC."""
    return datetime.fromtimestamp(
        (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp(), UTC
    )


def floor_hour(time: datetime) -> datetime:
    return as_utc(time).replace(minute=0, second=0, microsecond=0)


def parse_time(name: str, value: str | datetime) -> datetime:
    """Read an ISO 8601 time or a datetime as UTC. `name` is the option's, for the message."""
    try:
        return as_utc(value if isinstance(value, datetime) else datetime.fromisoformat(str(value)))
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} {value!r:.80} is not a time. Write it like 2019-10-24T22."
        ) from None


def parse_hour(name: str, value: str | datetime) -> datetime:
    """Read a time that must be on the hour in UTC."""
    time = parse_time(name, value)
    if time != floor_hour(time):
        raise InputError(f"{name} {value} is not on the hour in UTC. Try {label(time)}.")
    return time


def hours_between(start: datetime, end: datetime) -> list[datetime]:
    return [start + k * HOUR for k in range((end - start) // HOUR)]


def label(hour: datetime) -> str:
    return f"{hour:%Y-%m-%dT%H}"


def instant(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}"


def parse_span(name: str, text: str) -> Span:
    """From START/END, of which either may be left open."""
    try:
        start, end = (
            as_utc(datetime.fromisoformat(part.strip())) if part.strip() else default
            for part, default in zip(re.split("/| to ", str(text)), ALWAYS, strict=True)
        )
    except (ValueError, OverflowError):
        start, end = ALWAYS[::-1]
    if end <= start:
        raise InputError(
            f"{name} {text!r} is not a start and a later end. "
            "Write it like 2019-10-24T13:52/2019-10-24T14."
        )
    return start, end


def clipped(spans: Iterable[Span], bounds: Span, holes: Iterable[Span] = ()) -> list[Span]:
    """The time that some span has and no hole has, in order and without overlaps."""
    joined: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if joined and start <= joined[-1][1]:
            start, end = joined[-1][0], max(end, joined.pop()[1])
        joined.append((start, end))
    joined = [(max(start, bounds[0]), min(end, bounds[1])) for start, end in joined]
    for first, last in holes:
        joined = [
            x for a, b in joined for x in ((a, min(b, first)), (max(a, last), b)) if x[0] < x[1]
        ]
    return [(start, end) for start, end in joined if start < end]


def length(spans: Iterable[Span]) -> timedelta:
    return sum((end - start for start, end in spans), timedelta())
