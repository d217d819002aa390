"""The Dask cluster that a run uses: one of its own, or a user's."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, core

from lgcp_stream.errors import InputError, InputWarning

PATIENCE_MINUTES = 30
# A worker needs 0.7 GB for the smallest hour, and Dask pauses it at 80% of its limit.
SMALLEST_WORKER = 10**9
_SECONDS_FOR_A_FIRST_WORKER = 300
_LOCAL_CLUSTER = {
    # Dask's default makes glibc hand every freed array back to the system, which slows a fit.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # These sample many times a second, for a dashboard that is not there.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    # A worker takes seconds to replace, and `Attempts` gives a step a second chance anyway.
    "distributed.scheduler.allowed-failures": 1,
    # Dask would give a worker up for good if it is absent 15 s after any of its deaths.
    "distributed.deploy.lost-worker-timeout": "3650 days",
}


@dataclass(frozen=True)
class Cluster:
    workers: int | None = None  # of a local cluster
    scheduler: str | None = None
    patience_minutes: float | None = None

    def __post_init__(self) -> None:
        if self.patience_minutes is not None and not 0 < self.patience_minutes <= 1e6:
            raise InputError("--patience must be above 0 minutes, and at most a million.")

    @property
    def patience(self) -> float:
        """The seconds that a run waits for any step to end."""
        return 60 * (self.patience_minutes or PATIENCE_MINUTES)


@contextmanager
def dask_client(cluster: Cluster, tasks: int) -> Iterator[Client]:
    """A client of the given scheduler, or of a local cluster that lives as long as it does."""
    with ExitStack() as stack:
        stack.enter_context(_quiet("distributed"))
        if cluster.scheduler:
            try:
                client = Client(cluster.scheduler, set_as_default=False, timeout=10)
                stack.enter_context(client)
                client.wait_for_workers(1, min(cluster.patience, _SECONDS_FOR_A_FIRST_WORKER))
            except (OSError, ValueError):
                raise InputError(
                    f"No Dask scheduler answers at {cluster.scheduler} with a worker that is "
                    "running. Start one, or leave --scheduler out."
                ) from None
            _warn_of_small_workers(client)
        else:
            stack.callback(_forget_closed_schedulers)
            stack.enter_context(dask.config.set(_LOCAL_CLUSTER))
            with _children_deaf_to_interrupts():
                local = _local_cluster(min(cluster.workers or CPU_COUNT, tasks))
                stack.enter_context(local)
            client = stack.enter_context(Client(local, set_as_default=False))
        yield client


def _warn_of_small_workers(client: Client) -> None:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] / worker["nthreads"] for worker in workers]
    if small := [limit for limit in limits if 0 < limit < SMALLEST_WORKER]:
        warnings.warn(
            f"{len(small)} of the cluster's {len(limits)} workers may use only "
            f"{min(small) / 1e6:.0f} MB a thread, so Dask is likely to pause or kill them. "
            "Start them with --nthreads 1 --memory-limit 2GiB.",
            InputWarning,
            stacklevel=1,
        )


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,  # h5py lets one thread of a process work at a time
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # a worker holds too little for spilling to help
        silence_logs=logging.CRITICAL,
    )


def _forget_closed_schedulers() -> None:
    """Dask caches facts about its handlers, which are bound methods. A scheduler is 2 MB."""
    for value in vars(core).values():
        if hasattr(value, "cache_clear"):
            value.cache_clear()


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask silences only its own handler, and its lines would reach the terminal by Prefect's."""
    logger = logging.getLogger(name)
    before, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.propagate = before


@contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal, but only this one should act on it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
