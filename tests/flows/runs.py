"""A small backfill that tests disturb, and the means to watch it."""

import time
from contextlib import contextmanager, suppress

import psutil
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.storage.store import Store, is_store
from tests.support import BIN, REGION, at, free_port, serving

HOURS = 10
SETTINGS = REGION | {"size": 60, "covariates": "elevation"}


def arguments(store, source, hours=HOURS):
    settings = (text for name, value in SETTINGS.items() for text in (f"--{name}", value))
    span = "--start", at().isoformat(), "--end", at(hours=hours).isoformat()
    return ["backfill", "--store", store, "--source", source, *span, *settings]


def run_hourly_as_scheduled(time, **parameters):
    hourly = lgcp.hourly  # first, since it configures Prefect
    from prefect import get_client
    from prefect.flow_engine import run_flow
    from prefect.states import Scheduled

    with get_client(sync_client=True) as client:
        state = Scheduled(scheduled_time=time)
        run = client.create_flow_run(hourly, parameters=parameters, state=state)
    return run_flow(hourly, run, parameters)


@contextmanager
def lasting_cluster(workers, env=None):
    """The address of a separately started `dask scheduler`."""
    port, http = free_port(), free_port()
    address, health = f"tcp://127.0.0.1:{port}", f"http://127.0.0.1:{http}/health"
    loopback = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1"
    scheduler = f"scheduler --port {port} {loopback}:{http}"
    worker = f"worker {address} --nworkers {workers} --nthreads 1 {loopback}:0"
    with (
        serving([BIN / "dask", *scheduler.split()], health),
        serving([BIN / "dask", *worker.split()], health, env),
    ):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address


def wait_until(condition, seconds=180, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {condition}")
        time.sleep(pause)
    return result


def has_begun_writing(store):
    return is_store(store) and Store(store).pending_entries()


def family(process):
    return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]


def survivors(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if alive(process)]


def assert_whole(store):
    """Every listed hour has all its maps, and they agree with its row of the table."""
    results = lgcp.open_results(store).load(scheduler="synchronous")
    assert_allclose(results.counts.sum(["y", "x"]), results.flashes)
    assert_allclose(
        (results.intensity * results.exposure).sum(["y", "x"]), results.flashes, rtol=0.01
    )
    assert results.log_intensity_sd.notnull().all()
    return results


def assert_same(store, undisturbed):
    """Equal inputs, and results equal within the fit's tolerance, wherever its starts came from."""
    results = assert_whole(store)
    covariates = results.term.values[1:]
    for name in ("counts", "exposure", *covariates, "coverage", "status", "note", "converged"):
        xr.testing.assert_equal(results[name], undisturbed[name])
    assert (
        abs(results.coefficient - undisturbed.coefficient) < 0.1 * undisturbed.coefficient_se
    ).all()
    assert_allclose(results.intensity, undisturbed.intensity, rtol=0.1, atol=1e-4)
    assert not Store(store).pending_entries()
