"""Find the coordinates of a NetCDF variable's nodes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.projections import DEGREES, Curvilinear
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.errors import InputError

_LENGTHS = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"ft|f(oo|ee)t": 0.3048,
    r"us.survey.f(oo|ee)t": 1200 / 3937,
}
_ANGLES = {r"rad(ians?)?": 1.0, r"microrad(ians?)?|urad": 1e-6, r"deg(rees?)?": np.pi / 180}
_MAX_KM = 40_000


@dataclass(frozen=True)
class _Direction:
    name: str  # as WRF, NEMO and NCL spell it too
    standard_name: str
    word: str
    letter: str

    def in_degrees(self, dataset: xr.Dataset) -> list[xr.DataArray]:
        """Return the true latitudes or longitudes, with those that are named so first."""
        named = []
        marked = []
        for name, variable in dataset.variables.items():
            standard_name = variable.attrs.get("standard_name", self.standard_name)
            if variable.dtype.kind not in "fiu" or str(standard_name).startswith("grid_"):
                continue
            if re.fullmatch(
                rf"(x|nav_|grid|g\d_)?{self.name}s?(_.|_rho|_?\d+)?", str(name).lower()
            ):
                named.append(self._in_plain_degrees(dataset[name]))
            elif variable.attrs.get("standard_name") == self.standard_name or re.fullmatch(
                rf"degrees?[_ ]?({self.word}|{self.word[0]})", _units(variable)
            ):
                marked.append(dataset[name])
        return named + marked

    def _in_plain_degrees(self, angle: xr.DataArray) -> xr.DataArray:
        """Convert to degrees north or east, but ignore units that the values contradict."""
        units = _units(angle)
        if re.fullmatch("rad(ians?)?", units) and abs(angle).max() < 7:
            values = np.degrees(angle.to_numpy())
        elif re.fullmatch("degrees?[_ ]?w(est)?", units) and 0 <= angle.min() <= angle.max() <= 180:
            values = -angle.to_numpy().astype(float)
        else:
            return angle
        return angle.copy(data=values).assign_attrs(units=f"degrees_{self.word}")

    def axis(self, grid: xr.DataArray) -> xr.DataArray | None:
        for axis in (grid[dim] for dim in grid.dims if dim in grid.coords):
            names = (
                f"{axis.name} {axis.attrs.get('standard_name')} {axis.attrs.get('axis')}".lower()
            )
            marks = rf"(\b|_){self.letter}(\b|_)|{self.standard_name[:3]}|{self.word}"
            if re.search(marks, names) and axis.dtype.kind in "fiu":
                return axis
        return None


_NORTH = _Direction("lat(itude)?", "latitude", "north", "y")
_EAST = _Direction("lon(g|gitude)?", "longitude", "east", "x")


@dataclass(frozen=True)
class Position:
    """A variable's coordinates: two axes, or the latitude and longitude of every node, or both."""

    axes: tuple[xr.DataArray, xr.DataArray] | None  # y and x
    degrees: tuple[xr.DataArray, xr.DataArray] | None  # latitude and longitude, 1-D or 2-D
    dims: tuple[Any, Any]


def positions(dataset: xr.Dataset) -> dict[str, Position]:
    """Return the coordinates of each variable that is a grid of numbers."""
    lats = _NORTH.in_degrees(dataset)
    lons = _EAST.in_degrees(dataset)
    pairs = [(lat, lon) for lat in lats for lon in lons]
    rectilinear = [(a, b) for a, b in pairs if a.ndim == b.ndim == 1 and a.dims != b.dims]
    curvilinear = [(a, b) for a, b in pairs if a.ndim > 1 and a.dims == b.dims]
    coordinate_names = {
        name for each in lats + lons for name in (each.name, each.attrs.get("bounds"))
    }
    found = {}
    for name, grid in dataset.data_vars.items():
        if grid.dtype.kind not in "fiub" or name in coordinate_names:
            continue
        fitting = (
            (a, b) for a, b in rectilinear + curvilinear if {*a.dims, *b.dims} <= set(grid.dims)
        )
        degrees = next(fitting, None)
        y = _NORTH.axis(grid)
        x = _EAST.axis(grid)
        if degrees and degrees[0].ndim == 1:
            y, x = degrees
        if y is not None and x is not None and y.dims != x.dims:
            found[str(name)] = Position((y, x), degrees, (y.dims[0], x.dims[0]))
        elif degrees:
            found[str(name)] = Position(None, degrees, (degrees[0].dims[-2], degrees[0].dims[-1]))
    return found


