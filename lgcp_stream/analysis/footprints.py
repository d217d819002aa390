"""Shares of a region's cells, in the form that `flash_probability` takes."""

from typing import Any

import xarray as xr

from lgcp_stream.analysis.grids.shares import cells_in_region

SPACE = ("y", "x")


def cut_to(results: xr.Dataset, given: Any, *names: str) -> tuple[xr.Dataset, xr.DataArray]:
    """Return some variables about a region, and the share of each cell's area that is in it."""
    cells = cells_in_region(results, given, *names)
    return cells.maps, cells.area_share
