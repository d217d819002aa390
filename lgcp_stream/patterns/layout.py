"""Turn a table of points into the observations of a fit."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.choices import (
    COUNT_FAMILIES,
    DEFAULT_SIZE,
    check_flag,
    check_integer,
    check_name,
    check_number,
    check_type,
)
from lgcp_stream.covariates.layer_files import open_layer, open_terms
from lgcp_stream.covariates.layers import Layer
from lgcp_stream.errors import InputError
from lgcp_stream.hours import ALL_TIME, Period
from lgcp_stream.model.inputs.observations import Observations
from lgcp_stream.patterns.cells import (
    CellGrid,
    count_points,
    count_points_in_time,
    pool_measurements,
)
from lgcp_stream.patterns.domain import Domain, bounding_box
from lgcp_stream.patterns.meshing import count_on_mesh
from lgcp_stream.patterns.rounding import Rounding, tie_notes
from lgcp_stream.region.geometry import Outline, read_outline, whereabouts
from lgcp_stream.tables.headings import count_column
from lgcp_stream.tables.multifile.periods import (
    TimeExtent,
    is_within,
    observation_periods,
    to_microseconds,
)
from lgcp_stream.tables.rows import is_null_position

_OUTLYING = 30  # the window's diagonal over that of the middle 80% of the points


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
    observed: Sequence[Period] | None = None  # by default, what the points span
    first_step: datetime | None = None  # by default, steps are counted from midnight UTC

    def __post_init__(self) -> None:
        check_type("covariates", self.covariates, Mapping, 'Give them by name, as {"z": "z.tif"}.')
        for name in ("values", "weights", "offset"):
            check_type(name, getattr(self, name), str | None, "Give the name of a column.")
        for name in ("mesh", "barrier"):
            check_flag(name, getattr(self, name))
        check_type("time_step", self.time_step, str | timedelta | None, "Write it like '1h'.")
        if self.size is not None:
            check_integer("size", self.size, 1, 10**6)
        if self.cell is not None:
            check_number("cell", self.cell, 0)
        for broken, message in (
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

    @property
    def step(self) -> pd.Timedelta | None:
        if not self.time_step:
            return None
        try:
            step = pd.Timedelta(self.time_step)
        except ValueError:
            step = pd.NaT
        if not step >= pd.Timedelta(seconds=1):
            raise InputError(
                f"time_step {self.time_step!r} is not a second or more. Write it like 1h or 10min."
            )
        return step

    def observations(self, points: pd.DataFrame, family: str) -> Observations:
        """Count the points, or pool their values, on a grid or a mesh."""
        if family not in COUNT_FAMILIES and not self.values:
            raise InputError(
                f"The {family} family needs measurements. Name their column as values."
            )
        geographic = {"lat", "lon"} <= set(points)
        notes: list[str] = []
        rows = self._complete_rows(points, geographic)
        _note_left_out(notes, len(points) - len(rows), "row(s) with a missing or impossible value")
        if self.values:
            self._check_values(rows, family)
        if self.observed is not None:
            is_timely = is_within(to_microseconds(rows["time"]), self.observed)
            _note_left_out(notes, (~is_timely).sum(), "point(s) outside the observed time")
            rows = rows[is_timely]
        x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
        times = rows["time"].dropna()
        period = (times.min(), times.max() + pd.Timedelta(seconds=1)) if len(times) else None

        domain = Domain(self._window(x, y, geographic, notes), geographic)
        cell = self.cell or domain.extent / (self.size or DEFAULT_SIZE)
        rounding = None if self.values else Rounding.detect(x, y, geographic, cell)
        if rounding and self.window is None:
            margin = np.r_[-rounding.steps, rounding.steps] / 2
            domain = replace(domain, window=shapely.box(*(domain.window.bounds + margin)))

        with ExitStack() as stack:
            domain = self._with_layers(domain, period, stack, notes)
            is_inside = _is_observed(domain, x, y, period)
            _note_left_out(notes, (~is_inside).sum(), "point(s) outside the observed window")
            rows = rows[is_inside].copy()
            if rounding:
                rows["x"], rows["y"] = rounding.jitter(x[is_inside], y[is_inside], domain)
                notes.append(rounding.note(geographic))
            elif not self.values:
                notes += tie_notes(x[is_inside], y[is_inside], geographic, cell)
            data = self._discretise(domain, rows, family, period, times)
        counts = count_column(n for n in points.select_dtypes("number") if (points[n] > 1).any())
        if counts and not self.values:
            notes.append(
                f"each row counts as one event; if {counts} counts them, give it as values"
            )
        if self.step and self.step > pd.Timedelta(hours=1) and not self.first_step:
            notes.append(
                "steps are counted from midnight UTC; for others, give --start or --observed"
            )
        return replace(data, notes=tuple(notes))

    def _window(self, x: Floats, y: Floats, geographic: bool, notes: list[str]) -> Outline:
        if self.window is not None:
            return read_outline(self.window, geographic)
        if not len(x):
            raise InputError("There are no points, and no window in which there were none.")
        notes.append("the window is the points' bounding box")
        box = bounding_box(x, y, geographic)
        west, south, east, north = box.bounds
        unwrapped = (x - west) % 360 if geographic else x
        bulk = np.hypot(*np.ptp(np.quantile([unwrapped, y], [0.1, 0.9], axis=1), axis=0))
        if len(x) >= 20 and 0 < _OUTLYING * bulk < np.hypot(east - west, north - south):
            notes.append(
                "a few points far from the rest stretch it. Check them, or give a --window"
            )
        return box

    def _with_layers(
        self, domain: Domain, period: Period | None, stack: ExitStack, notes: list[str]
    ) -> Domain:
        layers: dict[str, Layer] = {}
        for name, source in self.covariates.items():
            terms, remarks = open_terms(name, source, partial(domain.mean_of, period=period), stack)
            layers |= terms
            notes += remarks
        if self.effort is not None:
            domain = replace(domain, effort=stack.enter_context(open_layer("effort", self.effort)))
        return replace(domain, covariates=layers)

    def _check_values(self, rows: pd.DataFrame, family: str) -> None:
        """Check the table's own rows, since cells that pool them would hide a fault's cause."""
        values = rows["values"]
        if family == "gamma":
            is_bad = values == 0
            remedy = "Gamma values must be above 0. Blank any that are missing."
        elif family == "binomial":
            is_bad = (values % 1 > 0) | (values > rows["weights"])
            remedy = "It must hold numbers of successes, not shares, with the trials as weights."
        else:
            is_bad = values % 1 > 0
            remedy = "Counts must be whole. For amounts above 0, use the gamma family."
        if is_bad.any():
            raise InputError(
                f"{self.values} has {is_bad.sum():,} unusable value(s), the first being "
                f"{values[is_bad].iloc[0]:g}. {remedy}"
            )

    def _discretise(
        self,
        domain: Domain,
        rows: pd.DataFrame,
        family: str,
        period: Period | None,
        times: pd.Series,
    ) -> Observations:
        x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
        if self.mesh:
            return count_on_mesh(domain, x, y, self.cell, self.barrier, period)
        grid = CellGrid.over(domain, self.size or DEFAULT_SIZE, self.cell)
        cells = grid.cells_of(x, y)
        if self.values:
            return pool_measurements(grid, cells, rows, family, period)
        if step := self.step:
            observed = self.observed
            if observed is None:
                observed = observation_periods(
                    [TimeExtent.of(to_microseconds(times))] if len(times) else [], step
                )
            if not observed or observed[0][0] in ALL_TIME or observed[-1][1] in ALL_TIME:
                raise InputError("time_step needs an observed time with a start and an end.")
            return count_points_in_time(grid, cells, rows["time"], step, observed, self.first_step)
        return count_points(grid, cells, period)

    def _complete_rows(self, points: pd.DataFrame, geographic: bool) -> pd.DataFrame:
        """Return the usable rows, as x, y and time, and any values, weights and offset."""
        if not geographic and not {"x", "y"} <= set(points):
            raise InputError("The points have no position. Give them lat and lon, or x and y.")
        x, y = (_numbers(points, name) for name in (("lon", "lat") if geographic else ("x", "y")))
        rows = pd.DataFrame({"x": x, "y": y, **self._measurements(points)})
        complete = np.isfinite(rows).all(axis=1) & ~(geographic & (abs(y) > 90))
        complete &= ~is_null_position(
            np.where(complete, x, 1), np.where(complete, y, 1), geographic
        )
        rows["time"] = self._times(points).array
        return rows[complete & (rows["time"].notna() | (not self.time_step))]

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
        if (self.time_step or self.observed) and len(times) and times.isna().all():
            raise InputError("time_step and observed need a time column. See --columns.")
        return times


def _is_observed(domain: Domain, x: Floats, y: Floats, period: Period | None) -> Mask:
    inside = domain.contains(x, y)
    if inside.any():
        inside[inside] = domain.effort_at(x[inside], y[inside], period) > 0
    if len(x) and not inside.any():
        in_degrees = (np.abs(domain.window.bounds) <= [360, 90, 360, 90]).all()
        if not domain.geographic and in_degrees and np.abs([x, y]).max() > 360:
            raise InputError(
                "No point lies in the window. The points are planar, x and y, and the window looks "
                f"like degrees. Give it in their units, as {x.min():.0f},{y.min():.0f},"
                f"{x.max():.0f},{y.max():.0f}, or give the points as lat and lon."
            )
        where = f": they are at {whereabouts(x, y)}" if domain.geographic else ""
        raise InputError(
            f"No point lies in the observed window{where}. Check its signs and its axes' order."
        )
    return inside


def _numbers(points: pd.DataFrame, name: str) -> Floats:
    check_name("column", name, [str(column) for column in points])
    return pd.to_numeric(points[name], errors="coerce").to_numpy(float, na_value=np.nan)


def _note_left_out(notes: list[str], count: int, what: str) -> None:
    if count:
        notes.append(f"{count:,} {what} are left out")
