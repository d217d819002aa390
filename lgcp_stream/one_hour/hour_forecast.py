"""An hour's counts in ten-minute steps, which are the forecast's input."""

from datetime import datetime

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.grid import Grid
from lgcp_stream.nowcast.counts import (
    count_by_step,
    coverage_by_step,
    margin_cells,
)
from lgcp_stream.one_hour.exposure import in_view
from lgcp_stream.one_hour.lightning import Lightning


def ten_minute_inputs(lightning: Lightning, grid: Grid, hour: datetime) -> tuple[Floats, Floats]:
    """Counts on the grid and its margin, NaN where unobserved, and each step's observed share."""
    wide = grid.widened(margin_cells(grid.cell_km))
    counts = count_by_step(wide, lightning.lat, lightning.lon, lightning.times, hour)
    coverage = coverage_by_step(lightning.observed, hour)
    counts[coverage == 0] = np.nan
    if not np.isnan(lightning.satellite_lon):
        counts[:, ~in_view(wide, lightning.satellite_lon)] = np.nan
    return counts, coverage
