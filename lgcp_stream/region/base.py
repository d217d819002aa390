"""The `Region` type, and the two regions that are simply a square of cells."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid
from lgcp_stream.region.field_of_view import FieldOfView
from lgcp_stream.region.tiles import OVERLAP, Tile

MAX_SQUARE_KM = 12_000


@dataclass(frozen=True)
class Region(ABC):
    """The area that a store or a forecast covers, on square cells that are `cell_km` wide."""

    cell_km: float

    # Whether the grid has cells outside the region, which are left blank in every map.
    has_outline: ClassVar[bool] = False

    @property
    @abstractmethod
    def grid(self) -> Grid | None:
        """The region's grid, or None if the grid moves from hour to hour."""

    @abstractmethod
    def grid_at(self, centre_lat: float, centre_lon: float) -> Grid:
        """Return the grid of a stored hour, given the centre that was recorded for it."""

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Return the user's options from which `region_from_options` makes this region."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and columns, which is the same in every hour."""
        return self.grid_at(0, 0).shape

    @property
    def sector(self) -> str | None:
        """The mesoscale sector that the grid follows, if there is one."""
        return None

    @property
    def field_of_view(self) -> FieldOfView | None:
        """The field of view that applies to flashes whose source states none."""
        return None

    @property
    def cell_shares(self) -> Floats:
        """The fraction of each cell's area that lies in the region."""
        return np.ones(self.shape)

    @property
    def tiles(self) -> Sequence[Tile]:
        """The tiles that are fitted apart. There are none if the grid is fitted whole."""
        return ()

    @property
    def fitted_shape(self) -> tuple[int, int]:
        """The shape of the grid that one fit takes: a tile's window, or else the whole grid."""
        if not self.tiles:
            return self.shape
        rows, columns = (side.stop - side.start + 2 * OVERLAP for side in self.tiles[0])
        return rows, columns

    def count(self, grid: Grid, lat: Floats, lon: Floats) -> Floats:
        """Return how many of the points in the region fall in each cell of its grid."""
        return grid.count(lat, lon)


@dataclass(frozen=True)
class Square(Region):
    """A square of `size` x `size` cells about a fixed centre."""

    lat: float
    lon: float
    size: int

    def __post_init__(self) -> None:
        _check_width(self.size, self.cell_km)

    @property
    def grid(self) -> Grid:
        return Grid(self.lat, self.lon, self.size, self.cell_km)

    def grid_at(self, centre_lat: float, centre_lon: float) -> Grid:
        return self.grid

    def options(self) -> dict[str, Any]:
        return {"lat": self.lat, "lon": self.lon, "size": self.size, "cell_km": self.cell_km}


@dataclass(frozen=True)
class Sector(Region):
    """A square of `size` x `size` cells that follows one of ABI's mesoscale sectors."""

    name: str
    size: int

    def __post_init__(self) -> None:
        _check_width(self.size, self.cell_km)

    @property
    def grid(self) -> None:
        return None

    def grid_at(self, centre_lat: float, centre_lon: float) -> Grid:
        return Grid(centre_lat, centre_lon, self.size, self.cell_km)

    def options(self) -> dict[str, Any]:
        return {"sector": self.name, "size": self.size, "cell_km": self.cell_km}

    @property
    def sector(self) -> str:
        return self.name


def _check_width(size: int, cell_km: float) -> None:
    if size * cell_km > MAX_SQUARE_KM:
        raise InputError(
            f"{size} cells of {cell_km:g} km are wider than a satellite's view "
            f"({MAX_SQUARE_KM:,} km). Lower --size or --cell-km."
        )
