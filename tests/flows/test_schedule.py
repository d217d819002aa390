"""The hourly flow on a schedule, and what an operator sees of it."""

import json
import os
import signal
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import lgcp_stream as lgcp
from lgcp_stream.flows import waiting
from lgcp_stream.flows.planning.plans import plan_hourly
from lgcp_stream.goes.granules import stamp
from lgcp_stream.hours import HOUR, floor_hour, format_hour
from lgcp_stream.simulate.files import GLM_FILE_SPAN
from tests.flows.runs import SETTINGS, assert_same, family, survivors, wait_until
from tests.support import (
    BIN,
    NOON,
    REGION,
    at,
    backfill_here,
    plant_own_modules,
    post,
    write_flashes,
    write_storm,
    write_uniform_scan,
)

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.e2e
def test_serve_catches_up_several_regions_and_schedules_the_next_hours(
    launch, command, prefect_url, tmp_path
):
    last = floor_hour(datetime.now(UTC)) - HOUR
    for back in (-1, 0, 1, 2, 4):  # and the next hour, since the clock may strike meanwhile
        write_storm(tmp_path / "goes", last - back * HOUR, satellite="G19")
    backfill_here(tmp_path / "a.zarr", last - 4 * HOUR, source=tmp_path / "goes", **REGION)
    plant_own_modules(tmp_path)
    (tmp_path / "a.toml").write_text("")
    (tmp_path / "b.toml").write_text("lat = 35.1\nlon = -100\nsize = 12\ncovariates = []\n")

    regions = "--store", "a.zarr", "--config", "a.toml", "--store", "b.zarr", "--config", "b.toml"
    server = launch(
        "serve", *regions, "--source", "goes", "--name", "two-regions", "--workers", 1, "--wait", 0
    )
    named = {"deployments": {"name": {"any_": ["two-regions"]}}, "sort": "EXPECTED_START_TIME_ASC"}

    def runs(state):
        return [
            run
            for run in post(prefect_url, "flow_runs/filter", named)
            if run["state_type"] == state
        ]

    finished, *_ = wait_until(lambda: server.poll() is not None or runs("COMPLETED"), pause=0.5)
    upcoming = wait_until(lambda: runs("SCHEDULED"), pause=0.5)
    assert {datetime.fromisoformat(run["expected_start_time"]).minute for run in upcoming} == {2}
    (artifact,) = post(
        prefect_url, "artifacts/filter", {"artifacts": {"flow_run_id": {"any_": [finished["id"]]}}}
    )
    assert f"missing {format_hour(last - 3 * HOUR)}: no GLM file of G19" in artifact["data"]
    assert all(line.startswith("    ") for line in artifact["data"].splitlines())

    processes = family(server)
    server.send_signal(signal.SIGTERM)
    server.wait(60)
    wait_until(lambda: not survivors(processes), seconds=20)

    health = json.loads(command("status", "--store", "a.zarr", "--json").stdout)
    assert health["hours"]["degraded"] >= 4
    assert 0 <= health["lag_hours"] < 1.2
    gap = {"start": format_hour(last - 3 * HOUR), "end": format_hour(last - 2 * HOUR), "hours": 1}
    assert health["gaps"] == [gap | {"kind": "missing", "reason": "no GLM file of G19"}]
    assert lgcp.open_results(tmp_path / "b.zarr").flashes.values[0] == 60


