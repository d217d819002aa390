"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from typing import IO

from openpyxl import load_workbook

from lgcp_stream.tables.formats.header import HEAD_ROWS, find_header, header_rows
from lgcp_stream.tables.formats.sheet import BLOCK_ROWS, Block, Sheet, choose_table
from lgcp_stream.tables.options import ReadOptions


def workbook_sheet(raw: IO[bytes], options: ReadOptions) -> Sheet:
    """Open the worksheet that has positions."""
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        book = load_workbook(raw, read_only=True, data_only=True)
    worksheets = {worksheet.title: worksheet for worksheet in book.worksheets}

    def rows(name: str) -> Iterator[list[str]]:
        worksheets[name].reset_dimensions()  # some programs record them wrongly
        return (
            [_text(cell) for cell in row] for row in worksheets[name].iter_rows(values_only=True)
        )

    heads = {name: list(islice(rows(name), HEAD_ROWS)) for name in worksheets}
    located = [name for name, head in heads.items() if header_rows(head, options)]
    name = choose_table("sheet", worksheets, located or [book.active.title], options.sheet)
    header = find_header(heads[name], options)
    rest = islice(rows(name), header.rows, None)
    parts = iter(lambda: list(islice(rest, BLOCK_ROWS // 4)), [])
    blocks = (Block.of_rows(part, len(header.headings)) for part in parts)
    return Sheet(header.headings, blocks, header.rows + 1, "", header.units, header.titles)


def _text(cell: object) -> str:
    return "" if cell is None else cell.isoformat() if isinstance(cell, date | time) else str(cell)
