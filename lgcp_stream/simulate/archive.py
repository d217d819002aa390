"""An archive of GLM and mesoscale ABI files whose hourly lightning follows the model exactly."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import softmax

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.goes.geometry import lightning_ellipsoid
from lgcp_stream.grid import Grid, block_means
from lgcp_stream.hours import HOUR
from lgcp_stream.simulate.files import GLM_FILE_SPAN, write_abi, write_glm
from lgcp_stream.simulate.reference_field import gaussian_field
from lgcp_stream.simulate.storms import Storms
from lgcp_stream.simulate.view import below_cloud_tops, frame_over

# Of covariates standardised within each hour, for flashes per km2 per hour.
COEFFICIENTS = {"intercept": -9.0, "cloud_growth": -0.3, "cloud_top": -2.3, "elevation": 0.4}
FIELD_VARIANCE = 0.5
FIELD_ALPHA = 8.0
LAT = 35.0
LON = -100.0  # the southern Great Plains, which slope up to the west
SECTOR_DRIFT = 0.4  # degrees east from each hour to the next
_RASTER_KM = 4.0
_E_FOLDING_KELVIN = 10.0  # a minute with a top so much colder has e times the flashes


def simulate_archive(
    root: Path, start: datetime, hours: int, size: int = 125, seed: int = 0
) -> xr.Dataset:
    """Write GOES-16's files, and return the true `intensity` and `coefficient` of each hour.

    The truth is on the grids of `size` cells of 8 km that follow sector M1.
    """
    rng = np.random.default_rng(seed)
    raster = Grid(LAT, LON, int((size * 8 * 1.7 + 80 * hours) / _RASTER_KM), _RASTER_KM)
    storms = Storms.draw(rng, raster.shape[0] * _RASTER_KM, hours)
    intensities = []
    flashes = []
    for index in range(hours):
        hour = start + index * HOUR
        grid = Grid(LAT, LON + index * SECTOR_DRIFT, size, 8.0)
        frame = frame_over(grid.lat, grid.lon, pixels=int(4.6 * size))  # to hold the corners
        at_pixels = _sampler(raster, *below_cloud_tops(frame, lightning_ellipsoid(hour)))
        in_cells = _sampler(raster, *grid.lat_lon(2))
        minutes = []
        for minute in range(60):
            kelvin = storms.kelvin(raster.axes()[0] / 1e3, index + minute / 60)
            write_abi(root, hour + timedelta(minutes=minute, seconds=28), frame, at_pixels(kelvin))
            minutes.append(block_means(in_cells(kelvin), 2))
        intensities.append(_intensity(rng, grid, np.array(minutes)))
        flashes.append(_scatter(rng, grid, intensities[-1], np.array(minutes), index))
    _write_flashes(rng, root, start, hours, np.concatenate(flashes, axis=1))

    times = np.datetime64(start.replace(tzinfo=None), "ns") + np.arange(hours).astype(
        "timedelta64[h]"
    )
    y, x = grid.axes()
    return xr.Dataset(
        {
            "intensity": (("time", "y", "x"), intensities),
            "coefficient": ("term", list(COEFFICIENTS.values())),
        },
        coords={"time": times, "term": list(COEFFICIENTS), "y": y, "x": x},
        attrs={"title": "Simulated"},
    )


def _sampler(raster: Grid, lat: Floats, lon: Floats) -> Callable[[Floats], Floats]:
    """Return bilinear interpolation from the raster to fixed positions, as a sparse matrix."""
    x, y = raster.projection(lon.ravel(), lat.ravel())
    side = raster.shape[0]
    position = (np.array([y, x]) - raster.axes()[0][0]) / (raster.cell_km * 1e3)
    position = position.clip(0, side - 1)
    corner = np.minimum(np.nan_to_num(position).astype(int), side - 2)
    up, right = position - corner
    weights = np.c_[(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right]
    cells = (corner[0] * side + corner[1])[:, None] + [0, 1, side, side + 1]
    row_starts = np.arange(0, cells.size + 1, 4)
    matrix = sparse.csr_array((weights.ravel(), cells.ravel(), row_starts), (len(x), side**2))
    return lambda values: (matrix @ values.ravel()).reshape(lat.shape)


def _intensity(rng: np.random.Generator, grid: Grid, minutes: Floats) -> Floats:
    windows = minutes.reshape(6, 10, *grid.shape)
    covariates = {
        "cloud_growth": (windows[:, -1] - windows[:, 0]).mean(axis=0),
        "cloud_top": windows.mean(axis=1).min(axis=0),
        "elevation": elevation_on(grid),
    }
    trend = sum(COEFFICIENTS[name] * (x - x.mean()) / x.std() for name, x in covariates.items())
    return np.exp(
        COEFFICIENTS["intercept"]
        + trend
        + gaussian_field(rng, grid.shape, FIELD_VARIANCE, FIELD_ALPHA)
    )


def _scatter(
    rng: np.random.Generator, grid: Grid, intensity: Floats, minutes: Floats, index: int
) -> Floats:
    """Draw the flashes, as rows of seconds since the archive's start, latitude and longitude."""
    counts = rng.poisson(intensity * grid.cell_area * softmax(-minutes / _E_FOLDING_KELVIN, axis=0))
    minute, *cells = np.repeat(np.nonzero(counts), counts[counts > 0], axis=1)
    y, x = (
        axis[cell] + rng.uniform(-500, 500, len(cell)) * grid.cell_km
        for axis, cell in zip(grid.axes(), cells, strict=True)
    )
    lon, lat = grid.projection(x, y, inverse=True)
    return np.array([3600 * index + 60 * (minute + rng.random(len(lat))), lat, lon])


def _write_flashes(
    rng: np.random.Generator, root: Path, start: datetime, hours: int, flashes: Floats
) -> None:
    seconds, lat, lon = flashes
    span = GLM_FILE_SPAN.total_seconds()
    # A flash is filed when it ends, so some begin before their file does, or in the hour before.
    filed = (seconds + rng.uniform(0, 1.2, len(seconds))) // span
    for number in range(hours * (HOUR // GLM_FILE_SPAN) + 1):
        in_file = filed == number
        write_glm(
            root,
            start + number * GLM_FILE_SPAN,
            seconds[in_file] - number * span,
            lat[in_file],
            lon[in_file],
        )
