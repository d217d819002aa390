import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from lgcp_stream import InputError
from lgcp_stream.covariates.elevation import BUILT_IN, elevation_on
from lgcp_stream.grid import Grid
from tests.support import DATA, needs_data


@pytest.mark.parametrize(
    ("lat", "lon", "low", "high"),
    [
        (39.35, -101.05, 900, 1050),
        (-20.1, -67.6, 3600, 3950),
        (-3.1, -60.0, 1, 120),
        (25, -90, 0, 0),
        (5, 180, 0, 0),
    ],
    ids=["Kansas", "Salar de Uyuni", "Manaus", "Gulf of Mexico", "date line"],
)
def test_known_heights(lat, lon, low, high):
    assert low <= elevation_on(Grid(lat, lon, 3, 8.0)).mean() <= high


def test_the_built_in_file_is_small_and_credited():
    assert BUILT_IN.stat().st_size < 3_000_000
    with xr.open_dataset(BUILT_IN) as file:
        assert "NOAA" in file.source


@pytest.mark.parametrize("centre", [-100.0, 179.9, 20.0])
@pytest.mark.parametrize(
    ("first_lon", "names"),
    [(-180, ("lat", "lon")), (0, ("y", "x")), (20, ("Latitude", "Longitude"))],
)
def test_a_users_file_in_any_convention(centre, first_lon, names, tmp_path):
    def height(lat, lon):
        return 2000 + 30 * lat + 900 * np.sin(np.radians(3 * lon))

    lat, lon = np.linspace(60, -60, 241), first_lon + np.linspace(0, 360, 721)
    relief = xr.DataArray(
        height(lat[:, None], lon), dict(zip(names, (lat, lon), strict=True)), names
    )
    relief.T.to_dataset(name="z").to_netcdf(tmp_path / "relief.nc", format="NETCDF3_CLASSIC")
    grid = Grid(20.0, centre, 30, 20.0)
    assert_allclose(elevation_on(grid, tmp_path / "relief.nc"), height(*grid.lat_lon()), atol=0.2)


@needs_data
def test_a_real_coarse_file_agrees_with_the_built_in_one():
    grid = Grid(29.0, -96.0, 125, 8.0)
    coarse = elevation_on(grid, DATA / "elevation" / "etopo60.cdf")
    assert np.corrcoef(coarse.ravel(), elevation_on(grid).ravel())[0, 1] > 0.95


def test_unusable_files_are_explained(tmp_path):
    (tmp_path / "text.nc").write_text("heights")
    xr.Dataset({"z": ("station", [1.0])}).to_netcdf(tmp_path / "stations.nc")
    for name, cause in (("absent", "No such file"), ("text", "format"), ("stations", "one grid")):
        with pytest.raises(InputError, match=rf"{name}\.nc.*{cause}"):
            elevation_on(Grid(0, 0, 2, 8.0), tmp_path / f"{name}.nc")
