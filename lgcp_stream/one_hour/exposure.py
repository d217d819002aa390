"""How much of each cell's lightning an hour could have seen, and what it saw there."""

from dataclasses import replace
from datetime import datetime
from functools import lru_cache

import numpy as np
import shapely

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.covariates.own import layer_on
from lgcp_stream.errors import InputError
from lgcp_stream.extent import DISK, box_of
from lgcp_stream.goes.geometry import in_glm_view
from lgcp_stream.grid import Grid
from lgcp_stream.one_hour.lightning import Lightning
from lgcp_stream.regions import cell_shares, projected
from lgcp_stream.settings import Settings


def as_seen(settings: Settings, lightning: Lightning) -> Lightning:
    """A table knows no field of view, but the disk is one."""
    if settings.region == DISK and np.isnan(lightning.satellite_lon):
        return replace(lightning, satellite_lon=settings.satellite_lon)
    return lightning


def exposure_on(settings: Settings, grid: Grid, lightning: Lightning, hour: datetime) -> Floats:
    """In km2 h."""
    exposure = region_shares(settings, grid) * (grid.cell_area * lightning.coverage)
    if not np.isnan(satellite_lon := as_seen(settings, lightning).satellite_lon):
        exposure *= in_view(grid, satellite_lon)
    if settings.efficiency:
        exposure *= np.nan_to_num(efficiency_on(settings.efficiency, grid, hour))
    return exposure


def counts_on(settings: Settings, grid: Grid, lightning: Lightning) -> Floats:
    """A cell on the edge of a box counts only the flashes inside it."""
    lat, lon = lightning.lat, lightning.lon
    if settings.region not in (None, DISK):
        west, south, east, north = box_of(str(settings.region))
        inside = (lat >= south) & (lat <= north) & ((lon - west) % 360 <= east - west)
        lat, lon = lat[inside], lon[inside]
    return grid.count(lat, lon)


def region_shares(settings: Settings, grid: Grid) -> Floats:
    """The part of each cell that belongs to the store's region."""
    if settings.region == DISK:
        return in_view(grid, settings.satellite_lon).astype(float)
    return _box_shares(settings.region, grid) if settings.region else np.ones(grid.shape)


@lru_cache(maxsize=4)
def in_view(grid: Grid, satellite_lon: float) -> Mask:
    return grid.mask(lambda lat, lon: in_glm_view(lat, lon, satellite_lon))


@lru_cache(maxsize=4)
def _box_shares(region: str, grid: Grid) -> Floats:
    y, x = grid.axes()
    outline = projected(shapely.box(*box_of(region)), grid.projection)
    return cell_shares(outline, x, y, grid.cell_km * 1e3)


def efficiency_on(source: str, grid: Grid, hour: datetime) -> Floats:
    """The share of flashes that are detected; NaN where the file does not say."""
    values = layer_on("efficiency", source, grid, hour)
    if (wrong := values[(values < 0) | (values > 1 + 1e-6)]).size:
        raise InputError(
            f"{source} has an efficiency of {wrong[np.abs(wrong).argmax()]:.4g}. Give the share of "
            "flashes that are detected, from 0 to 1, and not a percentage."
        )
    return values
