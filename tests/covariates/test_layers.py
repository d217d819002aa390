"""Users' own covariates, from each kind of file into the store."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.covariates.layers import on_grid
from lgcp_stream.grid import Grid
from tests.support import NOON, REGION, at, backfill_here, write_storm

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


def in_utm():
    x, y = np.arange(2.5e5, 6e5, 5e3), np.arange(4e6, 3.7e6, -5e3)
    lon, lat = pyproj.Proj("EPSG:32614")(*np.meshgrid(x, y), inverse=True)
    return xr.DataArray(cape(lat, lon), {"y": y, "x": x}, name="z").rio.write_crs("EPSG:32614")


def hourly(hours):
    return (in_degrees() + xr.DataArray(10.0 * np.arange(hours), dims="valid")).assign_coords(
        valid=pd.date_range("2022-06-01T12", periods=hours, freq="h")
    ).rename("cape").assign_attrs(units="J kg-1")  # fmt: skip


WRITERS = {
    "degrees.nc": lambda path: xr.merge([in_degrees(), in_degrees().rename("cin") * 0]).to_netcdf(
        path
    ),
    "degrees.zarr": lambda path: in_degrees().T.to_zarr(path, consolidated=False),
    "degrees.tif": lambda path: (
        in_degrees().rename(lat="y", lon="x").rio.write_crs(4326).rio.to_raster(path)
    ),
    "utm.nc": lambda path: in_utm().to_netcdf(path),
    "utm.tif": lambda path: in_utm().rio.to_raster(path),
    "grid.csv": lambda path: in_degrees().to_dataframe().to_csv(path),
    "sites.csv": lambda path: in_degrees().to_dataframe().sample(150, random_state=0).to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_plane_comes_back_from_every_kind_of_file(name, tmp_path):
    WRITERS[name](tmp_path / name)
    with open_layer("cape", tmp_path / name) as layer:
        assert_allclose(on_grid(layer, GRID), cape(*GRID.lat_lon()), atol=0.1)
        assert np.isnan(on_grid(layer, Grid(-35, 80, 4, 8.0))).all()


def test_times_are_averaged_within_an_hour_and_held_for_their_own_step():
    series = hourly(3)
    for step, hour, shift in (
        ("30min", 0, 5),
        ("3h", 4, 10),
        ("3h", 8, 20),
        ("3h", 9, np.nan),
        ("1h", -1, np.nan),
    ):
        series["valid"] = pd.date_range("2022-06-01T12", periods=3, freq=step)
        with open_layer("cape", series) as layer:
            found = on_grid(layer, GRID, (at(hours=hour), at(hours=hour + 1)))
        assert_allclose(found - cape(*GRID.lat_lon()), shift, atol=0.1)


def test_the_pipeline_stores_own_covariates_and_takes_up_a_late_one(tmp_path):
    for hour in range(3):
        write_storm(tmp_path / "goes", at(hours=hour), files=1)
    hourly(2).to_netcdf(tmp_path / "cape.nc")
    (in_utm() ** 2).rio.to_raster(tmp_path / "h12.tif")
    own = {"cape": tmp_path / "cape.nc", "other": tmp_path / "h%H.tif"}
    store = tmp_path / "s.zarr"
    backfill_here(
        store, hours=3, **REGION, source=tmp_path / "goes", covariates="cape", covariate=own
    )
    results = lgcp.open_results(store)
    assert (results.term.values.tolist(), results.cape.units) == (
        ["intercept", "cape", "other"],
        "J kg-1",
    )
    assert_allclose(results.cape[1], cape(*GRID.lat_lon()) + 10, atol=0.1)
    assert results.coefficient.notnull().sum("term").values.tolist() == [3, 2, 1]
    assert "no values of cape, other" in results.note.item(2)

    (in_utm() ** 2).rio.to_raster(tmp_path / "h13.tif")
    assert [outcome.changed for outcome in backfill_here(store, hours=3)] == [False, True, False]
    assert lgcp.open_results(store).coefficient[1].notnull().all()


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        ("counts=two.nc:cape", "variable counts already"),
        ("a/b=two.nc", "cannot name"),
        ("z=two.nc", r"found cape, cin. Choose one as .*two\.nc:cape"),
        ("z=two.nc:cap", "Did you mean 'cape'"),
        ("z=far.nc", "no z in the region"),
        ("z=plane.nc", "no projection"),
        ("z=levels.nc", "at most one of standard dates"),
    ],
)
def test_unusable_covariates_are_refused_before_a_store_is_made(
    covariate, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_storm(tmp_path / "goes", NOON, files=1)
    WRITERS["degrees.nc"]("two.nc")
    in_degrees().assign_coords(lon=lambda grid: grid.lon - 180).to_netcdf("far.nc")
    in_utm().drop_vars("spatial_ref").drop_encoding().to_netcdf("plane.nc")
    in_degrees().expand_dims(level=[500, 850]).to_netcdf("levels.nc")
    with pytest.raises(lgcp.InputError, match=message):
        backfill_here("s.zarr", **REGION, source="goes", covariate=covariate)
    assert not (tmp_path / "s.zarr").exists()
