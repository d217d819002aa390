"""Points in NetCDF: the variables along the dimension that has a latitude and a longitude."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyarrow as pa

from lgcp_stream.errors import InputError
from lgcp_stream.goes.glm import is_glm, read_glm
from lgcp_stream.tables.formats.sheet import Sheet, check_size, choose_table
from lgcp_stream.tables.headings import is_header
from lgcp_stream.tables.options import ReadOptions

_STANDARD_NAMES = {"lat": "latitude", "lon": "longitude"}


def netcdf_sheet(path: Path, options: ReadOptions) -> Sheet:
    """Open the points of a NetCDF file, or the flashes of a GLM file."""
    if is_glm(path):  # whose packing cannot be taken from its attributes
        return Sheet.of_arrow(pa.Table.from_pandas(read_glm(path)))
    try:
        with netCDF4.Dataset(path) as dataset, warnings.catch_warnings(action="ignore"):
            return _sheet(dataset, options)
    except (OSError, RuntimeError):
        raise InputError("it is NetCDF, but truncated or damaged. Download it again") from None


def _sheet(dataset: Any, options: ReadOptions) -> Sheet:
    tables: dict[str, list[Any]] = {}
    for variable in _variables(dataset):
        if variable.ndim == 1 + (variable.dtype == "S1"):
            name = f"{variable.group().path}/{variable.dimensions[0]}".lstrip("/")
            tables.setdefault(name, []).append(variable)
    located = [
        name
        for name, variables in tables.items()
        if _roles(variables) or is_header([each.name for each in variables], options.columns)
    ]
    if not located:
        raise InputError(
            "it is NetCDF with no list of points, that is, no dimension with both a latitude and "
            "a longitude. A grid can be given as a --covariate"
        )
    # An imager's file lists its events and groups too, which are the parts of its flashes.
    flashes = [name for name in located if "flash" in name.lower()]
    variables = tables[choose_table("dimension", tables, flashes or located, options.sheet)]
    check_size(len(variables[0]))
    return Sheet.of_arrow(
        pa.table({variable.name: _values(variable) for variable in variables}),
        units={k: str(getattr(variable, "units", "")) for k, variable in enumerate(variables)},
        titles="\n".join(f"{name}: {value}" for name, value in vars(dataset).items()),
        roles=_roles(variables),
    )


def _variables(group: Any) -> Iterator[Any]:
    yield from group.variables.values()
    for child in group.groups.values():
        yield from _variables(child)


def _roles(variables: list[Any]) -> dict[str, int]:
    """Return the position's columns by their CF standard names, if those settle it."""
    names = [str(getattr(variable, "standard_name", "")) for variable in variables]
    if any(names.count(name) != 1 for name in _STANDARD_NAMES.values()):
        return {}
    return {role: names.index(name) for role, name in _STANDARD_NAMES.items()}


def _values(variable: Any) -> Any:
    values = variable[:]
    if values.ndim == 2:
        values = netCDF4.chartostring(values)
    if values.dtype.kind not in "fiu":
        return pa.array(map(str, values), pa.string())
    native = np.ma.getdata(values).astype(values.dtype.newbyteorder("="))
    return pa.array(native, mask=np.ma.getmaskarray(values))
