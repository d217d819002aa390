"""The disk's busiest real hour, from GLM files and full-disk scans into the store, on a new worker.

The flashes are real and the imagery is simulated. The files take 350 MB of temporary space.
"""

import multiprocessing
import os
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import lgcp_stream as lgcp
from benchmarks.common import fft_unit, print_header, print_row, timed
from benchmarks.copied_archive import write_disk_hour
from benchmarks.pipeline_cost import MALLOC, megabytes_in
from lgcp_stream.flows.dispatch import job_for
from lgcp_stream.flows.planning import plan_backfill
from lgcp_stream.flows.steps import fit_step, ingest_step, piece_step, pieces_of
from lgcp_stream.hours import HOUR

BUSIEST = datetime(2019, 10, 24, 19, tzinfo=UTC)


def measure(source: Path, store: Path) -> None:
    plan = plan_backfill(store, BUSIEST, BUSIEST + HOUR, {"region": "disk", "source": source})
    job, empty, unit = job_for(plan, BUSIEST), megabytes_in(store), fft_unit((125, 125))
    ingested, reading = timed(lambda: ingest_step([job]))
    made, fitting = timed(lambda: [piece_step(job, ingested, p) for p in pieces_of(job.settings)])
    outcome, storing = timed(lambda: fit_step(job, ingested, *made))
    unit = (unit + fft_unit((125, 125))) / 2
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    hour = lgcp.open_results(store).isel(time=0)
    assert (hour["imagery"].item(), hour["imagery_coverage"].item()) == ("C F", 1), outcome

    print_header(f"The disk, {hour['flashes'].item():,.0f} flashes", "CPU seconds", "Units")
    for step, seconds in {
        f"From {megabytes_in(source):.0f} MB of files to stored inputs": reading,
        "The tiles' fits and the forecast": fitting,
        "Blending and storing them": storing,
        "The hour": reading + fitting + storing,
    }.items():
        print_row(step, f"{seconds:.1f}", f"{round(seconds / unit, -3):,.0f}")
    print(f"\nPeak memory {peak:,.0f} MB; stored {megabytes_in(store) - empty:.1f} MB")


def main() -> None:
    os.environ.update(MALLOC)
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as new_process,
    ):
        source = Path(folder) / "goes"
        new_process.submit(write_disk_hour, source, BUSIEST).result()
        new_process.submit(measure, source, Path(folder) / "disk.zarr").result()


if __name__ == "__main__":
    main()
