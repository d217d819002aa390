"""The command that brings a store into the present format."""

import click

from lgcp_stream import __version__
from lgcp_stream.cli import options
from lgcp_stream.hours import format_hour


@click.command()
@options.store
@click.option("--into", required=True, metavar="PATH|URL", help="The new store to create.")
def upgrade(store: str, into: str) -> None:
    """Copy a store into the present format, which is quicker to query.

    Every value stays as it is, and so does the old store. Run it again to resume, or to bring
    over what the old store has gained.

    \b
    Example:
      lgcp-stream upgrade --store gulf.zarr --into gulf-3.zarr
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from lgcp_stream.storage.store import Store
    from lgcp_stream.storage.upgrade import upgrade_store

    old = Store(store)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        row = bar.add_task("Hours", total=None)
        outcomes = upgrade_store(
            old,
            into,
            f"lgcp-stream {__version__}, from a store of {old.metadata.attrs['source']}",
            lambda done, total: bar.update(row, completed=done, total=total),
        )
    counts = ", ".join(f"{len(hours):,} {outcome}" for outcome, hours in outcomes.items())
    click.echo(f"Hours of {store} in {into}: {counts or 'none'}")
    if "kept" in outcomes:
        click.echo(f"The kept hours have been written anew in {into}, and differ from {store}.")
    if damaged := outcomes.get("damaged"):
        raise click.ClickException(
            f"{len(damaged):,} hour(s) of {store}, first {format_hour(damaged[0])}, are damaged "
            "or were being rewritten, and were left out. "
            f"Run this again, or backfill them in {into}."
        )
