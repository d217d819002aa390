"""Simulated storms that are born under cloud tops which cool for an hour beforehand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lgcp_stream as lgcp
from lgcp_stream.goes.geometry import lightning_ellipsoid
from lgcp_stream.nowcast.covariates import mask_future_covariates
from lgcp_stream.simulate.files import write_abi
from lgcp_stream.simulate.view import below_cloud_tops, frame_over
from tests.nowcast.storms import CENTRE, PLANE, place, storm
from tests.support import NOON, at, backfill_here

HOURS = 3


def write_day(day, places, births):
    """Writes the scans and the flashes, and returns a store's settings."""
    frame = frame_over(**CENTRE, pixels=170)
    east, north = np.divide(PLANE(*below_cloud_tops(frame, lightning_ellipsoid(NOON))[::-1]), 1e3)
    shapes = [np.exp(-((north - y) ** 2 + (east - x) ** 2) / 200) for y, x in places]
    for minute in (60 * hour + each for hour in range(HOURS) for each in (0, 20, 40, 59)):
        depths = np.interp(minute - births, [-70, 0, 50, 110], [0, 1.5, 1.5, 0])
        kelvin = 200 + 95 * np.exp(-np.tensordot(depths, shapes, 1))
        write_abi(Path("goes"), at(minute, hours=24 * day), frame, kelvin)
    flashes = pd.concat(
        storm(km, minutes=(birth, birth + 50), per_minute=1, seed=k)
        for k, (km, birth) in enumerate(zip(places, births, strict=True))
    )
    flashes.assign(time=flashes.time + pd.Timedelta(days=day)).to_parquet(f"{day}.parquet")
    return {
        "flashes": f"{day}.parquet",
        "observed": "2022-06-01/",
        "source": "goes",
        "size": 30,
        **CENTRE,
    }


def test_training_learns_to_foresee_storms_under_cooling_tops(run):
    rng = np.random.default_rng(0)
    for day in range(4):
        settings = write_day(day, rng.uniform(-110, 110, (20, 2)), rng.uniform(-20, 190, 20))
        backfill_here("s.zarr", at(hours=24 * day), HOURS, **settings)
    text = run("train", "--store", "s.zarr", "--end", "2022-06-04", "--out", "model.json")
    assert "held-out days" in text
    used = json.loads(Path("model.json").read_text())["limits"]
    assert "cloud_growth" in used
    assert "elevation" not in used

    backfill_here("own.zarr", at(hours=72), HOURS, forecast_model="model.json", **settings)
    shipped, own = (
        lgcp.verify_forecasts(lgcp.open_results(store).sel(time="2022-06-04")).scores.brier[
            "forecast"
        ]
        for store in ("s.zarr", "own.zarr")
    )
    assert own < 0.7 * shipped

    write_day(5, [(40, 40)], np.array([85]))
    sites = [x for km in (40, -40) for x in ("--site", "{},{}".format(*place(km, km)))]
    command = ["forecast", "5.parquet", "--observed", "2022-06-01/", "--at", at(75, hours=120)]
    command += [*sites, "--forecast-model", "model.json", "--size", 30, "--json"]
    found = json.loads(run(*command, "--source", "goes"))
    cooling, clear = (site["probability"] for site in found["sites"])
    assert found["flashes"] == 0
    assert cooling > 0.6 > 0.1 > clear
    assert "from flashes alone in the 100% of cells" in run(*command)
    assert "cells of 8 km" in run(*command, "--cell-km", 4, status=2)


def test_a_store_with_too_little_is_refused(run, fixed):
    assert "Too little to train on" in run("train", "--store", fixed, "--out", "m.json", status=2)
    assert not Path("m.json").exists()


@pytest.mark.parametrize(("sectors", "hidden"), [("M1 M2", []), ("C F", ["cloud_growth"])])
def test_growth_that_rests_on_the_next_hour_is_hidden(sectors, hidden):
    known = mask_future_covariates(
        dict.fromkeys(["cloud_growth", "cloud_top"], np.ones(1)), sectors
    )
    assert [name for name, values in known.items() if np.isnan(values)] == hidden
