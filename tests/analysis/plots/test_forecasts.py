import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.analysis.report import write_report
from lgcp_stream.grid import Grid

GRID = Grid(60, 15, 125, 8)


@pytest.fixture
def forecast():
    """One storm in the north-east corner, going due north at 50 km/h, and a site in the middle."""
    storm = np.full(GRID.shape, np.nan)
    storm[110, 120] = 1
    maps = {"counts": storm, "forecast_probability": storm, "motion_north": 50 * storm}
    site = {"site_lat": 60, "site_lon": 15, "site_radius": 30, "site_probability": 0.004}
    y, x = GRID.axes()
    return xr.Dataset(
        {name: (("y", "x"), values) for name, values in (maps | {"motion_east": 0 * storm}).items()}
        | {name: ("site", [value]) for name, value in site.items()},
        {"y": y, "x": x, "crs": ((), 0, GRID.grid_mapping()), "time": pd.Timestamp("2024-07-12")},
        {"notes": "a $note$", "simulated": 1},
    )


def test_arrows_and_circles_are_true_to_the_earth(forecast):
    figure = lgcp.plot_forecast(forecast)
    past, future = figure.axes
    (arrow,) = past.collections
    lon, lat = GRID.projection(
        np.r_[arrow.X, arrow.X + arrow.U], np.r_[arrow.Y, arrow.Y + arrow.V], inverse=True
    )
    assert_allclose([np.ptp(lon), 111.5 * (lat[1] - lat[0])], [0, 50], atol=0.05)
    assert_allclose(np.hypot(*future.lines[-1].get_data()), 30e3, rtol=1e-3)
    assert future.texts[-1].get_text() == "under 1% within 30 km"
    assert figure.get_suptitle().endswith("simulated flashes\nNote: a \\$note\\$")


def test_a_forecast_that_could_not_be_made_shows_no_chance(forecast):
    for name in ("forecast_probability", "motion_east", "site_probability"):
        forecast[name] = forecast[name] * np.nan
    past, future = lgcp.plot_forecast(forecast).axes
    assert not past.collections
    assert [text.get_text() for text in future.texts] == ["no data"]


def test_the_reliability_diagram_and_the_report_show_what_followed(fixed, tmp_path):
    results = lgcp.open_results(fixed).load()
    write_report(results, "s", page := tmp_path / "r.html", maps=3)
    assert "Give two or more consecutive hours" in page.read_text()

    results["time"] = pd.date_range("2022-06-01", periods=3, freq="h")
    results.coverage[:], results.counts[:] = 1, np.eye(12)
    results.forecast_probability[:] = 0.25
    results.forecast_probability[:, 0, :2] = 0.75
    _, many, few = lgcp.plot_reliability(lgcp.verify_forecasts(results)).axes[0].lines
    assert_allclose([*many.get_xydata(), *few.get_xydata()], [[0.25, 11 / 142], [0.75, 0.5]])
    write_report(results, "s", page, maps=3)
    brier = ((results.forecast_probability[0] - np.eye(12)) ** 2).mean().item()
    for words in (f"<td>{brier:.3g}</td>", "reliability diagram", "flashes in the next hour"):
        assert words in page.read_text()


@pytest.mark.parametrize("plot", ["plot_forecast", "plot_reliability"])
def test_a_store_is_not_taken_for_a_forecast_or_its_scores(fixed, plot):
    with pytest.raises(lgcp.InputError, match="Give what lgcp"):
        getattr(lgcp, plot)(lgcp.open_results(fixed))
