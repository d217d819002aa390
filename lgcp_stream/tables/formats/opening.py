"""Open a file of any kind as a `Sheet`, or say what it is instead."""

import csv
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.errors import InputError
from lgcp_stream.tables.files import LEGACY, mended, opened
from lgcp_stream.tables.formats.delimited import delimited_sheet
from lgcp_stream.tables.formats.header import names_in_order
from lgcp_stream.tables.formats.json_records import is_json, json_sheet
from lgcp_stream.tables.formats.npz import npz_sheet
from lgcp_stream.tables.formats.sheet import BLOCK_ROWS, Block, Sheet, check_size
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.kinds import GIS, NETCDF, NPZ, PARQUET, WORKBOOK, kind_of
from lgcp_stream.tables.numbers import MISSING, is_text

_BLOCK_CHARACTERS = 2**23
_SAMPLE = 40
_UNREADABLE = (
    OSError, ValueError, EOFError, LookupError, SyntaxError, RuntimeError, TypeError, csv.Error,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException,
)  # fmt: skip


@contextmanager
def open_sheet(path: Path, hints: Hints) -> Iterator[Sheet]:
    with ExitStack() as stack:
        with _explained(path):
            sheet = _sheet(path, stack, hints)

        def blocks() -> Iterator[Block]:
            rows = 0
            with _explained(path):
                for block in sheet.blocks:
                    rows = rows + len(block.overfull)
                    check_size(rows)
                    for column in block.columns if not sheet.delimiter else ():
                        column.validate(full=True)  # a damaged file may hold text that is not
                    yield block

        rest = blocks()
        first = list(islice(rest, 1))
        with _explained(path):
            sample = [_sample(column) for block in first for column in block.columns]
        sample += [[]] * (len(sheet.headings) - len(sample))
        yield replace(sheet, blocks=chain(first, rest), sample=sample)


def _sample(column: Any) -> list[str]:
    """Return some evenly spread cells as text. There are none only if the column is blank."""
    cells = _spread_cells(column)
    if not cells and is_text(column):
        is_blank = pc.is_in(pc.utf8_trim_whitespace(column), pa.array(MISSING, column.type))
        column = column.filter(pc.invert(is_blank))
    return cells or _spread_cells(column.drop_null())


def _spread_cells(column: Any) -> list[str]:
    spread = column.take(pa.array(range(0, len(column), len(column) // _SAMPLE + 1), pa.int64()))
    if pa.types.is_temporal(column.type):  # Python has no type for some of them
        spread = spread.cast(pa.string())
    cells = (str(cell).strip() for cell in spread.to_pylist())
    return [cell for cell in cells if cell not in MISSING]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(f"{path} ").rstrip(".")
        raise type(error)(f"Cannot read {path}: {re.sub('^is ', 'it is ', cause)}.") from None
    except UnicodeError as error:
        raise InputError(
            f"Cannot read {path}: {error}. Name its code page with --encoding."
        ) from None
    except _UNREADABLE as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split()).rstrip(".")[:200]
        remedy = "Check the path" if getattr(error, "errno", None) else "Download or save it again"
        raise InputError(f"Cannot read {path}: {cause}. {remedy}.") from None


def _sheet(path: Path, stack: ExitStack, hints: Hints) -> Sheet:
    """The readers of the rarer kinds are slow to import."""
    raw = stack.enter_context(path.open("rb"))
    kind = kind_of(raw)
    if kind == WORKBOOK:
        from lgcp_stream.tables.formats.workbook import workbook_sheet

        return workbook_sheet(raw, hints)
    if kind == NETCDF:
        from lgcp_stream.tables.formats.netcdf import netcdf_sheet

        return netcdf_sheet(path, hints)
    if kind in GIS:
        from lgcp_stream.tables.formats.gis import gis_sheet

        return gis_sheet(path, kind, hints)
    if kind == NPZ:
        return _renamed(npz_sheet(raw, hints), hints)
    if kind == PARQUET:
        return _renamed(_parquet(raw), hints)
    text = stack.enter_context(opened(raw, hints.encoding))
    return _of_text(text, hints, lambda: raw.tell() / max(1, path.stat().st_size))


def _parquet(raw: IO[bytes]) -> Sheet:
    from pyarrow import parquet

    file = parquet.ParquetFile(raw)
    check_size(file.metadata.num_rows)
    kept = [  # of the index that pandas writes, only times say anything
        column.name
        for column in file.schema_arrow
        if not column.name.startswith("__index_level_") or pa.types.is_temporal(column.type)
    ]
    return Sheet(kept, map(Block.of_arrow, file.iter_batches(BLOCK_ROWS, columns=kept)))


def _renamed(sheet: Sheet, hints: Hints) -> Sheet:
    width = sum(not heading.startswith("__index_level_") for heading in sheet.headings)
    names = (names_in_order(hints, width) or [])[: len(sheet.headings)]
    return replace(sheet, headings=names + sheet.headings[len(names) :])


def _of_text(text: IO[str], hints: Hints, share_read: Callable[[], float]) -> Sheet:
    assumptions: set[str] = set()

    def read() -> str:
        """Whole rows: it stops at the end of a line that no quoted cell runs past."""
        part = text.read(_BLOCK_CHARACTERS) + text.readline()
        open_quote = part.count('"') % 2
        lines: list[str] = []
        while open_quote and len(lines) < 1000:
            lines.append(text.readline())
            open_quote ^= lines[-1].count('"') % 2
        part, legacy = mended(part + "".join(lines))
        if legacy:
            assumptions.add(f"is not UTF-8, so its words were read as {LEGACY}; see --encoding")
        return part.replace("\ufeff", "").rstrip("\x1a\0")

    first = read()
    if is_json(first):
        return replace(_renamed(json_sheet(first, read, hints), hints), assumptions=assumptions)
    # The read-ahead makes this an underestimate, so no table within the limit is refused.
    check_size(0.9 * first.count("\n") / max(share_read(), 1e-9))
    return replace(delimited_sheet(first, read, hints), assumptions=assumptions)
