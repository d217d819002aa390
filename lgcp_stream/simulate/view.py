"""What ABI would see, worked out from the pixels down.

The pipeline goes the other way, from the cells up, so each checks the other's parallax.
"""

import numpy as np
import pyproj

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.goes.geometry import ALTITUDE, EARTH, Axis, Frame, Radii

PIXEL_RADIANS = 56e-6
# Band 13's pixels, as East scans them.
FULL_DISK = Frame(-75.0, Axis(0.151844, -PIXEL_RADIANS, 5424), Axis(-0.151844, PIXEL_RADIANS, 5424))
CONUS = Frame(-75.0, Axis(0.128212, -PIXEL_RADIANS, 1500), Axis(-0.101332, PIXEL_RADIANS, 2500))


def frame_over(lat: float, lon: float, pixels: int, satellite_lon: float = -75.0) -> Frame:
    """Return a square scan whose middle looks at a point on the ground."""
    anywhere = Axis(0.0, PIXEL_RADIANS, pixels)
    x, y = np.array(Frame(satellite_lon, anywhere, anywhere).projection(lon, lat)) / ALTITUDE
    half = anywhere.middle
    return Frame(
        satellite_lon, Axis(y + half, -PIXEL_RADIANS, pixels), Axis(x - half, PIXEL_RADIANS, pixels)
    )


def in_space(frame: Frame) -> Mask:
    """Return the pixels whose line of sight misses the Earth, which a real file leaves as fill."""
    y = frame.y.angles[:, None]
    x = frame.x.angles
    orbit = EARTH[0] + ALTITUDE
    north = (EARTH[0] / EARTH[1] * np.tan(y)) ** 2
    return np.tan(x) ** 2 / np.cos(y) ** 2 + north > EARTH[0] ** 2 / (orbit**2 - EARTH[0] ** 2)


def below_cloud_tops(frame: Frame, tops: Radii) -> tuple[Floats, Floats]:
    """Return the latitude and longitude beneath the cloud top that each pixel shows, or NaN."""
    height = ALTITUDE + EARTH[0] - tops[0]
    seen = pyproj.Proj(
        proj="geos", lon_0=frame.satellite_lon, h=height, a=tops[0], b=tops[1], sweep="x"
    )
    lon, lat = seen(*np.meshgrid(frame.x.angles * height, frame.y.angles * height), inverse=True)
    lat, lon = (np.where(np.isfinite(degrees), degrees, np.nan) for degrees in (lat, lon))
    # From a latitude on the cloud-top ellipsoid, through the geocentric one, to the Earth's.
    stretch = (tops[1] / tops[0] * EARTH[0] / EARTH[1]) ** 2
    return np.degrees(np.arctan(stretch * np.tan(np.radians(lat)))), lon
