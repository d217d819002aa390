"""Read a sheet's blocks, keep the rows that have a position, and count the others."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgcp_stream.arrays import Floats, Indices, Mask
from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.formats.sheet import Block, Sheet, filled_width
from lgcp_stream.tables.headings import (
    POINT_ROLES,
    degrees_per_unit,
    normalise_heading,
    without_shared_letter,
    words,
)
from lgcp_stream.tables.numbers import (
    as_numbers,
    detect_decimal_mark,
    is_text,
    pair_coordinates,
    point_coordinates,
)

LIMITS = {"lat": 90.0, "lon": 540.0, "x": np.inf, "y": np.inf}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_HEMISPHERE_WORDS = {"NS": ["N", "S", "NORTH", "SOUTH"], "EW": ["E", "W", "EAST", "WEST"]}
_SAMPLE_ROWS = 2000


@dataclass
class SkippedRows:
    """The rows left out: for each reason, their number and the first of them."""

    counts: dict[str, int] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, bad: Mask, rows: Indices, *columns: Any) -> None:
        """Count the `bad` rows under a reason, and keep the first one's cells as an example."""
        if bad.any():
            first = int(bad.argmax())
            cell = " ".join(_first_cell_text(column.slice(first, 1)) for column in columns)
            self.counts[reason] = self.counts.get(reason, 0) + int(bad.sum())
            self.examples.setdefault(reason, f"row {rows[first]}: {cell[:60]!r}")

    def first_cell(self, reason: str) -> str:
        """Return the text of the first row that was left out for a reason."""
        return self.examples[reason].partition(": ")[2][1:-1]

    def __str__(self) -> str:
        return "; ".join(f"{n:,} {why} ({self.examples[why]})" for why, n in self.counts.items())


@dataclass(frozen=True)
class Rows:
    """The rows of a sheet that have a position."""

    coordinates: dict[str, Floats]
    cells: dict[int, Any]  # of other columns, by their place
    numbers: Indices  # as a spreadsheet would show them
    decimal: str
    skipped: SkippedRows


def read_rows(
    path: object, sheet: Sheet, roles: Mapping[str, int], indices: Collection[int], mark: str | None
) -> Rows:
    """Read the position, and the columns at `indices`. `mark` is the decimal mark, if known."""
    names = ("x", "y") if "x" in roles else ("lat", "lon")
    coordinates: dict[str, list[Floats]] = {name: [np.empty(0)] for name in names}
    cells: dict[int, list[Any]] = {index: [] for index in indices}
    numbers = [np.empty(0, np.int32)]
    next_row = sheet.first_row
    skipped = SkippedRows()
    labels = _position_labels(path, sheet, roles)
    readers = {name: _coordinate_reader(sheet, name, roles[name], labels[name]) for name in labels}
    point_role = next((role for role in POINT_ROLES if role in roles), None)
    if point_role == "lonlat" and normalise_heading(sheet.headings[roles["lonlat"]]).startswith(
        "coord"
    ):
        heading = sheet.headings[roles["lonlat"]]
        sheet.assumptions.add(
            f"has pairs in {heading}, which were read with the longitude first, as in GeoJSON. "
            f"If the latitude is first, give --columns 'latlon={heading}'"
        )
    for block in sheet.blocks:
        rows = np.arange(len(block.overfull)) + next_row
        next_row = next_row + len(block.overfull)
        if point_role:
            values = _read_point_column(block.columns[roles[point_role]], point_role)
        else:
            mark = mark or _decimal_mark_of(path, block, sheet, roles)
            values = {name: read(block, mark) for name, read in readers.items()}
        usable = _usable_rows(block, sheet, roles, values, rows, skipped)
        if usable[-1:].any() and (truncated := _truncated_column(block)) in {
            *roles.values(),
            *indices,
        }:
            skipped.add(
                "cut off by the file's end", rows == rows[-1], rows, block.columns[truncated]
            )
            usable[-1] = False
        for name, x in values.items():
            coordinates[name].append(x[usable])
        for index in indices:
            cells[index].append(_decoded(block.columns[index]).filter(usable))
        numbers.append(rows[usable].astype(np.int32))

    found = {name: np.concatenate(coordinates.pop(name)) for name in names}
    if point_role and len(found["lat"]):
        found = _planar_if_out_of_range(path, found)
    if "lon" in found:
        found["lon"] -= 360 * np.round(found["lon"] / 360)
    nothing = [pa.array([], pa.string())]
    joined = {index: pa.chunked_array(parts or nothing) for index, parts in cells.items()}
    return Rows(found, joined, np.concatenate(numbers), mark or ".", skipped)


