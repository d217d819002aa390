"""The options of the table reader, and the project's one reading of time zones."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from lgcp_stream.errors import InputError
from lgcp_stream.tables.options import zone_of

CHICAGO = ["America/Chicago", " america/chicago", ZoneInfo("America/Chicago")]
INDIA = ["+05:30", "+0530", "UTC+5:30", "gmt +5.5", "5.5", 5.5, np.float32(5.5)]
INDIA += [timedelta(hours=5.5), pd.Timedelta("330min"), np.timedelta64(330, "m")]
INDIA += [timezone(timedelta(hours=5.5), "IST"), tz.tzoffset(None, 19800)]


def winter_and_summer_offsets(zone):
    times = [datetime(2024, month, 15, tzinfo=zone) for month in (1, 7)]
    return [time.utcoffset() / timedelta(hours=1) for time in times]


@pytest.mark.parametrize(
    ("spellings", "hours"),
    [
        ([*CHICAGO, tz.gettz("America/Chicago")], [-6, -5]),
        (INDIA, [5.5, 5.5]),
        ([-5, np.int64(-5), "-5", "UTC-05", "\u221205:00", "Etc/GMT+5"], [-5, -5]),
        (["utc", "Z", 0, UTC, tz.UTC, timedelta()], [0, 0]),
    ],
)
def test_every_spelling_of_a_zone_gives_its_offsets(spellings, hours):
    for spelling in spellings:
        zone = zone_of(spelling)
        assert winter_and_summer_offsets(zone) == hours, spelling
        assert winter_and_summer_offsets(zone_of(str(zone))) == hours, spelling


def test_pytz_zones_do_not_give_local_mean_time():
    pytz = pytest.importorskip("pytz")
    assert winter_and_summer_offsets(zone_of(pytz.timezone("America/Chicago"))) == [-6, -5]
    assert winter_and_summer_offsets(zone_of(pytz.FixedOffset(-210))) == [-3.5, -3.5]


def test_anything_else_is_refused():
    numbers = [-300, 5.3, np.nan, np.inf, True, timedelta(days=1), np.timedelta64("NaT", "s")]
    for zone in ["", "America", "CST", "+25:00", "../x", None, ["UTC"], b"UTC", ZoneInfo, *numbers]:
        with pytest.raises(InputError, match=r"Unknown timezone.*America/Chicago"):
            zone_of(zone)
