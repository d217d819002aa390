"""Surface height from a relief file."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import DEFAULT_RELIEF, RELIEFS
from lgcp_stream.covariates.classes import as_numbers
from lgcp_stream.covariates.formats.positions import metres_in
from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.covariates.layers import Raster
from lgcp_stream.covariates.sampling import on_grid
from lgcp_stream.grid import Grid

_GRAVITY = 9.80665  # weather models give their relief as geopotential


def relief_file(relief: str) -> Path:
    """Return the path of an elevation file, given its path or the name of a packaged one."""
    return (
        Path(__file__).parents[1] / "data" / f"{relief}.nc" if relief in RELIEFS else Path(relief)
    )


def elevation_on(grid: Grid, relief: str = DEFAULT_RELIEF) -> Floats:
    """Return each cell's mean height in metres, with the sea at 0; NaN where the file has none."""
    file = relief_file(relief)
    return _elevation_on(grid, file, file.stat().st_mtime_ns if file.exists() else 0).copy()


@lru_cache(maxsize=4)
def _elevation_on(grid: Grid, file: Path, modified: int) -> Floats:
    with open_layer("elevation", file, recoding=as_numbers) as relief:
        if isinstance(relief, Raster):  # before interpolating, or the sea bed would drown the coast
            relief = replace(relief, floor=0.0)
        units = str(relief.units).replace("*", "").replace("^", "")
        metres = 1 / _GRAVITY if units in ("m2 s-2", "m2/s2") else metres_in(units) or 1.0
        return np.maximum(on_grid(relief, grid), 0.0) * metres
