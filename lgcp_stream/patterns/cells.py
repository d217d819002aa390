"""Count a point pattern in square cells, which are of equal area on the Earth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.grid import block_means
from lgcp_stream.hours import HOUR, Period, clip_periods, total_duration
from lgcp_stream.model.inputs.observations import Observations, check_inputs, check_shape
from lgcp_stream.patterns.domain import Domain, fill_edges, position_labels
from lgcp_stream.region.geometry import cell_shares, projected

_MAX_CAP = np.radians(120)  # beyond this, cells are too far from square
_SAMPLES = 3


@dataclass(frozen=True)
class CellGrid:
    """Square cells over a window. Its plane is in metres if the domain is geographic."""

    domain: Domain
    x: Floats
    y: Floats
    width: float
    shares: Floats  # of each cell that lies in the window

    @classmethod
    def over(cls, domain: Domain, size: int, cell: float | None) -> "CellGrid":
        """Lay `size` cells along the window's longer side, or cells that are `cell` wide."""
        window = domain.window
        if domain.geographic:
            if domain.spherical_cap[2] > _MAX_CAP:
                raise InputError("The window covers too much of the Earth for a grid. Use --mesh.")
            window = projected(window, domain.projection)
        low, high = np.reshape(window.bounds, (2, 2))
        width = cell * (1e3 if domain.geographic else 1) if cell else (high - low).max() / size
        columns, rows = np.ceil((high - low) / width - 1e-9).clip(1, 1e9).astype(int).tolist()
        check_shape((rows, columns))
        x, y = (
            start + (np.arange(n) + 0.5) * width
            for start, n in zip(low, (columns, rows), strict=True)
        )
        return cls(domain, x, y, width, cell_shares(window, x, y, width))

    @property
    def spacing(self) -> float:
        """The width of a cell, in km or in the user's units."""
        return self.width / (1e3 if self.domain.geographic else 1)

    def cells_of(self, x: Floats, y: Floats) -> Indices:
        """Return the flat index of each point's cell."""
        if self.domain.geographic:
            x, y = self.domain.projection(x, y)
        rows, columns = (
            np.floor((at - axis[0]) / self.width + 0.5).astype(int).clip(0, len(axis) - 1)
            for at, axis in ((y, self.y), (x, self.x))
        )
        return rows * len(self.x) + columns

    def sums(self, cells: Indices, values: Any = None) -> Floats:
        """Return each cell's sum of the points' values, or its number of points."""
        return np.bincount(cells, values, self.shares.size).reshape(self.shares.shape).astype(float)

    def exposure(self, counts: Floats, period: Period | None) -> Floats:
        """Return each cell's area in the window, times its mean effort."""
        effort = block_means(self.domain.effort_at(*self._samples, period), _SAMPLES)
        exposure = self.shares * effort * self.spacing**2
        # A point on the very edge of the window must not be lost with its cell.
        return np.where((counts > 0) & (exposure == 0), 0.01 * exposure.max(), exposure)

    def covariates(self, observed: Any, period: Period | None) -> dict[str, Floats]:
        """Return each covariate's cell means."""
        places = np.moveaxis(np.indices(self.shares.shape, dtype=float), 0, -1)
        return {
            name: fill_edges(name, block_means(values, _SAMPLES), places, observed)
            for name, layer in self.domain.covariates.items()
            for values in [layer.at(*self._samples, self.domain.geographic, period)]
        }

    def observations(
        self, values: Floats, times: Any = None, per: Any = None, **given: Any
    ) -> Observations:
        """Label and check some maps. `per` holds the units of exposure and of intensity."""
        coords: dict[str, Any] = {} if times is None else {"time": times}
        for name, axis in (("y", self.y), ("x", self.x)):
            described = {
                "standard_name": f"projection_{name}_coordinate",
                "units": "m",
                "axis": name.upper(),
            }
            coords[name] = (
                name,
                axis,
                {"long_name": name} | (described if self.domain.geographic else {}),
            )
        dims = tuple(coords)
        if self.domain.geographic:
            centres = self.domain.projection(*np.meshgrid(self.x, self.y), inverse=True)
            coords |= position_labels(("y", "x"), *centres) | self.domain.crs()
        labelled = xr.DataArray(values, coords, dims, attrs={"per": self.domain.geographic and per})
        data = check_inputs(labelled, **given)
        return replace(data, spacing=self.spacing, unit=self.domain.unit, units=self.domain.units)

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        steps = self.width * (np.arange(_SAMPLES) - (_SAMPLES - 1) / 2) / _SAMPLES
        x, y = np.meshgrid(*((axis[:, None] + steps).ravel() for axis in (self.x, self.y)))
        if self.domain.geographic:
            lon, lat = self.domain.projection(x, y, inverse=True)
            x, y = (np.where(np.isfinite(angle), angle, np.nan) for angle in (lon, lat))
        return x, y


