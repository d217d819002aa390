"""Users' own covariates, from each kind of file into the store."""

from itertools import product
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401 (it adds .rio)
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.covariates import user
from lgcp_stream.covariates.layer_files import open_layer
from lgcp_stream.covariates.sampling import on_grid
from lgcp_stream.flows.summary import describe_outcomes
from lgcp_stream.grid import Grid
from tests.covariates.planes import GRID, cape, hourly, in_degrees
from tests.support import NOON, REGION, at, backfill_here, write_storm


def in_utm():
    x, y = np.arange(2.5e5, 6e5, 5e3), np.arange(4e6, 3.7e6, -5e3)
    lon, lat = pyproj.Proj("EPSG:32614")(*np.meshgrid(x, y), inverse=True)
    return xr.DataArray(cape(lat, lon), {"y": y, "x": x}, name="z").rio.write_crs("EPSG:32614")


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


def test_the_pipeline_stores_own_covariates_and_takes_up_a_late_one(tmp_path):
    for hour in range(3):
        write_storm(tmp_path / "goes", at(hours=hour), files=1)
    hourly(2).to_netcdf(tmp_path / "cape.nc")
    (in_utm() ** 2).rio.to_raster(tmp_path / "h12.tif")
    files = {"cape": tmp_path / "cape.nc", "other": tmp_path / "h%H.tif"}
    store = tmp_path / "s.zarr"
    with pytest.warns(lgcp.InputWarning, match="some or all of the") as told:
        backfill_here(
            store, hours=3, **REGION, source=tmp_path / "goes", covariates="cape", covariate=files
        )
    assert len(told) == 2  # once for each covariate, and not for each hour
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
        ("z=levels.nc", "found cape@500, cape@850. Choose one"),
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


@pytest.mark.filterwarnings("ignore:.*used at other times too", "ignore:Consolidated metadata")
@pytest.mark.parametrize("source", ["a.nc", "one-time.nc", "a.zarr", "*.nc"])
def test_a_static_layer_is_read_again_only_when_it_changes(source, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(user, "open_layer", lambda *given: opened.append(1) or open_layer(*given))
    path = tmp_path / source.replace("*", "a")
    for shift in (0, 7):
        layer = (hourly(1) if "time" in source else in_degrees()) + shift
        layer.to_zarr(path, mode="w") if "zarr" in source else layer.to_netcdf(path)
        for hour in range(3):
            found = user.user_covariate("cape", str(tmp_path / source), GRID, at(hours=hour))
            assert_allclose(found, cape(*GRID.lat_lon()) + shift, atol=0.1)
    assert len(opened) == 2


def test_a_table_is_parsed_once_for_all_its_hours_and_again_when_it_changes(tmp_path, monkeypatch):
    path, grid = tmp_path / "cape.csv", Grid(35, -100, 2, 8)
    monkeypatch.setattr(
        "lgcp_stream.tables.points.read_points", parse := Mock(wraps=lgcp.read_points)
    )

    def write(scale):
        places = product((34, 36), (-101, -99), (12, 13))
        rows = (f"{lat},{lon},2022-06-01T{h}:00Z,{scale * h}\n" for lat, lon, h in places)
        path.write_text("lat,lon,valid_time,cape\n" + "".join(rows))

    write(1)
    for hours in (0, 1):
        assert_allclose(user.layer_on("cape", str(path), grid, at(hours=hours)), 12 + hours)
    assert parse.call_count == 1
    write(10)
    assert_allclose(user.layer_on("cape", str(path), grid, NOON), 120)


def test_a_static_layers_one_time_is_told_once_it_is_far_off(tmp_path, recwarn):
    hourly(1).to_netcdf(tmp_path / "a.nc")
    user.layer_on("cape", str(tmp_path / "a.nc"), GRID, NOON)
    assert not recwarn
    user.layer_on("cape", str(tmp_path / "a.nc"), GRID, at(hours=5))
    assert "used at other times too" in str(recwarn.pop(lgcp.InputWarning).message)


def test_a_file_that_lacks_half_of_the_observed_cells_is_told(tmp_path, recwarn):
    in_degrees()[:20].to_netcdf(tmp_path / "north.nc")
    user.user_covariate("cape", str(tmp_path / "north.nc"), GRID, NOON, GRID.lat_lon()[0] > 35.2)
    assert not recwarn
    with pytest.warns(lgcp.InputWarning, match="Fits fill the gaps"):
        user.user_covariate("cape", str(tmp_path / "north.nc"), GRID, NOON)


def test_the_summary_tells_of_covariates_that_were_left_out(tmp_path):
    times = pd.date_range(NOON, at(hours=2), freq="5s", inclusive="left")
    pd.DataFrame({"time": times, "lat": 36.0, "lon": 139.0}).to_csv(tmp_path / "a.csv", index=False)
    xr.DataArray(np.ones((2, 2)), {"lat": [30, 40], "lon": [130, 150]}).to_netcdf(tmp_path / "a.nc")
    options = {"lat": 36, "lon": 139, "size": 6, "covariates": "elevation", "elevation": "etopo5"}
    options |= {"flashes": tmp_path / "a.csv", "covariate": {"flat": tmp_path / "a.nc"}}
    summary = describe_outcomes(backfill_here(tmp_path / "s.zarr", hours=2, **options))
    assert "elevation was left out of every hour: it is known in under a quarter" in summary
    assert "--elevation" in summary
    assert "flat was left out of every hour: it is constant" in summary
    assert "left out of" in describe_outcomes(backfill_here(tmp_path / "s.zarr", hours=2))
