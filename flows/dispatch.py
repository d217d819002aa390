"""Run a plan's hours on a Dask cluster."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, LocalCluster, as_completed

from flows.planning import Plan
from flows.steps import fit_step, ingest_step
from flows.summary import Outcome
from lgcp_stream.errors import InputError
from lgcp_stream.lightning import UNOBSERVED
from storage.record import Status

HOURS_PER_CHAIN = 24
# Dask's default makes glibc hand every freed array back to the system, which slows a fit.
_KEEP_FREED_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@contextmanager
def dask_client(workers: int | None, scheduler: str | None, hours: int) -> Iterator[Client]:
    """A client of the given scheduler, or of a local cluster that lives as long as it does."""
    if scheduler:
        try:
            client = Client(scheduler, set_as_default=False, timeout=10)
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Start one, or leave --scheduler out."
            ) from None
        with client:
            yield client
        return
    with (
        dask.config.set(_KEEP_FREED_MEMORY),
        _local_cluster(min(workers or CPU_COUNT, hours)) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,  # h5py lets one thread of a process work at a time
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # tasks keep nothing in the workers that could be spilled
        silence_logs=logging.CRITICAL,
    )


def next_batch(client: Client, remaining: Sequence[datetime]) -> list[Sequence[datetime]]:
    """The first of the remaining hours, as one chain for each thread of the cluster.

    Working a batch at a time bounds the tasks in flight, however long the backfill is.
    """
    threads = max(1, sum(client.nthreads().values()))
    hours = remaining[: threads * HOURS_PER_CHAIN]
    length = math.ceil(len(hours) / threads)
    return [hours[first : first + length] for first in range(0, len(hours), length)]


def run_chains(
    client: Client, plan: Plan, chains: Sequence[Sequence[datetime]]
) -> Iterator[Outcome]:
    """Ingest all hours in parallel, and fit each as soon as it and the hour before it are ready."""
    hour_of: dict[Future[Outcome], datetime] = {}
    for chain in chains:
        before = None
        for place, hour in enumerate(chain):
            task, ingested = (plan.store, plan.settings, hour), None
            if plan.fetch:
                table = plan.table.get(hour, UNOBSERVED) if plan.settings.flashes else None
                ingested = client.submit(ingest_step, *task, table, pure=False, priority=-place)
            before = client.submit(fit_step, *task, ingested, before, pure=False, priority=1)
            hour_of[before] = hour
    for future in as_completed(hour_of, loop=client.loop):
        try:
            yield future.result()
        except Exception as error:  # workers died, or could not even record a failure
            yield Outcome(hour_of[future], Status.FAILED, f"{type(error).__name__}: {error}")
