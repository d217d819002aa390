"""Write NetCDF under the CF conventions."""

import re
import warnings
from datetime import UTC, datetime
from pathlib import Path

import xarray as xr

from lgcp_stream import __version__
from lgcp_stream.analysis.formats.netcdf_types import storable_attributes, storable_variable
from lgcp_stream.analysis.grids.projections import (
    GRID_MAPPING_NAMES,
    LOST_PROJECTION,
    SPACE,
    has_lost_projection,
)
from lgcp_stream.errors import InputWarning

_MAX_CHUNK_SIDE = 512
_MAP_DIMS = (SPACE, ("wide_y", "wide_x"))
_TIME_ATTRS = {"standard_name": "time", "units_metadata": "leap_seconds: none"}
_TIME_ENCODING = {"units": "seconds since 2017-01-01", "calendar": "standard", "dtype": "f8"}


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write every variable of a Dataset, with its maps compressed."""
    dataset = _link_grid_mapping(_storable(dataset))
    history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} exported by lgcp-stream {__version__}"
    dataset.attrs |= {"Conventions": "CF-1.11", "history": history}
    for name, variable in dataset.variables.items():
        if name in dataset.coords and "_FillValue" not in variable.attrs:
            variable.encoding["_FillValue"] = None
        _set_encoding(variable)
    # One thread writes, so more than two would only hold maps in memory while they wait.
    writing = dataset.to_netcdf(path, engine="netcdf4", compute=False)
    writing.compute(scheduler="threads", num_workers=2)


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy whose names, types and attributes NetCDF can hold."""
    variables = {}
    for name, original in dataset.variables.items():
        variable = storable_variable(name, original.to_base_variable()).drop_encoding()
        variable.attrs = storable_attributes(original.attrs)
        if variable.ndim > 2 and set(SPACE) <= set(variable.dims):
            variable = variable.transpose(..., *SPACE)  # the order that CF and GDAL expect
        variable.dims = tuple(map(_legal_name, variable.dims))
        variables[_legal_name(name)] = variable
    copy = xr.Dataset(variables, attrs=storable_attributes(dataset.attrs))
    return copy.set_coords([_legal_name(name) for name in dataset.coords])


def _legal_name(name: object) -> str:
    return re.sub(r"^(?=\W)|[/\0-\x1f]|\s$|^$", "_", str(name))


def _link_grid_mapping(dataset: xr.Dataset) -> xr.Dataset:
    """Make every map name the grid mapping, and none name one that the file lacks."""
    if has_lost_projection(dataset):
        warnings.warn(f"The file has no projection. {LOST_PROJECTION}", InputWarning, stacklevel=4)
        dataset = dataset.drop_vars(GRID_MAPPING_NAMES, errors="ignore")
    mappings = [name for name in GRID_MAPPING_NAMES if name in dataset.coords]
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        if mappings and set(SPACE) <= set(variable.dims):
            variable.attrs["grid_mapping"] = mappings[0]
        elif variable.attrs.get("grid_mapping") not in dataset.variables:
            variable.attrs.pop("grid_mapping", None)
    # CF does not count a grid mapping among the coordinates.
    return dataset.reset_coords(mappings)


def _set_encoding(variable: xr.Variable) -> None:
    if variable.dtype.kind == "M":
        attrs = {key: value for key, value in variable.attrs.items() if key not in _TIME_ENCODING}
        variable.attrs = attrs | _TIME_ATTRS
        variable.encoding |= _TIME_ENCODING
    if variable.dtype.kind == "f" and variable.ndim > 1:
        variable.encoding["zlib"] = True
    if variable.dims[-2:] in _MAP_DIMS and variable.size:
        # A chunk that several of Dask's tasks share would be compressed again by each.
        chunk_shape = [1] * (variable.ndim - 2)
        for dim in variable.dims[-2:]:
            task_side = max(variable.chunksizes.get(dim, [variable.sizes[dim]]))
            chunk_shape.append(min(task_side, _MAX_CHUNK_SIDE))
        variable.encoding["chunksizes"] = tuple(chunk_shape)
