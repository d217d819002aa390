"""Find the header among the first rows of text or of a workbook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import EmptyFileError
from lgcp_stream.tables.formats.sheet import filled_width
from lgcp_stream.tables.headings import is_header
from lgcp_stream.tables.options import ReadOptions

HEAD_ROWS = 200  # among which the header must be
Rows = Sequence[Sequence[str]]
_UNITS = r"(?i:deg|°|since|\bUTC\b)|\b[NS] [EW]\b|\b[EW] [NS]\b"
_NUMBER = re.compile(r"\s*([-+\u2212]?[.,]?\d|POINT\W*\d|[NSEW] ?\d+[.°])", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """A table's headings, and what stands above and below them."""

    headings: list[str]
    rows: int  # before the data
    titles: str = ""
    units: dict[int, str] = field(default_factory=dict)


def find_header(rows: Rows, options: ReadOptions) -> Header:
    """Find the header, or make one from --columns."""
    widths = {k: width for k, row in enumerate(rows) if (width := filled_width(row))}
    if not widths:
        raise EmptyFileError("it is empty")
    usual = median(widths.values())
    numeric = [k for k, width in widths.items() if is_data(rows[k]) and width >= usual / 2]
    if names := names_in_order(options, int(median([widths[k] for k in numeric] or [0]))):
        first = numeric[0] if numeric else max(header_rows(rows, options), default=-1) + 1
        return Header(names, first, _joined(rows[:first]))
    # A title may mention a latitude and a longitude too, but the header is nearer to the data.
    named = header_rows(rows, options)
    before = [k for k in named if not any(named[0] < j < k for j in numeric)]
    above = [k for k in widths if numeric and k < numeric[0]]
    index = before[-1] if before else above[-1] if above else min(widths)
    headings = [cell.strip().lstrip("#").strip() for cell in rows[index]]
    unnamed_data = max((width for k, width in widths.items() if k > index), default=0)
    headings = headings[: max(filled_width(headings), unnamed_data)]
    below = rows[index + 1] if index + 1 < len(rows) else ()
    has_units = not is_data(below) and re.search(_UNITS, " ".join(below))
    units = dict(enumerate(map(str.strip, below))) if has_units else {}
    is_rule = re.fullmatch("[-=+: ]{3,}", "".join(below))
    return Header(headings, index + 1 + bool(units or is_rule), _joined(rows[:index]), units)


def header_rows(rows: Rows, options: ReadOptions) -> list[int]:
    """Return the rows that name a position. A cheap search for its letters comes first."""
    letters = (
        "." if options.columns and "=" in options.columns[0] else "(?i)lat|x|east|geo|wkt|coord"
    )
    return [
        k
        for k, row in enumerate(rows)
        if re.search(letters, "".join(row)) and is_header(row, options.columns)
    ]


def is_in_order(options: ReadOptions) -> bool:
    """Return whether --columns names every column in order, and not by NAME=HEADING pairs."""
    return bool(options.columns and "=" not in options.columns[0])


def names_in_order(options: ReadOptions, width: int) -> list[str] | None:
    """Return the names that --columns gives to every column, if it does."""
    if not options.columns or not is_in_order(options):
        return None
    if len(options.columns) < width:
        raise InputError(
            f"it has {width} columns, and --columns names only "
            f"{len(options.columns)}. Name them all"
        )
    return list(options.columns)


def is_data(row: Sequence[str]) -> bool:
    """Return whether a row has numbers, as a header has not."""
    return sum(bool(_NUMBER.match(cell)) for cell in row) >= (2 if len(row) != 1 else 1)


def _joined(rows: Rows) -> str:
    return "\n".join(" ".join(row) for row in rows)
