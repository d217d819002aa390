"""An invented field that is linear in latitude and longitude, and so interpolates exactly."""

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.covariates.sampling import on_grid
from lgcp_stream.grid import Grid
from tests.support import at

GRID = Grid(35, -100, 12, 8.0)


def cape(lat, lon):
    return 1000 + 300 * (lat - 35) - 200 * (lon + 100)


def in_degrees():
    lat, lon = (
        xr.DataArray(np.linspace(37, 33, 41), dims="lat"),
        xr.DataArray(np.linspace(258, 262, 41), dims="lon"),
    )
    return (
        cape(lat, lon - 360)
        .assign_coords(lat=lat, lon=lon)
        .assign_attrs(units="J kg-1")
        .rename("cape")
    )


def hourly(hours):
    return (in_degrees() + xr.DataArray(10.0 * np.arange(hours), dims="valid")).assign_coords(
        valid=pd.date_range("2022-06-01T12", periods=hours, freq="h")
    ).rename("cape").assign_attrs(units="J kg-1")  # fmt: skip


def excess(source, hour=0, hours=1):
    """Of what is read over the plane, in hours counted from noon."""
    with open_layer("cape", source) as layer:
        found = on_grid(layer, GRID, (at(hours=hour), at(hours=hour + hours)))
    return found - cape(*GRID.lat_lon())
