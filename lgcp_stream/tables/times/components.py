"""Assemble a time from the columns of its date and of its time of day."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats
from lgcp_stream.tables.numbers import decimals
from lgcp_stream.tables.options import ReadOptions
from lgcp_stream.tables.times import clocks
from lgcp_stream.tables.times.detection import DUMMY_DATE
from lgcp_stream.tables.times.formats import parse_times
from lgcp_stream.tables.times.zones import Times, ZoneResolver


def parse_components(
    text: Mapping[str, Any], labels: Mapping[str, str], options: ReadOptions, zones: ZoneResolver
) -> tuple[Times, Any]:
    """Parse as `parse_times` does, from columns by role. --time-format may describe either part or
    both.
    """
    role = next((role for role in ("clock", "digits", "hour") if role in text), "")
    label = next(iter(labels.values()))
    form = options.time_format or ""
    day, seconds = _date_text(text)
    if role and "minute" not in text and re.search(r"%[dj].*%[HI]", form):
        if form.startswith("%Y-"):
            day = pc.replace_substring_regex(day, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        return parse_times(label, _join_date_and_clock(day, text[role]), options, zones)

    of_clock = form if form in clocks.FORMS or form.startswith(("%H", "%I")) else ""
    of_day = "" if of_clock else re.sub(r"\W*%[HI].*", "", form)
    if form == "excel" and np.isfinite(decimals(day)).any():
        of_day = form
    times, _ = parse_times(label, day, replace(options, time_format=of_day or None), zones)
    days = times.astype("datetime64[D]")
    in_utc = np.zeros(len(days), bool)
    if "minute" in text:
        parts = {role: decimals(text[role]) for role in clocks.PARTS if role in text}
        times = days
        seconds = seconds + clocks.from_parts(parts)
    elif role == "clock" or (role and of_clock not in ("", *clocks.FORMS)):
        pattern = f"%Y-%m-%d {of_clock}" if "%" in of_clock else None
        clock = text[role] if pattern else _normalise_clock(text[role])
        written = _join_date_and_clock(pa.chunked_array([pa.array(days).cast(pa.string())]), clock)
        times, in_utc = parse_times(label, written, ReadOptions(time_format=pattern), zones)
    elif role:
        is_hour = role == "hour" or "minutes apart" in text
        elapsed = clocks.from_digits(labels[role], text[role], of_clock, is_hour, zones)
        times = days
        seconds = seconds + elapsed + (decimals(text["second"]) if "second" in text else 0)
    return times + pd.to_timedelta(seconds.round(9), "s").to_numpy("timedelta64[ns]"), in_utc


def _join_date_and_clock(day: Any, clock: Any) -> Any:
    """Join two columns of text. A blank time of day must not pass for midnight."""
    return pc.if_else(pc.equal(clock, ""), "", pc.binary_join_element_wise(day, clock, " "))


def _normalise_clock(clock: Any) -> Any:
    clock = pc.replace_substring_regex(clock, f"^({DUMMY_DATE})", "")
    return pc.replace_substring_regex(clock, r"^(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3")


def _date_text(text: Mapping[str, Any]) -> tuple[Any, Floats]:
    """Return the date as text, and the seconds to add for a day of the year."""
    if "date" in text:  # a workbook gives a date as its midnight
        return pc.replace_substring_regex(text["date"], r"[T ]\d\d?:\d\d.*", ""), np.zeros(1)
    year, month, day = (
        pc.replace_substring_regex(text[role], r"[.,]0*$", "") if role in text else "1"
        for role in ("year", "month", "day")
    )
    year = _with_century(year)
    date = pc.binary_join_element_wise(year, month, day, "-")
    if "doy" not in text:
        return date, np.zeros(1)
    days = decimals(text["doy"])
    days = np.floor(days) if {"clock", "digits", "hour"} & text.keys() else days
    in_year = (days >= 1) & (days < 366 + (decimals(year) % 4 == 0))
    return date, np.where(in_year, (days - 1) * 86_400, np.nan).round(3)


def _with_century(years: Any) -> Any:
    """Write years of one or two digits as the latest that are not in the future."""
    padded = pc.utf8_lpad(years, 2, "0")
    is_past = pc.less_equal(padded, str(np.datetime64("now", "Y"))[2:])
    whole = pc.binary_join_element_wise(pc.if_else(is_past, "20", "19"), padded, "")
    return pc.if_else(pc.match_substring_regex(years, r"^\d\d?$"), whole, years)
