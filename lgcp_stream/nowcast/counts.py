"""What a forecast starts from: an hour's counts in six steps of ten minutes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import ceil

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR, Period, clip_periods, total_duration
from lgcp_stream.tables.multifile.periods import DAY, to_microseconds

STEPS = 6
STEP = HOUR / STEPS
MIN_MINUTES = 20
MIN_RECENT_MINUTES = 10
_MARGIN_KM = 128
_MAX_MARGIN = 64  # few storms go further in an hour
_COARSE_CELL_KM = 8  # smaller cells are joined to about this size


def margin_cells(cell_km: float) -> int:
    """Return how far around a grid flashes are counted, since storms move in."""
    return min(ceil(_MARGIN_KM / cell_km), _MAX_MARGIN)


def crop_margin(maps: Floats, cell_km: float) -> Floats:
    margin = margin_cells(cell_km)
    return maps[..., margin:-margin, margin:-margin]


def count_by_step(
    grid: Grid, lat: Floats, lon: Floats, microseconds: Indices, start: datetime
) -> Floats:
    """Count the flashes in each cell and ten-minute step of the hour from `start`.

    The flashes' times are microseconds since 1970. The result is shaped (6, y, x).
    """
    steps = (microseconds - to_microseconds([start])[0]) // (DAY // 24 // STEPS)
    counts = np.empty((STEPS, *grid.shape), np.float32)
    for step in range(STEPS):
        counts[step] = grid.count(lat[steps == step], lon[steps == step])
    return counts  # type: ignore[return-value]


def coverage_by_step(observed: Sequence[Period], start: datetime) -> Floats:
    """Return the share of each step that was observed."""
    steps = ((start + k * STEP, start + (k + 1) * STEP) for k in range(STEPS))
    return np.array([total_duration(clip_periods(observed, step)) / STEP for step in steps])


def explain_low_coverage(coverage: Floats) -> str | None:
    """Say why too little of an hour was observed for a forecast, or return None."""
    minutes, recent_minutes = (int(10 * part.sum() + 0.01) for part in (coverage, coverage[3:]))
    if minutes < MIN_MINUTES:
        return f"only {minutes} of the 60 minutes were observed, and {MIN_MINUTES} are needed"
    if recent_minutes < MIN_RECENT_MINUTES:
        return (
            f"only {recent_minutes} of the last 30 minutes were observed, and "
            f"{MIN_RECENT_MINUTES} are needed"
        )
    return None


@dataclass(frozen=True)
class ActiveCells:
    """The cells and steps with a flash, in coordinate format, since the counts are sparse."""

    step: Indices
    cell: Indices  # rows and columns, shaped (2, n)
    count: Floats
    shape: tuple[int, int]
    cell_km: float
    coverage: Floats  # of each step

    @classmethod
    def from_counts(cls, counts: Floats, coverage: Floats, cell_km: float) -> "ActiveCells":
        coarsening = max(1, round(_COARSE_CELL_KM / cell_km))
        rows, columns = (ceil(cells / coarsening) for cells in counts.shape[1:])
        step, row, column = np.unravel_index(np.flatnonzero(counts > 0), counts.shape)
        flat_index = np.ravel_multi_index(
            (step, row // coarsening, column // coarsening), (STEPS, rows, columns)
        )
        distinct, inverse = np.unique(flat_index, return_inverse=True)
        count = np.bincount(inverse, counts[step, row, column]).astype(float)
        step, *cell = np.unravel_index(distinct, (STEPS, rows, columns))
        return cls(step, np.array(cell), count, (rows, columns), cell_km * coarsening, coverage)

    @property
    def km(self) -> Floats:
        """Return the cells' centres in km north and east of the grid's corner."""
        return (self.cell + 0.5) * self.cell_km
