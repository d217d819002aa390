"""Times written as one number: a count of units since an epoch, or a GOES stamp."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.tables.headings import words
from lgcp_stream.tables.numbers import as_numbers, decimals
from lgcp_stream.tables.options import EPOCH_UNITS
from lgcp_stream.tables.times.zones import NOT_A_TIME, Times, as_nanoseconds

_DAY = 86_400 * 10**9
_UNITS = {
    "d(ays?)?": _DAY,
    "h(ours?|rs?)?": 3600 * 10**9,
    "min(ute)?s?": 60 * 10**9,
    "s(ec(ond)?s?)?": 10**9,
    "ms(ecs?)?|milli.*": 10**6,
    "us(ecs?)?|micro.*": 10**3,
    "ns(ecs?)?|nano.*": 1,
}
_SINCE = r"(?i)([a-z]+?)[\s_]*(?:since|after|from)[\s_]*([^)\]]*\d[^)\]]*)"
_EITHER_ORDER = r"0?([1-9]|1[0-2])[-./_](?!0?\1\D)(0?[1-9]|1[0-2])\D"
# The months that began with a leap second, since GPS time did.
_LEAP_SECONDS = np.array(
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "  # noqa: SIM905
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01".split(),
    "datetime64[ns]",
)


@dataclass(frozen=True)
class Epoch:
    """A parser of counts of a unit since an origin."""

    unit: int  # in nanoseconds
    origin: str = "1970-01-01"
    in_utc: bool = True  # False if the origin is a clock time, in whatever zone the table has
    counts_leaps: bool = False

    def __call__(self, text: Any) -> tuple[Times, bool]:
        """Parse the counts.

        Whole units are read as integers, since floats would lose nanoseconds.
        """
        origin = np.datetime64(self.origin, "ns")
        approximate = decimals(text) * self.unit
        valid = (np.abs(approximate) < 9.2e18) & (np.abs(approximate + origin.astype(int)) < 9.2e18)
        found = pc.extract_regex(text, r"^(?P<whole>\d{1,19})(?:[.,](?P<rest>\d*))?$")
        whole = pc.cast(pc.if_else(valid, pc.struct_field(found, "whole"), None), pa.int64())
        rest = decimals(pc.binary_join_element_wise("0.", pc.struct_field(found, "rest"), ""))
        ticks = np.where(
            whole.is_valid(),
            whole.fill_null(0).to_numpy() * self.unit
            + _round_to_int(np.nan_to_num(rest) * self.unit),
            _round_to_int(np.where(valid, approximate, 0)),
        )
        if self.unit > 10**9:  # a fraction of a day is seldom exact, and 18:00 must not be 17:59
            ticks = (ticks + 500_000) // 10**6 * 10**6
        times = origin + ticks.astype("timedelta64[ns]")
        for leap in _LEAP_SECONDS[origin < _LEAP_SECONDS] if self.counts_leaps else ():
            times -= (times > leap).astype("timedelta64[s]")
        return np.where(valid, times, NOT_A_TIME), self.in_utc


EPOCHS = {
    **{name: Epoch(unit) for name, unit in EPOCH_UNITS.items()},
    "tai93": Epoch(10**9, "1993-01-01", counts_leaps=True),
    "gps": Epoch(10**9, "1980-01-06", counts_leaps=True),
    "mjd": Epoch(_DAY, "1858-11-17"),
    "excel": Epoch(_DAY, "1899-12-30", in_utc=False),
}


def epoch_named_in(label: str) -> Epoch | None:
    """Return the epoch that text such as "seconds since 2000-01-01" or "TAI93" names."""
    if named := re.search("tai(?=[ _]?(?:19)?93)|mjd|excel", label.lower()):
        return EPOCHS[named[0].replace("tai", "tai93")]
    # An origin such as 01/06/2022 may have its day or its month first.
    since = re.search(_SINCE, label)
    if since and not re.match(_EITHER_ORDER, since[2]):
        unit = next((n for name, n in _UNITS.items() if re.fullmatch(name, words(since[1])[-1])), 0)
        with suppress(ValueError, OverflowError):
            origin = pd.Timestamp(since[2].replace("_", " ")).as_unit("ns")
            in_utc = origin.tz is not None or origin.value == 0
            start = str(origin.to_datetime64())
            return (
                Epoch(unit, start, in_utc, start.startswith(EPOCHS["gps"].origin)) if unit else None
            )
    return None


def parse_goes_stamp(text: Any) -> tuple[Times, bool]:
    """Parse year, day of the year, hour, minute, second and tenths, as in GOES file names."""
    found = pc.extract_regex(text, r"^s?(?P<stamp>(?:19|20)\d{11})(?P<tenths>\d?)(?:\.0*)?$")
    stamp, tenths = (
        np.nan_to_num(as_numbers(pc.struct_field(found, name), ".")).astype(int)
        for name in ("stamp", "tenths")
    )
    year, day, hour, minute, second = (
        stamp // 10**low % 10**width for low, width in ((9, 4), (6, 3), (4, 2), (2, 2), (0, 2))
    )
    valid = (
        (day >= 1) & (day <= 365 + (year % 4 == 0)) & (hour < 24) & (minute < 60) & (second < 61)
    )
    elapsed = ((((day - 1) * 24 + hour) * 60 + minute) * 60 + second) * 10 + tenths
    times = (year - 1970).astype("datetime64[Y]") + (100 * elapsed).astype("timedelta64[ms]")
    return np.where(valid, as_nanoseconds(times), NOT_A_TIME), True


def _round_to_int(numbers: Any) -> Any:
    return np.rint(numbers).astype(int)
