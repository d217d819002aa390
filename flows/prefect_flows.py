"""The Prefect flows. Each returns the number of hours done, degraded, missing and failed.

Hours run as plain Dask futures, which a Prefect task awaits a batch at a time. A Prefect task on
the workers for every hour would cost 100 ms each, and every worker would need the Prefect API.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from distributed import Client
from prefect import flow, get_run_logger, runtime, task
from prefect.cache_policies import NO_CACHE
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from flows.dispatch import dask_client, next_batch, run_chains
from flows.planning import Plan, plan_backfill, plan_hourly, plan_refit
from flows.summary import HoursFailedError, Outcome, count, describe
from lgcp_stream.hours import label
from storage.store import Store
from storage.table import compact


@flow(name="backfill")
def backfill(
    store: str | Path,
    start: str | datetime,
    end: str | datetime,
    settings: dict[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Ingest and fit the hours from `start` up to `end` that the store lacks.

    `settings` takes the command line's options by name, such as {"lat": 29, "lon": -96}.
    """
    return _carry_out(plan_backfill(store, start, end, settings or {}), workers, scheduler)


@flow(name="hourly")
def hourly(
    store: str | Path,
    settings: dict[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Ingest and fit the last hour that ended before the run's scheduled time."""
    now = runtime.flow_run.scheduled_start_time
    return _carry_out(plan_hourly(store, now, settings or {}), workers, scheduler)


@flow(name="refit")
def refit(
    store: str | Path,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    method: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Fit stored hours again from their counts and covariates, fetching nothing."""
    return _carry_out(plan_refit(store, start, end, method), workers, scheduler)


def _carry_out(plan: Plan, workers: int | None, scheduler: str | None) -> dict[str, int]:
    outcomes: list[Outcome] = []
    if plan.hours:
        bar = Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
        )
        with dask_client(workers, scheduler, len(plan.hours)) as client, bar:
            row = bar.add_task("Hours", total=len(plan.hours))
            while len(outcomes) < len(plan.hours):
                chains = next_batch(client, plan.hours[len(outcomes) :])
                outcomes += _run_batch(client, plan, chains, lambda: bar.advance(row))

    outcomes = sorted([*plan.finished, *outcomes], key=lambda outcome: outcome.hour)
    summary, totals = describe(outcomes), count(outcomes)
    get_run_logger().info("%s", summary)
    print(summary)
    if totals["failed"]:
        raise HoursFailedError(
            f"{totals['failed']} hour(s) failed. Run the same command to try them again."
        )
    return totals


def _run_batch(
    client: Client, plan: Plan, chains: Sequence[Sequence[datetime]], advance: Callable[[], None]
) -> list[Outcome]:
    # A closure, because Prefect would walk through every hour of a plan given as an argument.
    @task(name="ingest and fit", task_run_name=f"{label(chains[0][0])} to {label(chains[-1][-1])}",
          cache_policy=NO_CACHE, persist_result=False)  # fmt: skip
    def batch() -> list[Outcome]:
        outcomes = []
        for outcome in run_chains(client, plan, chains):
            outcomes.append(outcome)
            advance()
        compact(Store(plan.store))
        return outcomes

    return batch()