@pytest.mark.e2e
def test_prefect_yaml_deploys_and_a_worker_runs_the_scheduled_hour(
    prefect_url, archive, undisturbed, tmp_path
):
    backfill_here(tmp_path / "s.zarr", source=archive, **SETTINGS)
    plant_own_modules(tmp_path)
    env = os.environ | {"PREFECT_API_URL": prefect_url, "LGCP_STORE": str(tmp_path / "s.zarr")}

    def prefect(*arguments):
        result = subprocess.run(
            [BIN / "prefect", *arguments],
            env=env,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert result.returncode == 0, result.stdout + result.stderr

    post(prefect_url, "work_pools/", {"name": "lgcp-stream", "type": "process"})
    flow = post(prefect_url, "flows/", {"name": "hourly"})
    earlier = {"name": "every-hour", "flow_id": flow["id"], "concurrency_limit": 1}
    assert post(prefect_url, "deployments/", earlier)["global_concurrency_limit"]
    prefect("--no-prompt", "deploy", "--all", "--prefect-file", DEPLOY / "prefect.yaml")
    (deployment,) = post(
        prefect_url, "deployments/filter", {"deployments": {"name": {"any_": ["every-hour"]}}}
    )
    assert deployment["schedules"][0]["schedule"]["cron"] == "2 * * * *"
    assert not deployment["global_concurrency_limit"]  # whose slot would outlive a reboot
    late = {"type": "SCHEDULED", "state_details": {"scheduled_time": at(2, hours=3).isoformat()}}
    run = post(prefect_url, f"deployments/{deployment['id']}/create_flow_run", {"state": late})
    post(prefect_url, f"deployments/{deployment['id']}/pause_deployment", {})
    prefect("worker", "start", "--pool", "lgcp-stream", "--install-policy", "never", "--run-once")

    (run,) = post(prefect_url, "flow_runs/filter", {"flow_runs": {"id": {"any_": [run["id"]]}}})
    assert run["state_type"] == "COMPLETED"
    assert_same(tmp_path / "s.zarr", undisturbed.isel(time=[0, 1, 2]))


def test_catching_up_is_bounded_and_skips_whole_hours(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,lat,lon\n2022-06-01T12:00Z,35,-100\n2022-06-01T17:00Z,35,-100\n"
    )
    store, settings = (
        tmp_path / "s.zarr",
        REGION | {"flashes": tmp_path / "t.csv", "covariates": "none"},
    )
    backfill_here(store, hours=1, **settings)
    backfill_here(store, at(hours=2), hours=4)
    assert [hour.hour for hour in plan_hourly(store, at(2, hours=7), {}).hours] == [13, 16, 17, 18]
    assert len(plan_hourly(store, at(hours=9000), {}, catch_up=5).hours) == 6


def test_the_east_handover_passes_unnoticed(tmp_path):
    start = datetime(2025, 4, 7, 14, tzinfo=UTC)
    write_storm(tmp_path / "goes", start, satellite="G16")
    write_storm(tmp_path / "goes", start + HOUR, satellite="G19")
    backfill_here(tmp_path / "s.zarr", start, hours=2, source=tmp_path / "goes", **REGION)
    results = lgcp.open_results(tmp_path / "s.zarr")
    assert results.satellite.values.tolist() == ["G16", "G19"]
    assert results.flashes.values.tolist() == [60, 60]


@pytest.mark.parametrize("late", ["next hour's first file", "a middle file", "imagery", "never"])
def test_waiting_ends_when_the_last_file_arrives_or_at_the_deadline(late, tmp_path, monkeypatch):
    monkeypatch.setattr(waiting, "MAX_POLL_INTERVAL", timedelta(seconds=0.05))
    # Only names are looked at.
    template = write_flashes(tmp_path, NOON, [])
    paths = [template]
    for start in (NOON + k * GLM_FILE_SPAN for k in range(1, 181)):
        times = f"s{stamp(start)}_e{stamp(start + GLM_FILE_SPAN)}_c{stamp(start)}"
        paths.append(tmp_path / f"OR_GLM-L2-LCFA_G16_{times}.nc")
        paths[-1].touch()
    scan = write_uniform_scan(tmp_path, at(59), 250)
    absent = {"a middle file": paths[70], "imagery": scan}.get(late, paths[-1])
    plan = plan_hourly(tmp_path / "s.zarr", at(hours=1), REGION | {"source": tmp_path})
    held_back = absent.rename(tmp_path / "held back")
    if late != "never":
        threading.Timer(0.4, held_back.rename, [absent]).start()
    deadline = datetime.now(UTC) + timedelta(seconds=0.5 if late == "never" else 60)
    minutes = (deadline - at(hours=1)) / timedelta(minutes=1)
    waiting.wait_for_files([plan], at(hours=1), minutes)
    assert absent.exists() == (late != "never") == (datetime.now(UTC) < deadline)


def test_status_names_hours_that_no_run_has_touched(command, archive, tmp_path):
    for hour in (0, 3):
        backfill_here(tmp_path / "s.zarr", at(hours=hour), source=archive, **SETTINGS)
    output = command("status", "--store", "s.zarr", "--max-lag", 1e6).stdout
    assert "up to date" in output
    assert "unprocessed from 2022-06-01T13 for 2 h" in output
    assert "does not exist" in command("status", "--store", "absent", status=2).stderr
