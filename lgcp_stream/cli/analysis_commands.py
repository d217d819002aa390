"""The commands that need neither Prefect nor Dask's scheduler."""

from pathlib import Path
from typing import Any

import click

from lgcp_stream.analysis.plots.offscreen import unshown
from lgcp_stream.choices import COMPARED_METHODS, FAMILIES, export_format
from lgcp_stream.cli import options
from lgcp_stream.errors import InputError

_source = click.argument("sources", nargs=-1, required=True, metavar="POINTS...|STORE")
_region = click.option(
    "--region", metavar="W,S,E,N|FILE|conus", help="Only a store's cells about this box or polygon."
)
_pattern = options.together(
    click.option("--covariate", multiple=True, metavar="NAME=FILE", help=options.COVARIATE_HELP),
    click.option(
        "--window", metavar="FILE|W,S,E,N", help="Where points were looked for. [their bounds]"
    ),
    _region,
    click.option("--effort", metavar="FILE", help="Sampling effort, as a raster or table."),
    click.option(
        "--size", type=click.IntRange(1), metavar="N", help="Cells along the longer side. [125]"
    ),
    click.option(
        "--cell", "--cell-km", type=float, metavar="WIDTH", help="Instead: km, or units of x."
    ),
    click.option("--time-step", metavar="1h", help="Fit in space and time, in steps of this."),
    click.option("--start", metavar="TIME", help="The first hour to use."),
    click.option("--end", metavar="TIME", help="The hour after the last. [of a store: one hour]"),
    click.option(
        "--covariance",
        metavar="NAME",
        help="matern:NU, power-exponential:P or squared-exponential.",
    ),
    click.option("--family", metavar="NAME", help=f"{', '.join(FAMILIES)}. [poisson]"),
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="Of anything random. [0]"
    ),
)
_plot = click.option(
    "--plot", type=Path, metavar="FILE.png", help="Write a picture: png, pdf or svg."
)


@click.command()
@_source
@_pattern
@options.method
@options.solver
@click.option("--mesh", is_flag=True, help="Triangles and exact positions; --cell is their edge.")
@click.option("--barrier", is_flag=True, help="End the mesh at the window's edge.")
@click.option(
    "--values", metavar="COLUMN", help="Measurements, when rows are sites and not events."
)
@click.option("--weights", metavar="COLUMN", help="Their trials, weights or exposure.")
@click.option("--offset", metavar="COLUMN", help="A known term of the linear predictor.")
@click.option("--chains", type=int, metavar="N", help="For hmc and sre. [4]")
@click.option("--draws", type=int, metavar="N", help="From each chain. [500]")
@click.option("--bases", metavar="A,B", help="For sre: functions across at each level. [2,5,10]")
@click.option("--neighbours", type=int, metavar="N", help="For vecchia. [10]")
@options.as_json
@click.option("--out", type=Path, metavar="FILE", help="Write the result: .nc, .csv or .tif.")
@_plot
@click.option(
    "--exceedance",
    type=click.FloatRange(0),
    metavar="X",
    help="Map the chance that intensity is above this.",
)
@click.option("--checks", type=Path, metavar="FILE.png", help="Draw the L function and residuals.")
@options.table
def fit(**given: Any) -> None:
    """Fit one pattern, and print its coefficients. Exits with 1 if it does not converge.

    The pattern is hours of a store, or tables of points or GLM files: files, a folder or a pattern.

    \b
    Examples:
      lgcp-stream fit trees.csv --covariate height=terrain.tif --window plot.geojson --plot fit.png
      lgcp-stream fit gulf.zarr --start 2019-10-24T17 --end 2019-10-24T23
      lgcp-stream fit disk.zarr --start 2019-10-24T19 --region -57,-16,-47,-6 --method inla
    """
    if given["out"]:
        export_format(given["out"])
    from lgcp_stream.cli.fit_and_compare import run_fit

    with unshown():
        run_fit(given)


@click.command()
@_source
@click.option(
    "--methods",
    default=",".join(COMPARED_METHODS),
    metavar="A,B",
    help=f"[{','.join(COMPARED_METHODS)}]",
)
@_pattern
@options.as_json
@_plot
@options.table
def compare(**given: Any) -> None:
    """Fit one pattern by several methods, and score each on the tenth held out.

    \b
    Example:
      lgcp-stream compare gulf.zarr --start 2019-10-24T22 --methods slem,ep,inla --plot methods.png
    """
    from lgcp_stream.cli.fit_and_compare import run_compare

    with unshown():
        run_compare(given)


@click.command()
@options.store
@options.hours
@click.option("--out", type=Path, default="report.html", metavar="FILE", help="[report.html]")
@click.option(
    "--maps",
    type=click.IntRange(1, 500),
    default=48,
    metavar="N",
    help="How many of the last hours get maps. [48]",
)
@_region
def report(
    store: str, start: str | None, end: str | None, out: Path, maps: int, region: str | None
) -> None:
    """Write one HTML page of a store's maps and series, which plays hour by hour.

    \b
    Example:
      lgcp-stream report --store gulf.zarr --start 2019-10-24 --end 2019-10-25 --out gulf.html
    """
    from rich.console import Console
    from rich.progress import track

    from lgcp_stream.analysis.opening import hours_of, open_results
    from lgcp_stream.analysis.report import write_report

    results = hours_of(open_results(store, gaps=True), start, end)
    console = Console(stderr=True)
    write_report(
        results,
        Path(store).name,
        out,
        maps,
        lambda hours, total: track(hours, "Maps", total, console=console, transient=True),
        region,
    )
    click.echo(f"Wrote {out}")


@click.command()
@options.store
@options.hours
@click.option(
    "--out", type=Path, required=True, metavar="FILE", help="Ending in .nc, .csv or .tif."
)
@click.option("--variables", metavar="A,B", help="[.nc: all; .csv: the series; .tif: intensity]")
@_region
def export(
    store: str,
    start: str | None,
    end: str | None,
    out: Path,
    variables: str | None,
    region: str | None,
) -> None:
    """Write a store's hours as NetCDF, CSV or GeoTIFF.

    \b
    Example:
      lgcp-stream export --store gulf.zarr --start 2019-10-24T22 --end 2019-10-24T23 --out hour.tif
    """
    kind = export_format(out)
    from lgcp_stream.analysis import exporting
    from lgcp_stream.analysis.opening import hours_of, open_results, with_projection
    from lgcp_stream.analysis.zoom import zoomed

    names = [name.strip() for name in variables.split(",")] if variables else []
    by_minute = any(name.startswith("ten_minute_") for name in names)
    results = hours_of(open_results(store, ten_minutes=by_minute), start, end)
    if "ten_minute_counts" in results:  # without their margin they have the other maps' places
        margin = (results.sizes["wide_x"] - results.sizes["x"]) // 2
        inner = results["ten_minute_counts"][..., margin:-margin, margin:-margin]
        results["ten_minute_counts"] = inner.rename(wide_y="y", wide_x="x")
    if kind == "csv" and not names:
        results = results.drop_dims(["y", "x"])
    if region:
        if not any("x" in results[name].dims for name in names or results if name in results):
            raise InputError("--region cuts maps, not series. Name a map in --variables.")
        results = zoomed(with_projection(results), region)
    exporting.export(results, out, names)
    click.echo(f"Wrote {out}")


COMMANDS = (fit, compare, report, export)
