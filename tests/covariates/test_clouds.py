import numpy as np
import pytest
from numpy.testing import assert_allclose

from lgcp_stream.choices import CLOUD_COVARIATES
from lgcp_stream.covariates.cloud.regrid import Swath
from lgcp_stream.covariates.cloud.windows import ten_minute_windows
from lgcp_stream.covariates.gaps import fill_gaps


def windows_of(scans, shape=(1, 1)):
    whole = slice(0, shape[0]), slice(0, shape[1])
    return ten_minute_windows([(m, Swath(whole, np.full(shape, a, "f4"))) for m, a in scans], shape)


def cooling(minutes):
    """Half a kelvin a minute from 280 K."""
    return windows_of((m, 280 - m / 2) for m in minutes)


@pytest.mark.parametrize("name", CLOUD_COVARIATES)
def test_one_scan_a_minute_gives_the_published_formulas(name):
    a = dict(enumerate(np.random.default_rng(0).uniform(200, 300, (60, 2, 3)), start=1))
    differences = [a[10 * k] - a[10 * k - 9] for k in range(1, 7)]
    means = [sum(a[10 * (k - 1) + j] for j in range(1, 11)) / 10 for k in range(1, 7)]
    papers = {"cloud_growth": "cloud_growth_mean", "cloud_top": "cloud_top_min"}
    series, _, summary = papers.get(name, name).rpartition("_")
    summarise = {"mean": np.mean, "min": np.min, "max": np.max, "range": np.ptp}[summary]
    windows = windows_of(((t - 1, kelvin) for t, kelvin in a.items()), (2, 3))
    assert_allclose(
        windows.covariate(name),
        summarise(differences if series == "cloud_growth" else means, axis=0),
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("minutes", "coldest"),
    [
        (sorted([*range(60)] * 2), 252.75),
        (range(1, 60, 5), 253.5),
        (range(0, 60, 10), 255.0),
        (range(0, 60, 15), 258.75),
        ([m for m in range(60) if m % 7 != 2 and not 20 < m < 33], 252.75),
    ],
    ids=["30 s", "5 min", "10 min", "15 min", "lost scans"],
)
def test_steady_cooling_gives_the_same_growth_at_any_cadence(minutes, coldest):
    assert_allclose(cooling(minutes).covariate("cloud_growth"), -4.5)
    assert_allclose(cooling(minutes).covariate("cloud_top"), coldest)


def test_each_cell_bridges_its_own_gaps_as_numpy_would():
    rng = np.random.default_rng(1)
    minutes, shape = np.arange(0, 60, 3), (300, 120)  # more cells than are taken at once
    kelvin = rng.uniform(200, 300, (len(minutes), *shape))
    kelvin[1:-1][rng.random((len(minutes) - 2, *shape)) < 0.15] = np.nan
    windows = windows_of(zip(minutes, kelvin, strict=True), shape)
    for row, column in rng.integers(0, shape, (100, 2)):
        known = np.isfinite(cell := kelvin[:, row, column])
        a = np.interp(np.arange(50), minutes[known], cell[known]).reshape(5, 10)
        assert_allclose(windows.means[:5, row, column], a.mean(axis=1), atol=1e-4)
        assert_allclose(windows.differences[:5, row, column], a[:, 9] - a[:, 0], atol=1e-4)


def test_a_long_gap_is_not_bridged():
    assert cooling([*range(10), *range(50, 60)]).coverage(np.ones((1, 1), bool)) == pytest.approx(
        2 / 6
    )


def test_one_scan_gives_a_top_but_no_growth():
    assert_allclose(cooling([20]).covariate("cloud_top"), 270)
    assert np.isnan(cooling([20]).covariate("cloud_growth"))
    assert np.isnan(cooling([]).covariate("cloud_top"))


def test_gaps_fade_from_their_edge_to_the_mean():
    filled = fill_gaps(np.array([[0.0, 10.0, *[np.nan] * 30]]))[0]
    assert filled[:2].tolist() == [0, 10]
    assert 8 < filled[2] < 10
    assert filled[-1] == pytest.approx(5, abs=0.01)
