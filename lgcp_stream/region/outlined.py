"""The regions that `--region` names: the full disk, a box of degrees, and a polygon.

Each has the smallest grid that holds it, and is fitted in tiles if that grid is large.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import shapely

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid, equal_area
from lgcp_stream.region.base import Region
from lgcp_stream.region.field_of_view import GlmFieldOfView, visible_cells
from lgcp_stream.region.geometry import cell_shares, contains, projected
from lgcp_stream.region.tiles import Tile, partition

DISK = "disk"
MAX_CELLS = 3_000_000  # which a worker can take in 2 GB
# The grids and tiles of existing stores follow from these three, so they cannot change.
NAMED_BOXES = {"conus": (-125.0, 24.0, -66.0, 50.0)}
_DISK_KM = 12_560
_DISK_RADIUS_KM = 6830  # GLM's field of view lies within it


@dataclass(frozen=True)
class OutlinedRegion(Region):
    """A region with an outline. `text` is its canonical form, which the store keeps."""

    text: str

    has_outline: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _grid(self)  # refuses a region that is too large

    @property
    @abstractmethod
    def outline(self) -> Any:
        """The region as a shapely geometry in longitude and latitude."""

    @abstractmethod
    def bounding_grid(self) -> tuple[float, float, Floats]:
        """Return the centre's latitude and longitude, and the grid's height and width in km."""

    @property
    def grid(self) -> Grid:
        return _grid(self)

    def grid_at(self, centre_lat: float, centre_lon: float) -> Grid:
        return self.grid

    def options(self) -> dict[str, Any]:
        return {"region": self.text, "cell_km": self.cell_km}

    @property
    def cell_shares(self) -> Floats:
        return _cell_shares(self)

    @property
    def tiles(self) -> Sequence[Tile]:
        return _tiles(self)

    def overlaps(self, tile: Tile) -> bool:
        """Return whether some of the region lies in a tile's core."""
        return bool(self.cell_shares[tile.core].any())

    def contains(self, lat: Floats, lon: Floats) -> Mask:
        """Return which points lie in the region or on its outline."""
        return contains(self.outline, lon, lat, geographic=True)

    def count(self, grid: Grid, lat: Floats, lon: Floats) -> Floats:
        inside = self.contains(lat, lon)
        return grid.count(lat[inside], lon[inside])


@dataclass(frozen=True)
class Disk(OutlinedRegion):
    """GLM's whole field of view. A cell is wholly inside or wholly outside, as its centre is."""

    satellite_lon: float

    @property
    def field_of_view(self) -> GlmFieldOfView:
        return GlmFieldOfView(self.satellite_lon)

    @property
    def outline(self) -> Any:
        return self.field_of_view.outline()

    def bounding_grid(self) -> tuple[float, float, Floats]:
        return 0.0, self.satellite_lon, np.array([_DISK_KM, _DISK_KM])

    @property
    def cell_shares(self) -> Floats:
        return visible_cells(self.field_of_view, self.grid).astype(float)

    def overlaps(self, tile: Tile) -> bool:
        north, east = self.grid.axes()
        nearest_y = np.abs(north[tile.rows.core]).min()
        nearest_x = np.abs(east[tile.columns.core]).min()
        return bool(np.hypot(nearest_y, nearest_x) / 1e3 < _DISK_RADIUS_KM)

    def count(self, grid: Grid, lat: Floats, lon: Floats) -> Floats:
        return grid.count(lat, lon)  # whole cells are masked by their exposure


@dataclass(frozen=True)
class Box(OutlinedRegion):
    """A box of longitude and latitude. `text` is a name, or west,south,east,north."""

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return box_bounds(self.text)

    @property
    def outline(self) -> Any:
        return shapely.box(*self.bounds)

    def bounding_grid(self) -> tuple[float, float, Floats]:
        west, south, east, north = self.bounds
        lon, lat = np.meshgrid(np.linspace(west, east, 101), np.linspace(south, north, 101))
        return _grid_holding(self.bounds, lat, lon)

    def contains(self, lat: Floats, lon: Floats) -> Mask:
        west, south, east, north = self.bounds
        return (lat >= south) & (lat <= north) & ((lon - west) % 360 <= east - west)


