"""Classes, rounded positions, undated rows and local days, each against its right answer."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.covariates.layer_files import open_layer
from tests.support import DATA, needs_data

WINDOW = (0, 0, 12, 6)
CODES = np.repeat([[11] * 5 + [42] * 4 + [82] * 3], 6, axis=0).astype("uint8")


@pytest.fixture(scope="module")
def nests():
    """Simulated: 5 points to the unit of area, and 40 in the class 42."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, [12, 6], (40 * 72, 2)).T
    return pd.DataFrame({"x": x, "y": y})[((x > 5) & (x < 9)) | (rng.random(len(x)) < 1 / 8)]


def write_raster(path, palette):
    transform = rasterio.Affine(1 / 4, 0, 0, 0, -1 / 4, 6)
    with rasterio.open(path, "w", "GTiff", 48, 24, 1, dtype="uint8", transform=transform) as file:
        file.write(CODES.repeat(4, 0).repeat(4, 1), 1)
        if palette:
            file.write_colormap(1, {code: (code, 0, 0) for code in (11, 42, 82)})
    return str(path)


@pytest.mark.parametrize("form", ["palette", "asked", "words", "flags"])
def test_classes_get_a_term_each(form, nests, tmp_path):
    axes = {"y": np.arange(24) / 4 + 0.125, "x": np.arange(48) / 4 + 0.125}
    grid = xr.DataArray(CODES.repeat(4, 0).repeat(4, 1), axes, attrs={"flag_values": [11, 42, 82]})
    cover = {
        "palette": lambda: write_raster(tmp_path / "c.tif", True),
        "asked": lambda: write_raster(tmp_path / "c.tif", False) + ":as=classes",
        "words": lambda: grid.astype(str).to_dataframe("cover").reset_index(),
        "flags": lambda: grid,
    }[form]()
    fit = lgcp.fit_points(nests, {"cover": cover}, window=WINDOW, size=12)
    slopes = fit.coefficients["estimate"]
    assert_allclose(slopes[["cover_42", "cover_82"]], [np.log(8), 0], atol=0.3)
    assert "ratio to the class 11" in fit.notes[0]


def test_unmarked_codes_are_warned_of_and_the_advice_works(nests, tmp_path):
    path = write_raster(tmp_path / "c.tif", False)
    with pytest.warns(lgcp.InputWarning, match="FILE:class=CODE"):
        lgcp.fit_points(nests, {"cover": path}, window=WINDOW, size=12)
    with open_layer("cover", f"{path}:class=42+82") as layer:
        assert layer.at(np.array([2.0, 7, 11]), np.ones(3), False).tolist() == [0, 1, 1]


def test_an_esri_ascii_grid_is_a_covariate(tmp_path):
    header = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n"
    (tmp_path / "h.asc").write_text(header + "25 26\n5 6\n")
    with open_layer("h", tmp_path / "h.asc") as layer:
        assert layer.at(np.array([5.0, 15]), np.array([5.0, 15]), False).tolist() == [5, 26]


@pytest.mark.parametrize("step", [0.1, 1 / 12, 1 / 60])
def test_rounded_positions_are_not_clusters(step):
    lon, lat = np.random.default_rng(1).uniform([5, 50], [6.5, 51], (2000, 2)).T
    exact = pd.DataFrame({"lat": lat, "lon": lon})
    rounded = ((exact / step).round() * step).round(4)
    fits = [lgcp.fit_points(t, window=(5, 50, 6.5, 51), size=30) for t in (exact, rounded)]
    assert fits[1].variance < 0.1
    assert_allclose(*(fit.coefficients["estimate"] for fit in fits), atol=0.05)
    assert [any("rounded" in note for note in fit.notes) for fit in fits] == [False, True]


def test_points_snapped_to_sites_and_far_outliers_are_noted():
    sites = np.random.default_rng(2).random((30, 2))
    snapped = pd.DataFrame(sites.repeat(5, axis=0), columns=["x", "y"])
    assert any("only 30 positions" in note for note in lgcp.fit_points(snapped, size=40).notes)
    stray = pd.DataFrame([*sites, (-999, -999)], columns=["x", "y"])
    assert any("far from the rest" in note for note in lgcp.fit_points(stray, size=5).notes)


def test_a_fit_without_times_keeps_undated_rows(tmp_path):
    (tmp_path / "t.csv").write_text("time,x,y\n2020-01-01T05:00,1,1\n,2,3\n,3,2\n")
    assert lgcp.fit_points(tmp_path / "t.csv", size=2).to_xarray().counts.sum() == 3


def test_steps_of_a_day_begin_at_the_stated_start(nests):
    times = pd.date_range("2024-07-01T05:00Z", "2024-07-03T04:59Z", periods=len(nests))
    observed = "2024-07-01T00:00-05:00/2024-07-03T00:00-05:00"
    fit = lgcp.fit_points(nests.assign(time=times), size=3, time_step="1D", observed=observed)
    by_day = times.tz_convert("America/Chicago").day.value_counts(sort=False)
    assert fit.to_xarray().counts.sum(["y", "x"]).values.tolist() == by_day.tolist()


@needs_data
def test_flash_energies_in_joules_have_standard_errors():
    fit = lgcp.fit_points(DATA / "glm" / "2019-11-19T1650", values="energy_j", family="gamma")
    assert 0 < fit.coefficients.loc["intercept", "std_error"] < 1
