import numpy as np
import pytest
from matplotlib.dates import num2date
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from benchmarks.simulated_slopes import simulated_slopes


def test_series_show_their_gaps(fixed):
    results = lgcp.open_results(fixed)
    bars, points, gaps = lgcp.plot_coefficients(results).axes[2].collections
    assert_allclose(points.get_offsets()[:, 1].compressed(), results.coefficient_per_unit[:, 1])
    assert sum(len(bar) == 2 and np.isfinite(bar).all() for bar in bars.get_segments()) == 3
    spans = [path.vertices[:, 0] for path in gaps.get_paths()]
    assert [(f"{num2date(x.min()):%H:%M}", round(24 * np.ptp(x))) for x in spans] == [
        ("12:30", 1),
        ("14:30", 21),
    ]

    shares, kinds = lgcp.plot_coverage(lgcp.open_results(fixed, gaps=True)).axes[0].collections
    assert_allclose(shares.get_array()[0, [12, 14]], [5, 100 / 60])
    assert kinds.get_array()[0, 11:15].tolist() == [2, None, 0, None]


def test_a_long_record_is_drawn_as_a_band_and_a_calendar_of_days(fixed):
    results = lgcp.open_results(fixed).drop_dims(["y", "x"]).isel(time=np.arange(600) % 3)
    results["time"] = np.datetime64("2022-06-01", "h") + np.arange(600)
    assert_allclose(
        lgcp.plot_coefficients(results).axes[1].lines[0].get_ydata(),
        results.coefficient_per_unit[:, 0],
    )
    assert lgcp.plot_coverage(results).axes[0].images[0].get_array().shape == (24, 25)


@pytest.mark.parametrize(("across", "by"), [(0, "hour"), (3, "hour"), (3, "tile"), (3, None)])
def test_points_and_band_are_the_pooled_table_s(across, by):
    results = simulated_slopes(72, across=across)
    axes = lgcp.plot_coefficients(results, by=by, timezone="Etc/GMT+6").axes[-1]
    groups = lgcp.pool_coefficients(results, by or "time", timezone="Etc/GMT+6")
    overall = lgcp.pool_coefficients(results).iloc[0]
    bars, points = axes.collections[:2]
    assert_allclose(points.get_offsets()[:, 1], groups.estimate)
    assert_allclose(np.array(bars.get_segments())[..., 1], groups[["lower", "upper"]])
    assert_allclose(axes.patches[0].get_bbox().intervaly, [overall.lower, overall.upper])
    assert f"is {overall.rate_ratio:.2f} times" in axes.get_title()


def test_one_term_goes_into_the_user_s_axes():
    results, axes = simulated_slopes(9, terms=2), Figure().subplots()
    with pytest.raises(lgcp.InputError, match="one term"):
        lgcp.plot_coefficients(results, ax=axes)
    assert lgcp.plot_coefficients(results.sel(term="x1"), ax=axes) is axes.figure
    assert_allclose(axes.collections[1].get_offsets()[:, 1], results.coefficient_per_unit[:, 1])


def test_the_field_has_its_intervals_or_in_tiles_the_spread_of_those_that_converged(fixed):
    results = lgcp.open_results(fixed)
    bars = lgcp.plot_variance_and_range(results).axes[2].collections[0].get_segments()
    assert_allclose(bars[0][:, 1], [results.range_lower[0], results.range_upper[0]])

    tiled = simulated_slopes(2, across=2)
    tiled["variance"] = tiled["range"] = ("time", "tile"), [[1.0, 2, 3, 99]] * 2
    tiled.tile_status[:, 3] = "not_converged"
    bars, points = lgcp.plot_variance_and_range(tiled).axes[1].collections[:2]
    assert_allclose([*bars.get_segments()[0][:, 1], points.get_offsets()[0, 1]], [1.2, 2.8, 2])
