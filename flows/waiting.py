"""Wait a bounded time for the last files of an hour."""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from lgcp_stream.errors import SourceError
from lgcp_stream.flows.worker.records import WHOLE_HOUR
from lgcp_stream.goes.source import find_files
from lgcp_stream.hours import HOUR, floor_hour
from lgcp_stream.interrupts import raise_if_interrupted
from lgcp_stream.one_hour.lightning import share_covered
from lgcp_stream.settings import Settings

LONGEST_PAUSE = timedelta(seconds=20)
_LAST_SCAN_MINUTE = 45  # where the slowest cadence, a full disk every 15 minutes, ends


def wait_for_files(regions: Sequence[Settings], scheduled: datetime, minutes: float) -> None:
    """Those of the last hour that ended before a scheduled time. Only listings are fetched."""
    hour, deadline = floor_hour(scheduled) - HOUR, scheduled + timedelta(minutes=minutes)
    pause = min(LONGEST_PAUSE, (deadline - datetime.now(UTC)) / 10)
    while (left := deadline - datetime.now(UTC)) > timedelta():
        with suppress(SourceError):  # if it lasts, the run itself reports it
            if all(_has_arrived(settings, hour) for settings in regions):
                return
        raise_if_interrupted()
        time.sleep(min(pause, left).total_seconds())


def _has_arrived(settings: Settings, hour: datetime) -> bool:
    files = find_files(settings, hour)
    whole = (
        share_covered(((granule.start, granule.end) for granule in files.glm), hour) >= WHOLE_HOUR
    )
    has_flashes = whole and files.glm[-1].start >= hour + HOUR
    has_imagery = any(granule.start.minute >= _LAST_SCAN_MINUTE for granule in files.abi)
    return (has_flashes or bool(settings.flashes)) and (has_imagery or not settings.needs_imagery)
