"""Hours in UTC, the unit of all work."""

from datetime import UTC, datetime, timedelta

from lgcp_stream.errors import InputError

HOUR = timedelta(hours=1)


def as_utc(time: datetime) -> datetime:
    """A plain datetime, whatever subclass is given. A time with no zone is taken to be in UTC."""
    return datetime.fromtimestamp(
        (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp(), UTC
    )


def floor_hour(time: datetime) -> datetime:
    return as_utc(time).replace(minute=0, second=0, microsecond=0)


def parse_hour(name: str, value: str | datetime) -> datetime:
    try:
        time = as_utc(value if isinstance(value, datetime) else datetime.fromisoformat(value))
    except ValueError:
        raise InputError(f"{name} {value!r} is not a time. Write it like 2019-10-24T22.") from None
    if time != floor_hour(time):
        raise InputError(f"{name} {value} is not on the hour in UTC. Try {label(time)}.")
    return time


def hours_between(start: datetime, end: datetime) -> list[datetime]:
    return [start + k * HOUR for k in range((end - start) // HOUR)]


def label(hour: datetime) -> str:
    return f"{hour:%Y-%m-%dT%H}"
