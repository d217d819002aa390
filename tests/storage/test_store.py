import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pyproj
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.flows.store_settings import open_or_create
from lgcp_stream.settings import Settings
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.folding import fold
from lgcp_stream.storage.record import Part, Status
from lgcp_stream.storage.store import Store
from tests.support import NOON, REGION, at, snapshot

SETTINGS = Settings(**REGION)
INPUTS, RESULTS = (
    ("counts", "exposure", *SETTINGS.covariates),
    ("intensity", "log_intensity", "log_intensity_sd"),
)


def write_hour(store, hour, value):
    """An hour in which every number is `value`, so that a torn one shows."""
    grid = np.full((12, 12), float(value))
    with store.writing(hour) as writer:
        writer.write_inputs(
            Part(Status.INGESTED, (), {"flashes": value}), dict.fromkeys(INPUTS, grid)
        )
        writer.write_fit(Part(Status.FITTED, (), {"variance": value}), dict.fromkeys(RESULTS, grid))


def values_by_hour(path):
    results = lgcp.open_results(path)
    for name in ("counts", "exposure", "intensity", "log_intensity", "variance"):
        assert (results[name] == results.flashes).all(), f"{name} is torn"
    return results.flashes.values.tolist()


@pytest.fixture
def store(tmp_path):
    return open_or_create(tmp_path / "s.zarr", SETTINGS)


def test_bare_xarray_opens_it_with_units_and_a_projection(store):
    write_hour(store, NOON, 3)
    write_hour(store, at(hours=2), 3)
    fold(store)
    bare = xr.open_zarr(store.location, decode_coords="all")
    hour = bare.sel(time="2022-06-01T12")
    assert (int(hour.status), float(hour.variance), float(hour.counts.mean())) == (3, 3, 3)
    assert bare.counts.sel(time="2022-06-01T13").isnull().all()
    assert (bare.intensity.units, bare["range"].units, bare.cloud_top.units) == (
        "km-2 h-1",
        "km",
        "K",
    )
    assert (bare.format_version, json.loads(bare.settings)["lat"]) == (3, 35)
    project = pyproj.Proj(pyproj.CRS.from_cf(bare[bare.intensity.encoding["grid_mapping"]].attrs))
    assert_allclose(
        project(bare.lon.values, bare.lat.values), np.meshgrid(bare.x, bare.y), atol=0.01
    )


def test_results_are_lazy_and_can_be_saved(store, tmp_path):
    assert lgcp.open_results(store.location).sizes["time"] == 0
    write_hour(store, NOON, 3)

    def refuse(*_, **__):
        raise AssertionError("a map was read")

    with dask.config.set(scheduler=refuse):
        results = lgcp.open_results(store.location)
        mean = results.intensity.mean("time")
        assert results.variance.item() == 3
        with pytest.raises(AssertionError):
            mean.compute()
    results.to_netcdf(tmp_path / "copy.nc")
    assert xr.load_dataset(tmp_path / "copy.nc").status.item() == "ok"


def test_results_are_the_same_before_and_after_compaction(store):
    write_hour(store, at(hours=9000), 2)
    write_hour(store, NOON, 1)
    before = lgcp.open_results(store.location).load()
    fold(store)
    assert not store.journal()
    xr.testing.assert_identical(lgcp.open_results(store.location), before)
    assert values_by_hour(store.location) == [1, 2]


def write_and_compact(path, hours):
    store = open_or_create(path, SETTINGS)
    for hour in hours:
        write_hour(store, at(hours=hour), hour)
        fold(store)


def test_processes_that_create_and_fill_one_store_lose_no_row(tmp_path):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        list(
            pool.map(
                write_and_compact, [tmp_path / "s.zarr"] * 2, [range(0, 16, 2), range(1, 16, 2)]
            )
        )
    assert not Store(tmp_path / "s.zarr").journal()
    assert values_by_hour(tmp_path / "s.zarr") == list(range(16))


def test_an_interrupted_creation_is_finished_by_the_next_run(store):
    (Path(store.location, "zarr.json")).unlink()
    write_hour(open_or_create(store.location, SETTINGS), NOON, 1)
    assert values_by_hour(store.location) == [1]


def test_a_newer_format_is_refused(store):
    zarr.open_group(store.location).attrs["format_version"] = 99
    with pytest.raises(lgcp.InputError, match=r"format version 99.*Upgrade"):
        lgcp.open_results(store.location)


def test_other_peoples_files_are_left_alone(tmp_path):
    xr.Dataset({"counts": ("x", [1, 2])}).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    before = snapshot(tmp_path)
    for path in (tmp_path, tmp_path / "theirs.zarr", tmp_path / "theirs.zarr" / "zarr.json"):
        with pytest.raises(StoreError, match="not an lgcp-stream store"):
            open_or_create(path, SETTINGS)
        with pytest.raises(lgcp.InputError, match="not an lgcp-stream store"):
            lgcp.open_results(path)
    assert snapshot(tmp_path) == before
    with pytest.raises(lgcp.InputError, match="does not exist"):
        lgcp.open_results(tmp_path / "absent")
