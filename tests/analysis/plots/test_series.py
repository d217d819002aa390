import numpy as np
from matplotlib.dates import num2date
from numpy.testing import assert_allclose

import lgcp_stream as lgcp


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
