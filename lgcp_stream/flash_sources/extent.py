"""Check that a source's flashes lie anywhere near a region, which catches mistaken coordinates."""

import numpy as np
import pyproj

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.flash_sources.protocol import Inventory
from lgcp_stream.grid import Grid
from lgcp_stream.region.geometry import whereabouts

# Distances beyond the grid's corners. A region that has had flashes before is allowed more.
_NEAR_KM = 100
_FAR_KM = 1000
_FAR_AFTER_FLASHES_KM = 3000
_SIDE_MARGIN_KM = 300
_SURROUNDING_KM = 5000  # flashes on all sides within this put a region inside the network
_LARGE_GRID_KM2 = 4e6  # a network's storms would be expected all over such a grid


def check_extent(name: str, inventory: Inventory, grid: Grid, had_flashes: bool) -> list[str]:
    """Refuse flashes that are all far from the grid. Return a remark if they may be misplaced."""
    lat, lon = inventory.lat, inventory.lon
    if not len(lat):
        return []
    bearings, km = _bearings_and_distances(grid, lat, lon)
    is_near = km.min() < (_FAR_KM if had_flashes else _NEAR_KM)
    if is_near or _surround(bearings[km < _SURROUNDING_KM]):
        if not _fill_small_part(grid, lat, lon):
            return []
        return [
            f"All of {name} lies at about {whereabouts(lon, lat)}, a small part of the region. "
            "The rest counts as observed, without lightning. If the table was cut to that area, "
            "give a --region inside it."
        ]

    mistake = _likely_mistake(grid, lat, lon)
    message = (
        f"{name} lies at about {whereabouts(lon, lat)}, some {round(km.min(), -2):,.0f} km from "
        f"the grid at latitude {grid.lat:g}, longitude {grid.lon:g}. "
        f"{mistake}Check the region and --columns."
    )
    limit_km = _FAR_AFTER_FLASHES_KM if had_flashes and not mistake else _FAR_KM
    if km.min() >= limit_km:
        raise InputError(message)
    return [message] if mistake else []


def _likely_mistake(grid: Grid, lat: Floats, lon: Floats) -> str:
    """Name a mistake without which the flashes would be near the grid, or return nothing."""
    corrections = {
        "The sign of the longitudes may be wrong: west is negative. ": (lat, -lon),
        "The sign of the latitudes may be wrong: south is negative. ": (-lat, lon),
        "Both signs may be wrong: west and south are negative. ": (-lat, -lon),
        "Latitude and longitude may be swapped. ": (lon, lat),
    }
    for mistake, corrected in corrections.items():
        _, km = _bearings_and_distances(grid, *corrected)
        if (km < _NEAR_KM).any():
            return mistake
    return ""


def _surround(bearings: Floats) -> bool:
    """Return whether no half of the compass is free of these bearings."""
    if len(bearings) <= 2:
        return False
    ordered = np.sort(bearings)
    return bool(np.diff(ordered, append=ordered[0] + 360).max() < 180)


def _bearings_and_distances(grid: Grid, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """Return bearings from the grid's centre, and km from the circle through its corners.

    A large grid's sides lie far inside that circle, so then the distance is from them.
    """
    centre = np.full(len(lat), grid.lon), np.full(len(lat), grid.lat)
    bearings, _, metres = pyproj.Geod(ellps="WGS84").inv(*centre, lon, lat)
    km = metres / 1e3
    half_sides = np.array(grid.shape) * grid.cell_km / 2
    offsets = km * np.abs([np.cos(np.radians(bearings)), np.sin(np.radians(bearings))])
    past_sides = np.hypot(*(offsets - half_sides[:, None] - _SIDE_MARGIN_KM).clip(min=0))
    past_corners = km - np.hypot(*half_sides)
    return bearings, np.maximum(past_corners, past_sides)


def _fill_small_part(grid: Grid, lat: Floats, lon: Floats) -> bool:
    """Return whether the positions span under a quarter of a large grid."""
    sides = np.array(grid.shape) * grid.cell_km
    x, y = grid.projection(lon, lat)
    on_grid = np.clip(np.transpose([y, x]) / 1e3, -sides / 2, sides / 2)
    observation_periods = np.ptp(on_grid, axis=0)
    return bool(sides.prod() > _LARGE_GRID_KM2 and observation_periods.prod() < sides.prod() / 4)
