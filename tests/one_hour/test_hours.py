"""What becomes of an hour, through the real plan, steps and store."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.flows.planning.plans import plan_hourly
from lgcp_stream.flows.worker import subtasks
from lgcp_stream.goes.geometry import in_glm_view
from tests.support import (
    NOON,
    REGION,
    at,
    backfill_here,
    snapshot,
    write_flashes,
    write_storm,
    write_uniform_scan,
)


@pytest.fixture
def run(tmp_path):
    """Backfills tmp_path/goes, and returns the outcomes' kinds and the store with its gaps."""
    (tmp_path / "goes").mkdir()

    def backfill(**options):
        outcomes = backfill_here(
            tmp_path / "s.zarr", **{**REGION, "source": tmp_path / "goes", **options}
        )
        return [outcome.kind for outcome in outcomes], lgcp.open_results(
            tmp_path / "s.zarr", gaps=True
        )

    return backfill


def test_simulated_truth_is_recovered(simulated, tmp_path):
    archive, truth = simulated
    backfill_here(tmp_path / "s.zarr", hours=2, sector="M1", size=40, source=archive)
    results = lgcp.open_results(tmp_path / "s.zarr")
    assert results.status.values.tolist() == ["ok", "ok"]
    assert results.simulated.all()
    assert_allclose(results.lon.mean(["y", "x"]), [-100.0, -99.6], atol=0.01)
    assert (abs(results.coefficient - truth.coefficient) < 3.5 * results.coefficient_se).all()
    error = results.log_intensity - np.log(truth.intensity)
    covered = (abs(error) < 1.96 * results.log_intensity_sd).to_numpy()
    assert covered[results.counts > 0].mean() > 0.88
    assert covered.mean() > 0.8  # under a clear sky, all cells share the intercept's error


def test_coefficients_per_unit_are_those_of_a_fit_to_the_raw_covariates(simulated, tmp_path):
    backfill_here(tmp_path / "s.zarr", **REGION | {"size": 30}, source=simulated[0])
    hour = lgcp.open_results(tmp_path / "s.zarr").isel(time=0).load()
    raw = {name: hour[name].astype(float) for name in hour.term.values[1:]}
    direct = lgcp.fit(hour.counts, raw, exposure=hour.exposure)
    assert_allclose(hour.coefficient_per_unit, direct.coefficients["estimate"], rtol=1e-4)
    assert_allclose(hour.coefficient_per_unit_se, direct.coefficients["std_error"], rtol=1e-4)
    assert_allclose(hour.covariate_mean[1:], [x.mean() for x in raw.values()])
    assert_allclose(hour.covariate_scale[1:], [x.std() for x in raw.values()])
    assert_allclose(hour.range, 8 * direct.range, rtol=1e-4)


@pytest.mark.parametrize("method", ["ep", "slem-plain", "vb", "sre", "vecchia"])
def test_a_store_is_fitted_by_its_own_method(method, run, tmp_path):
    write_storm(tmp_path / "goes", NOON)
    hour = run(method=method, covariates="none")[1].isel(time=0)
    direct = lgcp.fit(hour.counts, exposure=hour.exposure, method=method)
    assert_allclose(hour.intensity, direct.intensity, rtol=1e-5)
    assert ("not_converged" in hour.status.item()) != direct.converged


def test_an_hour_without_files_is_missing_and_not_an_hour_without_lightning(run, tmp_path):
    write_flashes(tmp_path / "goes", NOON, [])
    write_storm(tmp_path / "goes", at(hours=1), satellite="G18")
    kinds, results = run(hours=2, covariates="none")
    assert kinds == ["degraded", "missing"]
    assert results.status.values.tolist() == ["partial_data no_flashes", "missing"]
    assert "has files of G18" in results.note.item(1)
    assert (results.counts[0] == 0).all()
    assert results.counts[1].isnull().all()
    assert lgcp.open_results(tmp_path / "s.zarr").sizes["time"] == 1


def test_elevation_over_the_sea_is_dropped(run, tmp_path):
    write_flashes(tmp_path / "goes", NOON, np.arange(15), lat=25.0, lon=-90.0)
    _, results = run(lat=25, lon=-90, covariates="elevation")
    assert "dropped_covariate" in results.status.item()
    assert np.isfinite(results.coefficient[0]).values.tolist() == [True, False]


def test_summaries_that_coincide_are_fitted_once(run, tmp_path, simulated):
    write_storm(tmp_path / "goes", NOON)
    scan = sorted(simulated[0].rglob("*RadM1*"))[0]
    (tmp_path / "goes" / scan.name).write_bytes(scan.read_bytes())
    _, results = run(covariates="cloud_top,cloud_top_max,cloud_growth")
    assert np.isfinite(results.coefficient[0]).values.tolist() == [True, True, False, False]
    assert "partial_imagery" in results.status.item()


def test_cells_outside_the_view_have_no_exposure(run, tmp_path):
    write_flashes(tmp_path / "goes", NOON, np.arange(15), lat=52.0, lon=-75.0)
    _, results = run(lat=55, lon=-75, cell_km=80, covariates="none")
    hour = results.isel(time=0)
    seen = in_glm_view(hour.lat.values, hour.lon.values, -75.0)
    assert seen[0].all()
    assert not seen[-1].any()
    assert_allclose(hour.exposure, seen * 6400 / 180, rtol=1e-6)
    assert (hour.counts.notnull() == seen).all()
    assert np.isfinite(hour.intensity).all()


