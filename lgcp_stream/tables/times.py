"""Times in UTC from a column in any usual form.

Every form that could apply is tried on a sample. If two read it equally well and disagree, as day
first and month first can, the user is asked.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateutil.parser import parse as parse_words
from numpy.typing import NDArray

from lgcp_stream.errors import InputError
from lgcp_stream.tables.hints import EPOCH_UNITS, Hints, zone_of
from lgcp_stream.tables.numbers import as_numbers

Times = NDArray[np.datetime64]
# From text to clock times, and which of them are in UTC already.
Reading = Callable[[Any], tuple[Times, Any]]

_SAMPLE = 2000
_NOT_A_TIME = np.datetime64("NaT", "ns")
_YEARS = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")  # what nanoseconds can hold
_DIGITS = r"^s?\d+([.,]\d*)?([eE]\+?\d+)?$"
_ZONED = r"[T ]\d.*(Z|[-+]\d\d(:?\d\d)?)$"
_PARTS = (
    r"(?i)^(?P<date>.*?\d.*?)(?:[T\s,_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"[\s\x{202f}]*(?P<half>[AP]M)?\s*(?P<zone>(?:Z|UTC|GMT)?(?:[-+]\d\d?(?::?\d\d)?)?))?$"
)
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def as_times(path: object, heading: str, column: Any, hints: Hints) -> Times:
    """NaT where a cell is no time, or is a local time that a change of clocks skips or repeats."""
    parts = [part for part in column.chunks if len(part)]
    typed = pa.types.is_timestamp(column.type)
    reading = _timestamps if typed else _chosen_reading(path, heading, parts, hints)
    zone, times, first = zone_of(hints.timezone or "UTC"), np.full(len(column), _NOT_A_TIME), 0
    for part in parts:
        # Flashes often share their times, and each distinct one is read once.
        coded = (part if typed else _as_text(part)).dictionary_encode("encode")
        clock, in_utc = reading(coded.dictionary)
        if zone is not UTC:
            local = pd.DatetimeIndex(clock).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            clock = np.where(in_utc, clock, local.tz_convert(None))
        times[first : first + len(part)] = clock[coded.indices.to_numpy()]
        first += len(part)
    return times


def _as_text(part: Any) -> Any:
    if pa.types.is_floating(part.type):  # as decimals, since a float's text may have an exponent
        part = pc.cast(pc.if_else(pc.is_finite(part), part, None), pa.decimal128(38, 6), safe=False)
    return pc.utf8_trim_whitespace(pc.cast(part, pa.string())).fill_null("")


def _chosen_reading(path: object, heading: str, parts: list[Any], hints: Hints) -> Reading:
    if hints.time_format:
        named = {"goes": _goes, "excel": _excel} | {u: partial(_epoch, u) for u in EPOCH_UNITS}
        return named.get(hints.time_format) or partial(_patterned, hints.time_format)
    step = max(1, sum(map(len, parts)) // _SAMPLE)
    sample = pa.concat_arrays([_as_text(part[::step]) for part in parts])
    digits = sample.filter(pc.match_substring_regex(sample, _DIGITS))
    if 2 * len(digits) > pc.sum(pc.match_substring_regex(sample, r"\d"), min_count=0).as_py():
        readings = _numeric_readings(heading, digits)
    else:
        orders = [hints.date_order] if hints.date_order else ["dmy", "mdy"]
        readings = {f"--date-order {order}": partial(_written, order) for order in orders}
        # One date with a day over 12 settles the order, and may be anywhere in the table.
        each = [
            pc.unique(pc.utf8_slice_codeunits(_as_text(part), 0, 10))[:_SAMPLE] for part in parts
        ]
        days = pc.unique(pa.concat_arrays(each))
        sample = pa.concat_arrays([sample, pc.replace_substring_regex(days, r"\s.*", "")])
    found = {option: reading(sample)[0] for option, reading in readings.items()}
    readable = {option: ~np.isnat(times) for option, times in found.items()}
    best = max(found, key=lambda option: readable[option].sum())
    for option in found.keys() - {best}:
        differs = readable[option] & (found[option] != found[best])
        tied = readable[option].sum() == readable[best].sum()
        mixed = "date-order" in option and (readable[option] & ~readable[best]).any()
        if differs.any() and (tied or mixed):
            raise InputError(
                f"{path}: {heading} {sample[int(differs.argmax())].as_py()!r} can be read in two "
                f"ways. Choose with {best} or {option}."
            )
    return readings[best]


def _numeric_readings(heading: str, digits: Any) -> dict[str, Reading]:
    """An epoch's unit is the one that gives a year from 1973 to 2262."""
    text = digits[len(digits) // 2].as_py()
    size = np.nanmedian(as_numbers(pc.utf8_ltrim(digits, "s"), ","))
    readings: dict[str, Reading] = {"--time-format goes": _goes}
    marked = text.startswith("s") or re.search("scan|goes", heading, re.IGNORECASE)
    if marked and not np.isnat(_goes(digits)[0]).all():
        return readings
    for unit, nanoseconds in EPOCH_UNITS.items():
        if 1e17 <= size * nanoseconds < 1e19:
            readings[f"--time-format {unit}"] = partial(_epoch, unit)
    if 1900 <= size / 10 ** (len(text) - 4) < 2100 and len(text) in _COMPACT:
        readings[f"--time-format {_COMPACT[len(text)]}"] = partial(_patterned, _COMPACT[len(text)])
    return readings


def _timestamps(column: Any) -> tuple[Times, bool]:
    return _nanoseconds(column.to_numpy(zero_copy_only=False)), column.type.tz is not None


def _written(order: str, text: Any) -> tuple[Times, Any]:
    in_utc = pc.match_substring_regex(text, _ZONED).to_numpy(zero_copy_only=False)
    if in_utc.all() or not in_utc.any():
        with suppress(pa.ArrowInvalid):  # ISO 8601 throughout, which is read fastest
            return _timestamps(pc.cast(text, pa.timestamp("ns", "UTC" if in_utc.all() else None)))
    iso = pc.if_else(pc.match_substring_regex(text, r"^\d{4}\D?\d\d?\D?\d"), text, None)
    parsed = pd.to_datetime(iso.to_pandas(), format="ISO8601", utc=True, errors="coerce")
    times = _nanoseconds(parsed.dt.tz_localize(None).to_numpy())
    if (rest := np.isnat(times)).any():
        times[rest], in_utc[rest] = _in_parts(order, text.filter(rest))
    return times, in_utc


def _in_parts(order: str, text: Any) -> tuple[Times, Any]:
    found = pc.extract_regex(text, _PARTS)

    def part(name: str) -> Any:
        return pc.utf8_upper(pc.struct_field(found, name).fill_null(""))

    def each(name: str, convert: Callable[[str], Any], dtype: str) -> Any:
        coded = part(name).dictionary_encode()
        return np.array([*map(convert, coded.dictionary.to_pylist())], dtype)[coded.indices]

    hour, minute, second = (
        np.nan_to_num(as_numbers(part(n), ",", "NS")) for n in ("hour", "minute", "second")
    )
    half = each("half", lambda word: {"AM": 0, "PM": 12}.get(word, -1), "int")
    valid = (hour <= np.where(half < 0, 24, 12)) & (minute < 60) & (second < 61)
    seconds = np.where(half < 0, hour, hour % 12 + half) * 3600 + minute * 60 + second
    offset = each("zone", _offset_seconds, "float")
    elapsed = pd.to_timedelta(
        np.where(valid, seconds - np.nan_to_num(offset), np.nan).round(9), "s"
    )
    days = _nanoseconds(each("date", partial(_date, order), "datetime64[D]"))
    return days + elapsed.to_numpy(), ~np.isnan(offset)


def _offset_seconds(zone: str) -> float:
    try:
        return (
            (zone_of(zone).utcoffset(None) or pd.Timedelta(0)).total_seconds() if zone else np.nan
        )
    except InputError:
        return 1e10  # off the calendar


def _date(order: str, text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        if numbers := re.fullmatch(r"(\d+)[-./] ?(\d+)[-./] ?(\d+)\.?", text):
            names = "ymd" if len(numbers[1]) == 4 else order
            parts = dict(zip(names, numbers.groups(), strict=True))
            pattern = "%Y %m %d" if len(parts["y"]) == 4 else "%y %m %d"
            return datetime.strptime(f"{parts['y']} {parts['m']} {parts['d']}", pattern)  # noqa: DTZ007
        # With the month in words. Two defaults show whether anything was left to the default.
        if re.search("[A-Z]{3}", text) and ":" not in text:
            days = {parse_words(text, dayfirst=True, default=datetime(k, k, k)) for k in (1, 3)}  # noqa: DTZ001
            return days.pop() if len(days) == 1 else None
    return None


def _patterned(pattern: str, text: Any) -> tuple[Times, bool]:
    try:
        parsed = pd.to_datetime(text.to_pandas(), format=pattern, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {pattern!r} is no strftime pattern: {error}.") from None
    return _nanoseconds(parsed.dt.tz_localize(None).to_numpy()), "%z" in pattern.lower()


def _goes(text: Any) -> tuple[Times, bool]:
    """Year, day of the year, hour, minute, second and perhaps tenths, as in GOES file names."""
    found = pc.extract_regex(text, r"^s?(?P<stamp>(?:19|20)\d{11})(?P<tenths>\d?)(?:\.0*)?$")
    stamp, tenths = (as_numbers(pc.struct_field(found, n), ".") for n in ("stamp", "tenths"))
    year, day, hour, minute, second = (
        np.nan_to_num(stamp).astype(int) // 10**low % 10**width
        for low, width in ((9, 4), (6, 3), (4, 2), (2, 2), (0, 2))
    )
    valid = (
        (day >= 1) & (day <= 365 + (year % 4 == 0)) & (hour < 24) & (minute < 60) & (second < 61)
    )
    elapsed = ((((day - 1) * 24 + hour) * 60 + minute) * 60 + second) * 10 + np.nan_to_num(
        tenths
    ).astype(int)
    times = (year - 1970).astype("datetime64[Y]") + (100 * elapsed).astype("timedelta64[ms]")
    return np.where(valid, _nanoseconds(times), _NOT_A_TIME), True


def _epoch(unit: str, text: Any) -> tuple[Times, bool]:
    """Whole units are read as integers, since a float cannot hold an epoch's nanoseconds."""
    size, rough = EPOCH_UNITS[unit], as_numbers(pc.replace_substring(text, ",", "."), ".")
    valid = np.abs(rough * size) < 9.2e18
    found = pc.extract_regex(text, r"^(?P<whole>\d{1,19})(?:[.,](?P<rest>\d*))?$")
    whole = pc.cast(pc.if_else(valid, pc.struct_field(found, "whole"), None), pa.int64())
    rest = as_numbers(pc.binary_join_element_wise("0.", pc.struct_field(found, "rest"), ""), ".")
    exact = whole.fill_null(0).to_numpy() * size + np.rint(np.nan_to_num(rest) * size).astype(int)
    ticks = np.where(whole.is_valid(), exact, np.rint(np.where(valid, rough, 0) * size).astype(int))
    return np.where(valid, ticks.astype("datetime64[ns]"), _NOT_A_TIME), True


def _excel(text: Any) -> tuple[Times, bool]:
    days = as_numbers(pc.replace_substring(text, ",", "."), ".")
    milliseconds = np.rint(np.where((days > 60) & (days < 1e5), days, np.nan) * 86_400_000)
    return np.datetime64("1899-12-30", "ns") + pd.to_timedelta(milliseconds, "ms").to_numpy(), False


def _nanoseconds(times: Times) -> Times:
    days = times.astype("datetime64[D]")
    held = np.where((days >= _YEARS[0]) & (days < _YEARS[1]), times, np.datetime64("NaT"))
    return held.astype("datetime64[ns]")
