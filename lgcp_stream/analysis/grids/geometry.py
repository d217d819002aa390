"""Read a grid's cell size and projection from a Dataset's own `x`, `y` and `crs`."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from lgcp_stream.analysis.grids.projections import (
    LOST_PROJECTION,
    SPACE,
    Maps,
    crs_of,
    grid_centres,
    has_moving_origin,
    has_variable,
    projection_of,
)
from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.grid import equal_area

__all__ = [
    "CELL_AREA_ATTRIBUTE",
    "LOST_PROJECTION",
    "SPACE",
    "ResultsGrid",
    "cell_area_of",
    "check_coordinates",
    "crs_of",
    "grid_of",
    "has_moving_origin",
    "read_axis",
    "stored_cell_size",
    "stored_settings",
]

CELL_AREA_ATTRIBUTE = "cell_area_km2"  # lets a series remember the cell that it came from
_ROUNDING_DEGREES = 1e-9
_METRES_PER_DEGREE = 111_000
_MIN_SHIFT_METRES = 1000


@dataclass(frozen=True, eq=False)
class ResultsGrid:
    """Rectangular cells in a Lambert azimuthal equal-area projection. Lengths are in metres."""

    x: Floats
    y: Floats
    cell_width: float
    cell_height: float
    stored_cell_size: float | None  # None if the Dataset has lost its attributes
    is_subsampled: bool  # only every nth row or column was kept
    centres: Floats  # the distinct projection centres, as rows of (lat, lon)
    centre_index: xr.DataArray  # each hour's row of `centres`, or -1; a scalar for a fixed grid

    @property
    def cell_area(self) -> float:
        """The area of a cell in km2."""
        return self.cell_width * self.cell_height / 1e6

    @property
    def coarsening(self) -> float:
        """The number of stored cells in each of these cells."""
        if self.stored_cell_size is None:
            return 1.0
        return round(self.cell_width * self.cell_height / self.stored_cell_size**2, 6)

    @property
    def projection(self) -> pyproj.Proj | None:
        """The projection of all the hours, or None if the grid moves."""
        return equal_area(*self.centres[0]) if len(self.centres) == 1 else None


def grid_of(maps: Maps) -> ResultsGrid:
    """Return the grid of some maps, or raise an `InputError` that says how to keep it."""
    x = read_axis(maps, "x")
    y = read_axis(maps, "y")
    centres, centre_index = grid_centres(maps)
    width, height, is_subsampled = _cell_sides(maps)
    stored = stored_cell_size(maps)
    return ResultsGrid(x, y, width, height, stored, is_subsampled, centres, centre_index)


def cell_area_of(results: Maps) -> float:
    """Return the area in km2 of the cells of some maps, or of the cell that a series is from."""
    if CELL_AREA_ATTRIBUTE in results.attrs:
        return float(results.attrs[CELL_AREA_ATTRIBUTE])
    if not all(dim in results.coords for dim in SPACE):
        raise InputError(
            "These results have no x and y, so the size of their cells is unknown. Give maps from "
            "open_results, or a series from series_at, and sum over space afterwards."
        )
    for dim in SPACE:
        if results[dim].ndim == 0:
            results = results.expand_dims(dim)
    width, height, _ = _cell_sides(results)
    return width * height / 1e6


def stored_settings(results: Maps) -> dict[str, Any]:
    """Return the settings of the store, or {} if the Dataset has lost its attributes."""
    return json.loads(results.attrs.get("settings", "{}"))


def stored_cell_size(results: Maps) -> float | None:
    """Return the side of the store's own cells in metres, if it is known."""
    cell_km = stored_settings(results).get("cell_km")
    return None if cell_km is None else 1e3 * float(cell_km)


def check_coordinates(maps: Maps) -> float | None:
    """Refuse x and y that contradict `lat`. Return their discrepancy in degrees, if it is known."""
    error = _latitude_error(maps)
    steps = [np.ptp(maps[dim].to_numpy()) / max(1, maps.sizes[dim] - 1) for dim in SPACE]
    if error is not None and error * _METRES_PER_DEGREE > max(*steps, _MIN_SHIFT_METRES):
        raise InputError(
            "The x and y of these maps no longer match their lat and lon. "
            "Keep x and y in metres, as open_results gives them."
        )
    return error


