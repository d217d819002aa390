"""Where things lie as a geostationary satellite sees them."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pyproj

from lgcp_stream.arrays import Floats, Mask

Radii = tuple[float, float]  # equatorial and polar, in metres

EARTH: Radii = (6378137.0, 6356752.31414)
ALTITUDE = 35786023.0


@dataclass(frozen=True)
class Axis:
    """Evenly spaced scan angles of pixel centres, in radians."""

    first: float
    step: float
    count: int

    @property
    def angles(self) -> Floats:
        return self.first + self.step * np.arange(self.count)

    @property
    def middle(self) -> float:
        return self.first + self.step * (self.count - 1) / 2


@dataclass(frozen=True)
class Frame:
    """The part of ABI's fixed grid that a scan covers."""

    satellite_lon: float
    y: Axis
    x: Axis

    @property
    def projection(self) -> pyproj.Proj:
        return pyproj.Proj(
            proj="geos", lon_0=self.satellite_lon, h=ALTITUDE, a=EARTH[0], b=EARTH[1], sweep="x"
        )

    def ground(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Return the latitude and longitude where lines of sight meet the ground, or else NaN."""
        lon, lat = self.projection(x * ALTITUDE, y * ALTITUDE, inverse=True)
        return np.where(np.isfinite(lat), lat, np.nan), np.where(np.isfinite(lon), lon, np.nan)


def lightning_ellipsoid(time: datetime) -> Radii:
    """Return GLM's lightning ellipsoid: 6 km up at the poles, and 14 or 16 km at the equator."""
    return (6394140.0 if time < datetime(2018, 10, 15, tzinfo=UTC) else 6392137.0), 6362755.0


def scan_angles(
    lat: Floats, lon: Floats, satellite_lon: float, surface: Radii
) -> tuple[Floats, Floats]:
    """Return the (y, x) at which a surface above each ground position is seen; NaN
    behind the limb.
    """
    geocentric = np.arctan((EARTH[1] / EARTH[0]) ** 2 * np.tan(np.radians(lat)))
    cosine = np.cos(geocentric)
    sine = np.sin(geocentric)
    relative_lon = np.radians(lon - satellite_lon)
    radius = 1 / np.hypot(cosine / surface[0], sine / surface[1])
    toward = radius * cosine * np.cos(relative_lon)
    east = radius * cosine * np.sin(relative_lon)
    north = radius * sine
    orbit = EARTH[0] + ALTITUDE
    depth = np.where(toward * orbit > surface[0] ** 2, orbit - toward, np.nan)
    return np.arctan(north / depth), np.arctan(east / np.hypot(depth, north))


def in_glm_view(lat: Floats, lon: Floats, satellite_lon: float) -> Mask:
    """Return which positions are in GLM's field of view.

    That is a circle about 16 degrees wide, cut by a square about 15 degrees wide. The limits here
    are slightly wider, since real flashes are reported out to 8.25 and 7.53 degrees from the axis.
    The bounds that the files state are far too wide.
    """
    y, x = np.degrees(scan_angles(lat, lon, satellite_lon, EARTH))
    return (np.hypot(x, y) <= 8.3) & (np.maximum(np.abs(x), np.abs(y)) <= 7.6)


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Return unit vectors from the centre of a spherical Earth, along a new last axis."""
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