@dataclass(frozen=True)
class Polygon(OutlinedRegion):
    """One or several polygons, with any holes. `text` is their WKT in longitude and latitude."""

    @property
    def outline(self) -> Any:
        return _from_wkt(self.text)

    def bounding_grid(self) -> tuple[float, float, Floats]:
        bounds = self.outline.bounds
        longer_side = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
        # An edge that is straight in degrees bulges in the projection.
        densified = shapely.segmentize(self.outline, longer_side / 1000)
        lon, lat = shapely.get_coordinates(densified).T
        return _grid_holding(bounds, lat, lon)


def box_bounds(text: str) -> tuple[float, float, float, float]:
    """Return a box's west, south, east and north. Across the date line, east is past 180."""
    west, south, east, north = NAMED_BOXES.get(text) or map(float, text.split(","))
    return west, south, west + (east - west) % 360, north


def is_wkt(text: str) -> bool:
    """Return whether a region's canonical text is a polygon's."""
    return text.startswith(("POLYGON", "MULTIPOLYGON"))


def describe_region(text: str) -> str:
    """Shorten a region's canonical text for a message, since a polygon's may be megabytes."""
    if not is_wkt(text):
        return text
    outline = _from_wkt(text)
    vertices = shapely.get_num_coordinates(outline)
    bounds = ",".join(f"{side:.6g}" for side in outline.bounds)
    return f"a polygon of {vertices:,} vertices within {bounds}"


def _grid_holding(bounds: Sequence[float], lat: Floats, lon: Floats) -> tuple[float, float, Floats]:
    west, south, east, north = bounds
    centre_lat = (south + north) / 2
    centre_lon = math.remainder((west + east) / 2, 360)
    x, y = equal_area(centre_lat, centre_lon)(lon, lat)
    return centre_lat, centre_lon, 2e-3 * np.array([np.abs(y).max(), np.abs(x).max()])


# Regions travel to the workers with every task, so what is derived from one is cached outside it.
_from_wkt = lru_cache(maxsize=4)(shapely.from_wkt)


@lru_cache(maxsize=16)
def _grid(region: OutlinedRegion) -> Grid:
    lat, lon, sides_km = region.bounding_grid()
    _check_size(region, sides_km)
    rows, columns = (math.ceil(side / region.cell_km) for side in sides_km)
    return Grid(lat, lon, (rows, columns), region.cell_km)


@lru_cache(maxsize=4)
def _cell_shares(region: OutlinedRegion) -> Floats:
    y, x = region.grid.axes()
    outline = projected(region.outline, region.grid.projection)
    return cell_shares(outline, x, y, region.cell_km * 1e3)


@lru_cache(maxsize=16)
def _tiles(region: OutlinedRegion) -> Sequence[Tile]:
    tiles = [tile for tile in partition(region.shape, region.cell_km) if region.overlaps(tile)]
    return tiles if len(tiles) > 1 else ()


def _check_size(region: OutlinedRegion, sides_km: Floats) -> None:
    if not sides_km.max() <= _DISK_KM:
        raise InputError(
            f"The region, {describe_region(region.text)}, is wider than a satellite's view "
            f"({_DISK_KM:,} km). Split it between stores."
        )
    cells = np.ceil(sides_km / region.cell_km).prod()
    if cells > MAX_CELLS:
        smallest_cell_km = math.ceil(10.02 * math.sqrt(sides_km.prod() / MAX_CELLS)) / 10
        raise InputError(
            f"The region, {describe_region(region.text)}, has {cells:,.0f} cells of "
            f"{region.cell_km:g} km, and the limit is {MAX_CELLS:,}. "
            f"Give --cell-km {smallest_cell_km:g} or more, or a smaller region."
        )
