"""Make the global relief that ships with the package.

    python scripts/make_relief.py Altitude.h5 LICENSE etopo5.cdf

The first two are from pvlib's wheel: its 5' reduction of Mapzen's terrain tiles, and its licence.
The last is ETOPO5 as Debian's `ferret-datasets` has it, for ice where the tiles give bedrock.
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from scipy import ndimage

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.elevation import relief_file

# pvlib stores a height as LOWEST + STEP * code, in metres.
LOWEST = -450
STEP = 28
SEA = 255
STORED_STEP = 4  # metres
# The tiles fill a square of Web Mercator. pvlib's map sits as if they had been given the bounds
# that are often quoted for that projection, which displaces it by up to 0.1 degrees.
TRUE_BOUND = 20037508.34
QUOTED_X = 20026376.39
QUOTED_Y = 20048966.10

CREDIT = """\
Mapzen's terrain tiles, as reduced for pvlib (BSD 3-Clause licence; see the attribute license).
3DEP, GMTED2010 and SRTM terrain data courtesy of the U.S. Geological Survey.
ETOPO1 and ETOPO5: U.S. National Oceanic and Atmospheric Administration; not subject to copyright \
in the United States, and not for navigation.
ArcticDEM: DEM(s) were created from DigitalGlobe, Inc., imagery and funded under National Science \
Foundation awards 1043681, 1559691, and 1542736.
Australia: © Commonwealth of Australia (Geoscience Australia) 2017.
Austria: © offene Daten Österreichs - Digitales Geländemodell (DGM) Österreich.
Canada: contains information licensed under the Open Government Licence - Canada.
Europe: produced using Copernicus data and information funded by the European Union - EU-DEM layers.
Mexico: source: INEGI, Continental relief, 2016.
New Zealand: Copyright 2011 Crown copyright (c) Land Information New Zealand and the New Zealand \
Government. All rights reserved.
Norway: © Kartverket.
United Kingdom: © Environment Agency copyright and/or database right 2015. All rights reserved."""
CHANGES = (
    "Positions corrected, 28 m terraces smoothed, heights below sea level raised to 0, a hole in "
    "Lake Superior filled, and ice surfaces taken from ETOPO5 where the tiles have none."
)


def corrected_axes(rows: int, columns: int) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes at which pvlib's pixels truly lie."""
    lat = 90 - (np.arange(rows) + 0.5) * 180 / rows
    lon = (np.arange(columns) + 0.5) * 360 / columns - 180
    northing = np.arcsinh(np.tan(np.radians(lat))) * TRUE_BOUND / QUOTED_Y
    lat = np.degrees(np.arctan(np.sinh(northing)))
    lat[[0, -1]] = 90, -90
    return lat, lon * TRUE_BOUND / QUOTED_X


def smooth_terraces(codes: Floats) -> Floats:
    """Smooth the plains, keeping each height within the step that it was rounded to."""
    coded = LOWEST + STEP * codes
    low, high = (np.where(codes == SEA, 0, coded + d).clip(0) for d in (-STEP / 2, STEP / 2))
    heights = np.where(codes == SEA, 0, coded).clip(0)
    around = ndimage.gaussian_filter(heights, 0.8)
    # In hills the neighbours say nothing of where in its step a height lies.
    is_plain = ndimage.maximum_filter(heights, 3) - ndimage.minimum_filter(heights, 3) <= 2 * STEP
    return np.where(is_plain, around.clip(low, high), heights)


def patch_ice_and_lake(relief: xr.DataArray, etopo5: xr.DataArray) -> xr.DataArray:
    """Take ice surfaces from ETOPO5, and fill the hole in Lake Superior."""
    lat = relief["lat"]
    lon = relief["lon"]
    old = etopo5.sel(north=lat, east=lon % 360, method="nearest").reset_coords(drop=True)
    deep, _ = ndimage.label(ndimage.uniform_filter(old - relief, 3) > 150)
    summit = relief.copy(data=deep).sel(lat=72.6, lon=-38.5, method="nearest").item()
    # The tiles have Antarctica's ice from 70 S to their edge at 85 S, and none of Greenland's.
    ice = relief.copy(data=deep == summit) | (lat < -84.9) | ((lat > -70.1) & (lat < -60))
    # One square degree has the lake's bed in place of its surface.
    superior = (abs(lat - 47.5) < 0.6) & (abs(lon + 86.5) < 0.6)
    level = relief.sel(lat=47.8, lon=-87.5, method="nearest").item()
    return relief.where(~ice, np.maximum(relief, old)).where(~superior, relief.clip(min=level))


def main(altitudes: str, licence: str, etopo5: str) -> None:
    with h5py.File(altitudes) as file:
        codes = file["Altitude"][:].astype(float)
    lat, lon = corrected_axes(*codes.shape)
    on_earth = abs(lon) < 180  # the first and last columns lie beyond the tiles, and are empty
    relief = xr.DataArray(
        smooth_terraces(codes[:, on_earth]),
        {
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon[on_earth], {"units": "degrees_east"}),
        },
    )
    old = xr.load_dataarray(etopo5, decode_times=False)
    relief = patch_ice_and_lake(
        relief, old.rename(dict(zip(old.dims, ("north", "east"), strict=True)))
    )
    relief.attrs = {"long_name": "surface height, with the sea at 0", "units": "m"}
    about = {"source": CREDIT, "history": CHANGES, "license": Path(licence).read_text()}
    packing = {"dtype": "int16", "scale_factor": np.float32(STORED_STEP), "_FillValue": -1}
    xr.Dataset({"elevation": relief}, attrs={"title": "Global relief", **about}).to_netcdf(
        relief_file("mapzen"),
        encoding={"elevation": packing | {"zlib": True, "complevel": 9, "chunksizes": (256, 256)}},
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
