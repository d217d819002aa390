"""Several writers and readers on one store, on disk and on S3."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial

import pytest
from distributed import Client

import lgcp_stream as lgcp
from lgcp_stream.storage.backends import lease
from lgcp_stream.storage.backends.access import open_backend
from tests.flows.runs import (
    HOURS,
    SETTINGS,
    assert_same,
    assert_whole,
    run_hourly_as_scheduled,
    wait_until,
)
from tests.support import NOON, REGION, at, backfill_here, new_store, write_storm


@pytest.mark.usefixtures("on_s3", "prefect_here")
@pytest.mark.parametrize("place", ["disk", "s3"])
def test_hourly_and_backfill_meet_on_the_same_hours_while_a_reader_looks(
    place, scheduler, archive, undisturbed, tmp_path, capfd
):
    store = "s3://stores/shared.zarr" if place == "s3" else str(tmp_path / "s.zarr")
    backfill_here(store, source=archive, **SETTINGS)
    # The runs are threads, but what they write is written by the cluster's two processes.
    backfill = partial(lgcp.backfill, store, NOON, at(hours=HOURS), scheduler=scheduler)
    hourly = partial(run_hourly_as_scheduled, at(2, hours=HOURS), store=store, scheduler=scheduler)
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(copy_context().run, run) for run in (backfill, hourly)]
        seen = [1]
        while wait(runs, timeout=1 if place == "s3" else 0.3).not_done:
            seen.append(assert_whole(store).sizes["time"])
    assert [run.result()["failed"] for run in runs] == [0, 0]
    assert seen == sorted(seen)
    assert_same(store, undisturbed)

    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    assert secret not in "".join(capfd.readouterr()) + open_backend(store).get("zarr.json").decode()
    with Client(scheduler, set_as_default=False) as client:
        wait_until(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )


@pytest.mark.usefixtures("on_s3")
@pytest.mark.parametrize("place", ["disk", "s3"])
def test_a_lock_admits_one_holder_and_outlives_no_holder(place, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1.5)
    location = "s3://stores/locks" if place == "s3" else str(tmp_path)
    files, alone = open_backend(location), threading.Lock()

    def hold(seconds):
        with files.lock("lock") as check:
            assert alone.acquire(blocking=False)
            time.sleep(seconds)
            check()
            alone.release()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(hold, [2.2, 0.1, 0.1, 0.1]))  # the first holds it for longer than a lease

    dies = "import os, sys; from storage.backends.access import open_backend\n"
    dies += "with open_backend(sys.argv[1]).lock('lock'): os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", dies, location]).returncode == -9
    assert files.names() == ["lock"]
    hold(0)


@pytest.mark.usefixtures("on_s3")
def test_a_writer_that_has_lost_its_lease_stops(monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.6)
    files = open_backend("s3://stores/lost")
    with files.lock("lock") as check:
        files.put("lock", b"another holder's")
        time.sleep(0.6)
        with pytest.raises(OSError, match="could not be renewed"):
            check()
    assert files.get("lock") == b"another holder's"


def test_a_reader_is_told_when_an_hour_changes_under_it(tmp_path):
    write_storm(tmp_path / "goes", NOON)
    write_storm(tmp_path / "goes", at(hours=1))
    backfill_here(tmp_path / "s.zarr", hours=2, source=tmp_path / "goes", **REGION)
    opened = lgcp.open_results(tmp_path / "s.zarr")
    write_storm(tmp_path / "goes", at(hours=1), files=5)
    backfill_here(tmp_path / "s.zarr", hours=2)
    with pytest.raises(OSError, match=r"counts of 2022-06-01T13 .* Open it again"):
        opened.counts.load()
    assert assert_whole(tmp_path / "s.zarr").flashes.values.tolist() == [60, 100]


@pytest.mark.usefixtures("on_s3")
@pytest.mark.parametrize(
    ("location", "message"),
    [
        ("s3://absent-bucket/s.zarr", "Check the bucket"),
        ("ftp://127.0.0.1/s", "cannot hold a store"),
        ("s3://key:secret@stores/s", "in the environment"),
    ],
)
def test_unusable_locations_are_explained(location, message):
    with pytest.raises((OSError, ValueError), match=message) as error:
        new_store(location, **REGION)
    assert "secret" not in str(error.value)
