"""Carry plans out, and report on them inside a Prefect flow.

Hours run as plain Dask futures, which a Prefect task awaits a batch at a time. A Prefect task on
the workers for every hour would cost 100 ms each, and every worker would need the Prefect API.
"""

import textwrap
from collections.abc import Callable, Sequence

from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from lgcp_stream.flows.dispatch import Batch, Dispatcher, span_of
from lgcp_stream.flows.dispatch.attempts import RunStoppedError
from lgcp_stream.flows.planning import Plan
from lgcp_stream.flows.summary import HoursFailedError, Outcome, count, describe


def follow(plans: Sequence[Plan], work: Dispatcher | None) -> dict[str, int]:
    outcomes = {plan.store: list(plan.finished) for plan in plans}
    problem = None
    if work:
        bar = Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
        )
        with bar:
            row = bar.add_task("Hours", total=sum(len(plan.hours) for plan in plans))

            def record(store: str, outcome: Outcome) -> None:
                outcomes[store].append(outcome)
                bar.advance(row)

            for batch in work.batches():
                if problem := _await_batch(work, batch, record):
                    break

    _report(outcomes, [text for plan in plans for text in plan.remarks])
    totals = count([outcome for of_store in outcomes.values() for outcome in of_store])
    if problem or totals["failed"]:
        raise HoursFailedError(
            problem or f"{totals['failed']} hour(s) failed. Run the same command to try them again."
        )
    return totals


def _await_batch(
    work: Dispatcher, batch: Batch, record: Callable[[str, Outcome], None]
) -> str | None:
    """Returns a reason to stop the run, if there is one."""

    # A closure, because Prefect would walk through everything given as an argument.
    @task(
        name="ingest and fit",
        task_run_name=span_of(batch),
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    def finish() -> str | None:
        try:
            for store, outcome in work.outcomes(batch):
                record(store, outcome)
        except RunStoppedError as error:
            return str(error)
        return None

    return finish()


def _report(outcomes: dict[str, list[Outcome]], remarks: Sequence[str]) -> None:
    summary = "\n".join(
        (f"{store}: " if len(outcomes) > 1 else "") + describe(of_store)
        for store, of_store in outcomes.items()
    )
    summary = "\n".join([summary, *dict.fromkeys(remarks)])
    print(summary)
    get_run_logger().info("%s", summary)
    # Indented, it is a code block, in which no file name can act as Markdown or HTML.
    create_markdown_artifact(textwrap.indent(summary, "    "), key="lgcp-stream-summary")
