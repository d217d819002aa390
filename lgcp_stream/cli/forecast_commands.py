"""The commands that forecast the next hour, and train the model that does."""

import sys
from pathlib import Path
from typing import Any

import click

from lgcp_stream.analysis.plots.offscreen import unshown
from lgcp_stream.choices import export_format
from lgcp_stream.cli import options


@click.command()
@click.argument("tables", nargs=-1, metavar="[TABLE...]")
@click.option(
    "--flashes",
    multiple=True,
    metavar="TABLE",
    help="A table of flashes (time, lat, lon), the same as TABLE.",
)
@options.source
@options.satellite
@click.option(
    "--at",
    metavar="TIME",
    help="The forecast's issue time, such as 2019-10-24T22:35. [the data's end]",
)
@click.option(
    "--site", multiple=True, metavar="LAT,LON", help="A site to forecast for. Repeatable."
)
@click.option(
    "--radius",
    type=float,
    multiple=True,
    metavar="KM",
    help="Radius about the sites in km, from 1 to 100. Repeatable. [10]",
)
@click.option(
    "--lat", type=float, help="Latitude of the map's centre. [amid the sites, or the flashes]"
)
@click.option("--lon", type=float, help="Longitude of the map's centre; west is negative.")
@options.region
@click.option(
    "--size", type=int, help="Number of cells along each side. [125, or as many as are needed]"
)
@click.option("--cell-km", type=float, help="Width of a cell in km. [8, or the model's]")
@click.option(
    "--forecast-model", metavar="FILE", help="A forecast model that `train` wrote. [shipped]"
)
@click.option(
    "--covariate",
    multiple=True,
    metavar="NAME=FILE",
    help="A covariate that the forecast model was trained with. Repeatable.",
)
@options.as_json
@click.option("--out", type=Path, metavar="FILE", help="Write the maps: .nc, .csv or .tif.")
@click.option("--plot", type=Path, metavar="FILE.png", help="Write a picture: png, pdf or svg.")
@options.table
def forecast(
    tables: tuple[str, ...],
    at: str | None,
    site: tuple[str, ...],
    radius: tuple[float, ...],
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **given: Any,
) -> None:
    """Forecast the probability of lightning in the next hour, from the last 60 minutes.

    This is no safety warning: it cannot foresee a storm that has not yet flashed. It exits with 1
    if too little was observed for a forecast.

    \b
    Examples:
      lgcp-stream forecast --site 29.76,-95.37 --radius 15 --plot houston.png
      lgcp-stream forecast --flashes strokes.csv --at 2024-07-24T14:20 --json
    """
    if radius and not site:
        raise click.UsageError("--radius is the distance from a --site. Give one.")
    kind = out and export_format(out)
    import lgcp_stream as lgcp
    from lgcp_stream.cli.forecast_text import as_json_text, as_text, summarise_forecast
    from lgcp_stream.cli.outputs import check_output, save_picture
    from lgcp_stream.live.forecasting import forecast_at

    given["flashes"] += tables
    check_output("out", out, given["flashes"])
    check_output("plot", plot, given["flashes"])
    typed = {name: value for name, value in given.items() if value != ()}
    result = forecast_at(typed, at, site, radius or 10)
    summary = summarise_forecast(result, is_latest=at is None)
    click.echo(as_json_text(summary) if as_json else as_text(summary))
    if out:
        maps = result if kind == "netcdf" else result.drop_dims("site", errors="ignore")
        lgcp.export(maps, out, [str(name) for name in maps.data_vars])
    if plot:
        with unshown():
            save_picture(lgcp.plot_forecast(result), plot)
    sys.exit(0 if summary["status"] == "ok" else 1)


@click.command()
@options.store
@options.hours
@click.option(
    "--out", type=Path, required=True, metavar="FILE.json", help="The model file to write."
)
def train(store: str, start: str | None, end: str | None, out: Path) -> None:
    """Train a forecast model on a store, with those of its covariates that help on held-out days.

    \b
    Examples:
      lgcp-stream train --store gulf.zarr --out model.json
      lgcp-stream refit --store gulf.zarr --forecast-model model.json
    """
    from lgcp_stream.analysis.exporting import output_file
    from lgcp_stream.analysis.opening import covariates_in, hours_of, open_results
    from lgcp_stream.cli.outputs import check_output
    from lgcp_stream.nowcast.training.retraining import retrain

    check_output("out", out, [store])
    results = hours_of(open_results(store, ten_minutes=True), start, end)
    selection, held_out = retrain(results)
    with output_file(out) as draft:
        draft.write_text(selection.model.to_text())
    click.echo(f"Trained on {selection.model.trained_on}.\nBrier scores on {held_out}:")
    for name, brier in selection.brier_scores.items():
        relative = brier / selection.brier_scores["shipped"] - 1
        change = "" if name == "shipped" else f"{relative:+.1%}"
        mark = " (chosen)" if name == selection.chosen else ""
        click.echo(f"  {brier:.6f} {change:>7}  {name}{mark}")
    used = selection.model.covariate_limits
    if unused := [name for name in covariates_in(results) if name not in used]:
        click.echo(f"Left out, since they did not help: {', '.join(unused)}.")
    advice = ""
    if selection.chosen == "shipped":
        advice = "Nothing beat the shipped weights, so it has those. "
    click.echo(f"Wrote {out}. {advice}Give it as --forecast-model.")


COMMANDS = (forecast, train)
