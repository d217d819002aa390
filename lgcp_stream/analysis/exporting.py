"""Write results, a table or a fit to NetCDF, CSV or GeoTIFF."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.formats.csv import write_csv, write_table
from lgcp_stream.analysis.formats.geotiff import write_geotiff
from lgcp_stream.analysis.formats.netcdf import write_netcdf
from lgcp_stream.analysis.grids.projections import GRID_MAPPING_NAMES, SPACE
from lgcp_stream.analysis.opening import collapse_series, with_projection
from lgcp_stream.choices import check_name, export_format
from lgcp_stream.errors import InputError
from lgcp_stream.storage.backends.atomic import atomic_write

_WRITERS = {"netcdf": write_netcdf, "csv": write_csv, "geotiff": write_geotiff}
_MAP_DIMS = {*SPACE, "node"}  # a fit on a mesh has nodes


def export(
    data: Any, path: str | PathLike[str], variables: str | Sequence[str] | None = None
) -> None:
    """Write a Dataset, DataArray, DataFrame or `Fit` in the format of the path's extension.

    `.nc` takes everything. `.csv` has a row for each cell if maps are among the `variables`, and
    otherwise for each hour, tile or term. `.tif` has a band for each map and hour, by default of
    `intensity`. Maps are read and written a few at a time.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"The path is of type {type(path).__name__}. Give the data first and then a file "
            'name, as in export(results, "hours.nc").'
        )
    path = Path(path).expanduser()
    file_format = export_format(path)
    if isinstance(data, pd.Series):
        data = data.to_frame("values" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        data = _label_columns(data)
        if file_format == "csv":
            names = _variable_names(variables, data.columns)
            with output_file(path) as draft:
                write_table(data[names] if names else data, draft)
            return

    dataset = _as_dataset(data)
    names = _variable_names(variables, dataset.data_vars)
    dataset = _select_variables(dataset, names, file_format)
    with output_file(path) as draft:
        _WRITERS[file_format](dataset, draft)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Yield a temporary file that replaces `path` once it is completely written."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another path.")
    if not path.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: there is no folder {path.parent}. "
            "Make it, or choose another path."
        )
    with atomic_write(path) as draft:
        try:
            draft.touch()
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another path."
            ) from None
        yield draft


def _label_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Give every column one name, as text. `unstack` and `agg` name them with tuples."""
    names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The table has several columns named {name!r}. Rename them.")
    # `set_index(..., drop=False)` leaves a column that repeats the index.
    index_names = [f"{name}_index" if name in names else name for name in table.index.names]
    return table.set_axis(names, axis="columns").rename_axis(index=index_names)


def _as_dataset(data: Any) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        name = "values" if data.name is None else str(data.name)
        dataset = data.to_dataset(name=f"{name}_values" if name in data.coords else name)
    elif isinstance(data, xr.Dataset):
        dataset = collapse_series(data)
    elif isinstance(data, pd.DataFrame):
        dataset = (data if data.index.is_unique else data.reset_index()).to_xarray()
    elif hasattr(data, "to_xarray"):
        dataset = data.to_xarray()
    else:
        raise InputError(f"Cannot export a {type(data).__name__}. Give results, a table or a fit.")

    # As a coordinate, the grid mapping stays when variables are selected.
    dataset = dataset.set_coords([name for name in GRID_MAPPING_NAMES if name in dataset])
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    return with_projection(dataset.reset_index(stacked))


def _variable_names(variables: Any, available: Iterable[Any]) -> list[str]:
    if variables is None:
        return []
    if isinstance(variables, str) or not np.iterable(variables):
        variables = [variables]
    names = list(dict.fromkeys(map(str, variables)))
    choices = [str(name) for name in available]
    for name in names:
        check_name("variable", name, choices)
    return names


def _select_variables(dataset: xr.Dataset, names: list[str], file_format: str) -> xr.Dataset:
    """Select what the format can hold. A variable that was asked for is never left out."""
    if not names and file_format == "geotiff" and "intensity" in dataset:
        names = ["intensity"]
    if names:
        dataset = dataset[names]
    maps = [name for name, values in dataset.data_vars.items() if _MAP_DIMS & set(values.dims)]
    if file_format == "netcdf" or not maps:
        return dataset
    if not names:
        return dataset[maps]
    for name in names:
        fits_the_rows = file_format == "csv" and set(dataset[name].dims) <= set(dataset[maps].dims)
        if name not in maps and not fits_the_rows:
            raise InputError(
                f"{name} cannot share this file with maps. Export it alone, or to .nc."
            )
    return dataset
