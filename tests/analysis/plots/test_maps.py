from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.analysis.opening import with_projection
from lgcp_stream.analysis.plots.maps.hour import _time_position
from lgcp_stream.grid import equal_area


def by_title(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def marked(axes, shape):
    """The cells in which the mark over a map has any ink."""
    opacity = axes.images[1].get_array()[..., 3]
    return opacity.reshape(shape[0], -1, shape[1], len(opacity) // shape[0]).any(axis=(1, 3))


def test_an_hour_s_panel_has_its_maps_units_and_borders(following):
    results = lgcp.open_results(following)
    figure = lgcp.plot_hour(results, "2022-06-01T08:10-05:00")
    assert "13:00 UTC" in figure.get_suptitle()
    assert "simulated" in figure.get_suptitle()
    maps = by_title(figure)
    assert list(maps)[:6] == [
        "Flashes",
        "Intensity",
        "Uncertainty",
        "Cloud growth",
        "Cloud top",
        "Elevation",
    ]
    image = maps["Intensity"].images[0]
    assert_allclose(image.get_array(), results.intensity[1])
    assert image.colorbar.long_axis.get_label_text() == "flashes km⁻² h⁻¹"
    # The border of Texas and Oklahoma follows 100 degrees west.
    centre = {"lat_0": float(results.centre_lat[1]), "lon_0": float(results.centre_lon[1])}
    lon, lat = pyproj.Proj(proj="laea", **centre)(
        *maps["Flashes"].lines[2].get_data(), inverse=True
    )
    along = lat[abs(lon + 100) < 0.01]
    assert_allclose([along.min(), along[along < 36.7].max()], [34.56, 36.5], atol=0.02)
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(lgcp.InputError, match="run from 2022-06-01T12 to 2022-06-01T13"):
        lgcp.plot_hour(results, "2021-01-01")


def test_an_hour_can_be_named_in_any_way(fixed):
    results = lgcp.open_results(fixed)
    chicago = datetime(2022, 6, 1, 9, 30, tzinfo=timezone(-timedelta(hours=5)))
    for time in (
        results.time[1],
        results.time[1:2],
        results.time.values[1],
        results.flashes[1],
        results.isel(time=1),
        results.coverage[:2].idxmin(),
        results.coverage[:2].argmin("time"),
        -2,
        np.datetime64("2022-06-01T14"),
        pd.Timestamp(chicago),
        pd.Period("2022-06-01 14:00", "h"),
        chicago,
        "2022-06-01T14",
        "2022-06-01 14:59:59Z",
    ):
        assert _time_position(results, time) == 1, time
    assert "06-02 12:00" in lgcp.plot_hour(results.isel(time=2), results.time[-1]).get_suptitle()


@pytest.mark.parametrize(
    ("time", "complaint"),
    [
        ("noon", "not a time"),
        (7, "no hour 7"),
        (pd.NaT, "no hour"),
        (1.5, "no hour"),
        (["2022-06-01T12", "2022-06-01T14"], "names 2 hours"),
        ("2022-06-01T14", "run from 2022-06-01T12 to 2022-06-01T12"),
    ],
)
def test_another_hour_than_the_selected_one_is_refused(fixed, time, complaint):
    with pytest.raises(lgcp.InputError, match=complaint):
        lgcp.plot_hour(lgcp.open_results(fixed).isel(time=0), time)


def test_a_region_is_cut_from_the_hour_s_own_grid(following):
    results = lgcp.open_results(following)
    hour = results.isel(time=1)
    figure = lgcp.plot_hour(results, 1, region=(-100.5, 34.5, -99.5, 35))
    lon, lat = pyproj.Proj(proj="laea", lat_0=hour.centre_lat.item(), lon_0=hour.centre_lon.item())(
        figure.axes[0].get_xlim(), figure.axes[0].get_ylim(), inverse=True
    )
    assert_allclose([*lon, *lat], [-100.63, -99.37, 34.39, 35.11], atol=0.06)
    shown = round(figure.axes[0].images[0].get_array().sum())
    assert f"{shown} of {hour.flashes.item():,.0f} simulated" in figure.get_suptitle()
    with pytest.raises(lgcp.InputError, match="off the grid"):
        lgcp.plot_hour(results, region=(99.5, 34.5, 100.5, 35))


def test_a_forecast_lies_under_the_flashes_of_the_hour_after(fixed):
    results = lgcp.open_results(fixed).load()
    results["time"] = pd.date_range("2022-06-01", periods=3, freq="h")
    results["forecast_probability"] = results.exposure * 0 + 0.25
    results.counts[1] = np.eye(12, k=3)
    forecast = lgcp.plot_hour(results, 0).axes[-1]
    assert_allclose(forecast.images[0].get_array(), 0.25)
    assert (marked(forecast, (12, 12)) == np.eye(12, k=3)).all()
    assert lgcp.plot_hour(results.isel(time=[0, 2]), 0).axes[-1].get_legend() is None


@pytest.mark.parametrize("region", [None, (-101.7, 34, -99, 36)])
def test_the_next_hour_s_flashes_stay_in_place_when_the_sector_moves(following, region):
    results = lgcp.open_results(following).load()
    results.counts[1] = 0
    results.counts[1, 20, 10] = 1
    forecast = lgcp.plot_hour(results, 0, region=region).axes[-1]
    shape, (left, _, bottom, _) = (
        forecast.images[0].get_array().shape,
        forecast.images[0].get_extent(),
    )
    ((row, column),) = np.argwhere(marked(forecast, shape))
    drawn = equal_area(35, -100)(
        left + 8e3 * (column + 0.5), bottom + 8e3 * (row + 0.5), inverse=True
    )
    assert_allclose(drawn, [results.lon[1, 20, 10], results.lat[1, 20, 10]], atol=0.05)
    assert forecast.get_legend().texts[1].get_text() == "not observed in the next hour"


def test_unobserved_cells_are_veiled_in_each_fitted_map(following):
    hour = lgcp.open_results(following).isel(time=0).load()
    hidden = np.zeros(hour.counts.shape, bool)
    hidden[:, :7] = True
    seen = lgcp.plot_hour(hour)
    assert not any(axes.get_legend() for axes in seen.axes)
    hour["counts"] = hour.counts.where(~hidden)
    for figure in (lgcp.plot_hour(hour), lgcp.plot_fit(lgcp.fit(hour.counts))):
        with_unobserved = {axes.get_title(): axes for axes in figure.axes if axes.get_legend()}
        assert list(with_unobserved) == ["Intensity", "Uncertainty"]
        assert (marked(with_unobserved["Intensity"], hidden.shape) == hidden).all()


def test_the_residual_map_has_borders(following):
    counts = with_projection(lgcp.open_results(following).isel(time=0)).counts
    fit = lgcp.fit(counts)
    residuals = lgcp.plot_checks(fit, 7, draws=5).axes[1]
    scores = lgcp.binned_residuals(fit, 7, draws=5).score
    assert_allclose(residuals.images[0].get_array()[::7, ::7], scores)
    assert np.isfinite(residuals.lines[2].get_xdata()).any()
