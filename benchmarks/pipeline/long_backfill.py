"""Measure peak memory and the tasks in flight, for a short and a long backfill.

The hours are empty and the grid is tiny, so that only the orchestration is measured.
"""

import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import psutil
from distributed import Client, LocalCluster, Scheduler

from benchmarks.common import print_header, print_row
from lgcp_stream.hours import HOUR

START = datetime(2020, 1, 1, tzinfo=UTC)


def _load(dask_scheduler: Scheduler) -> tuple[int, int]:
    return len(dask_scheduler.tasks), psutil.Process().memory_info().rss


def measure(folder: Path, hours: int, client: Client) -> tuple[int, int, int]:
    end = START + hours * HOUR
    rows = (f"{moment:%FT%T},31,-90\n" for moment in (START - HOUR / 2, end + HOUR / 2))
    (folder / "flashes.csv").write_text("time,lat,lon\n" + "".join(rows))
    options = (
        f"--store {hours}.zarr --flashes flashes.csv --covariates none --lat 30 --lon -90 --size 4 "
        f"--start {START:%FT%H} --end {end:%FT%H} --scheduler {client.scheduler_info()['address']}"
    )
    command = [str(Path(sys.executable).with_name("lgcp-stream")), "backfill", *options.split()]
    samples = []
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            samples.append((*client.run_on_scheduler(_load), run.memory_info().rss))
            time.sleep(0.2)
    assert run.returncode == 0
    tasks, scheduler, client_memory = map(max, zip(*samples, strict=True))
    return tasks, scheduler, client_memory


def main() -> None:
    print_header("Hours", "Most tasks in flight", "Scheduler's peak MB", "Client's peak MB")
    loopback = "127.0.0.1:0"
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=loopback,
        worker_dashboard_address=loopback,
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        for hours in (24, 2400):
            tasks, scheduler, client_memory = measure(Path(folder), hours, client)
            print_row(hours, tasks, scheduler // 10**6, client_memory // 10**6)


if __name__ == "__main__":
    main()