def _cell_sides(maps: Maps) -> tuple[float, float, bool]:
    """Return a cell's width and height, and whether only every nth row or column was kept."""
    stored = stored_cell_size(maps)
    width = _spacing(read_axis(maps, "x"), "x", stored)
    height = _spacing(read_axis(maps, "y"), "y", stored)
    latitude_error = check_coordinates(maps)
    if latitude_error is None or stored is None:
        return width, height, False
    # `coarsen` averages the latitudes, which moves them a little. Selecting cells does not.
    if latitude_error < _ROUNDING_DEGREES:
        return stored, stored, max(width, height) > 1.001 * stored
    if 1 in (maps.sizes["x"], maps.sizes["y"]):
        raise InputError(
            "These maps were coarsened to one row or column, so the size of a cell is unknown. "
            "Keep at least two of each, or use total_in before coarsening."
        )
    return width, height, False


def read_axis(maps: Maps, dim: str) -> Floats:
    """Return the cell centres along x or y, or raise an `InputError` if that axis is gone."""
    if dim in maps.coords and dim not in maps.dims and maps[dim].ndim == 0:
        raise InputError(
            f"These results are of a single {dim}, so they are not maps. Give the whole grid, "
            f"or select with a list, as in isel({dim}=[3]), which keeps the dimension."
        )
    if dim not in maps.dims or dim not in maps.coords:
        raise InputError(
            f"These results have no axis {dim}, so they are not maps. Give maps from "
            "open_results, and sum, stack or rename x and y afterwards."
        )
    if not maps.sizes[dim]:
        raise InputError(
            f"These results have no cells: the selection of {dim} is empty. "
            "x and y are metres from the grid's centre, and a slice runs from low to high."
        )
    values = maps[dim].to_numpy()
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"The axis {dim} does not hold metres. Keep it as open_results gives it.")
    if len(np.unique(values)) < len(values):
        raise InputError(f"The axis {dim} repeats a cell. Use .drop_duplicates({dim!r}).")
    return values.astype(float)


def _spacing(axis: Floats, dim: str, stored: float | None) -> float:
    """Return the least step along an axis. Rows or columns may be missing between others."""
    if len(axis) == 1:
        if stored is None:
            raise InputError(
                f"These maps have one {dim} and no attributes, so the size of a cell is unknown. "
                "Put the attributes back with .assign_attrs(results.attrs)."
            )
        return stored
    steps = np.diff(np.sort(axis))
    if np.allclose(steps, steps[0], rtol=1e-6):
        return float(steps.mean())
    unit = stored or float(steps.min())
    if not np.allclose(steps / unit, np.rint(steps / unit), rtol=0, atol=1e-3):
        raise InputError(
            f"The cells along {dim} are of unequal size. If you coarsened them, "
            'use boundary="trim" or a factor that divides the grid.'
        )
    if steps.min() > 1.001 * unit:
        raise InputError(
            f"The cells along {dim} are unevenly spaced. Select them with a slice, or if you "
            'coarsened them, use boundary="trim" or a factor that divides the grid.'
        )
    return unit


def _latitude_error(maps: Maps) -> float | None:
    """Return the most by which `lat` differs from what x and y give, at the grid's corners."""
    projection = projection_of(maps)
    if projection is None or not has_variable(maps, "lat"):
        return None
    # A sector's latitudes are stored in single precision, which is too rough.
    if maps["lat"].dtype != float or set(maps["lat"].dims) != set(SPACE):
        return None
    corners = maps["lat"].isel(y=[0, -1], x=[0, -1]).transpose(*SPACE)
    x, y = np.meshgrid(corners["x"], corners["y"])
    _, lat = projection(x, y, inverse=True)
    errors = np.abs(corners.to_numpy() - lat)
    return None if np.isnan(errors).all() else float(np.nanmax(errors))