def is_null_position(x: Floats, y: Floats, geographic: bool) -> Mask:
    """Return the rows at exactly 0, 0 if that stands for a missing position.

    It does unless the points lie on a lattice that passes through it, or, in a plane, around it.
    """
    at_origin = (x == 0) & (y == 0)
    x, y = x[~at_origin], y[~at_origin]
    if not at_origin.any() or not len(x):
        return np.zeros(len(at_origin), bool)
    distance = np.hypot(x, y)
    if geographic:
        is_real = (((x == 0) | (y == 0)) & (distance <= 10)).any() or (x % 1 == 0).all()
    else:
        is_real = len(x) < 10 or distance.min() <= 2 * np.hypot(np.ptp(x), np.ptp(y))
    return at_origin & (not is_real)


def _read_point_column(column: Any, role: str) -> dict[str, Floats]:
    first, second = point_coordinates(column) if role == "wkt" else pair_coordinates(column)
    return {"lon": second, "lat": first} if role == "latlon" else {"lon": first, "lat": second}


def _position_labels(path: object, sheet: Sheet, roles: Mapping[str, int]) -> dict[str, str]:
    """Return the coordinates' headings, as far as they can speak of a hemisphere."""
    labels = {name: sheet.label(roles[name]) for name in LIMITS if name in roles}
    if "lat" not in labels:
        return labels
    labels["lat"], labels["lon"] = without_shared_letter(labels["lat"], labels["lon"])
    is_unsigned = all(cell[0].isdigit() for cell in sheet.sample[roles["lat"]])
    if (
        is_unsigned
        and labels["lat"].lower() == "slat"
        and normalise_heading(labels["lon"]).startswith("l")
    ):
        before = sheet.headings[: roles["lat"]]
        after = sheet.headings[roles["lat"] + 1 :]
        south, north = (",".join([*before, name, *after]) for name in ("lat_S", "lat"))
        raise AmbiguityError(
            f"{path} has {labels['lat']}, whose s may mean south. If so, give --columns '{south}'. "
            f"If not, give --columns '{north}'."
        )
    return labels


def _coordinate_reader(
    sheet: Sheet, name: str, index: int, label: str
) -> Callable[[Block, str], Floats]:
    """Return a parser of one coordinate, whose hemisphere may be in the cell, a column or the
    heading.
    """
    hemispheres = _HEMISPHERES.get(name, "")
    cells = sheet.sample[index]
    factor = degrees_per_unit(name, label) if hemispheres else 1
    hemisphere_column = None
    signed = [cell[0] in "-\u2212" for cell in cells]
    if hemispheres and any(
        re.search(f"(?i)^[{hemispheres}]|[{hemispheres}]$", cell) for cell in cells
    ):
        factor = 1
    elif (
        hemispheres
        and not any(signed)
        and (hemisphere_column := _hemisphere_column(sheet, hemispheres, index)) is not None
    ):
        factor = abs(factor)
    elif factor < 0 and cells and all(signed):
        factor = -factor
        sheet.assumptions.add(f"has minus signs under {label}, so they were not turned again")
    elif name == "lon" and factor > 0 and not any(signed) and _may_be_west(sheet, index):
        sheet.assumptions.add(f"has {label}, which was read as east. If it is west, write W")

    def read(block: Block, mark: str) -> Floats:
        values = as_numbers(block.columns[index], mark, hemispheres)
        if hemisphere_column is not None:
            side = pc.utf8_upper(
                pc.utf8_trim_whitespace(_decoded(block.columns[hemisphere_column]))
            )
            known = pc.index_in(side, pa.array(_HEMISPHERE_WORDS[hemispheres])).to_numpy(
                zero_copy_only=False
            )
            values *= 1 - 2 * (known % 2)
        return values if factor == 1 else values * factor

    return read


def _may_be_west(sheet: Sheet, index: int) -> bool:
    """Return whether a title says west, or a longitude has an O, which is Ost or oeste."""
    cells = sheet.sample[index]
    titled = re.search(r"(?i)\blon(gitudes?)?\b[^\d\n.]*(deg\w*|°|positive) ?west", sheet.titles)
    lettered = any(re.fullmatch(r"[\d.,]+[ °]*O", cell) for cell in cells)
    return bool(titled or lettered or "o" in words(sheet.label(index)))


