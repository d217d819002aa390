"""Make the elevation file that ships with the package.

    python scripts/cut_etopo5.py etopo5.cdf

The input is any NetCDF copy of ETOPO5, such as the one in Debian's `ferret-datasets` package.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from lgcp_stream.covariates.elevation import BUILT_IN
from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.covariates.layers import Raster

PER_DEGREE = 12
# GLM's views from 75 W and 137 W, with room for a grid that is centred near their edge.
LATITUDES = np.arange(-66 * PER_DEGREE, 66 * PER_DEGREE + 1) / PER_DEGREE
LONGITUDES = np.arange(145 * PER_DEGREE, 360 * PER_DEGREE) / PER_DEGREE


def main(original: Path) -> None:
    with open_layer("elevation", original) as file:
        assert isinstance(file, Raster)
        (values,) = file.read(np.arange(1), np.arange(len(file.y)), np.arange(len(file.x)))
    relief = xr.DataArray(values, {"lat": file.y, "lon": file.x % 360}).sortby("lon")
    # Some copies' longitudes drift by a few thousandths of a degree from the true nodes.
    heights = relief.sel(lat=LATITUDES, lon=LONGITUDES, method="nearest", tolerance=0.01)
    attrs = {"long_name": "surface height, with the sea at 0", "units": "m"}
    xr.Dataset(
        {"elevation": (("lat", "lon"), heights.clip(min=0).to_numpy().astype("int16"), attrs)},
        coords={
            "lat": ("lat", LATITUDES, {"units": "degrees_north"}),
            "lon": ("lon", LONGITUDES, {"units": "degrees_east"}),
        },
        attrs={
            "title": "ETOPO5 within the view of GOES East and West",
            "source": "ETOPO5, NOAA National Geophysical Data Center (1988). Not for navigation.",
        },
    ).to_netcdf(
        BUILT_IN, encoding={"elevation": {"zlib": True, "complevel": 9, "chunksizes": (256, 256)}}
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
