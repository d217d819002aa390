"""What an hour costs from local disk into the store, alone, in parallel and under orchestration.

The archive is simulated from real files: ten minutes of GLM files and one mesoscale scan, copied to
every slot of every hour. It takes 65 MB an hour of temporary space.
"""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import lgcp_stream as lgcp
from benchmarks.common import data_folder, print_header, print_row, timed
from lgcp_stream.flows.dispatch import job_for
from lgcp_stream.flows.planning import plan_backfill
from lgcp_stream.flows.steps import Job, fit_step, ingest_step
from lgcp_stream.goes.granules import GLM, hour_folder, stamp
from lgcp_stream.hours import HOUR, hours_between
from lgcp_stream.simulate.files import GLM_FILE_SPAN
from lgcp_stream.storage.folding import fold
from lgcp_stream.storage.store import Store

START = datetime(2020, 6, 1, tzinfo=UTC)
HOURS, FEW_HOURS = 200, 15
# The scan is of the Gulf of Mexico, so the densest storms, in Brazil, are moved there.
SHIFT = {"flash_lat": 39.5, "flash_lon": -35.0}


def write_hour(root: Path, hour: datetime) -> None:
    originals = sorted((data_folder() / "glm" / "2019-11-19T1650").iterdir())
    rng = np.random.default_rng(int(hour.timestamp()))
    for slot in range(HOUR // GLM_FILE_SPAN):
        start = hour + slot * GLM_FILE_SPAN
        path = _path(root, GLM, GLM, start)
        shutil.copyfile(originals[slot % len(originals)], path)
        with h5py.File(path, "r+") as file:
            file.attrs.modify("time_coverage_start", np.bytes_(f"{start:%FT%T}.0Z"))
            file.attrs.modify("time_coverage_end", np.bytes_(f"{start + GLM_FILE_SPAN:%FT%T}.0Z"))
            file["flash_time_offset_of_first_event"].attrs.modify(
                "units", np.bytes_(f"seconds since {start:%F %T}.000")
            )
            for name, degrees in SHIFT.items():
                file[name][...] += degrees + rng.normal(0, 0.03, file[name].shape)
    for minute in range(60):
        _path(
            root, "ABI-L1b-RadM", "ABI-L1b-RadM1-M6C13", hour + timedelta(minutes=minute)
        ).hardlink_to(root / "scan")


def _path(root: Path, folder: str, title: str, start: datetime) -> Path:
    end = stamp(start + GLM_FILE_SPAN)
    path = root / hour_folder(folder, start) / f"OR_{title}_G16_s{stamp(start)}_e{end}_c{end}.nc"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def run_chain(jobs: list[Job]) -> float:
    """The median CPU seconds of an hour."""
    return float(np.median([timed(partial(_run, job))[1] for job in jobs]))


def _run(job: Job) -> None:
    outcome = fit_step(job, ingest_step([job]))
    assert outcome.kind == "done", outcome


def bare_pool(root: Path, hours: int, workers: int) -> tuple[float, float]:
    """Wall seconds, and an hour's CPU seconds, with neither Prefect nor Dask nor start-up."""
    settings: dict[str, Any] = {"sector": "M1", "source": root}
    plan = plan_backfill(
        root / f"bare-{hours}-{workers}.zarr", START, START + hours * HOUR, settings
    )
    jobs = [job_for(plan, hour) for hour in plan.hours]
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _warm_up) as pool:
        list(pool.map(time.sleep, [3] * workers))
        began, length = time.perf_counter(), hours // workers
        cpu = list(pool.map(run_chain, [jobs[k : k + length] for k in range(0, hours, length)]))
        fold(Store(plan.store))
        return time.perf_counter() - began, float(np.mean(cpu))


def _warm_up() -> None:
    lgcp.fit(np.arange(100).reshape(10, 10) % 7)


def backfill_command(root: Path, hours: int, workers: int) -> tuple[float, float]:
    """Wall seconds of the whole command, own server and cluster included, and of its steps alone.

    Both come from one run, since a shared machine's speed can change by a third between two.
    """
    options = (
        f"--sector M1 --start {START:%FT%H} --end {START + hours * HOUR:%FT%H} --workers {workers}"
    )
    command = [str(Path(sys.executable).with_name("lgcp-stream")), "backfill", *options.split()]
    command += ["--store", str(root / f"{hours}-{workers}.zarr"), "--source", str(root)]
    clock = {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": "['benchmarks.step_clock']",
        "STEP_LOG": str(root / "log"),
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | clock, check=True, capture_output=True)
    wall, steps = time.perf_counter() - began, np.loadtxt(root / "log")
    assert len(steps) == 2 * hours
    return wall, float(steps.sum()) / workers


def main() -> None:
    # As the local cluster sets them.
    os.environ.update(MALLOC_TRIM_THRESHOLD_=str(2**28), MALLOC_MMAP_THRESHOLD_=str(2**25))
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        shutil.copyfile(next((data_folder() / "abi").glob("*RadM1-M3C13*")), root / "scan")
        with ProcessPoolExecutor() as pool:
            list(pool.map(partial(write_hour, root), hours_between(START, START + HOURS * HOUR)))
        os.sync()

        print_header("Measure", "Value")
        one, cpu = bare_pool(root, FEW_HOURS, 1)
        print_row("CPU seconds for an hour", f"{cpu:.2f}")
        two, _ = bare_pool(root, 2 * FEW_HOURS, 2)
        print_row("Hours a second, two workers over one", f"{2 * one / two:.2f}")
        whole, steps = backfill_command(root, HOURS, 2)
        print_row(
            f"Seconds for {HOURS} hours on two workers: steps, command", f"{steps:.0f}, {whole:.0f}"
        )
        print_row("Added by orchestration and start-up", f"{whole / steps - 1:.0%}")
        stored = sum(path.stat().st_size for path in (root / f"{HOURS}-2.zarr").rglob("*"))
        print_row("MB stored for an hour", f"{stored / HOURS / 1e6:.2f}")


if __name__ == "__main__":
    main()
