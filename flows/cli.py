"""The `lgcp-stream` command.

Commands import what they need when they run, and plan before they start Prefect, so that help and
refusals come at once.
"""

import os
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from lgcp_stream import InputError, __version__
from lgcp_stream.names import METHODS

Command = Callable[..., None]


def _options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_store = click.option("--store", required=True, metavar="PATH", help="The Zarr store.")
_method = click.option("--method", metavar="NAME", help=f"How to fit: {', '.join(METHODS)}.")
_cluster = _options(
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Local workers. [one a core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler to use instead."),
)
_settings = _options(
    click.option("--lat", type=float, help="Latitude of a fixed region's centre."),
    click.option("--lon", type=float, help="Its longitude; west is negative."),
    click.option("--sector", metavar="M1|M2", help="Follow a mesoscale sector instead."),
    click.option("--satellite", metavar="NAME", help="east, west, or G16 to G19. [east]"),
    click.option("--source", metavar="DIR|URL", help="Where the GOES files are. [NOAA's bucket]"),
    click.option(
        "--flashes", metavar="TABLE", help="A CSV of time, lat, lon in place of GLM files."
    ),
    click.option(
        "--covariates", metavar="A,B", help="Names, or none. [cloud_growth,cloud_top,elevation]"
    ),
    click.option("--elevation", metavar="FILE", help="A NetCDF relief file. [ETOPO5]"),
    click.option("--flash-quality", metavar="A,B", help="GLM quality flags to count. [0,3,5]"),
    click.option("--size", type=int, help="Cells along each side. [125]"),
    click.option("--cell-km", type=float, help="Width of a cell. [8]"),
    _method,
    click.option(
        "--config", type=Path, metavar="FILE.toml", help="These settings in a file; options win."
    ),
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="lgcp-stream")
def cli() -> None:
    """Hourly intensity maps and coefficients from GOES lightning. Times are UTC.

    \b
    Example:
      lgcp-stream demo
    """


@cli.command()
@_store
@click.option(
    "--start", required=True, metavar="TIME", help="The first hour, such as 2018-07-01T01."
)
@click.option("--end", required=True, metavar="TIME", help="The hour after the last.")
@_settings
@_cluster
def backfill(
    store: str, start: str, end: str, workers: int | None, scheduler: str | None, **options: Any
) -> None:
    """Process the hours of a range that the store lacks.

    A store remembers its settings, so they are needed only the first time.

    \b
    Example:
      lgcp-stream backfill --store paper.zarr --sector M1 --start 2018-07-01T01 --end 2018-07-01T02
    """
    from flows.planning import plan_backfill

    settings, cluster = _gather(options), _one_cluster(workers, scheduler)
    plan = plan_backfill(store, start, end, settings)
    _run("backfill", plan, store=store, start=start, end=end, settings=settings, **cluster)


@cli.command()
@_store
@_settings
@_cluster
def hourly(store: str, workers: int | None, scheduler: str | None, **options: Any) -> None:
    """Process the last hour that has ended.

    \b
    Example:
      lgcp-stream hourly --store gulf.zarr --lat 29 --lon -96
    """
    from flows.planning import plan_hourly

    settings, cluster = _gather(options), _one_cluster(workers, scheduler)
    _run(
        "hourly",
        plan_hourly(store, datetime.now(UTC), settings),
        store=store,
        settings=settings,
        **cluster,
    )


@cli.command()
@_store
@click.option("--start", metavar="TIME", help="The first hour. [the store's first]")
@click.option("--end", metavar="TIME", help="The hour after the last. [all that follow]")
@_method
@_cluster
def refit(workers: int | None, scheduler: str | None, **options: Any) -> None:
    """Fit stored hours again, without fetching.

    \b
    Example:
      lgcp-stream refit --store gulf.zarr --start 2019-10-24T20
    """
    from flows.planning import plan_refit

    _run("refit", plan_refit(**options), **options, **_one_cluster(workers, scheduler))


@cli.command()
@click.option(
    "--out", type=Path, default="lgcp-demo", metavar="DIR", help="Where to write. [lgcp-demo]"
)
def demo(out: Path) -> None:
    """Simulate storms, backfill them, and compare with the truth.

    \b
    Example:
      lgcp-stream demo --out lgcp-demo
    """
    from flows.demo import run_demo

    run_demo(out)


def main() -> None:
    """Exit with 1 if any hour failed, and 2 if the command or its input was refused."""
    # The summary says how a run went. Prefect's server still gets the full log.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    try:
        cli()
    except Exception as error:
        from flows.summary import HoursFailedError
        from storage.store import StoreError

        if not isinstance(error, InputError | StoreError | OSError | HoursFailedError):
            raise
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError | StoreError) else 1)


def _gather(options: dict[str, Any]) -> dict[str, Any]:
    from flows.configure import read_config

    config = options.pop("config")
    given = {name: value for name, value in options.items() if value is not None}
    return (read_config(config) if config else {}) | given


def _one_cluster(workers: int | None, scheduler: str | None) -> dict[str, Any]:
    if workers and scheduler:
        raise click.UsageError(
            "--workers starts a local cluster, so it cannot go with --scheduler."
        )
    return {"workers": workers, "scheduler": scheduler}


def _run(flow: str, plan: Any, **parameters: Any) -> None:
    import flows
    from flows.summary import describe

    if plan.hours:
        getattr(flows, flow)(**parameters)
    else:
        click.echo(describe(plan.finished))
