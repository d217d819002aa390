"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path

import click

from lgcp_stream.choices import CATCH_UP_HOURS, COUNT_FAMILIES, DEFAULT_METHOD, METHODS, SOLVERS

Command = Callable[..., None]


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


store = click.option("--store", required=True, metavar="PATH|URL", help="The Zarr store.")
method = click.option(
    "--method", metavar="NAME", help=f"How to fit: {', '.join(METHODS)}. [{DEFAULT_METHOD}]"
)
solver = click.option(
    "--solver",
    metavar="|".join(SOLVERS),
    help="The last is the paper's. [the fastest that applies]",
)
family = click.option("--family", metavar="NAME", help=f"{' or '.join(COUNT_FAMILIES)}. [poisson]")
forecast_model = click.option(
    "--forecast-model", metavar="FILE", help="One that `train` wrote. [the store's, or shipped]"
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
hours = together(
    click.option("--start", metavar="TIME", help="The first hour. [the store's first]"),
    click.option("--end", metavar="TIME", help="The hour after the last. [all that follow]"),
)
COVARIATE_HELP = (
    "Your own, from NetCDF, GRIB, Zarr, GeoTIFF or a table; FILE:VARIABLE chooses. Repeatable."
)
table = together(
    click.option(
        "--columns", metavar="A,B", help="A table's columns: time,lat,lon or lat=HEADING,..."
    ),
    click.option("--timezone", metavar="ZONE", help="Of its times without an offset. [UTC]"),
    click.option("--date-order", metavar="dmy|mdy|ymd", help="Of dates such as 01/06/2022."),
    click.option(
        "--time-format",
        metavar="FORM",
        help="s, ms, us, ns, goes, excel, tai93, gps, mjd, 'UNIT since DATE' or strftime codes.",
    ),
    click.option("--decimal", metavar=".|,", help="Its decimal mark."),
    click.option(
        "--encoding", metavar="NAME", help="Its code page, if it is not Unicode. [cp1252]"
    ),
    click.option("--sheet", metavar="NAME", help="The sheet, layer or list, if it has several."),
    click.option(
        "--observed",
        multiple=True,
        metavar="START/END",
        help="When it was recording. Repeatable. [as its rows show]",
    ),
    click.option("--outage", multiple=True, metavar="START/END", help="When not. Repeatable."),
)
cluster = together(
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Local workers. [one a core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler to use instead."),
)
settings = together(
    click.option("--lat", type=float, help="Latitude of a fixed region's centre."),
    click.option("--lon", type=float, help="Its longitude; west is negative."),
    click.option("--sector", metavar="M1|M2", help="Follow a mesoscale sector instead."),
    click.option("--region", metavar="NAME|BOX", help="Or disk, conus, or west,south,east,north."),
    click.option("--satellite", metavar="NAME", help="east, west, or G16 to G19. [east]"),
    click.option("--source", metavar="DIR|URL", help="Where the GOES files are. [NOAA's bucket]"),
    click.argument("more_flashes", nargs=-1, metavar=""),  # as a shell expands a pattern
    click.option(
        "--flashes",
        multiple=True,
        metavar="TABLE...",
        help="Time, lat and lon in place of GLM files: tables, a folder or a pattern.",
    ),
    click.option(
        "--covariates", metavar="A,B", help="Names, or none. [cloud_growth,cloud_top,elevation]"
    ),
    click.option("--covariate", multiple=True, metavar="NAME=FILE", help=COVARIATE_HELP),
    click.option(
        "--elevation", metavar="NAME|FILE", help="mapzen, etopo5, or a relief raster. [mapzen]"
    ),
    click.option(
        "--efficiency", metavar="FILE", help="A map of the share of flashes that are detected. [1]"
    ),
    click.option("--flash-quality", metavar="A,B", help="GLM quality flags to count. [0,3,5]"),
    click.option("--size", type=int, help="Cells along each side. [125]"),
    click.option("--cell-km", type=float, help="Width of a cell. [8]"),
    method,
    solver,
    family,
    click.option("--forecast/--no-forecast", default=None, help="Of each next hour. [--forecast]"),
    forecast_model,
    table,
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
    return together(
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
