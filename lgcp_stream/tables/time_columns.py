"""A time may be spread over several columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.tables.headings import plain

_DAY, _CLOCK = ("year", "month", "day"), ("hour", "minute", "second")


def time_places(headings: Sequence[str], roles: Mapping[str, int]) -> dict[str, int]:
    """A `time`, a `date` or both, or the `year`, `hour` and so on in place of either."""
    names = [plain(heading) for heading in headings]
    day = {name: names.index(name) for name in _DAY} if set(_DAY) <= set(names) else {}
    day = {"date": roles["date"]} if "date" in roles else day
    if "time" in roles:
        return day | {"time": roles["time"]}
    known = next((k for k, name in enumerate(_CLOCK) if name not in names), len(_CLOCK))
    clock = {name: names.index(name) for name in _CLOCK[:known]}
    return day | clock if "date" in day or (day and clock) else {}


def joined_time(columns: Mapping[str, Any]) -> Any:
    last = [*columns.values()][-1]
    if len(columns) == 1 or pa.types.is_timestamp(last.type):
        return last
    text = {name: pc.utf8_trim_whitespace(pc.cast(x, pa.string())) for name, x in columns.items()}
    if "date" in text:
        # A workbook gives a date as its midnight.
        day = pc.replace_substring_regex(text["date"], r"[T ]00:00(:00(\.0+)?)?Z?$", "")
        day = pc.replace_substring_regex(day, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    else:
        day = pc.binary_join_element_wise(*(text[name] for name in _DAY), "-")
    if "time" not in text:
        parts = [
            pc.replace_substring_regex(text[n], r"^(\d)\b", r"0\1") for n in _CLOCK if n in text
        ]
        text["time"] = pc.binary_join_element_wise(*[*parts, "00"][:3], ":")
    # A time may carry a date of its own, and a blank one must not pass for midnight.
    whole = pc.match_substring_regex(
        text["time"], r"^\d+[-./]\d+[-./]\d|^s?\d{8}|[A-Za-z]{3}.*\d{4}|^$"
    )
    return pc.if_else(whole, text["time"], pc.binary_join_element_wise(day, text["time"], " "))