def test_a_sector_with_no_scan_is_missing(run, tmp_path):
    write_storm(tmp_path / "goes", NOON)
    write_uniform_scan(tmp_path / "goes", NOON, 250, sector="M2")
    kinds, results = run(lat=None, lon=None, sector="M1")
    assert kinds == ["missing"]
    assert "where sector M1 was" in results.note.item()


def test_quiet_hours_are_skipped_over_for_a_warm_start(run, tmp_path):
    write_storm(tmp_path / "goes", NOON)
    write_flashes(tmp_path / "goes", at(hours=1), [])
    write_flashes(tmp_path / "goes", at(hours=2), [1, 2])
    write_storm(tmp_path / "goes", at(hours=4))
    run(hours=4)
    _, results = run(start=at(hours=4))
    assert results.warm_start.values.tolist() == ["cold", "cold", "cold", "", "2022-06-01T12"]


def test_running_again_writes_nothing_until_more_files_arrive(run, tmp_path):
    files = write_storm(tmp_path / "goes", NOON)
    run(hours=2)
    before = snapshot(tmp_path / "s.zarr")
    assert run(hours=2)[0] == ["degraded", "missing"]
    for path in files:  # a source that has lost files takes nothing away
        path.unlink()
    assert run(hours=2)[0] == ["degraded", "missing"]
    assert snapshot(tmp_path / "s.zarr") == before

    write_storm(tmp_path / "goes", NOON, files=5)
    write_storm(tmp_path / "goes", at(hours=1))
    _, results = run(hours=2)
    assert_allclose(results.coverage, [5 / 180, 3 / 180])
    assert_allclose(results.counts.sum(["y", "x"]), [100, 60])


def test_a_failed_fit_stops_no_other_hour_and_is_tried_again(run, tmp_path, monkeypatch):
    write_storm(tmp_path / "goes", NOON, files=1)
    write_storm(tmp_path / "goes", at(hours=1))
    real = subtasks.fit_hour

    def fails_on_the_first_hour(counts, *rest):
        if counts.sum() == 20:
            raise FloatingPointError("overflow")
        return real(counts, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(subtasks, "fit_hour", fails_on_the_first_hour)
        kinds, results = run(hours=2)
    assert kinds == ["failed", "degraded"]
    assert "FloatingPointError: overflow" in results.note.item(0)
    assert results.intensity[0].isnull().all()
    kinds, results = run(hours=2)
    assert kinds == ["degraded", "degraded"]
    assert np.isfinite(results.intensity).all()


def test_hourly_takes_the_last_whole_hour_and_looks_again_at_the_one_before(run, tmp_path):
    settings = REGION | {"source": tmp_path / "goes"}
    assert plan_hourly(tmp_path / "s.zarr", at(65), settings).hours == [NOON]
    write_storm(tmp_path / "goes", NOON)
    run()
    assert plan_hourly(tmp_path / "s.zarr", at(125), {}).hours == [NOON, at(60)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lon": None}, "either --lat and --lon, or --sector"),
        ({"sector": "M1"}, "either --lat and --lon, or --sector"),
        ({"lat": -100}, "lat is -100"),
        ({"lon": 100}, "west and south are negative"),
        ({"lat": 20, "lon": -160}, "Use --satellite west"),
        ({"size": 12.5}, "size cannot be 12.5"),
        ({"size": 900, "cell_km": 50}, "wider than"),
        ({"covariates": "cloudtop"}, "Did you mean 'cloud_top'"),
        ({"cellkm": 4}, "Did you mean 'cell_km'"),
        ({"source": "absent"}, "absent is not a folder"),
        ({"flashes": "absent.csv"}, "absent.csv: No such file"),
        ({"elevation": "absent.nc"}, "absent.nc: No such file"),
        ({"hours": 0}, "--end is exclusive"),
        ({"start": at(30)}, "not on the hour"),
        ({"start": datetime(1022, 1, 1, tzinfo=UTC)}, "before 1900"),
        ({"start": datetime(2017, 6, 1, tzinfo=UTC)}, "archive begins at 2018-02-13T16"),
        ({"start": datetime(2049, 1, 1, tzinfo=UTC)}, "has not ended"),
    ],
)
def test_a_run_that_cannot_work_is_refused_before_a_store_is_made(options, message, run, tmp_path):
    with pytest.raises(lgcp.InputError, match=message):
        run(**options)
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize(
    "options",
    [{"lat": 36}, {"size": 13}, {"cell_km": 4}, {"covariates": "elevation"}, {"satellite": "west"},
     {"lat": None, "lon": None, "sector": "M1"}, {"flash_quality": "0"}, {"elevation": "x.nc"}],
    ids=str,
)  # fmt: skip
def test_contradicting_a_store_is_refused_before_any_write(options, run, tmp_path):
    run()
    before = snapshot(tmp_path / "s.zarr")
    with pytest.raises(
        lgcp.InputError, match=rf"s\.zarr was made with other settings: its {[*options][-1]} is"
    ):
        run(start=at(hours=1), **options)
    assert snapshot(tmp_path / "s.zarr") == before


def test_the_same_settings_spelt_otherwise_are_no_contradiction(run):
    run()
    kinds, _ = run(lon=260, satellite="East", covariates="elevation, cloud_top,cloud_growth")
    assert kinds == ["missing"]
