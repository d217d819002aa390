"""A row for each cell, or for each hour, tile and term."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lgcp_stream.analysis.formats.blocks import MOST_VALUES, blocks
from lgcp_stream.errors import InputError

_MOST_ROWS = 50_000_000
_ROWS_AT_ONCE = 250_000
_ORDER = {"time": -2, "tile": -1, "y": 1, "x": 2}


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.drop_vars("crs", errors="ignore")
    if (rows := math.prod(dataset.sizes.values())) > _MOST_ROWS:
        raise InputError(
            f"That is {rows:,} rows, and the limit is {_MOST_ROWS:,}. "
            "Choose fewer hours, only series, or NetCDF."
        )
    if not dataset.sizes:
        dataset = dataset.expand_dims("row")
    # pandas would write a block that is all midnight as dates, and the next one as times.
    dates = {name: x for name, x in dataset.indexes.items() if x.dtype.kind == "M"}
    dataset = dataset.assign_coords({n: x.astype(str).to_numpy(object) for n, x in dates.items()})
    dims = sorted(dataset.sizes, key=lambda dim: _ORDER.get(str(dim), 0))
    with path.open("w", encoding="utf-8", newline="") as file:
        for large in blocks({dim: dataset.sizes[dim] for dim in dims}, MOST_VALUES):
            read = dataset.isel(large).compute()
            for small in blocks({dim: read.sizes[dim] for dim in dims}, _ROWS_AT_ONCE):
                table = as_text(read.isel(small).to_dataframe(dims).reset_index())
                table.to_csv(file, header=not file.tell(), index=False)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would run a cell that begins like a formula, unless a quote comes first."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    words = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
    return table.assign(**{str(n): words[n].map(guarded) for n in words}).rename(columns=guarded)