def _hemisphere_column(sheet: Sheet, hemispheres: str, index: int) -> int | None:
    for k, cells in enumerate(sheet.sample):
        named = re.search("hem|^(ns|ew)$|^l(at|on)", normalise_heading(sheet.headings[k]))
        distinct = {cell.upper() for cell in cells}
        if (
            (k == index + 1 or named)
            and distinct
            and distinct <= set(_HEMISPHERE_WORDS[hemispheres])
        ):
            return k
    return None


def _usable_rows(
    block: Block,
    sheet: Sheet,
    roles: Mapping[str, int],
    values: Mapping[str, Floats],
    rows: Indices,
    skipped: SkippedRows,
) -> Mask:
    skipped.add("with more cells than the header", block.overfull, rows, block.columns[0])
    usable = ~block.overfull & ~_is_blank_or_header(
        block, sheet, np.isnan(next(iter(values.values())))
    )
    for name, x in values.items():
        index = roles.get(name, next(iter(roles.values())))
        limit = LIMITS[name] if name in roles else np.inf
        for reason, bad in (
            (f"no number for {name}" if name in roles else "no single point", ~np.isfinite(x)),
            (f"{name} out of range", abs(x) > limit),
        ):
            skipped.add(f"with {reason}", usable & bad, rows, block.columns[index])
            usable &= ~bad
    return usable


def _truncated_column(block: Block) -> int:
    """Return the column of a file's last number if it has too few decimals, or else -1."""
    if not block.open_ended:
        return -1
    index = filled_width([column[-1].as_py() for column in block.columns]) - 1
    cells = [cell.strip() for cell in block.columns[index][-200:].to_pylist() if cell.strip()]
    *before, last = (len(re.sub(r".*[.,](\d*)$|.+", r"\1", cell)) for cell in cells)
    # Among few rows, one decimal less may be a final zero that was not written.
    short = len(before) >= 3 and last <= min(before) - (1 if len(before) >= 50 else 2)
    return index if short else -1


def _decimal_mark_of(path: object, block: Block, sheet: Sheet, roles: Mapping[str, int]) -> str:
    columns = [block.columns[roles[name]] for name in LIMITS if name in roles]
    step = max(1, len(block.overfull) // _SAMPLE_ROWS)
    cells = (cell or "" for c in columns if is_text(c) for cell in c[::step].to_pylist())
    return detect_decimal_mark(path, cells, sheet.delimiter, degrees="lat" in roles)


def _is_blank_or_header(block: Block, sheet: Sheet, suspects: Mask) -> Mask:
    """Return the blank rows, and the repeated headers of files that were concatenated."""
    blank = ~block.overfull[suspects]
    repeated = ~block.overfull[suspects]
    for heading, column in zip(sheet.headings, block.columns, strict=False):
        cells = column.filter(suspects)
        if is_text(cells):
            text = pc.utf8_trim_whitespace(cells.fill_null("")).to_numpy(zero_copy_only=False)
            blank = blank & (text == "")
            repeated = repeated & (text == heading)
        else:
            blank = blank & np.asarray(cells.is_null())
            repeated = repeated & False
    empty = suspects.copy()
    empty[suspects] = blank | repeated
    return empty


def _first_cell_text(column: Any) -> str:
    """Return a column's first cell as text, with WKB shown as WKT."""
    cell = (column.cast(pa.string()) if pa.types.is_temporal(column.type) else column)[0].as_py()
    if isinstance(cell, bytes):
        import shapely

        cell = shapely.from_wkb(cell, on_invalid="ignore")
    return "" if cell is None else str(cell)


def _decoded(column: Any) -> Any:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _planar_if_out_of_range(path: object, found: dict[str, Floats]) -> dict[str, Floats]:
    """Take points as x and y if most cannot be degrees, since WKT does not say which they are."""
    beyond = (abs(found["lat"]) > LIMITS["lat"]) | (abs(found["lon"]) > LIMITS["lon"])
    if beyond.mean() > 0.5:
        return {"x": found["lon"], "y": found["lat"]}
    if beyond.any():
        raise InputError(
            f"{path}: {beyond.sum():,} points are out of range for POINT (lon lat), and others are "
            "not. Correct them, or give planar points as columns x and y."
        )
    return found
