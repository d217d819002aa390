import dask.array
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import xarray as xr
from compliance_checker.suite import CheckSuite
from dask.core import flatten
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.analysis.formats import csv, geotiff


def cf_complaints(path):
    """The IOOS checker's, less its advice to put `term` before `time`."""
    CheckSuite.load_all_available_checkers()
    suite = CheckSuite()
    with suite.load_dataset(str(path)) as dataset:
        found, _ = suite.run_all(dataset, ["cf:1.11"], skip_checks=["check_dimension_order"])[
            "cf:1.11"
        ]
    assert len(found) > 10
    return [text for result in found if result.value[0] < result.value[1] for text in result.msgs]


@pytest.mark.parametrize("kind", ["fixed", "following"])
def test_netcdf_holds_everything_and_passes_the_cf_check(kind, request, tmp_path):
    results = lgcp.open_results(request.getfixturevalue(kind), gaps=True)
    lgcp.export(results, tmp_path / "all.nc")
    assert cf_complaints(tmp_path / "all.nc") == []
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "all.nc").set_coords("crs"), results)


@pytest.mark.parametrize("kind", ["fixed", "following"])
def test_the_store_s_own_metadata_passes_the_cf_check(kind, request, tmp_path):
    bare = xr.open_zarr(request.getfixturevalue(kind), chunks=None, decode_cf=False)
    hours = bare.isel(time=np.flatnonzero(bare.table_status)).load().drop_encoding()
    hours = hours.assign(
        {n: x.astype(object) for n, x in hours.variables.items() if x.dtype.kind == "T"}
    )
    for name in ("status", "table_status"):  # JSON has no types of integer
        hours[name].attrs["flag_masks"] = np.int16(hours[name].flag_masks)
    hours.to_netcdf(
        tmp_path / "bare.nc", encoding={name: {"_FillValue": None} for name in ("x", "y")}
    )
    assert cf_complaints(tmp_path / "bare.nc") == []


def test_rioxarray_finds_the_projection(fixed):
    for dataset in (lgcp.open_results(fixed), xr.open_zarr(fixed, decode_coords="all")):
        x, y = pyproj.Proj(dataset.intensity.rio.crs)(dataset.lon.values, dataset.lat.values)
        assert_allclose([x[0], y[:, 0]], [dataset.x, dataset.y], atol=0.01)


@pytest.mark.parametrize("kind", ["fixed", "following"])
def test_a_geotiff_puts_each_value_in_its_place(kind, request, tmp_path):
    results = lgcp.open_results(request.getfixturevalue(kind))
    lgcp.export(results.isel(time=[1] if kind == "following" else [1, 2]), tmp_path / "hour.tif")
    hour = results.isel(time=1)
    with rioxarray.open_rasterio(tmp_path / "hour.tif") as tiff:
        x, y = pyproj.Proj(tiff.rio.crs)(hour.lon.values, hour.lat.values)
        found = tiff[0].sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest", tolerance=5)
        assert_allclose(found, hour.intensity)
        assert (tiff.y.diff("y") < 0).all()


def test_a_refused_export_leaves_the_old_file(following, tmp_path):
    (tmp_path / "old.tif").write_text("old")
    with pytest.raises(lgcp.InputError, match="one hour to each"):
        lgcp.export(lgcp.open_results(following), tmp_path / "old.tif")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_of_maps_of_series_and_of_words_that_look_like_formulas(fixed, tmp_path):
    results, path = lgcp.open_results(fixed), tmp_path / "t.csv"
    lgcp.export(results, path, ["counts", "intensity"])
    cells = pd.read_csv(path, parse_dates=["time"]).set_index(["time", "y", "x"]).to_xarray()
    assert_allclose(cells.intensity, results.intensity, rtol=1e-6)
    assert_allclose(cells.lat[0], results.lat)
    lgcp.export(lgcp.daily(lgcp.total_in(results)), path)
    assert pd.read_csv(path)["counts"].tolist() == [240, 60]
    fit = lgcp.fit(results.counts[0], {"=cmd()": results.elevation[0]})
    lgcp.export(fit.summary(), path)
    assert pd.read_csv(path)["term"].tolist()[:2] == ["intercept", "'=cmd()"]


def test_tables_series_and_seasons_are_exported_too(fixed, tmp_path):
    results = lgcp.open_results(fixed)
    lgcp.export(results.flashes.to_series(), tmp_path / "s.csv")
    assert pd.read_csv(tmp_path / "s.csv").flashes.tolist() == [180, 60, 60]
    lgcp.export(lgcp.pool_coefficients(results, "season"), tmp_path / "p.nc")
    assert xr.load_dataset(tmp_path / "p.nc").season.item() == "JJA"
    with pytest.raises(lgcp.InputError, match="Give results"):
        lgcp.export(str(fixed), tmp_path / "s.csv")


@pytest.mark.parametrize("ending", ["nc", "tif", "csv"])
def test_maps_are_read_a_part_at_a_time_and_each_lands_in_its_place(ending, tmp_path, monkeypatch):
    for writer in (csv, geotiff):
        monkeypatch.setattr(writer, "MAX_BLOCK_VALUES", 30)
    values, sizes = np.arange(7 * 3 * 4, dtype="f4").reshape(7, 3, 4), []
    lazy = dask.array.from_array(values, (2, 3, 2))

    axes = {"time": pd.date_range("2022", periods=7, freq="h"), "y": [2, 1, 0], "x": range(4)}
    path = tmp_path / f"maps.{ending}"

    def scheduler(graph, keys, **options):
        parts = dask.get(graph, keys, **options)
        sizes.append(sum(map(np.size, flatten(parts))))
        return parts

    with dask.config.set(scheduler=scheduler):
        lgcp.export(xr.DataArray(lazy, axes, name="v"), path)
    found = pd.read_csv(path).v if ending == "csv" else xr.load_dataarray(path)
    assert_allclose(np.ravel(found), values.ravel())
    assert sizes == ([] if ending == "nc" else [24, 24, 24, 12])  # Dask itself writes NetCDF
