"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path

import click

from lgcp_stream.names import CATCH_UP_HOURS, METHODS

Command = Callable[..., None]


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


store = click.option("--store", required=True, metavar="PATH|URL", help="The Zarr store.")
method = click.option("--method", metavar="NAME", help=f"How to fit: {', '.join(METHODS)}.")
cluster = _together(
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Local workers. [one a core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler to use instead."),
)
settings = _together(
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
    method,
    click.option(
        "--config",
        type=Path,
        multiple=True,
        metavar="FILE.toml",
        help="These settings in a file, or one for each --store. Options win.",
    ),
)


stores = click.option(
    "--store",
    "stores",
    required=True,
    multiple=True,
    metavar="PATH|URL",
    help="The Zarr store. Repeat it for several regions.",
)


def timing(wait: float) -> Callable[[Command], Command]:
    return _together(
        click.option(
            "--wait",
            "wait_minutes",
            type=click.FloatRange(0),
            default=wait,
            metavar="MINUTES",
            help=f"How long to wait for late files. [{wait:g}]",
        ),
        click.option(
            "--catch-up",
            "catch_up_hours",
            type=click.IntRange(0),
            default=CATCH_UP_HOURS,
            metavar="HOURS",
            help=f"How far back to fill gaps. [{CATCH_UP_HOURS}]",
        ),
    )
