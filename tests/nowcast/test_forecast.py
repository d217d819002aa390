import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.nowcast.model import SHIPPED_MODEL_PATH, read_model_file
from lgcp_stream.simulate.files import GLM_FILE_SPAN, write_glm
from tests.nowcast.storms import CENTRE, place, storm
from tests.support import DATA, at, backfill_here, needs_data

SMALL = {**CENTRE, "size": 30}
MOVING = storm(kmh=(30, 45), per_minute=10)


def test_the_chance_lies_ahead_of_a_storm_and_its_motion_is_found():
    found = lgcp.forecast(MOVING, at(60), site=[place(15, 22), place(-24, -36), place(-90, 90)])
    ahead, behind, far = found.site_probability.to_numpy()
    assert ahead > 0.8 > 0.25 > behind > far > 0
    assert_allclose([found.motion_north.mean(), found.motion_east.mean()], [30, 45], atol=6)
    assert (found.motion_east.notnull() == (found.counts > 0)).all()
    assert found.counts.sum() == MOVING.time.between(at(0), at(60)).sum()
    assert 0.3 < found.forecast_intensity.sum() * 64 / 600 < 1.5  # real storms fade


@pytest.mark.filterwarnings("ignore::lgcp_stream.InputWarning")
def test_motion_is_by_the_compass_where_the_grid_s_axes_are_not():
    northward = storm(kmh=(50, 0))
    found = lgcp.forecast(northward, at(60), lat=35, lon=-125, size=300, cell_km=16)
    assert abs(np.degrees(np.arctan2(found.motion_east.mean(), found.motion_north.mean()))) < 7


@pytest.mark.parametrize("moment", [at(60), at(77)])
def test_nothing_after_the_moment_counts(moment):
    later = pd.concat([MOVING, storm((40, 40), minutes=(77, 120))])
    xr.testing.assert_identical(
        lgcp.forecast(later, moment), lgcp.forecast(later[later.time < moment], moment)
    )


def test_a_storm_outside_the_grid_moves_in():
    found = lgcp.forecast(storm((0, -135), (0, 60)), at(60), **SMALL)
    assert found.counts.sum() < 3
    assert found.forecast_probability.max() > 0.4


def test_missing_minutes_are_no_lull():
    cut = MOVING[~MOVING.time.between(at(48), at(60))]
    whole, lull = (
        lgcp.forecast(x, at(60), **SMALL, observed="2022-06-01/")
        for x in (MOVING, cut[cut.time < at(60)])
    )
    with pytest.warns(lgcp.InputWarning, match="run too high. Only 48 of the 60 minutes"):
        outage = lgcp.forecast(cut, at(60), **SMALL, outage=f"{at(48)}/{at(60)}")
    whole, lull, outage = (x.forecast_probability.sum() for x in (whole, lull, outage))
    assert lull < 0.5 * whole
    assert 0.7 < outage / whole < 1.5
    busy = storm(per_minute=200)
    with pytest.warns(lgcp.InputWarning, match="give --outage 2022-06-01T12:48"):
        lgcp.forecast(busy[~busy.time.between(at(48), at(60))], at(60), **SMALL)


def test_too_little_observed_gives_no_chances():
    with pytest.warns(lgcp.InputWarning, match="only 15 of the 60 minutes"):
        found = lgcp.forecast(MOVING, at(-45), site=place(0, 0))
    assert found.forecast_probability.isnull().all()
    assert found.site_probability.isnull().all()


def test_a_wider_circle_is_likelier_but_not_as_independent_cells_would_be():
    radii = [1, 2, 4, 8, 16, 32, 64, 100]
    for km in (0, 20, 40, 80):
        found = lgcp.forecast(storm(per_minute=0.5), at(60), site=place(km, 0), radius=radii)
        assert (found.site_probability.diff("site") > -0.005).all()
        near = found.forecast_probability.where(np.hypot(found.x, found.y) < 64e3)
        assert found.site_probability[-2] < 1 - (1 - near).prod()


