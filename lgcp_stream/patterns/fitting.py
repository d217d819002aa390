"""`fit_points`: a table of points, a window and covariates, fitted on a grid or a mesh."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.errors import InputError
from lgcp_stream.model.fitting import fit_checked
from lgcp_stream.model.inputs import Observations
from lgcp_stream.model.options import options_from
from lgcp_stream.model.result import Fit
from lgcp_stream.names import COUNT_FAMILIES, check_name
from lgcp_stream.patterns.domain import Domain, bounding_box
from lgcp_stream.patterns.lattice import Lattice, counted, counted_in_time, measured
from lgcp_stream.patterns.meshing import on_mesh
from lgcp_stream.regions import read_region

SIZE = 125


def fit_points(
    points: pd.DataFrame | str | PathLike[str],
    covariates: Mapping[str, Any] | None = None,
    *,
    window: Any = None,
    effort: Any = None,
    size: int | None = None,
    cell: float | None = None,
    mesh: bool = False,
    barrier: bool = False,
    time_step: str | None = None,
    values: str | None = None,
    weights: str | None = None,
    offset: str | None = None,
    **options: Any,
) -> Fit:
    """Fit one point pattern. Lengths are in km for lat and lon, and else in the units of x and y.

    Args:
        points: a table as `read_points` gives it, or its file.
        covariates: by name, each a NetCDF, Zarr, GeoTIFF or table file (FILE:VARIABLE to choose
            within it), a DataArray, a DataFrame, or a function of (lon, lat) or (x, y).
        window: where points were looked for: (west, south, east, north), corners, WKT, GeoJSON, a
            file of one, or a shapely polygon, which may have holes. By default the points' bounds.
        effort: the known sampling effort, given as a covariate is; 0 where nothing was observed.
        size: cells along the window's longer side; by default 125.
        cell: the width of a cell instead, or the length of a mesh's edges.
        mesh: use triangles, on the sphere for lat and lon, and the points' exact positions.
        barrier: end the mesh at the window, so that the field does not cross land, say.
        time_step: such as "1h", to fit in space and time. Intensity is then per hour.
        values: a column of measurements, when rows are sites and not events.
        weights: a column of their trials, weights or exposure.
        offset: a column of known terms of the linear predictor.
        **options: those of `fit`, such as `method`, `family` and `covariance`.
    """
    if not isinstance(points, pd.DataFrame):
        from lgcp_stream.tables.points import read_points

        points = read_points(points)
    start = options.pop("start", None)
    chosen = options_from(options)
    layout = Layout(
        covariates or {},
        window,
        effort,
        size,
        cell,
        mesh,
        barrier,
        time_step,
        values,
        weights,
        offset,
    )
    return fit_checked(layout.observations(points, chosen.family), chosen, start)


@dataclass(frozen=True)
class Layout:
    """The arguments of `fit_points` that say how points become observations."""

    covariates: Mapping[str, Any] = field(default_factory=dict)
    window: Any = None
    effort: Any = None
    size: int | None = None
    cell: float | None = None
    mesh: bool = False
    barrier: bool = False
    time_step: str | None = None
    values: str | None = None
    weights: str | None = None
    offset: str | None = None

    def __post_init__(self) -> None:
        for broken, message in (
            (self.size is not None and self.size not in range(1, 10**6),
             "size must be a whole number above 0."),
            (self.cell is not None and not 0 < self.cell < np.inf, "cell must be above 0."),
            (self.size and (self.cell or self.mesh), "size goes with no cell or mesh. Give cell."),
            (self.barrier and not self.mesh, "barrier needs a mesh. Give mesh too."),
            (self.mesh and (self.time_step or self.values), "A mesh takes no time_step or values."),
            (self.values and (self.time_step or self.effort is not None),
             "values takes no time_step or effort. Give each row's effort as weights."),
            (not self.values and (self.weights or self.offset),
             "weights and offset go with values, the column of measurements. Name that too."),
        ):  # fmt: skip
            if broken:
                raise InputError(message)

    def observations(self, points: pd.DataFrame, family: str) -> Observations:
        if family not in COUNT_FAMILIES and not self.values:
            raise InputError(
                f"The {family} family needs measurements. Name their column as values."
            )
        geographic, notes = {"lat", "lon"} <= set(points), []
        if not geographic and not {"x", "y"} <= set(points):
            raise InputError(
                "The points have no position. Give them columns lat and lon, or x and y."
            )
        x, y = (_numbers(points, name) for name in (("lon", "lat") if geographic else ("x", "y")))
        columns = self._measurements(points)
        kept = np.isfinite([x, y, *columns.values()]).all(axis=0) & ~(geographic & (abs(y) > 90))
        times = self._times(points)
        kept &= times.notna().to_numpy() if self.time_step else True
        if lacking := int((~kept).sum()):
            notes.append(f"{lacking:,} row(s) with a missing or impossible value are left out")

        if self.window is not None:
            window = read_region(self.window, geographic)
        elif kept.any():
            window = bounding_box(x[kept], y[kept], geographic)
            notes.append("the window is the points' bounding box")
        else:
            raise InputError("There are no points, and no window in which there were none.")
        span = (times.min(), times.max() + pd.Timedelta(seconds=1)) if times.notna().any() else None
        with ExitStack() as stack:
            layers = {n: stack.enter_context(open_layer(n, x)) for n, x in self.covariates.items()}
            effort = (
                None
                if self.effort is None
                else stack.enter_context(open_layer("effort", self.effort))
            )
            domain, complete = Domain(window, geographic, layers, effort), int(kept.sum())
            kept[kept] = domain.contains(x[kept], y[kept])
            if kept.any():
                kept[kept] = domain.effort_at(x[kept], y[kept], span) > 0
            if complete and not kept.any():
                raise InputError(
                    "No point lies in the observed window. Check the order of its axes."
                )
            if outside := complete - int(kept.sum()):
                notes.append(f"{outside:,} point(s) outside the observed window are left out")
            if self.mesh:
                data = on_mesh(domain, x[kept], y[kept], self.cell, self.barrier, span)
            else:
                lattice = Lattice.over(domain, self.size or SIZE, self.cell)
                cells = lattice.cells_of(x[kept], y[kept])
                if self.values:
                    data = measured(
                        lattice, cells, {k: v[kept] for k, v in columns.items()}, family, span
                    )
                elif self.time_step:
                    data = counted_in_time(lattice, cells, times[kept], _step(self.time_step))
                else:
                    data = counted(lattice, cells, span)
        return replace(data, notes=tuple(notes))

    def _measurements(self, points: pd.DataFrame) -> dict[str, Floats]:
        if not self.values:
            return {}
        given = {"values": self.values, "weights": self.weights, "offset": self.offset}
        columns = {
            role: _numbers(points, name) if name else np.full(len(points), float(role == "weights"))
            for role, name in given.items()
        }
        for role in ("values", "weights"):
            if (columns[role] < 0).any():
                raise InputError(
                    f"{given[role]} has negative values. Blank those that are missing."
                )
        return columns

    def _times(self, points: pd.DataFrame) -> pd.Series:
        if "time" in points and pd.api.types.is_datetime64_any_dtype(points["time"]):
            times = pd.to_datetime(points["time"], utc=True)
        else:
            times = pd.Series(pd.NaT, points.index, "datetime64[ns, UTC]")
        if self.time_step and times.isna().all():
            raise InputError("time_step needs points with a time column. See --columns.")
        return times


def _numbers(points: pd.DataFrame, name: str) -> Floats:
    check_name("column", name, [str(column) for column in points])
    return pd.to_numeric(points[name], errors="coerce").to_numpy(float, na_value=np.nan)


def _step(text: str) -> pd.Timedelta:
    try:
        step = pd.Timedelta(text)
    except ValueError:
        step = pd.NaT
    if not step >= pd.Timedelta(seconds=1):
        raise InputError(f"time_step {text!r} is not a second or more. Write it like 1h or 10min.")
    return step
