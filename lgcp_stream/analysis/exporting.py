"""Write results, or a fit, to NetCDF, CSV or GeoTIFF."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lgcp_stream.analysis.formats.csv import as_text, write_csv
from lgcp_stream.analysis.formats.geotiff import write_geotiff
from lgcp_stream.analysis.formats.netcdf import write_netcdf
from lgcp_stream.analysis.opening import with_projection
from lgcp_stream.choices import check_name, export_format
from lgcp_stream.errors import InputError
from lgcp_stream.storage.backends.atomic import atomic_write

_WRITERS = {"netcdf": write_netcdf, "csv": write_csv, "geotiff": write_geotiff}


def export(
    data: Any, path: str | PathLike[str], variables: str | Sequence[str] | None = None
) -> None:
    """Write a Dataset, DataArray, DataFrame or `Fit` in the format that the path's ending names.

    `.nc` takes everything. `.csv` has a row for each cell if maps are among the `variables`, and
    else for each hour, tile or term. `.tif` has a band for each map and hour; by default of
    `intensity`. Maps are read and written a few at a time.
    """
    path = Path(path).expanduser()
    kind = export_format(path)
    if not isinstance(data, xr.Dataset | xr.DataArray) and not hasattr(data, "to_xarray"):
        raise InputError(f"Cannot export a {type(data).__name__}. Give results, a table or a fit.")
    if isinstance(data, pd.Series):
        data = data.to_frame(data.name or "values")
    if isinstance(data, pd.DataFrame) and kind == "csv":
        with output_file(path) as draft:
            as_text(data.reset_index(drop=not any(data.index.names))).to_csv(draft, index=False)
        return
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "values")
    dataset = with_projection(data if isinstance(data, xr.Dataset) else data.to_xarray())
    names = [variables] if isinstance(variables, str) else list(variables or ())
    for name in names:
        check_name("variable", name, [str(each) for each in dataset.data_vars])
    with output_file(path) as draft:
        _WRITERS[kind](_chosen(dataset, names, kind), draft)


def _chosen(dataset: xr.Dataset, names: list[str], kind: str) -> xr.Dataset:
    """What the format can hold beside its maps. A variable that was asked for is never left out."""
    if not names and kind == "geotiff" and "intensity" in dataset:
        names = ["intensity"]
    dataset = dataset[names] if names else dataset
    maps = [name for name, values in dataset.data_vars.items() if {"x", "node"} & {*values.dims}]
    if kind == "netcdf" or not maps:
        return dataset
    if not names:
        return dataset[maps]
    for name in sorted({*names} - {*maps}):
        if kind == "geotiff" or not {*dataset[name].dims} <= {*dataset[maps].dims}:
            raise InputError(
                f"{name} cannot share this file with maps. Export it alone, or to .nc."
            )
    return dataset


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """The draft of a file that the user has asked for."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another path.")
    with atomic_write(path) as draft:
        try:
            draft.touch()
        except OSError as error:
            cause = error.strerror
            raise InputError(f"Cannot write {path}: {cause}. Choose another path.") from None
        yield draft
