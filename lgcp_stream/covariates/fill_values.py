"""Find the fill values that a file does not declare."""

import re

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.provenance import Origin

_NETCDF_FILL = 9.9e36  # its default for floats; the largest float32 lies beyond
_HUGE = 1e10
# The digits of the usual codes, which a scale factor leaves as they are: -9999, -999.9, -3276.8.
_COMMON_FILL_DIGITS = re.compile(r"9{2,}|9998|8888|3276[78]|65535|214748")
_SMALL_CODES = (-9, -3, -2, -1, 99, 127, 254, 255, 999)
_MAX_CODES = 3  # at each end of the values
_MIN_DISTINCT = 5  # with fewer other values, a field may be one of classes


def mask_fill_values(origin: Origin, values: Floats) -> Floats:
    """Mask each common fill value that stands apart from the other values, and warn of doubtful
    ones.
    """
    values = np.where(np.abs(values) < _NETCDF_FILL, values, np.nan)
    rest = values[~np.isnan(values)]
    suspects = []
    for end in (np.min, np.max) * _MAX_CODES:
        if len(rest) and _looks_like_a_code(extreme := float(end(rest))):
            suspects.append(extreme)
            rest = rest[rest != extreme]
    for code in suspects:
        if _is_fill(code, rest):
            values[values == code] = np.nan
            origin.warn(f"holds {code:g}, far from its other values. It is taken as missing")
        elif _may_be_fill(code, rest):
            origin.warn(
                f"holds {code:g}, apart from its other values, and it is used as data. "
                "If it marks missing values, declare it as the file's fill or blank it"
            )
    return values


def _is_common_fill(value: float) -> bool:
    digits = f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    # From seven nines on, rounding leaves a 1.
    is_nines = bool(_COMMON_FILL_DIGITS.fullmatch(digits)) or (digits == "1" and abs(value) > 9e5)
    return abs(value) >= 99 and is_nines


def _looks_like_a_code(value: float) -> bool:
    is_large = abs(value) >= 1000 and value.is_integer()
    return is_large or _is_common_fill(value) or value in _SMALL_CODES


def _distance_from_range(code: float, rest: Floats) -> float:
    return max(rest.min() - code, code - rest.max())


def _is_fill(code: float, rest: Floats) -> bool:
    is_usual = _is_common_fill(code) and not 0 < code < 9999  # 99 and 999 are ordinary values too
    if not len(rest):
        return is_usual
    if is_usual and _distance_from_range(code, rest) > 0.1 * abs(code):
        return abs(code) < _HUGE or _distance_from_range(code, rest) > 0.9 * abs(code)
    return False


def _may_be_fill(code: float, rest: Floats) -> bool:
    if not len(rest):
        return False
    is_alone_below_zero = code < 0 <= rest.min()
    times_the_range = 1 if code in _SMALL_CODES or _is_common_fill(code) else 10
    is_apart = is_alone_below_zero or _distance_from_range(code, rest) > times_the_range * np.ptp(
        rest
    )
    return bool(is_apart) and len(np.unique(rest)) >= _MIN_DISTINCT
