"""Carry plans out inside a Prefect flow, and report on them.

Hours run as plain Dask futures, which a Prefect task awaits a batch at a time. A Prefect task on
the workers for every hour would cost 100 ms each, and every worker would need the Prefect API.
"""

import textwrap
from collections.abc import Callable, Sequence

from distributed import Client
from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from flows.dispatch import Chains, dask_client, next_batch, run_chains
from flows.planning import Plan
from flows.summary import HoursFailedError, Outcome, count, describe
from lgcp_stream.hours import label
from storage.errors import StoreAccessError
from storage.store import Store
from storage.table import compact


def carry_out(plans: Sequence[Plan], workers: int | None, scheduler: str | None) -> dict[str, int]:
    outcomes = {plan.store: list(plan.finished) for plan in plans}
    hours, problem = sorted({hour for plan in plans for hour in plan.hours}), None
    if hours:
        bar = Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
        )
        with dask_client(workers, scheduler, len(hours)) as client, bar:
            row = bar.add_task("Hours", total=sum(len(plan.hours) for plan in plans))

            def record(store: str, outcome: Outcome) -> None:
                outcomes[store].append(outcome)
                bar.advance(row)

            while hours and not problem:
                chains = next_batch(client, hours)
                hours = hours[sum(map(len, chains)) :]
                problem = _run_batch(client, plans, chains, record, more=bool(hours))

    _report(outcomes)
    totals = count([outcome for of_store in outcomes.values() for outcome in of_store])
    if problem or totals["failed"]:
        raise HoursFailedError(
            problem or f"{totals['failed']} hour(s) failed. Run the same command to try them again."
        )
    return totals


def _run_batch(
    client: Client,
    plans: Sequence[Plan],
    chains: Chains,
    record: Callable[[str, Outcome], None],
    more: bool,
) -> str | None:
    """Returns a reason to stop the run, if there is one."""
    span = f"{label(chains[0][0])} to {label(chains[-1][-1])}"

    # A closure, because Prefect would walk through every hour of a plan given as an argument.
    @task(name="ingest and fit", task_run_name=span, cache_policy=NO_CACHE, persist_result=False)
    def batch() -> str | None:
        kinds = set()
        for store, outcome in run_chains(client, plans, chains):
            record(store, outcome)
            kinds.add(outcome.kind)
        try:
            for plan in plans:
                compact(Store(plan.store))
        except StoreAccessError as error:
            return str(error)
        if more and kinds == {"failed"}:
            return f"Every hour from {span} failed, so the rest wait. Mend the cause and run again."
        return None

    return batch()


def _report(outcomes: dict[str, list[Outcome]]) -> None:
    summary = "\n".join(
        (f"{store}: " if len(outcomes) > 1 else "") + describe(of_store)
        for store, of_store in outcomes.items()
    )
    print(summary)
    get_run_logger().info("%s", summary)
    # Indented, it is a code block, in which no file name can act as Markdown or HTML.
    create_markdown_artifact(textwrap.indent(summary, "    "), key="lgcp-stream-summary")
