"""Text with a delimiter or spaces between its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.formats.header import (
    HEAD_ROWS,
    Header,
    find_header,
    header_rows,
    is_data,
    is_in_order,
)
from lgcp_stream.tables.formats.quoting import escape_stray_quotes, replace_r_points
from lgcp_stream.tables.formats.sheet import Block, Sheet, filled_width
from lgcp_stream.tables.options import ReadOptions

_COMMENT = re.compile(r"^[#% ]*((columns|fields|format): +)?", re.IGNORECASE)
_WORD = r"(?:[^ \t\n]|[ \t]+\([^)\n]*\)|[ \t]+\[[^\]\n]*\])+"  # with any brackets that follow it
_BRACKETED = r"[^ \t\n(\[]*(?:\([^)\n]*\)|\[[^\]\n]*\])[^ \t\n]*"
_CLOCK = r"\d\d?:\d\d[^ \t\n]*(?: +[AaPp][Mm]\b)?"
_ZONE = r"(?: +(?:(?:UTC|GMT|Z|[A-Z]{2,3}T)\b[^ \t\n]*|[-+](?:0\d|1[0-4]):?(?:00|30|45)\b))?"
_MONTH_NAME_DATE = r"(?:\d\d? +[A-Za-z]{3,9}|[A-Za-z]{3,9} +\d\d?,?) +\d{4}\b"
_DATE = rf"(?:(?:\d+[-./]\w+[-./]\d+|\d{{8}}|{_MONTH_NAME_DATE}) +)?"
# Layouts without a header that can be told by their shape: UALF's two versions, and Vaisala's.
_UALF = r"\d{4}(\s+\d\d?){5}\s+\d{1,9}(\s+-?\d+\.\d*){2}(\s+\S+){10}"
_UALF_NAMES = "year,month,day,hour,minute,second,nanosecond,lat,lon,peak_current"
_KNOWN_LAYOUTS = {
    rf"\d+\s+{_UALF}": f"version,{_UALF_NAMES}",
    rf"\d+\s+\d+\s+{_UALF}": f"version,network,{_UALF_NAMES}",
    r"[-/\d]+\s+[:.\d]+(\s+[-+]?[.\d]+){3}\s+[kK]A\b": "date,time,lat,lon,peak_current",
}


@dataclass(frozen=True)
class _Splitter:
    """Splits at a delimiter, or at spaces except those within the pattern of a `time`."""

    delimiter: str = "\x1f"
    time: str | None = None

    def delimit(self, text: str) -> str:
        """Return the text with the delimiter between its cells."""
        text = replace_r_points(text)
        if not self.time:
            return text
        marks = ('"', "(", "[", " AM", " PM", " am", " pm")
        if self.time == _CLOCK and text.isascii() and not any(mark in text for mark in marks):
            # Every word is a cell, and this is several times faster.
            return "\n".join(self.delimiter.join(line.split()) for line in text.split("\n"))
        cell = rf'[ \t]*("[^"\n]*"|{self.time}|{_BRACKETED}|{_WORD})[ \t]*'
        delimit = pc.replace_substring_regex(pa.array([text]), cell, r"\1" + self.delimiter)
        return delimit[0].as_py().replace(self.delimiter + "\n", "\n").removesuffix(self.delimiter)

    def cells(self, lines: Sequence[str]) -> list[list[str]]:
        """Split line by line, so that a stray quote in a title cannot swallow the header."""
        bare = (_COMMENT.sub("", line).rstrip(" ")[:50_000] for line in lines)
        return [
            next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            for line in self.delimit("\n".join(bare)).split("\n")
        ]


_DELIMITERS = [_Splitter(delimiter) for delimiter in ",;\t|"]
_SPACES = [  # from that which joins the fewest words
    _Splitter(time=time)
    for time in (
        _CLOCK,
        f"{_MONTH_NAME_DATE}|{_CLOCK}{_ZONE}",
        f"{_DATE}{_CLOCK}{_ZONE}",
        f"{_DATE}{_CLOCK}",
    )
]


def delimited_sheet(first: str, read: Callable[[], str], options: ReadOptions) -> Sheet:
    """Open delimited text. `read` returns the text after `first`, some whole rows at a time."""
    lines = first.split("\n", HEAD_ROWS)
    splitter, rows = _detect_splitter(lines[:HEAD_ROWS], options)
    if not options.columns and not header_rows(rows, options):
        options = replace(options, columns=_known_layout(rows))
    header = find_header(rows, options)
    if not is_in_order(options) and header_rows(rows, options):
        header = _with_row_names(header, lines, rows)
    width = len(header.headings)
    widest = max(map(len, rows[header.rows :]), default=0)
    if splitter.time and 0 < widest < width and header_rows(rows, options):
        raise InputError(
            f"its header has {width} words and its rows {widest} cells, with spaces between them. "
            "Name every column in order, as --columns time,lat,lon"
        )
    parts = chain(["\n".join(lines[header.rows :])], iter(read, ""))
    blocks = (
        replace(
            _parse_block(splitter.delimit(part), splitter.delimiter, width),
            open_ended=not part[-1].isspace(),
        )
        for part in parts
        if part
    )
    return Sheet(
        header.headings, blocks, header.rows + 1, splitter.delimiter, header.units, header.titles
    )


def _with_row_names(header: Header, lines: list[str], rows: list[list[str]]) -> Header:
    """Add the heading that R's write.table leaves out, if every row has one cell too many."""
    widths = {filled_width(row) for row in rows[header.rows :]} - {0}
    if widths != {len(header.headings) + 1}:
        return header
    is_quoted = all(line.startswith('"') for line in lines[header.rows - 1 : len(rows)] if line)
    if is_quoted:
        return replace(header, headings=["", *header.headings])
    names = ",".join(header.headings)
    raise AmbiguityError(
        "its rows have one cell more than its header. If the first is a row name, give "
        f"--columns 'row,{names}'. If the last has no heading, give --columns '{names},extra'"
    )


