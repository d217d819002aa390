"""Time the disk's busiest real hour, from GLM files and full-disk scans, on a new worker.

The flashes are real and the imagery is simulated. The files take 300 MB of temporary space.
"""

import multiprocessing
import os
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import lgcp_stream as lgcp
from benchmarks.common import fft_unit, print_header, print_row
from benchmarks.pipeline.copied_archive import write_disk_hour
from benchmarks.pipeline.cost import MALLOC, megabytes_in
from benchmarks.pipeline.disk import BUSIEST, plan_of, run_here


def measure(source: Path, store: Path) -> None:
    plan = plan_of(store, BUSIEST, {"region": "disk", "source": source})
    empty = megabytes_in(store)
    unit = fft_unit((125, 125))
    stages = run_here(plan, BUSIEST)
    unit = (unit + fft_unit((125, 125))) / 2
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    hour = lgcp.open_results(store).isel(time=0)
    assert (hour["imagery"].item(), hour["imagery_coverage"].item()) == ("C F", 1), hour["note"]

    print_header("Stage", "CPU seconds", "Units")
    for stage, seconds in (stages | {"the hour": sum(stages.values())}).items():
        print_row(stage, f"{seconds:.1f}", f"{round(seconds / unit, -3):,.0f}")
    print(
        f"\n{hour['flashes'].item():,.0f} flashes in {megabytes_in(source):.0f} MB of files. "
        f"Peak memory {peak:.2f} GB; {megabytes_in(store) - empty:.1f} MB stored."
    )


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
