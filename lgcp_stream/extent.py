"""What `--region` names: GLM's view or a box of degrees, and the grid that holds it."""

import math
from functools import lru_cache

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid, equal_area

Box = tuple[float, float, float, float]  # west, south, east, north, with east beyond west

DISK = "disk"
MOST_CELLS = 3_000_000  # which a worker can take in 2 GB
# Stores' grids follow from these two, so they cannot change.
_DISK_KM = 12_560
_BOXES = {"conus": (-125.0, 24.0, -66.0, 50.0)}
_REMEDY = "Give disk, conus, or west,south,east,north in degrees, such as -98,27,-94,31."


def spelled(given: object) -> str:
    """A region in its one canonical form."""
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    text = text.strip("()[] ").lower().replace("\u2212", "-")
    if text == DISK or text in _BOXES:
        return text
    try:
        west, south, east, north = map(float, text.replace(",", " ").split())
    except ValueError:
        raise InputError(f"{text[:200]!r} is not a region. {_REMEDY}") from None
    if not (-90 <= south < north <= 90 and abs(west) <= 360 and abs(east) <= 360):
        raise InputError(f"The sides of region {text} are out of order or range. {_REMEDY}")
    if not 0 < (width := (east - west) % 360) <= 180:
        raise InputError(
            f"Region {text} runs {width:g} degrees east from its west side. It must be over 0, "
            f"and at most 180. {_REMEDY}"
        )
    sides = math.remainder(west, 360), south, math.remainder(east, 360), north
    return ",".join(f"{side + 0.0:.10g}" for side in sides)


def box_of(region: str) -> Box:
    west, south, east, north = _BOXES.get(region) or map(float, region.split(","))
    return west, south, west + (east - west) % 360, north


@lru_cache(maxsize=16)
def grid_over(region: str, satellite_lon: float, cell_km: float) -> Grid:
    if region == DISK:
        lat, lon, km = 0.0, satellite_lon, np.array([_DISK_KM, _DISK_KM])
    else:
        west, south, east, north = box_of(region)
        lat, lon = (south + north) / 2, math.remainder((west + east) / 2, 360)
        inside = np.meshgrid(np.linspace(west, east, 101), np.linspace(south, north, 101))
        x, y = equal_area(lat, lon)(inside[0], inside[1])
        km = 2e-3 * np.abs([y, x]).max(axis=(1, 2))
    _check_size(region, km, cell_km)
    rows, columns = (math.ceil(side / cell_km) for side in km)
    return Grid(lat, lon, (rows, columns), cell_km)


def _check_size(region: str, km: Floats, cell_km: float) -> None:
    if km.max() > _DISK_KM:
        raise InputError(
            f"Region {region} is {km.max():,.0f} km across, which is wider than a satellite's "
            f"view ({_DISK_KM:,} km). Split it between stores."
        )
    if (cells := np.ceil(km / cell_km).prod()) > MOST_CELLS:
        enough = math.ceil(10.02 * math.sqrt(km.prod() / MOST_CELLS)) / 10
        raise InputError(
            f"Region {region} has {cells:,.0f} cells of {cell_km:g} km, and the limit is "
            f"{MOST_CELLS:,}. Give --cell-km {enough:g} or more, or a smaller region."
        )
