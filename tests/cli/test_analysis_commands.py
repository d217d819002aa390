"""The commands that need no Prefect, run in this process."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from matplotlib.image import imread
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.cli import cli
from lgcp_stream.model.inference import theta_search
from tests.support import (
    DATA,
    NOON,
    REGION,
    backfill_here,
    needs_data,
    simulated_flashes,
    write_storm,
)


@pytest.fixture
def run(command, monkeypatch, tmp_path, sloped):
    monkeypatch.chdir(tmp_path)
    sloped.to_csv("points.csv", sep=";", decimal=",", index=False)

    def running(*arguments, status=0):
        result = command(*arguments, status=status)
        return result.stderr if status == 2 else result.stdout

    return running


def test_fit_prints_json_and_writes_the_result_and_pictures(run, sloped, tmp_path):
    pd.DataFrame({"x": [0, 2, 0, 2], "y": [0, 0, 1, 1], "east": [0, 2, 0, 2]}).to_csv(
        "c.csv", index=False
    )
    window = {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [2, 1], [0, 1], [0, 0]]]}
    (tmp_path / "w.geojson").write_text(json.dumps({"features": [{"geometry": window}]}))
    words = "fit points.csv --covariate $a$_=c.csv --window w.geojson --size 20 --json"
    words += " --exceedance 1000"
    answer = json.loads(
        run(*words.split(), "--out", "f.nc", "--plot", "f.png", "--checks", "c.png")
    )
    assert (answer["status"], answer["total"]) == ("ok", len(sloped))
    assert answer["coefficients"]["$a$_"]["estimate"] == pytest.approx(1, abs=0.1)
    saved = xr.load_dataset("f.nc")
    assert saved.coefficient[0] == answer["coefficients"]["intercept"]["estimate"]
    assert_allclose(saved.exceedance[5, [1, 18]], [0, 1], atol=0.01)
    assert min(imread(name).std() for name in ("f.png", "c.png")) > 0.1


def test_a_geotiff_gets_the_exceedance_as_its_second_band(run):
    for name in ("f.tif", "f.nc"):
        run("fit", "points.csv", "--size", 20, "--exceedance", 1000, "--out", name)
    saved = xr.load_dataset("f.nc").sortby("y", ascending=False)
    with rasterio.open("f.tif") as file:
        assert file.descriptions == ("intensity", "exceedance")
        assert_allclose(file.read(), [saved.intensity, saved.exceedance], rtol=1e-6, atol=1e-9)


def test_a_fit_that_does_not_converge_says_so_and_fails(run, monkeypatch):
    monkeypatch.setattr(theta_search, "MAX_ITERATIONS", 1)
    assert "NOT CONVERGED" in run("fit", "points.csv", "--size", 20, status=1)


def test_hours_of_a_store_are_fitted_alone_together_and_by_several_methods(run, fixed):
    hour = "--start", "2022-06-01T12"
    stored = lgcp.open_results(fixed).isel(time=0)
    alone = json.loads(run("fit", fixed, *hour, "--json"))
    assert alone["parameters"]["range"]["estimate"] == pytest.approx(float(stored["range"]))
    assert_allclose(
        [row["estimate"] for row in alone["coefficients"].values()],
        stored.coefficient_per_unit,
        1e-4,
    )
    together = run("fit", fixed, *hour, "--end", "2022-06-01T15")
    assert "240 events on 2 x 12 x 12 cells" in together
    assert "time_range" in together
    table = json.loads(
        run("compare", fixed, *hour, "--methods", "slem,vb", "--json", "--plot", "c.png")
    )
    assert list(table) == ["slem", "vb"]
    assert table["slem"]["log_score"] != table["vb"]["log_score"]


def test_an_hour_is_fitted_by_its_store_s_model_unless_the_output_says_otherwise(run, tmp_path):
    write_storm(tmp_path / "goes", NOON)
    model = {"method": "slem", "family": "negative-binomial", "covariates": "elevation"}
    backfill_here(tmp_path / "s.zarr", source=tmp_path / "goes", **REGION, **model)
    hour = "fit", "s.zarr", "--start", "2022-06-01T12", "--json"
    same = json.loads(run(*hour))
    assert (same["method"], same["family"]) == ("slem", "negative-binomial")
    estimates = [row["estimate"] for row in same["coefficients"].values()]
    assert_allclose(estimates, lgcp.open_results("s.zarr").coefficient_per_unit[0], rtol=1e-3)
    assert "the store's" not in str(same["notes"])
    other = json.loads(run(*hour, "--method", "laplace"))
    assert "the method is laplace, where the store's is slem" in other["notes"]


def test_export_and_report_take_a_range(run, fixed, tmp_path):
    day = "--store", fixed, "--start", "2022-06-02"
    run("export", *day, "--out", "s.csv")
    assert pd.read_csv("s.csv")[["term", "flashes"]].values.tolist() == [
        ["intercept", 60],
        ["elevation", 60],
    ]
    run("report", *day)
    assert (tmp_path / "report.html").read_text().count("<section") == 1
    assert "run from 2022-06-01T12" in run("report", *day[:3], "2023-01-01", status=2)


def test_a_region_of_a_store_is_fitted_and_exported_with_its_ten_minutes(run, fixed):
    part = "--start", "2022-06-02T12", "--region", "-99.9,34.9,-99.7,35.1"
    run(
        "export",
        "--store",
        fixed,
        *part,
        "--variables",
        "counts,ten_minute_counts",
        "--out",
        "p.nc",
    )
    saved = xr.load_dataset("p.nc")
    assert_allclose(saved.ten_minute_counts.sum("minute"), saved.counts)
    assert 0 < json.loads(run("fit", fixed, *part, "--json"))["total"] == saved.counts.sum() < 60


def test_steps_run_from_start_to_end_and_count_for_what_was_observed(run):
    for name, minutes in {"a.csv": (0, 60), "b.csv": (60, 75)}.items():
        simulated_flashes(*minutes, 300).assign(n=2).to_csv(name)

    def hours(*words):
        out = run(
            "fit", "a.csv", "b.csv", "--size", 4, "--time-step", "1h", "--out", "f.nc", *words
        )
        assert "if n counts them" in out
        exposure = xr.load_dataset("f.nc").exposure.sum(["y", "x"])
        return (exposure / exposure.max()).round(2).values.tolist()

    assert hours() == [1, 0.25]
    span = "--start", "2022-06-01T10", "--end", "2022-06-01T15"
    with pytest.warns(lgcp.InputWarning, match="counts as observed, with no events"):
        assert hours(*span, "--outage", "2022-06-01T11/2022-06-01T12:30") == [1, 0, 0.5, 1, 1]
    refusal = run("fit", "a.csv", "--start", "2022-06-03", status=2)
    assert "Read 300 rows from a.csv; columns time, lat, lon; zone UTC; 2022-06-01T12" in refusal
    assert "none of its time" in refusal


def test_glm_files_are_fitted_alone_or_together_and_a_broken_one_is_named(run, tmp_path):
    files = write_storm(tmp_path / "glm", NOON)
    files[1].write_bytes(files[1].read_bytes()[:3000])
    grid = "--size", 4, "--window", "-101,34,-99,36", "--json", "--out", "f.nc"
    exposures = []
    for source, total in ((files[0], 20), ("glm", 40)):
        answer = json.loads(run("fit", source, *grid))
        assert answer["total"] == total
        exposures.append(float(xr.load_dataset("f.nc").exposure.sum()))
    assert files[1].name in "".join(answer["notes"])
    assert exposures == pytest.approx([40_500 * 20 / 3600, 40_500 * 40 / 3600], rel=0.01)


@needs_data
def test_ten_real_minutes_over_the_whole_disk(run):
    folder = DATA / "glm" / "2019-11-19T1650"
    run(
        "fit",
        folder,
        "--mesh",
        "--cell",
        250,
        "--exceedance",
        0.005,
        "--out",
        "d.nc",
        "--plot",
        "d.png",
    )
    disk = xr.load_dataset("d.nc")
    assert float(disk.counts.sum()) > 10_000
    assert 1.1e8 < 6 * float(disk.exposure.sum()) < 1.7e8  # km2: about a quarter of the Earth
    likely = disk.where((disk.exceedance > 0.99) & (disk.intensity > disk.intensity.max() / 2))
    assert np.hypot(likely.lat + 14, likely.lon + 51).where(likely.intensity > 0).min() < 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit points.csv --covariat a=b", "Did you mean"),
        ("fit points.csv --covariate height", "NAME=FILE"),
        ("fit points.csv --covariate h=absent.tif", "absent.tif: No such file"),
        ("fit points.csv --covariance matren:2", "Did you mean 'matern'"),
        ("fit points.csv --out f.xls", ".nc, .csv or .tif"),
        ("fit points.csv --out points.csv", "new file"),
        ("fit points.csv --plot absent/f.png", "folder that exists"),
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit *.txt", "*.txt: No such file"),
        ("fit points.csv --start 2022-06-01", "no time column"),
        ("fit points.csv --region conus", "Use --window"),
        ("reprot", "'report'?"),
    ],
)
def test_refusals_are_plain(words, message, run):
    assert message in run(*words.split(), status=2)


@pytest.mark.parametrize("name", cli.commands)
def test_every_help_has_an_example(name, run):
    assert f"  lgcp-stream {name} " in run(name, "--help").partition("Example")[2]
