"""The exposure of each cell in an hour: its area, times the time and efficiency of observation."""

from datetime import datetime

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.covariates.user import layer_on
from lgcp_stream.errors import InputError
from lgcp_stream.flash_sources.protocol import Flashes
from lgcp_stream.grid import Grid
from lgcp_stream.region.base import Region
from lgcp_stream.region.field_of_view import visible_cells


def exposure_on(
    region: Region, grid: Grid, flashes: Flashes, efficiency: str | None, hour: datetime
) -> Floats:
    """Return each cell's exposure in km2 h. `efficiency` is a file of detection efficiency."""
    exposure = region.cell_shares * (grid.cell_area * flashes.coverage)
    exposure *= cells_in_view(region, grid, flashes)
    if efficiency:
        exposure *= np.nan_to_num(efficiency_on(efficiency, grid, hour))
    return exposure


def cells_in_view(region: Region, grid: Grid, flashes: Flashes) -> Mask:
    """Return the cells in the source's field of view, or else in the region's, or all."""
    field_of_view = flashes.field_of_view or region.field_of_view
    return visible_cells(field_of_view, grid) if field_of_view else np.ones(grid.shape, bool)


def efficiency_on(source: str, grid: Grid, hour: datetime) -> Floats:
    """Return the share of flashes that are detected, or NaN where the file does not say."""
    values = layer_on("efficiency", source, grid, hour)
    out_of_range = values[(values < 0) | (values > 1 + 1e-6)]
    if out_of_range.size:
        worst = out_of_range[np.abs(out_of_range).argmax()]
        raise InputError(
            f"{source} has an efficiency of {worst:.4g}. Give the share of "
            "flashes that are detected, from 0 to 1, and not a percentage."
        )
    return values
