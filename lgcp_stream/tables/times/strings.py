"""Parse times that are written as text. Each parser also returns which are in UTC already."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateutil.parser import parse as parse_words

from lgcp_stream.errors import InputError
from lgcp_stream.tables.numbers import decimals
from lgcp_stream.tables.times.zones import Times, ZoneResolver, as_nanoseconds, in_past_century

_ZONED = r"[T ]\d.*(Z|[-+]\d\d(:?\d\d)?)$"
_PARTS = (
    r"(?i)^(?P<date>.*?\d.*?)(?:[T\s,_:]+(?P<hour>\d\d?)[:h](?P<minute>\d\d?)"
    r"(?:[:m](?P<second>\d\d?(?:[.,]\d+)?)s?)?[\s\x{202f}]*(?:(?P<half>[AP])\.?M\b\.?)?"
    r"\s*[(\[]?(?P<zone>[A-Z]+/[-+\w/]+|[A-Z]*(?: ?[-+]\d\d?(?::?\d\d)?)?)[)\]]?"
    r"(?:\s*[(\[].*|\s+[A-Z]+)?(?P<year>\s\d{4})?)?$"
)
_WITHOUT_COLONS = (  # a clock as file names have it
    r"^(\d{8}|\d{4}-\d\d-\d\d)[T _](\d\d)(?:(\d\d)(\d\d)|\.(\d\d)\.(\d\d)|-(\d\d)-(\d\d))",
    r"\1 \2:\3\5\7:\4\6\8",
)
_WIDTHS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHIMS", 2)


def timestamps(column: Any) -> tuple[Times, bool]:
    """Return an Arrow column of timestamps, and whether it has a zone."""
    return as_nanoseconds(column.to_numpy(zero_copy_only=False)), column.type.tz is not None


def parse_strings(order: str, zones: ZoneResolver, text: Any) -> tuple[Times, Any]:
    """Parse dates and times in any usual form. `order` is that of day, month and year."""
    in_utc = pc.match_substring_regex(text, _ZONED).to_numpy(zero_copy_only=False)
    if in_utc.all() or not in_utc.any():
        with suppress(pa.ArrowInvalid):  # ISO 8601 throughout, which is read fastest
            return timestamps(pc.cast(text, pa.timestamp("ns", "UTC" if in_utc.all() else None)))
    dated = pc.match_substring_regex(text, r"^\d{4}(\D\d\d?\D\d|\d{4})")
    parsed = pd.to_datetime(
        pc.if_else(dated, text, None).to_pandas(), format="ISO8601", utc=True, errors="coerce"
    )
    times = as_nanoseconds(parsed.dt.tz_localize(None).to_numpy())
    rest = np.isnat(times)
    if rest.any():
        times[rest], in_utc[rest] = _parse_by_regex(order, zones, text.filter(rest))
    return times, in_utc


def _parse_by_regex(order: str, zones: ZoneResolver, text: Any) -> tuple[Times, Any]:
    found = pc.extract_regex(pc.replace_substring_regex(text, *_WITHOUT_COLONS), _PARTS)

    def part(name: str) -> Any:
        return pc.struct_field(found, name).fill_null("")

    def each(cells: Any, convert: Callable[[str], Any], dtype: str) -> Any:
        coded = pc.utf8_upper(cells).dictionary_encode()
        return np.array([*map(convert, coded.dictionary.to_pylist())], dtype)[coded.indices]

    hour, minute, second = (
        decimals(pc.utf8_lpad(part(name), 1, "0")) for name in ("hour", "minute", "second")
    )
    half = each(part("half"), lambda letter: {"A": 0, "P": 12}.get(letter, -1), "int")
    valid = (hour <= np.where(half < 0, 24, 12)) & (minute < 60) & (second < 61)
    seconds = np.where(half < 0, hour, hour % 12 + half) * 3600 + minute * 60 + second
    elapsed = pd.to_timedelta(np.where(valid, seconds, np.nan).round(9), "s").to_numpy()
    dates = pc.binary_join_element_wise(part("date"), part("year"), "")
    days = as_nanoseconds(each(dates, partial(_parse_date, order), "datetime64[D]"))
    has_century = pc.match_substring_regex(dates, r"\d{4}").to_numpy(zero_copy_only=False)
    times = np.where(has_century, days, in_past_century(days)) + elapsed
    names = pc.if_else(
        pc.match_substring(part("zone"), "/"), part("zone"), pc.utf8_upper(part("zone"))
    )
    names = names.to_numpy(zero_copy_only=False)
    for name in sorted(set(names[~np.isnat(times)]) - {""}):
        times[names == name] = zones.by_name(times[names == name], name)
    return times, names != ""


def _parse_date(order: str, text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        if numbers := re.fullmatch(r"(\d+)[-./: ] ?(\d+)[-./: ] ?(\d+)\.?", text):
            names = "ymd" if len(numbers[1]) == 4 else order
            parts = dict(zip(names, numbers.groups(), strict=True))
            pattern = "%Y %m %d" if len(parts["y"]) == 4 else "%y %m %d"
            return datetime.strptime(f"{parts['y']} {parts['m']} {parts['d']}", pattern)  # noqa: DTZ007
        if compact := re.fullmatch(r"(\d{4})(?:(\d{4})|[-/: ]?(\d{3}))", text):
            pattern = "%Y %m%d" if compact[2] else "%Y %j"
            return datetime.strptime(f"{compact[1]} {compact[2] or compact[3]}", pattern)  # noqa: DTZ007
        # With the month in words. Two defaults show whether anything was left to the default.
        if re.search("[A-Z]{3}", text) and ":" not in text:
            first = not re.match(r"\d{4}", text)
            days = {
                parse_words(text, dayfirst=first, ignoretz=True, default=datetime(k, k, k))  # noqa: DTZ001
                for k in (1, 3)
            }
            day = days.pop()
            return None if days or day.hour or day.minute else day  # a clock must not be lost
    return None


def parse_strftime(pattern: str, text: Any) -> tuple[Times, bool]:
    """Parse by a pattern. Digits that run together get back any leading zeros that they lost."""
    if run := re.search(r"(%[YjymdHIMS]){2,}$", pattern):
        width = sum(_WIDTHS[code] for code in run[0][1::2])
        text = pc.replace_substring_regex(text, r"(^|\D)(\d+)$", rf"\1{'0' * width}\2")
        text = pc.replace_substring_regex(text, rf"(^|\D)0*(\d{{{width},}})$", r"\1\2")
    try:
        parsed = pd.to_datetime(text.to_pandas(), format=pattern, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {pattern!r} is no strftime pattern: {error}.") from None
    times = as_nanoseconds(parsed.dt.tz_localize(None).to_numpy())
    return in_past_century(times) if "%y" in pattern else times, "%z" in pattern.lower()
