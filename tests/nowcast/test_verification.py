import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.grid import Grid
from lgcp_stream.nowcast.verification import next_hour_counts


def results_of(hours, counts, chances, lon=0.0):
    y, x = Grid(0, 0, counts.shape[1], 8).axes()
    series = {"coverage": 1.0, "centre_lat": 0.0, "centre_lon": lon}
    return xr.Dataset(
        {
            "counts": (("time", "y", "x"), counts.astype(float)),
            "forecast_probability": (("time", "y", "x"), chances),
            **{name: ("time", value + np.zeros(len(hours))) for name, value in series.items()},
        },
        {"time": pd.to_datetime(hours, unit="h"), "y": y, "x": x},
        {"settings": json.dumps({"cell_km": 8})},
    )


def test_scores_are_those_of_the_plain_formulas_on_the_hours_that_can_be_checked():
    rng = np.random.default_rng(0)
    chances = rng.integers(0, 50, (104, 9, 9)) / 50 + 0.003
    counts = (rng.random(chances.shape) < np.roll(chances, 1, axis=0)).astype(float)
    counts[5, 0], chances[7] = np.nan, np.nan
    results = results_of([*range(101), 103, 104, 105], counts, chances)
    results.coverage[102] = 0.9
    found = lgcp.verify_forecasts(results.isel(time=rng.permutation(104)))

    checked = np.array([*range(100), 102])
    p, later = chances[checked].ravel(), counts[checked + 1].ravel()
    p, struck = (x[np.isfinite(p + later)] for x in (p, later > 0))
    warned = p >= np.unique(p)[::-1, None]
    hits = (warned & struck).sum(axis=1)
    brier = np.mean((p - struck) ** 2)
    auprc = np.diff(hits, prepend=0) @ (hits / warned.sum(axis=1)) / struck.sum()
    csi = (hits / (warned | struck).sum(axis=1)).max()
    assert (found.hours, found.cases) == (100, len(p))
    own, rival = found.scores.to_numpy()
    assert_allclose(own, [brier, 1 - brier / struck.var(), 1 - brier / rival[0], auprc, csi])
    assert 0 <= rival[1] < 0.01  # these flashes do not persist
    by_bin = pd.DataFrame({"p": p, "struck": struck}).groupby(p // 0.1)
    assert_allclose(found.reliability, by_bin.mean().assign(cases=by_bin.size()))


def test_a_moved_sector_is_scored_where_the_flashes_were():
    lat, lon = np.array([0.03]), np.array([0.25])
    counts = np.array([Grid(0, centre, 12, 8).count(lat, lon) for centre in (0, 0.216)])
    results = results_of([0, 1], counts, counts, lon=np.array([0, 0.216]))
    later = next_hour_counts(results, 0)
    assert np.isnan(later[:, :3]).all()
    assert (later[:, 3:] == counts[0, :, 3:]).all()
    assert lgcp.verify_forecasts(results).scores.brier["forecast"] == 0


def test_quiet_hours_have_no_skill_and_lone_ones_no_scores():
    results = results_of([0, 1], np.zeros((2, 4, 4)), np.full((2, 4, 4), 0.01))
    assert lgcp.verify_forecasts(results).scores.drop(columns="brier").isna().all(axis=None)
    with pytest.raises(lgcp.InputError, match="consecutive"):
        lgcp.verify_forecasts(results.isel(time=0))
    with pytest.raises(lgcp.InputError, match="no forecasts"):
        lgcp.verify_forecasts(results.drop_vars("forecast_probability"))
