import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp


@pytest.fixture(params=["fixed", "following"])
def results(request):
    return lgcp.open_results(request.getfixturevalue(request.param), gaps=True)


def middle_of(results):
    return float(results.centre_lat[0]) + 0.03, float(results.centre_lon[0]) + 0.11


def test_the_series_at_a_place_is_its_nearest_cell_s(results):
    lat, lon = middle_of(results)
    series = lgcp.series_at(results, lat, lon + 360).load()
    for k in range(results.sizes["time"]):
        hour = results.isel(time=k)
        if hour.status == "missing":
            assert np.isnan(series.intensity[k])
            continue
        cells = hour.lon.values.ravel(), hour.lat.values.ravel()
        distance = pyproj.Geod(ellps="WGS84").inv(0 * cells[0] + lon, 0 * cells[0] + lat, *cells)[2]
        assert series.intensity[k] == hour.intensity.values.flat[distance.argmin()]
    with pytest.raises(lgcp.InputError, match=r"off the grid.*signs"):
        lgcp.series_at(results, lat, -lon)


def test_a_place_that_the_sector_leaves_becomes_unobserved(following):
    results = lgcp.open_results(following)
    west = results.isel(time=0, y=20, x=0)
    series = lgcp.series_at(results, float(west.lat), float(west.lon))
    assert series.counts.isnull().values.tolist() == [False, True]


def test_totals_in_a_polygon_with_a_hole_have_its_geodesic_area_and_add_up(results):
    lat, lon = middle_of(results)
    hole = shapely.box(lon - 0.01, lat - 0.01, lon + 0.01, lat + 0.01)  # smaller than a cell
    outer = shapely.Polygon([(lon - 0.2, lat - 0.2), (lon + 0.2, lat - 0.1), (lon, lat + 0.2)])
    whole, ring, small = (
        lgcp.total_in(results, r).load() for r in (outer.wkt, outer - hole, hole.bounds)
    )
    seen = results.status != "missing"
    for total, shape in ((whole, outer), (small, hole)):
        area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(shape, 0.01))[
            0
        ]
        assert_allclose(total.area[seen], abs(area) / 1e6, rtol=1e-3)
    for name in ("counts", "expected", "exposure"):
        assert_allclose(ring[name] + small[name], whole[name], rtol=1e-4)
    assert whole.counts[~seen].isnull().all()
    assert_allclose(lgcp.total_in(results, (-180, -90, 180, 90)).counts, results.flashes)
    assert_allclose(lgcp.total_in(results).expected, results.flashes / results.coverage, rtol=0.01)


def test_the_chance_of_a_flash_matches_posterior_draws(following):
    hour = lgcp.open_results(following).isel(time=0)
    fit = lgcp.fit(hour.counts, exposure=hour.exposure)
    hour = hour.assign(intensity=fit.intensity, log_intensity=fit.log_intensity)
    draws = 64 * fit.sample(1500)
    assert_allclose(lgcp.flash_probability(hour), 1 - np.exp(-draws).mean("draw"), atol=0.025)
    lat, lon = float(hour.centre_lat), float(hour.centre_lon)
    box = lon - 0.05, lat - 0.05, lon + 0.05, lat + 0.05
    expected = lgcp.total_in(hour, box).expected.compute().item()
    assert 0.8 < lgcp.flash_probability(hour, box).compute().item() / -np.expm1(-expected) < 1


def test_summaries_weigh_by_exposure(fixed):
    results = lgcp.open_results(fixed, gaps=True)
    noon, _, two, next_noon = results.intensity.values
    days, clock = lgcp.daily(results), lgcp.diurnal(results, "America/Chicago")
    assert_allclose(days.intensity, [(3 * noon + two) / 4, next_noon], rtol=1e-5)
    assert days.hours.values[:, 0, 0].tolist() == [2, 1]
    assert clock.hour.values.tolist() == [7, 8, 9]
    assert_allclose(clock.intensity[0], (3 * noon + next_noon) / 4, rtol=1e-5)
    assert clock.counts[1].isnull().all()
    assert lgcp.daily(lgcp.total_in(results)).counts.values.tolist() == [240, 60]
    place = lgcp.daily(lgcp.series_at(results, 35.01, -99.99))
    assert_allclose(place.intensity, days.intensity[:, 6, 6])


def test_a_moving_grid_is_summed_before_it_is_summarised(following):
    results = lgcp.open_results(following)
    assert lgcp.daily(results).counts.values.tolist() == [results.flashes.sum()]


