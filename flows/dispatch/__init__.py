"""Run plans on a Dask cluster.

Each hour is a coroutine on the client's loop, which submits a step once those before it have ended
in any way. Dask's own dependencies would hand one hour's failure to all that wait for it.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Coroutine, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from distributed import Client

from lgcp_stream.flows.dispatch.attempts import Attempts, RunStoppedError, StepError
from lgcp_stream.flows.dispatch.cluster import Cluster, dask_client
from lgcp_stream.flows.dispatch.hour_steps import HourSteps
from lgcp_stream.flows.planning import Plan
from lgcp_stream.flows.summary import Outcome
from lgcp_stream.flows.worker.steps import Job, pieces_of
from lgcp_stream.hours import label
from lgcp_stream.interrupts import raise_if_interrupted
from lgcp_stream.storage.compaction import compact
from lgcp_stream.storage.store import Store

HOURS_PER_CHAIN = 24
# The pieces of an hour keep several workers busy, and fill their memory until they are blended.
_THREADS_PER_TILED_CHAIN = 2
_URGENT = 10**9  # a priority above any hour's
_SECONDS_BETWEEN_CHECKS = 0.5  # for Ctrl-C

_Result = TypeVar("_Result")
Ended = futures.Future[dict[str, Outcome]]  # an hour's outcome in each store
Batch = dict[Ended, datetime]


@contextmanager
def begun(
    plans: Sequence[Plan], cluster: Cluster, newest_first: bool = False
) -> Iterator["Dispatcher | None"]:
    """The plans' work, under way, or None if they have none."""
    tasks = sum(len(plan.hours) * max(1, len(pieces_of(plan.settings))) for plan in plans)
    if not tasks:
        yield None
        return
    with (
        dask_client(cluster, tasks) as client,
        closing(Dispatcher(client, cluster, plans, newest_first)) as work,
    ):
        yield work


class Dispatcher:
    """Begins at once, and keeps two batches of hours in flight, however many hours there are.

    A batch is a chain of consecutive hours for each worker, so that fits start warm.
    """

    def __init__(
        self, client: Client, cluster: Cluster, plans: Sequence[Plan], newest_first: bool = False
    ) -> None:
        self._client, self._cluster, self._attempts = client, cluster, Attempts(client)
        self._plans = [(plan, set(plan.hours)) for plan in plans]
        self._remaining = sorted({hour for plan in plans for hour in plan.hours})
        self._tiled = any(pieces_of(plan.settings) for plan in plans)
        self._first: list[futures.Future[Any]] = []  # what every hour waits for
        newest = Batch()
        if newest_first:  # alone and to the end, so that no older hour can hold it up
            newest = self._begin_chain([self._remaining.pop()], 0)
            self._first = [self._begin(self._compact(final=True, after=list(newest)))]
        self._flying = deque([newest | self._begin_batch(), self._begin_batch()])

    def batches(self) -> Iterator[Batch]:
        while self._flying[0]:
            yield self._flying[0]
            self._flying.popleft()
            self._flying.append(self._begin_batch())

    def outcomes(self, batch: Batch) -> Iterator[tuple[str, Outcome]]:
        """Each store's hours, as they end. Then a worker folds them into the store's arrays."""
        kinds = set()
        for hour in self._as_they_end(batch):
            kinds |= {outcome.kind for outcome in hour.values()}
            yield from hour.items()
        is_hopeless = kinds == {"failed"}
        folded = self._begin(self._compact(final=is_hopeless or not self._flying[1]))
        list(self._as_they_end([*self._first, folded]))
        if is_hopeless:
            raise RunStoppedError(
                f"Every hour from {span_of(batch)} failed, so the run stops. "
                "Mend the cause and rerun it."
            )

    def close(self) -> None:
        for batch in (self._first, *self._flying):
            for work in batch:
                work.cancel()

    def _as_they_end(self, work: Iterable[futures.Future[_Result]]) -> Iterator[_Result]:
        waiting, since, patience = set(work), time.monotonic(), self._cluster.patience
        while waiting:
            left = max(since, self._attempts.last_end) + patience - time.monotonic()
            timeout = min(max(left, 0), _SECONDS_BETWEEN_CHECKS)
            ended, waiting = futures.wait(waiting, timeout, futures.FIRST_COMPLETED)
            raise_if_interrupted()
            yield from (each.result() for each in ended)
            if left <= 0 and not ended:
                why = self._client.sync(self._attempts.give_up, bool(self._cluster.scheduler))
                raise RunStoppedError(
                    f"No step has ended for {patience / 60:g} minutes, so the run stops. {why}"
                )

    async def _compact(self, final: bool, after: Sequence[Ended] = ()) -> None:
        await _all_of(after)
        for plan, _ in self._plans:
            step = partial(_compact_step, plan.store, final)
            try:
                await self._attempts.result(f"folding {plan.store}", _URGENT, step)
            except StepError as error:
                raise RunStoppedError(str(error)) from None

    def _begin(self, work: Coroutine[Any, Any, _Result]) -> futures.Future[_Result]:
        tornado: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(work, tornado.asyncio_loop)

    def _begin_batch(self) -> Batch:
        if not self._remaining:
            return {}
        threads = 1
        with suppress(OSError):  # the steps will find that the scheduler is gone
            threads = max(1, sum(self._client.nthreads().values()))
        chains = math.ceil(threads / _THREADS_PER_TILED_CHAIN) if self._tiled else threads
        hours = self._remaining[: chains * HOURS_PER_CHAIN]
        del self._remaining[: len(hours)]
        length, batch = math.ceil(len(hours) / chains), Batch()
        for first in range(0, len(hours), length):
            # No two hours tie, so that a worker need not switch between their pieces.
            priority = len(self._remaining) - first / len(hours) / length
            batch |= self._begin_chain(hours[first : first + length], priority)
        return batch

    def _begin_chain(self, hours: Sequence[datetime], priority: float) -> Batch:
        """An hour is ingested while the one before it is being fitted."""
        chain: list[Ended] = []
        for place, hour in enumerate(hours):
            work = self._hour(
                hour, priority - place / len(hours), [*self._first, *chain[-2:-1]], chain[-1:]
            )
            chain.append(self._begin(work))
        return dict(zip(chain, hours, strict=True))

    async def _hour(
        self, hour: datetime, priority: float, before_ingest: list[Ended], before_fit: list[Ended]
    ) -> dict[str, Outcome]:
        await _all_of(before_ingest)
        plans = [plan for plan, hours in self._plans if hour in hours]
        jobs = await asyncio.to_thread(lambda: [job_for(plan, hour) for plan in plans])
        hour_steps = HourSteps(self._attempts, priority)
        ingested = await hour_steps.ingest(jobs) if plans[0].fetch else None
        await _all_of(before_fit)
        return {job.store: await hour_steps.fit(job, ingested) for job in jobs}


def span_of(batch: Batch) -> str:
    return f"{label(min(batch.values()))} to {label(max(batch.values()))}"


def _compact_step(store: str, final: bool) -> None:
    compact(Store(store), final)


async def _all_of(hours: Sequence[Ended]) -> None:
    for hour in hours:
        await asyncio.wrap_future(hour)


def job_for(plan: Plan, hour: datetime) -> Job:
    flashes = plan.table.at(hour, plan.settings.grid) if plan.table else None
    return Job(plan.store, plan.settings, hour, flashes, plan.copy_from, hour in plan.replaced)