def count_points(grid: CellGrid, cells: Indices, period: Period | None) -> Observations:
    """Count the points in each cell."""
    counts = grid.sums(cells)
    exposure = grid.exposure(counts, period)
    covariates = grid.covariates(exposure > 0, period)
    return grid.observations(counts, per=("km2", "km-2"), covariates=covariates, exposure=exposure)


def count_points_in_time(
    grid: CellGrid,
    cells: Indices,
    times: pd.Series,
    step: pd.Timedelta,
    observed: Sequence[Period],
    origin: datetime | None,
) -> Observations:
    """Count in steps from an origin. A step's exposure is for the part that was `observed`."""
    first = pd.Timestamp(observed[0][0]).floor("D" if step > 24 * HOUR else step)
    if origin:
        first = pd.Timestamp(origin + (observed[0][0] - origin) // step * step)
    starts = first + (times - first) // step * step
    check_shape((-((first - observed[-1][1]) // step), *grid.shares.shape))
    steps = pd.date_range(first, observed[-1][1], freq=step, inclusive="left")
    slices = []
    for start in steps:
        counts = grid.sums(cells[(starts == start).to_numpy()])
        period = (start, start + step)
        exposure = grid.exposure(counts, period) * (
            total_duration(clip_periods(observed, period)) / HOUR
        )
        slices.append((counts, exposure, grid.covariates(exposure > 0, period)))
    counts, exposure = (np.array([each[k] for each in slices]) for k in (0, 1))
    covariates = {name: np.array([each[2][name] for each in slices]) for name in slices[0][2]}
    return grid.observations(
        counts,
        steps.tz_localize(None),
        ("km2 h", "km-2 h-1"),
        covariates=covariates,
        exposure=exposure,
    )


def pool_measurements(
    grid: CellGrid, cells: Indices, rows: pd.DataFrame, family: str, period: Period | None
) -> Observations:
    """Pool rows of `values`, `weights` and `offset` by cell. Cells with none are unobserved."""
    values, weights, offset = (rows[name].to_numpy() for name in ("values", "weights", "offset"))
    sizes = grid.sums(cells, weights)
    divisor = np.where(sizes > 0, sizes, np.nan)
    covariates = grid.covariates(sizes > 0, period)
    given: dict[str, Any]
    if family == "binomial":
        shift = grid.sums(cells, weights * offset) / divisor
        given = {"weights": sizes}
        pooled = grid.sums(cells, values)
    else:  # under a log link, rows with different offsets pool exactly
        shift = np.log(grid.sums(cells, weights * np.exp(offset)) / divisor)
        given = {"exposure": sizes}
        pooled = grid.sums(cells, values)
        if family == "gamma":
            rates = grid.sums(cells, weights * values * np.exp(-offset)) / divisor
            given = {"weights": sizes}
            pooled = rates * np.exp(shift)
    return grid.observations(
        pooled, covariates=covariates, family=family, offset=shift, **({"exposure": 1.0} | given)
    )