def _detect_splitter(
    lines: Sequence[str], options: ReadOptions
) -> tuple[_Splitter, list[list[str]]]:
    """Choose the delimiter that gives a header with a position, and as many cells in most rows."""
    in_order = len(options.columns or ()) if is_in_order(options) else 0

    def score(splitter: _Splitter, rows: list[list[str]]) -> tuple[float, ...]:
        named = [] if in_order else header_rows(rows, options)
        data = [row for row in rows if is_data(row)] or rows
        usual_width, share = Counter(map(len, data)).most_common(1)[0]
        if splitter.time:
            fits = usual_width == (len(rows[named[-1]]) if named else in_order)
        else:
            fits = usual_width > 1 and (bool(named) or usual_width == in_order)
        several = usual_width > 1
        regularity = round(share / len(data), 1)
        # Among semicolons or tabs, commas are likely to be decimal.
        is_rare_delimiter = splitter.delimiter in ";\t"
        return (
            bool(named),
            fits,
            several and not splitter.time,
            several,
            regularity,
            is_rare_delimiter,
        )

    tried: list[tuple[tuple[float, ...], _Splitter, list[list[str]]]] = []
    text = "".join(lines)
    for splitter in [each for each in _DELIMITERS if each.delimiter in text] + _SPACES:
        if splitter.time and any(all(found[0][:2]) for found in tried):
            break
        rows = splitter.cells(lines)
        tried.append((score(splitter, rows), splitter, rows))
    return max(tried, key=lambda found: found[0])[1:]


def _known_layout(rows: Sequence[Sequence[str]]) -> tuple[str, ...] | None:
    for pattern, names in _KNOWN_LAYOUTS.items():
        matching = [row for row in rows if re.match(pattern, " ".join(row))]
        if 2 * len(matching) > sum(map(is_data, rows)):
            return (*names.split(","), *[""] * (max(map(len, matching)) - names.count(",") - 1))
    return None


def _parse_block(text: str, delimiter: str, width: int) -> Block:
    """Parse rows with Arrow if they are regular, which is ten times faster, and else one by one."""
    block = _parse_regular(text, delimiter, width)
    line_count = text.count("\n") + (not text.endswith("\n"))
    if block and len(block.overfull) == line_count:
        return block
    if '"' in text:
        text = escape_stray_quotes(text, delimiter, width)
        if block := _parse_regular(text, delimiter, width):
            return block
    rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
    if text.count('"') % 2 and rows and any("\n" in cell.strip() for cell in rows[-1]):
        raise InputError(
            f"a quote is never closed, in the row that begins {delimiter.join(rows[-1])[:40]!r}. "
            "Close that quote, or remove it"
        )
    return Block.of_rows(rows, width)


def _parse_regular(text: str, delimiter: str, width: int) -> Block | None:
    """Return None unless every row has `width` cells."""
    if text.count('"') % 2 or f'{delimiter} "' in text:
        return None
    names = [str(k) for k in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=2**26, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return Block([column.combine_chunks() for column in table.columns], np.zeros(len(table), bool))
