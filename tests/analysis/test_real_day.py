"""The Gulf day, backfilled as a box: each query against pandas on the table itself."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from tests.support import DATA, backfill_here, needs_data

pytestmark = needs_data
TABLE = DATA / "flashes" / "gulf-2019-10-24.csv.gz"
BOX = (-99, 26, -93, 32)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("gulf") / "box.zarr"
    settings = {"region": "-99,26,-93,32", "cell_km": 16, "covariates": "none"}
    backfill_here(path, datetime(2019, 10, 24, tzinfo=UTC), 24, flashes=str(TABLE), **settings)
    return path


@pytest.fixture(scope="module")
def results(store):
    return lgcp.open_results(store)


@pytest.fixture(scope="module")
def flashes():
    table = lgcp.read_points(TABLE)
    return table[table["lon"].between(BOX[0], BOX[2]) & table["lat"].between(BOX[1], BOX[3])]


def by_hour(flashes):
    return np.bincount(flashes["time"].dt.hour, minlength=24)


@pytest.mark.parametrize("region", [None, BOX, (-110, 20, -80, 40)])
def test_totals_count_an_edge_cell_once(region, results, flashes):
    totals, counts = lgcp.total_in(results, region), by_hour(flashes)
    assert_allclose(totals.counts, counts, rtol=1e-3)
    assert_allclose(totals.expected[counts > 0], counts[counts > 0], rtol=0.01)


def test_a_places_series_is_its_cells(results, flashes):
    projection = pyproj.Proj(pyproj.CRS.from_cf(results.crs.attrs))
    x, y = projection(flashes["lon"], flashes["lat"])
    busiest = results.counts.sum("time").compute()
    cell = busiest.isel(busiest.argmax(...))
    inside = (abs(x - cell.x.item()) < 8000) & (abs(y - cell.y.item()) < 8000)
    assert_allclose(lgcp.series_at(results, cell.lat, cell.lon).counts, by_hour(flashes[inside]))


@pytest.mark.parametrize("zone", [ZoneInfo("America/Chicago"), timezone(timedelta(hours=-5)), -5])
def test_days_and_hours_are_local(zone, results, flashes):
    local, totals = flashes["time"].dt.tz_convert("America/Chicago"), lgcp.total_in(results)
    days = local.dt.day.value_counts().reindex([23, 24], fill_value=0)
    assert_allclose(lgcp.daily(totals, zone).counts, days, rtol=1e-3)
    assert_allclose(lgcp.diurnal(totals, zone).counts, np.bincount(local.dt.hour, minlength=24))


def test_a_half_hour_zone_is_warned_of(results):
    with pytest.warns(lgcp.InputWarning, match="30 minutes late"):
        lgcp.daily(results, "Asia/Kolkata")


@pytest.mark.filterwarnings("ignore::lgcp_stream.InputWarning")
def test_reshaped_results_give_the_same_totals(store, results, flashes, tmp_path):
    area = lgcp.total_in(results).area[0]
    coarse = results.coarsen(x=2, y=2, boundary="trim").sum()
    trimmed = lgcp.total_in(results.isel(x=slice(2 * coarse.x.size), y=slice(2 * coarse.y.size)))
    assert_allclose(lgcp.total_in(coarse).counts, trimmed.counts, rtol=1e-3)
    assert_allclose(lgcp.total_in(coarse).area, trimmed.area, rtol=0.01)
    for reshaped in (results.resample(time="1D").sum(), xr.open_zarr(store)):
        totals = lgcp.total_in(reshaped, BOX)
        assert totals.counts.sum().values == pytest.approx(len(flashes), rel=1e-3)
        assert_allclose(totals.area, area, rtol=1e-3)
        lgcp.export(reshaped, tmp_path / "maps.tif")
        with rasterio.open(tmp_path / "maps.tif") as file:
            assert "laea" in file.crs.to_proj4()


def test_an_hour_with_no_flash_has_little_chance_of_one(results, flashes):
    chance, counts = lgcp.flash_probability(results, BOX), by_hour(flashes)
    assert (chance[counts == 0] < 0.05).all()
    assert (chance[counts > 30] > 0.99).all()


def test_slopes_that_are_only_the_priors_are_flagged_and_not_pooled(tmp_path):
    settings = {"lat": 29, "lon": -96, "covariates": "elevation", "forecast": False}
    start = datetime(2019, 10, 24, 10, tzinfo=UTC)
    backfill_here(tmp_path / "s.zarr", start, 5, flashes=str(TABLE), **settings)
    results = lgcp.open_results(tmp_path / "s.zarr")
    at_sea = (results.elevation.where(results.counts > 0).max(["y", "x"]) <= 0).to_numpy()
    assert at_sea.tolist() == [True, True, False, False, False]

    expected = np.where(at_sea, "prior_only", "ok").tolist()
    assert results.status.values.tolist() == expected
    unflagged = results.assign(status=results.status.copy(data=["ok"] * 5))  # an earlier release's
    assert (
        lgcp.coefficient_table(unflagged).query("term == 'elevation'").status.tolist() == expected
    )
    with pytest.warns(lgcp.InputWarning, match="2 slopes whose size is only the prior's"):
        pooled = lgcp.pool_coefficients(results)
    others = lgcp.pool_coefficients(results.isel(time=~at_sea))
    pd.testing.assert_frame_equal(*(t[["estimate", "lower", "hours"]] for t in (pooled, others)))
    legend = lgcp.plot_coefficients(results).legends[0]
    assert any("only the prior's" in text.get_text() for text in legend.get_texts())