def test_a_store_has_the_same_forecast(tmp_path):
    MOVING.to_parquet(tmp_path / "flashes.parquet")
    backfill_here(
        tmp_path / "s.zarr", flashes=tmp_path / "flashes.parquet", covariates="none", **SMALL
    )
    stored = lgcp.open_results(tmp_path / "s.zarr").forecast_probability[0]
    live = lgcp.forecast(tmp_path / "flashes.parquet", "2022-06-01T08:00-05:00", **SMALL)
    assert_allclose(stored, live.forecast_probability, rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"points": MOVING.drop(columns="time")}, "no time"),
        ({"points": MOVING.assign(time=1.5)}, "plain numbers"),
        ({"points": MOVING.assign(lat=100)}, "no usable time or position"),
        ({"points": MOVING.assign(time=MOVING.time.dt.floor("15min"))}, "steps of 15 minutes"),
        ({"points": MOVING[:0]}, "covers no time"),
        ({"at": "soon"}, "not a moment"),
        ({"at": "2023-01-01"}, "covers none of the hour"),
        ({"site": (95, 0)}, "latitude and a longitude"),
        ({"site": (35, 100)}, "sign of the longitudes"),
        ({"site": (35, -100), "radius": 101}, "1 to 100 km"),
        ({"site": (35, -100), "radius": np.nan}, "1 to 100 km"),
        ({"site": (36, -100), **SMALL, "radius": 20}, "not wholly on the grid"),
        ({"cell_km": 50}, "calibrated for cells of 2 to 32 km"),
        ({"model": "absent.json"}, "cannot be read as a forecast model"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(lgcp.InputError, match=message):
        lgcp.forecast(**{"points": MOVING, "at": at(60), **changes})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{", "["),
        ('"circles"', '"other"'),
        ("[2, 32]", "[32, 2]"),
        ('"constant": [', '"constant": [NaN, '),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, old, new):
    (tmp_path / "m.json").write_text(SHIPPED_MODEL_PATH.read_text().replace(old, new, 1))
    with pytest.raises(lgcp.InputError, match=r"m\.json cannot be read"):
        read_model_file(tmp_path / "m.json")


def test_the_command_reads_the_latest_hour_of_a_source(run, tmp_path):
    for start in (at(55) + k * GLM_FILE_SPAN for k in range(66)):
        own = MOVING[MOVING.time.between(start, start + GLM_FILE_SPAN, "left")]
        seconds = (own.time - start).dt.total_seconds().to_numpy()
        write_glm(tmp_path / "goes", start, seconds, own.lat.to_numpy(), own.lon.to_numpy())
    files = ("--plot", "f.png", "--out", "f.nc")
    found = json.loads(
        run("forecast", "--source", "goes", "--site", "35.1,-99.6", "--json", *files)
    )
    assert (found["at"], found["simulated"]) == ("2022-06-01T13:17:00Z", True)
    with pytest.warns(lgcp.InputWarning, match="22 of the 60"):
        same = lgcp.forecast(MOVING, site=(35.1, -99.6), observed=f"{at(55)}/{at(77)}")
    expected = same.site_probability
    assert_allclose(found["sites"][0]["probability"], expected, atol=0.02)
    assert_allclose(xr.load_dataset("f.nc").site_probability, expected, atol=0.02)
    assert abs(found["motion"]["towards_degrees"] - 56) < 20
    assert (tmp_path / "f.png").stat().st_size > 10_000


def test_the_command_says_what_it_found_in_a_table(run):
    MOVING.to_csv("flashes.csv", index=False)
    text = run("forecast", "flashes.csv", "--site", "31,-100", "--radius", 5, "--out", "f.tif")
    for part in (
        "after 2022-06-01T14:00:00",
        "move north-east",
        "5 km of 31,-100: under 1%",
        "not a forecast for now",
        "If it does not cover that site",
        "on a ground network",
    ):
        assert part in text
    assert "No forecast: only" in run("forecast", "flashes.csv", "--at", at(-50), status=1)


@needs_data
def test_real_strokes_that_it_never_saw_are_forecast_better_than_by_persistence(tmp_path):
    start, flashes = pd.Timestamp("2024-07-28T11Z"), DATA / "flashes" / "sweden-2024-07.parquet"
    strokes = pd.read_parquet(flashes)
    strokes[strokes.time.dt.day == 28].to_parquet(tmp_path / "day.parquet")
    where = {"lat": 58, "lon": 14, "size": 40, "covariates": "none"}
    backfill_here(
        tmp_path / "s.zarr", start.to_pydatetime(), 5, flashes=tmp_path / "day.parquet", **where
    )
    scores = lgcp.verify_forecasts(lgcp.open_results(tmp_path / "s.zarr")).scores
    assert scores.skill_over_persistence["forecast"] > 0.1
