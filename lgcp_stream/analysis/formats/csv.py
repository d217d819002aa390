"""Write CSV, with a row for each cell, or for each hour, tile and term."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lgcp_stream.analysis.formats.blocks import MAX_BLOCK_VALUES, iter_blocks
from lgcp_stream.analysis.grids.projections import GRID_MAPPING_NAMES
from lgcp_stream.errors import InputError

_MAX_ROWS = 50_000_000
_ROWS_PER_WRITE = 250_000
_DIM_ORDER = {"time": -2, "tile": -1, "y": 1, "x": 2}  # any other comes between tile and y
_FORMULA_STARTS = tuple("=+-@\t\r")


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Write a Dataset with a row for each combination of its dimensions."""
    dataset = dataset.drop_vars(GRID_MAPPING_NAMES, errors="ignore")
    rows = math.prod(dataset.sizes.values())
    if rows > _MAX_ROWS:
        raise InputError(
            f"That is {rows:,} rows, and the limit is {_MAX_ROWS:,}. "
            "Choose fewer hours, only series, or NetCDF."
        )
    if not dataset.sizes:
        dataset = dataset.expand_dims("row")
    for name, index in dict(dataset.indexes).items():
        # pandas would write a block that is all midnight as dates, and the next one as times.
        if index.dtype.kind == "M":
            dataset = dataset.assign_coords({name: index.astype(str).to_numpy(object)})

    dims = sorted(dataset.sizes, key=lambda dim: _DIM_ORDER.get(str(dim), 0))
    with path.open("w", encoding="utf-8", newline="") as file:
        for block in iter_blocks({dim: dataset.sizes[dim] for dim in dims}, MAX_BLOCK_VALUES):
            loaded = dataset.isel(block).compute()
            for part in iter_blocks({dim: loaded.sizes[dim] for dim in dims}, _ROWS_PER_WRITE):
                table = loaded.isel(part).to_dataframe(dims).reset_index()
                _escape_formulas(table).to_csv(file, header=not file.tell(), index=False)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a DataFrame, with its index unless that only numbers the rows."""
    is_row_number = not any(table.index.names) and table.index.dtype.kind in "iu"
    _escape_formulas(table.reset_index(drop=is_row_number)).to_csv(path, index=False)


def _escape_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Put a quote before any text that a spreadsheet would run as a formula."""
    table = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        table[name] = table[name].map(_escape_formula)
    return table.rename(columns=_escape_formula)


def _escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
