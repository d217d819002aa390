"""Parse numbers and coordinates from text, with either decimal mark."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats
from lgcp_stream.tables.errors import AmbiguityError

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?\d{1,3}(GROUP\d{3})+(MARK\d*)?$"
_POINT = (  # in WKT or GeoJSON
    r'(?i)^\s*(?:(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?M?\s*\(+|\{.*"coordinates"\s*:\s*\[)'
    r'[\s"]*(?P<x>[-+.\de]+)(?:\s+|"?\s*,\s*"?)(?P<y>[-+.\de]+)(?:[^(),]*\)+\s*$|[^\[)]*\])'
)
_PAIR = (
    r"""^[\s\[('"]*(?P<x>[-+.\de]+)['"]?[,;\s]+['"]?(?P<y>[-+.\de]+)"""
    r"""['"]?(?:,[^,]*)?[\s\])]*$"""  # a height may follow
)
_SEXAGESIMAL = (
    r"^(?P<sign>-?)(?P<before>[NSEW]?)\s*(?P<degrees>\d{1,3})[°OD:\s]+(?P<minutes>[0-5]?\d(?:[.,]\d+)?)"
    r"(?:['\x{2032}\x{2019}:\s]+(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?"
    r"""['"\x{2032}\x{2019}\x{201d}\s]*(?P<after>[NSEW]?)$"""
)
MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "<NA>")


def is_text(column: Any) -> bool:
    """Return whether an Arrow column holds strings."""
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def detect_decimal_mark(path: object, cells: Iterable[str], delimiter: str, degrees: bool) -> str:
    """Find the decimal mark in a sample of coordinates. Only a cell like 1,234 is ambiguous."""
    votes = {".": 0, ",": 0}
    ambiguous = {}
    for cell in cells:
        digits = re.sub(r"[^\d.,]", "", cell)
        if marks := re.findall("[.,]", digits):
            last = marks[-1]
            other = "," if marks[-1] == "." else "."
            if marks.count(last) > 1:
                votes[other] += 1
            elif degrees or not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
                votes[last] += 1
            else:
                ambiguous[last] = cell
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if example := ambiguous.get(",") or (delimiter == ";" and ambiguous.get(".")):
        raise AmbiguityError(
            f"{path}: in {example!r}, the mark may be decimal or may part thousands. "
            "Say which is the decimal mark with --decimal . or --decimal ,"
        )
    return "."


def as_numbers(column: Any, mark: str, hemispheres: str = "") -> Floats:
    """Parse a column, with NaN where a cell is no number. `hemispheres` is "NS" or "EW" for
    degrees.
    """
    if mark == "." or not is_text(column):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return _floats(column)
    if not is_text(column):
        return np.full(len(column), np.nan)
    text = pc.utf8_trim(pc.utf8_normalize(column, "NFKC"), " \t\r\n\0'")
    text, sign = pc.replace_substring(text, "\u2212", "-"), np.ones(len(text))
    if hemispheres:
        # Degrees have no thousands, so either mark is decimal.
        text = pc.utf8_upper(text)
        negative = hemispheres[1]
        sign = np.where(pc.match_substring(text, negative).fill_null(False), -1.0, 1.0)
        letter = rf"^[{hemispheres}]\s*(\d[\d.,]*)\s*°?$|^(\d[\d.,]*)\s*[°O]?\s*[{hemispheres}]$"
        text = pc.utf8_rtrim(pc.replace_substring_regex(text, letter, r"\1\2"), "°O ")
        mark = ","
    else:
        group = r"[ '\x{2019}" + ("," if mark == "." else ".") + "]"
        pattern = _GROUPED.replace("GROUP", group).replace("MARK", re.escape(mark))
        joined = pc.replace_substring_regex(text, group, "")
        text = pc.if_else(pc.match_substring_regex(text, pattern), joined, text)
    text = pc.replace_substring(text, mark, ".")
    numbers = _floats(pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None))
    if hemispheres and np.isnan(numbers).any():
        numbers = np.where(np.isnan(numbers), _from_sexagesimal(text, hemispheres), numbers)
    return sign * numbers


def _from_sexagesimal(text: Any, hemispheres: str) -> Floats:
    """Read degrees, minutes and seconds. A minus sign is applied, and a hemisphere is not."""
    found = pc.extract_regex(text, _SEXAGESIMAL.replace("NSEW", hemispheres))
    degrees, minutes, seconds = (
        as_numbers(pc.struct_field(found, name), ".") for name in ("degrees", "minutes", "seconds")
    )
    angle = degrees + minutes / 60 + np.nan_to_num(seconds) / 3600
    has_minus = pc.match_substring_regex(text, f"^-[^{hemispheres[1]}]*$").fill_null(False)
    return np.where(has_minus, -angle, angle)


def decimals(text: Any) -> Floats:
    """Parse numbers with either mark and no thousands, as in a time. Others are NaN."""
    values = as_numbers(pc.replace_substring(text, ",", "."), ".")
    return np.where(abs(values) < 1e20, values, np.nan)


def point_coordinates(column: Any) -> tuple[Floats, Floats]:
    """Return x and y from WKT, GeoJSON or WKB, with NaN for any shape but a single point."""
    if is_text(column):
        found = pc.extract_regex(column, _POINT)
        x, y = (as_numbers(pc.struct_field(found, name), ".") for name in "xy")
        return x, y
    import shapely

    binary = pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type)
    cells = column.to_numpy(zero_copy_only=False) if binary else [None] * len(column)
    points = shapely.from_wkb(cells, on_invalid="ignore")
    single = (shapely.get_num_geometries(points) == 1) & ~shapely.is_empty(points)
    points = shapely.get_geometry(points, np.where(single, 0, 2**30))
    return shapely.get_x(points), shapely.get_y(points)


def pair_coordinates(column: Any) -> tuple[Floats, Floats]:
    """Return the first and second numbers of cells such as [-3.25, 52.5], or NaN."""
    if not is_text(column):
        column = pa.array(map(str, column.to_pylist()), pa.string())
    found = pc.extract_regex(column, _PAIR)
    first, second = (as_numbers(pc.struct_field(found, name), ".") for name in "xy")
    return first, second


def infer_type(column: Any, mark: str) -> Any:
    """Convert a column of text to integers, floats or booleans, if all its cells are such."""
    if not is_text(column):
        return column
    trimmed = pc.utf8_trim_whitespace(column)
    present = pc.if_else(pc.is_in(trimmed, pa.array(MISSING)), None, trimmed)
    with suppress(pa.ArrowInvalid):
        if mark == "." or not pc.any(pc.match_substring(present, ".")).as_py():
            return pc.cast(present, pa.int64())
    with suppress(pa.ArrowInvalid):
        return pc.cast(present, pa.float64() if mark == "." else pa.bool_())
    sample = present.drop_null()[:100]  # spares a column of words the full attempt
    if not np.isnan(as_numbers(sample, mark)).any():
        numbers = as_numbers(present, mark)
        if np.isnan(numbers).sum() == present.null_count:
            return pa.array(numbers)
    with suppress(pa.ArrowInvalid):
        return pc.cast(present, pa.bool_())
    return present


def _floats(column: Any) -> Floats:
    return np.array(pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
