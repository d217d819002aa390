"""Parse a time of day from numbers: its components, or digits that run together."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.numbers import decimals
from lgcp_stream.tables.times.zones import ZoneResolver

# Each part's length in seconds, and the number that it must stay below.
PARTS = {
    "hour": (3600, 24.001),
    "minute": (60, 60),
    "second": (1, 61),
    "millisecond": (1e-3, 1e3),
    "microsecond": (1e-6, 1e6),
    "nanosecond": (1e-9, 1e9),
}
# By the --time-format that chooses each, from the narrowest.
FORMS: dict[str, Callable[[Floats], Floats]] = {
    "hours": lambda x: from_parts({"hour": x}),
    "%H%M": lambda x: from_parts({"hour": x // 100, "minute": x % 100}),
    "%H%M%S": lambda x: from_parts({"hour": x // 1e4, "minute": x // 100 % 100, "second": x % 100}),
    "excel": lambda x: from_parts({"hour": 24 * x}).round(3),
    "s": lambda x: np.where((x >= 0) & (x <= 86_400), x, np.nan),
}
_FORMAT_IN_HEADING = {
    "%H%M%S": "hhmmss",
    "%H%M": "hhmm",
    "s": r"sec|\bsod\b|[(\[]s[)\]]",
    "hours": "decimal",
}


def from_parts(parts: Mapping[str, Floats]) -> Floats:
    """Return the seconds since midnight, or NaN where a component is out of range."""
    total = np.zeros(1)
    for name, values in parts.items():
        seconds, limit = PARTS[name]
        # A row is not worth losing for a fraction of a second.
        otherwise = np.nan if seconds >= 1 else 0
        total = total + np.where((values >= 0) & (values < limit), values, otherwise) * seconds
    return total


def from_digits(label: str, text: Any, form: str, is_hour: bool, zones: ZoneResolver) -> Floats:
    """Parse digits in the narrowest format that fits. Without its zeros, 130 may be 01:30 or
    00:01:30.
    """
    values = decimals(text)
    if form := form or next(
        (f for f, pattern in _FORMAT_IN_HEADING.items() if re.search(pattern, label.lower())), ""
    ):
        return FORMS[form](values)
    known = np.isfinite(values)
    whole = pc.replace_substring_regex(text.filter(known), r"[.,].*|\D", "")
    width = np.quantile(np.r_[pc.utf8_length(whole), 0], 0.99, method="higher")
    fitting = [
        form
        for form, widest in (("hours", 2), ("%H%M", 4), ("%H%M%S", 6))
        if width <= widest and np.isfinite(FORMS[form](values)).sum() >= 0.8 * known.sum()
    ]
    fractions = values[known] % 1
    like_minutes = (fractions < 0.6).all() and np.allclose(fractions, fractions.round(2))
    like_days = (values[known] < 1).all()
    if not fitting or (width <= 2 and fractions.any() and (like_minutes or like_days)):
        raise AmbiguityError(
            f"{zones.path}: {label} {text[int(known.argmax())].as_py()!r} is not plainly a time of "
            "day. Give --time-format %H%M, %H%M%S, %H.%M, hours, excel (a share of the day) or s "
            "(seconds since midnight). With --columns time= no times are read."
        )
    padded = pc.any(pc.match_substring_regex(whole, r"^0\d")).as_py()
    if not (padded or width == 6 or (is_hour and fitting[0] == "hours")):
        zones.remarks[f"has {label} read as {fitting[0]}; see --time-format"] = None
    return FORMS[fitting[0]](values)
