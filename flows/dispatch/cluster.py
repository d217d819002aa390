"""The Dask cluster that a run uses: one of its own, or a user's."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, core

from lgcp_stream.errors import InputError, InputWarning
from lgcp_stream.flows.dispatch.executor import ExecutorOptions

# A worker needs 0.7 GB for the smallest hour, and Dask pauses it at 80% of its limit.
MIN_WORKER_BYTES = 10**9
_FIRST_WORKER_SECONDS = 300
_LOCAL_CLUSTER = {
    # Dask's default makes glibc hand every freed array back to the system, which slows a fit.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # These sample many times a second, for a dashboard that is not there.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    # A worker takes seconds to replace, and the executor gives a step a second chance anyway.
    "distributed.scheduler.allowed-failures": 1,
    # Dask would give a worker up for good if it is absent 15 s after any of its deaths.
    "distributed.deploy.lost-worker-timeout": "3650 days",
}


@contextmanager
def dask_client(options: ExecutorOptions, tasks: int) -> Iterator[Client]:
    """Yield a client of the user's scheduler, or of a local cluster that ends with it."""
    with ExitStack() as stack:
        stack.enter_context(_without_propagation("distributed"))
        if options.scheduler:
            try:
                client = Client(options.scheduler, set_as_default=False, timeout=10)
                stack.enter_context(client)
                client.wait_for_workers(1, min(options.timeout, _FIRST_WORKER_SECONDS))
            except (OSError, ValueError):
                raise InputError(
                    f"No Dask scheduler answers at {options.scheduler} with a worker that is "
                    "running. Start one, or leave --scheduler out."
                ) from None
            _warn_of_small_workers(client)
        else:
            stack.callback(_clear_scheduler_caches)
            stack.enter_context(dask.config.set(_LOCAL_CLUSTER))
            with _sigint_blocked():
                local = _local_cluster(min(options.workers or CPU_COUNT, tasks))
                stack.enter_context(local)
            client = stack.enter_context(Client(local, set_as_default=False))
        yield client


def _warn_of_small_workers(client: Client) -> None:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] / worker["nthreads"] for worker in workers]
    if small := [limit for limit in limits if 0 < limit < MIN_WORKER_BYTES]:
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


def _clear_scheduler_caches() -> None:
    """Clear Dask's caches of bound handlers, each of which keeps a 2 MB scheduler alive."""
    for value in vars(core).values():
        if hasattr(value, "cache_clear"):
            value.cache_clear()


@contextmanager
def _without_propagation(name: str) -> Iterator[None]:
    """Stop Dask's log records from reaching the terminal through Prefect's root handler."""
    logger = logging.getLogger(name)
    before = logger.propagate
    logger.propagate = False
    try:
        yield
    finally:
        logger.propagate = before


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block SIGINT while workers start, so that only this process acts on Ctrl-C."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