def grid_coordinates(
    origin: Origin, dataset: xr.Dataset, grid: xr.DataArray, position: Position
) -> tuple[Floats, Floats, Any]:
    """Return a grid's x and y, and their coordinate reference system."""
    if position.axes is None:
        rows, columns = (np.arange(float(grid.sizes[dim])) for dim in position.dims)
        return columns, rows, _curvilinear(origin, position, None)
    y, x = (axis.to_numpy().astype(float) for axis in position.axes)
    if not np.isfinite([*x, *y]).all():
        raise InputError(f"{origin} has gaps in its coordinates. Give every node a position.")
    units = _units(position.axes[1])
    fits_degrees = np.abs(y).max() <= 90.001 and np.abs(x).max() <= 720
    is_rectilinear = position.degrees is not None and position.degrees[0].ndim == 1
    mapping = grid_mapping(dataset, grid)
    if is_rectilinear and fits_degrees and (units.endswith("east") or not mapping):
        return x, y, DEGREES
    is_curvilinear = position.degrees is not None and not is_rectilinear
    if mapping and (units or not is_curvilinear):  # axes with no unit may only count the nodes
        try:
            crs, scale = _projection(origin, mapping, units, np.abs(x).max())
            return x * scale, y * scale, crs
        except InputError:
            if not is_curvilinear:
                raise
    if is_curvilinear:
        return x, y, _curvilinear(origin, position, (x, y))
    names = f"{position.axes[0].name} {position.axes[0].attrs.get('standard_name')}"
    is_other = re.search("rlat|grid_|projection_", names) or metres_in(units) or "rad" in units
    return x, y, DEGREES if fits_degrees and not is_other else None


def grid_mapping(dataset: xr.Dataset, grid: xr.DataArray) -> dict[str, Any]:
    """Return the CF grid mapping that a variable names, or else the file's only one."""
    stated = str(grid.attrs.get("grid_mapping") or grid.encoding.get("grid_mapping")).split(":")[0]
    mappings = {
        name: dict(variable.attrs)
        for name, variable in dataset.variables.items()
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & {*variable.attrs}
        and variable.size == 1
    }
    usual = (stated, "spatial_ref", "crs", *(mappings if len(mappings) == 1 else ()))
    return next((mappings[name] for name in usual if name in mappings), {})


def metres_in(units: str) -> float | None:
    """Return the metres in a unit of length, or None if it is none."""
    return _factor(units, _LENGTHS)


def _factor(units: str, known: dict[str, float]) -> float | None:
    for spelling, factor in known.items():
        if found := re.fullmatch(rf"(\d+\.?\d*)? *(?:{spelling})", units.lower()):
            return factor * float(found[1] or 1)
    return None


def _units(variable: Any) -> str:
    return str(variable.attrs.get("units", "")).strip().lower()


def _projection(
    origin: Origin, mapping: dict[str, Any], units: str, largest: float
) -> tuple[pyproj.CRS, float]:
    """Return a grid mapping's system, and the factor that takes the axes to its unit."""
    metres = metres_in(units)
    try:
        # CF gives these in the axes' unit, and pyproj takes metres. Some files give metres too.
        for name in {"false_easting", "false_northing"} & {*mapping}:
            if metres and abs(offset := float(mapping[name]) * metres) < _MAX_KM * 1e3:
                mapping[name] = offset
        crs = pyproj.CRS.from_cf(mapping)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{origin} has an unusable grid mapping: {error}. Mend it, or give latitude and "
            "longitude instead."
        ) from None
    if crs.is_geographic and "deg" in (units or "deg"):
        return crs, 1.0
    height = crs.to_cf().get("perspective_point_height")
    angle_units = units or ("rad" if largest < 1 else "")
    if height and (radians := _factor(angle_units, _ANGLES)):
        metres = radians * height  # a satellite's scan angles
    if crs.is_geographic or (units and not metres):
        raise InputError(
            f"{origin} has axes in {units!r}, which do not suit its grid mapping. Mend either."
        )
    return crs, metres / crs.axis_info[0].unit_conversion_factor if metres else 1.0


def _curvilinear(
    origin: Origin, position: Position, axes: tuple[Floats, Floats] | None
) -> Curvilinear:
    maps = []
    for angle in position.degrees or ():
        others = set(angle.dims) - set(position.dims)  # WRF repeats them at each time
        first, last = (angle.isel(dict.fromkeys(others, end)) for end in (0, -1))
        if others and not first.variable.equals(last.variable):
            raise InputError(f"{origin} has a grid that moves. Give a file for each time.")
        maps.append(first.transpose(*position.dims).to_numpy().astype(float))
    return Curvilinear(maps[0], maps[1], axes)
