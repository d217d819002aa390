"""What a forecast starts from: an hour's counts in six steps of ten minutes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import ceil

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, Period, clip_periods, total_duration
from lgcp_stream.tables.many.spans import DAY, ticks_of

STEPS = 6
STEP = HOUR / STEPS
MIN_MINUTES = 20
MIN_OF_THE_LAST_THIRTY = 10
_MARGIN_KM = 128
_MAX_MARGIN = 64  # few storms go further in an hour
_STORM_KM = 8  # smaller cells are joined to about this size


def margin_cells(cell_km: float) -> int:
    """How far around a grid flashes are counted, since storms move in."""
    return min(ceil(_MARGIN_KM / cell_km), _MAX_MARGIN)


def crop_margin(maps: Floats, cell_km: float) -> Floats:
    margin = margin_cells(cell_km)
    return maps[..., margin:-margin, margin:-margin]


def count_by_step(grid: Grid, lat: Floats, lon: Floats, ticks: Indices, start: datetime) -> Floats:
    """Shaped (6, y, x), for the hour from `start`. Ticks are microseconds since 1970."""
    steps = (ticks - ticks_of([start])[0]) // (DAY // 24 // STEPS)
    counts = np.empty((STEPS, *grid.shape), np.float32)
    for step in range(STEPS):
        counts[step] = grid.count(lat[steps == step], lon[steps == step])
    return counts  # type: ignore[return-value]


def coverage_by_step(observed: Sequence[Period], start: datetime) -> Floats:
    """The share of each step that was observed."""
    steps = ((start + k * STEP, start + (k + 1) * STEP) for k in range(STEPS))
    return np.array([total_duration(clip_periods(observed, step)) / STEP for step in steps])


def explain_low_coverage(coverage: Floats) -> str | None:
    """Why an hour that was observed so gives no forecast, if it does not."""
    minutes, late = (int(10 * part.sum() + 0.01) for part in (coverage, coverage[3:]))
    if minutes < MIN_MINUTES:
        return f"only {minutes} of the 60 minutes were observed, and {MIN_MINUTES} are needed"
    if late < MIN_OF_THE_LAST_THIRTY:
        return (
            f"only {late} of the last 30 minutes were observed, and "
            f"{MIN_OF_THE_LAST_THIRTY} are needed"
        )
    return None


@dataclass(frozen=True)
class ActiveCells:
    """A row for each cell and step with a flash. Few have one, so the work is done on these."""

    step: Indices
    cell: Indices  # rows and columns, shaped (2, n)
    count: Floats
    shape: tuple[int, int]
    cell_km: float
    coverage: Floats  # of each step

    @classmethod
    def from_counts(cls, counts: Floats, coverage: Floats, cell_km: float) -> "ActiveCells":
        joined = max(1, round(_STORM_KM / cell_km))
        rows, columns = (ceil(cells / joined) for cells in counts.shape[1:])
        step, row, column = np.unravel_index(np.flatnonzero(counts > 0), counts.shape)
        places = np.ravel_multi_index(
            (step, row // joined, column // joined), (STEPS, rows, columns)
        )
        distinct, which = np.unique(places, return_inverse=True)
        count = np.bincount(which, counts[step, row, column]).astype(float)
        step, *cell = np.unravel_index(distinct, (STEPS, rows, columns))
        return cls(step, np.array(cell), count, (rows, columns), cell_km * joined, coverage)

    @property
    def km(self) -> Floats:
        """North and east of the grid's corner."""
        return (self.cell + 0.5) * self.cell_km
