"""The common form of every file type: headings, and rows in blocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from lgcp_stream.arrays import Mask
from lgcp_stream.choices import check_name
from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.headings import list_names

MAX_ROWS = 30_000_000
BLOCK_ROWS = 200_000


@dataclass(frozen=True)
class Block:
    """Some consecutive rows, by column."""

    columns: list[Any]  # Arrow arrays: of text, unless the file has types of its own
    overfull: Mask  # rows with more cells than there are headings
    open_ended: bool = False  # the text stops in its last cell, with no line ending

    @classmethod
    def of_arrow(cls, batch: Any) -> "Block":
        return cls(batch.columns, np.zeros(batch.num_rows, bool))

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], width: int) -> "Block":
        columns = [
            pa.array([row[k] if k < len(row) else "" for row in rows], pa.string())
            for k in range(width)
        ]
        overfull = [len(row) > width and filled_width(row) > width for row in rows]
        return cls(columns, np.array(overfull, bool))


@dataclass(frozen=True)
class Sheet:
    """An open table, whose rows are read as `blocks` is iterated."""

    headings: list[str]
    blocks: Iterator[Block]
    first_row: int = 1  # the number of the first row of data, as a spreadsheet would show it
    delimiter: str = ""
    units: Mapping[int, str] = field(default_factory=dict)  # where they are apart from the headings
    titles: str = ""  # whatever stands above the header
    roles: Mapping[str, int] = field(default_factory=dict)  # the places that the format fixes
    sample: Sequence[Sequence[str]] = ()  # of each column, some cells that are not blank
    assumptions: set[str] = field(default_factory=set)  # grows as blocks are read

    @classmethod
    def of_arrow(cls, table: Any, **known: Any) -> "Sheet":
        check_size(table.num_rows)
        return cls(table.column_names, map(Block.of_arrow, table.to_batches(BLOCK_ROWS)), **known)

    def label(self, index: int) -> str:
        """Return a column's heading with its units."""
        heading = self.headings[index] or f"column {index + 1}"
        return f"{heading} [{self.units[index]}]" if self.units.get(index) else heading


def check_size(rows: float) -> None:
    """Refuse a file with more rows than the limit."""
    if rows > MAX_ROWS:
        raise AmbiguityError(f"it has more than the limit of {MAX_ROWS:,} rows. Split it by time")


def choose_table(
    kind: str, names: Iterable[str], located: Sequence[str], wanted: str | None
) -> str:
    """Choose among a file's tables: the `wanted` one, or the only one that has positions."""
    if wanted:
        check_name(kind, wanted, list(names))
        return wanted
    if len(located) > 1:
        raise AmbiguityError(
            f"the {kind}s {list_names(located)} all have positions. Choose with --sheet"
        )
    if not located:
        raise InputError(f"it has no {kind} of points. Save them with a latitude and a longitude")
    return located[0]


def filled_width(row: Sequence[str]) -> int:
    """Return a row's length without its trailing blanks."""
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)
