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
from lgcp_stream.tables.file_types import GIS, NETCDF, NPZ, PARQUET, WORKBOOK, kind_of
from lgcp_stream.tables.formats.delimited import delimited_sheet
from lgcp_stream.tables.formats.header import names_in_order
from lgcp_stream.tables.formats.json_records import is_json, json_sheet
from lgcp_stream.tables.formats.npz import npz_sheet
from lgcp_stream.tables.formats.sheet import BLOCK_ROWS, Block, Sheet, check_size
from lgcp_stream.tables.numbers import MISSING, is_text
from lgcp_stream.tables.options import ReadOptions
from lgcp_stream.tables.text_files import LEGACY, decode_legacy, open_text

_BLOCK_CHARACTERS = 2**23
_SAMPLE_CELLS = 40
_UNREADABLE = (
    OSError, ValueError, EOFError, LookupError, SyntaxError, RuntimeError, TypeError, csv.Error,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException,
)  # fmt: skip


@contextmanager
def open_sheet(path: Path, options: ReadOptions) -> Iterator[Sheet]:
    """Open a file of any type, with a sample of each column's cells."""
    with ExitStack() as stack:
        with _explain_errors(path):
            sheet = _open_by_type(path, stack, options)

        def blocks() -> Iterator[Block]:
            rows = 0
            with _explain_errors(path):
                for block in sheet.blocks:
                    rows = rows + len(block.overfull)
                    check_size(rows)
                    for column in block.columns if not sheet.delimiter else ():
                        column.validate(full=True)  # a damaged file may hold text that is not
                    yield block

        rest = blocks()
        first = list(islice(rest, 1))
        with _explain_errors(path):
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
    spread = column.take(
        pa.array(range(0, len(column), len(column) // _SAMPLE_CELLS + 1), pa.int64())
    )
    if pa.types.is_temporal(column.type):  # Python has no type for some of them
        spread = spread.cast(pa.string())
    cells = (str(cell).strip() for cell in spread.to_pylist())
    return [cell for cell in cells if cell not in MISSING]


@contextmanager
def _explain_errors(path: Path) -> Iterator[None]:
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


def _open_by_type(path: Path, stack: ExitStack, options: ReadOptions) -> Sheet:
    """Open a file with its type's reader. The rarer readers are slow to import, so they wait."""
    raw = stack.enter_context(path.open("rb"))
    kind = kind_of(raw)
    if kind == WORKBOOK:
        from lgcp_stream.tables.formats.workbook import workbook_sheet

        return workbook_sheet(raw, options)
    if kind == NETCDF:
        from lgcp_stream.tables.formats.netcdf import netcdf_sheet

        return netcdf_sheet(path, options)
    if kind in GIS:
        from lgcp_stream.tables.formats.gis import gis_sheet

        return gis_sheet(path, kind, options)
    if kind == NPZ:
        return _with_given_names(npz_sheet(raw, options), options)
    if kind == PARQUET:
        return _with_given_names(_parquet_sheet(raw), options)
    text = stack.enter_context(open_text(raw, options.encoding))
    return _text_sheet(text, options, lambda: raw.tell() / max(1, path.stat().st_size))


def _parquet_sheet(raw: IO[bytes]) -> Sheet:
    from pyarrow import parquet

    file = parquet.ParquetFile(raw)
    check_size(file.metadata.num_rows)
    kept = [  # of the index that pandas writes, only times say anything
        column.name
        for column in file.schema_arrow
        if not column.name.startswith("__index_level_") or pa.types.is_temporal(column.type)
    ]
    return Sheet(kept, map(Block.of_arrow, file.iter_batches(BLOCK_ROWS, columns=kept)))


def _with_given_names(sheet: Sheet, options: ReadOptions) -> Sheet:
    width = sum(not heading.startswith("__index_level_") for heading in sheet.headings)
    names = (names_in_order(options, width) or [])[: len(sheet.headings)]
    return replace(sheet, headings=names + sheet.headings[len(names) :])


def _text_sheet(text: IO[str], options: ReadOptions, share_read: Callable[[], float]) -> Sheet:
    assumptions: set[str] = set()

    def read() -> str:
        """Read whole rows, up to the end of a line that no quoted cell runs past."""
        part = text.read(_BLOCK_CHARACTERS) + text.readline()
        open_quote = part.count('"') % 2
        lines: list[str] = []
        while open_quote and len(lines) < 1000:
            lines.append(text.readline())
            open_quote ^= lines[-1].count('"') % 2
        part, legacy = decode_legacy(part + "".join(lines))
        if legacy:
            assumptions.add(f"is not UTF-8, so its words were read as {LEGACY}; see --encoding")
        return part.replace("\ufeff", "").rstrip("\x1a\0")

    first = read()
    if is_json(first):
        return replace(
            _with_given_names(json_sheet(first, read, options), options), assumptions=assumptions
        )
    # The read-ahead makes this an underestimate, so no table within the limit is refused.
    check_size(0.9 * first.count("\n") / max(share_read(), 1e-9))
    return replace(delimited_sheet(first, read, options), assumptions=assumptions)
