"""Detect the format of a column's times.

Every format that could apply is tried on a sample. If two read it equally well and disagree, as day
first and month first can, the user is asked.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.numbers import as_numbers
from lgcp_stream.tables.options import EPOCH_UNITS, ReadOptions
from lgcp_stream.tables.times.epochs import EPOCHS, epoch_named_in, parse_goes_stamp
from lgcp_stream.tables.times.strings import parse_strftime, parse_strings, timestamps
from lgcp_stream.tables.times.zones import NOT_A_TIME, Times, ZoneResolver

# From text to clock times, and which of them are in UTC already.
TimeParser = Callable[[Any], tuple[Times, Any]]

_SAMPLE_ROWS = 2000
_DIGITS = r"^s?\d+([.,]\d*)?([eE]\+?\d+)?$"
_COMPACT = {7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Today's seconds since 1980, 1993 or 2000 fall before this, if they are counted from 1970.
_SUSPECT_BEFORE = np.datetime64("2017-01-01")


def parse_times(
    label: str, column: Any, options: ReadOptions, zones: ZoneResolver
) -> tuple[Times, Any]:
    """Return a column's times, with NaT where a cell is none, and which are in UTC already."""
    if pa.types.is_timestamp(column.type):
        times, zoned = timestamps(column)
        return times, np.full(len(times), zoned)
    parts = [part for part in column.chunks if len(part)]
    parser = _detect_parser(label, parts, options, zones)
    times = np.full(len(column), NOT_A_TIME)
    in_utc = np.zeros(len(column), bool)
    first = 0
    for part in parts:
        # Flashes often share their times, and each distinct one is read once.
        coded = as_text(part).dictionary_encode("encode")
        (clock, zoned) = parser(coded.dictionary)
        rows = coded.indices.to_numpy()
        own = slice(first, first := first + len(part))
        times[own] = clock[rows]
        in_utc[own] = np.broadcast_to(zoned, len(clock))[rows]
    return times, in_utc


def as_text(part: Any) -> Any:
    """Return a column of any type as trimmed text."""
    if pa.types.is_floating(part.type):  # as decimals, since a float's text may have an exponent
        usable = pc.if_else(pc.less(pc.abs(part), 1e20), part, None)
        text = pc.cast(pc.cast(usable, pa.decimal128(38, 9), safe=False), pa.string())
        part = pc.replace_substring_regex(text, r"\.0*$|^(0)E-9$|(\.\d*[1-9])0+$", r"\1\2")
    elif pa.types.is_nested(part.type) or "binary" in str(part.type):
        part = pc.cast(pc.is_valid(part), pa.string())
    return pc.utf8_trim_whitespace(pc.cast(part, pa.string())).fill_null("")


def _detect_parser(
    label: str, parts: list[Any], options: ReadOptions, zones: ZoneResolver
) -> TimeParser:
    if form := options.time_format:
        return _parser_for(form)
    step = max(1, sum(map(len, parts)) // _SAMPLE_ROWS)
    sample = pa.concat_arrays([as_text(part[::step]) for part in parts])
    digits = sample.filter(pc.match_substring_regex(sample, _DIGITS))
    if 2 * len(digits) > pc.sum(pc.match_substring_regex(sample, r"\d"), min_count=0).as_py():
        parsers = _numeric_parsers(label, digits, zones)
    else:
        orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
        parsers = {
            f"--date-order {order}": partial(parse_strings, order, zones) for order in orders
        }
        if pc.all(pc.match_substring_regex(sample, r"^\d{4}")).as_py():
            return parsers[f"--date-order {orders[0]}"]
        # One date with a day over 12 settles the order, and may be anywhere in the table.
        each = [
            pc.unique(pc.utf8_slice_codeunits(as_text(part), 0, 10))[:_SAMPLE_ROWS]
            for part in parts
        ]
        days = pc.unique(pa.concat_arrays(each))
        sample = pa.concat_arrays([sample, pc.replace_substring_regex(days, r"\s.*", "")])
    found = {option: parser(sample)[0] for option, parser in parsers.items()}
    readable = {option: ~np.isnat(times) for option, times in found.items()}
    best = max(found, key=lambda option: readable[option].sum())
    for option in found.keys() - {best}:
        differs = readable[option] & (found[option] != found[best])
        tied = readable[option].sum() == readable[best].sum()
        mixed = "date-order" in option and (readable[option] & ~readable[best]).any()
        if differs.any() and (tied or mixed):
            raise AmbiguityError(
                f"{zones.path}: {label} {sample[int(differs.argmax())].as_py()!r} can be read in "
                f"two ways. Choose with {best} or {option}."
            )
    if best.startswith("--date-order") and not options.date_order:
        ours, theirs = (
            x[readable[best]] for x in (found[best], parse_strings("ymd", zones, sample)[0])
        )
        recent = (theirs >= _SUSPECT_BEFORE) & (theirs < np.datetime64("now"))
        if recent.all() and (theirs != ours).any() and np.ptp(theirs) <= np.ptp(ours):
            remark = f"has {label} read with the year last. If it is first, give --date-order ymd"
            zones.remarks[remark] = None
    early = found[best][readable[best]] < _SUSPECT_BEFORE
    unix = re.search("(?i)unix|posix|1970", label)
    if best.split()[-1] in EPOCH_UNITS and early.all() and not unix:
        year = found[best][readable[best]][0].astype("datetime64[Y]")
        remark = (
            f"has {label} counted from 1970, which gives {year}. For another epoch, give "
            "--time-format tai93, gps or 'seconds since 2000-01-01'"
        )
        zones.remarks[remark] = None
    return parsers[best]


def _parser_for(form: str) -> TimeParser:
    if "%" in form:
        return partial(parse_strftime, form)
    if form == "goes":
        return parse_goes_stamp
    if epoch := EPOCHS.get(form) or epoch_named_in(form):
        return epoch
    raise AmbiguityError(
        f"--time-format {form!r} does not apply to a column that holds both date and time. "
        "Write an epoch like 'seconds since 2000-01-01'."
    )


def _numeric_parsers(label: str, digits: Any, zones: ZoneResolver) -> dict[str, TimeParser]:
    """Return the parsers of numbers. An unstated unit is the one that gives a year from 1973 to
    2262.
    """
    if epoch := epoch_named_in(label):
        return {"its heading": epoch}
    if re.search("(?i)since(?!.?(the )?(unix )?epoch)|j2000", label):
        raise AmbiguityError(
            f"{zones.path}: the epoch of {label} is unclear. "
            "Give it as --time-format 'seconds since 2000-01-01'."
        )
    text = digits[len(digits) // 2].as_py()
    size = np.median(np.nan_to_num(as_numbers(pc.utf8_ltrim(digits, "s"), ",")))
    parsers: dict[str, TimeParser] = {"--time-format goes": parse_goes_stamp}
    marked = text.startswith("s") or re.search("scan|goes", label, re.IGNORECASE)
    if marked and not np.isnat(parse_goes_stamp(digits)[0]).all():
        return parsers
    for name, unit in EPOCH_UNITS.items():
        if 1e17 <= float(size) * unit < 1e19:
            parsers[f"--time-format {name}"] = EPOCHS[name]
    if len(text) in _COMPACT and 1900 <= size / 10 ** (len(text) - 4) < 2100:
        parsers[f"--time-format {_COMPACT[len(text)]}"] = partial(
            parse_strftime, _COMPACT[len(text)]
        )
    return parsers
