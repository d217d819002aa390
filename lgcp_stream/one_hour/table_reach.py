"""Whether a table's flashes have anything to do with a region."""

import numpy as np
import pyproj

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid
from lgcp_stream.one_hour.flash_table import FlashTable
from lgcp_stream.regions import whereabouts

# Beyond the grid's corners. A region that has had flashes before is given the benefit of the doubt.
FAR_KM, FAR_IF_PROVEN_KM = 1000, 3000
_NEAR_KM = 100
_SIDES_KM, _LARGE_KM2 = 300, 4e6
_AROUND_KM = 5000  # flashes on all sides within this put a region in the network's reach


def check_reach(table: FlashTable, grid: Grid, proven: bool) -> list[str]:
    """Refuse a table that is far away. One that may only be misplaced gets a remark."""
    lat, lon = (np.argwhere(table.rows.reach) - [90.0, 180.0]).T
    if not len(lat):
        return []
    bearings, km = _seen_from(grid, lat, lon)
    around = np.sort(bearings[km < _AROUND_KM])
    surrounded = len(around) > 2 and np.diff(around, append=around[0] + 360).max() < 180
    if km.min() < (FAR_KM if proven else _NEAR_KM) or surrounded:
        part = (
            f"All of {table.collection.name} lies at about {whereabouts(lon, lat)}, a small part "
            "of the region. The rest counts as observed, without lightning. If the table was cut "
            "to that area, give a --region inside it."
        )
        return [part] * _is_small_part(grid, lat, lon)
    slips = {
        "The sign of the longitudes may be wrong: west is negative.": (lat, -lon),
        "The sign of the latitudes may be wrong: south is negative.": (-lat, lon),
        "Both signs may be wrong: west and south are negative.": (-lat, -lon),
        "Latitude and longitude may be swapped.": (lon, lat),
    }
    likely = [
        text for text, place in slips.items() if (_seen_from(grid, *place)[1] < _NEAR_KM).any()
    ]
    message = (
        f"{table.collection.name} lies at about {whereabouts(lon, lat)}, some "
        f"{round(km.min(), -2):,.0f} km from the grid at latitude {grid.lat:g}, longitude "
        f"{grid.lon:g}. {' '.join([*likely[:1], 'Check the region and --columns.'])}"
    )
    if km.min() >= (FAR_IF_PROVEN_KM if proven and not likely else FAR_KM):
        raise InputError(message)
    return [message] * bool(likely)


def _seen_from(grid: Grid, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """Bearings from its centre, and distances from the circle through its corners.

    A large grid's sides lie far inside that circle, so then the distance is from them.
    """
    centre = np.full(len(lat), grid.lon), np.full(len(lat), grid.lat)
    bearings, _, metres = pyproj.Geod(ellps="WGS84").inv(*centre, lon, lat)
    km, half = metres / 1e3, np.array(grid.shape) * grid.cell_km / 2
    offsets = km * np.abs([np.cos(np.radians(bearings)), np.sin(np.radians(bearings))])
    past_sides = np.hypot(*(offsets - half[:, None] - _SIDES_KM).clip(min=0))
    return bearings, np.maximum(km - np.hypot(*half), past_sides)


def _is_small_part(grid: Grid, lat: Floats, lon: Floats) -> bool:
    """Of a grid so large that one table's storms would be expected all over it."""
    sides = np.array(grid.shape) * grid.cell_km
    x, y = grid.projection(lon, lat)
    spans = np.ptp(np.clip(np.transpose([y, x]) / 1e3, -sides / 2, sides / 2), axis=0)
    return bool(sides.prod() > _LARGE_KM2 and spans.prod() < sides.prod() / 4)