def test_the_coefficient_table_is_tidy(following):
    results = lgcp.open_results(following)
    table = lgcp.coefficient_table(results, level=0.6827)
    assert list(table) == ["time", "term", "estimate", "std_error", "lower", "upper", "status"]
    row = table.set_index(["time", "term"]).loc[pd.Timestamp("2022-06-01T13"), "cloud_top"]
    stored = results.sel(term="cloud_top").isel(time=1)
    expected = stored.coefficient_per_unit + stored.coefficient_per_unit_se * xr.DataArray([0, 1])
    assert_allclose([row.estimate, row.upper], expected, rtol=1e-4)
    assert lgcp.coefficient_table(stored, per_unit=False)["estimate"].item() == stored.coefficient


def test_queries_read_no_map_until_asked(results):
    def refuse(*_, **__):
        raise AssertionError("a map was read")

    lat, lon = middle_of(results)
    with dask.config.set(scheduler=refuse):
        answers = [
            lgcp.series_at(results, lat, lon).intensity,
            lgcp.total_in(results, (lon - 1, lat - 1, lon + 1, lat + 1)).counts,
            lgcp.flash_probability(results),
            lgcp.daily(results).intensity,
        ]
    assert all(answer.chunks for answer in answers)


def test_the_chance_in_an_unobserved_region_is_near_that_of_posterior_draws(following):
    hour = lgcp.open_results(following).isel(time=0).load()
    field = np.minimum(lgcp.simulate_field((40, 40), variance=50, range=5, seed=2) - 11, 5)
    seen = xr.ones_like(hour.counts).where(hour.x > -8e4, 0) > 0
    counts = hour.counts.copy(data=np.random.default_rng(0).poisson(np.exp(field))).where(seen)
    fit = lgcp.fit(counts, exposure=64.0)
    maps = {"intensity": fit.intensity, "log_intensity": fit.log_intensity}
    hour = hour.assign(**maps, exposure=64.0 * seen, range=8 * fit.range)
    lat, lon = float(hour.centre_lat), float(hour.centre_lon)
    box = lon - 1.6, lat - 0.5, lon - 1.0, lat + 0.5
    inside = (abs(hour.lon - lon + 1.3) < 0.3) & (abs(hour.lat - lat) < 0.5)
    drawn = 1 - np.exp(-64 * fit.sample(600).where(inside).sum(["y", "x"])).mean()
    assert 0.5 < lgcp.flash_probability(hour, box).item() / drawn < 2


@pytest.mark.parametrize("order", [1, -1])
def test_days_that_span_blocks_are_summed_as_pandas_sums_them(order):
    rng, times = np.random.default_rng(0), pd.date_range("2022-03-12T05", periods=70, freq="h")
    maps = {name: rng.random((70, 2, 3)) for name in ("counts", "exposure", "intensity")}
    maps["intensity"][rng.random((70, 2, 3)) < 0.2] = np.nan
    results = xr.Dataset({n: (("time", "y", "x"), x) for n, x in maps.items()}, {"time": times})
    results = results.isel(time=slice(None, None, order))
    cell = results.isel(y=1, x=2).to_dataframe().dropna()
    local = cell.index.tz_localize("UTC").tz_convert("America/Chicago")  # its clocks go forward
    for summarise, keys in ((lgcp.daily, local.date), (lgcp.diurnal, local.hour)):
        sums = cell.assign(fitted=cell.intensity * cell.exposure).groupby(keys).sum()
        for given in (results, results.chunk(time=9, x=2)):
            ours = summarise(given, "America/Chicago").isel(y=1, x=2).to_dataframe().dropna()
            assert_allclose(ours.counts, sums.counts)
            assert_allclose(ours.intensity, sums.fitted / sums.exposure)


def test_a_region_with_a_blank_tile_has_no_total_of_the_fit(fixed):
    results = lgcp.open_results(fixed).load()
    results.intensity[0, :, :6] = np.nan
    across, east = (-100.2, 34.9, -99.8, 35.1), (-99.9, 34.9, -99.8, 35.1)
    total = lgcp.total_in(results, across)
    for values in (total.expected, total.intensity, lgcp.flash_probability(results, across)):
        assert values.isnull().values.tolist() == [True, False, False]
    assert total.counts.notnull().all()
    assert lgcp.total_in(results, east).expected.notnull().all()

    results.exposure[0, :, :6] = 0  # as beyond the disk
    assert lgcp.total_in(results).area.values.tolist() == [72 * 64, 144 * 64, 144 * 64]
