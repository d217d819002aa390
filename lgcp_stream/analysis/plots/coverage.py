"""A calendar of what a store covers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lgcp_stream.analysis.coefficients import status_labels
from lgcp_stream.analysis.opening import prepare_results
from lgcp_stream.analysis.plots.figure import NO_DATA, ORANGE, Picture, check_axes
from lgcp_stream.analysis.plots.timeline import (
    every_hour,
    figure_of,
    hourly,
    label_dates,
    tile_count,
)

_MARKS = {
    "no data at the source": ("missing", ORANGE),
    "failed": ("failed", "#b00020"),
    "not processed": ("unfinished", NO_DATA),
    "some tiles failed": ("failed_tiles", "#e79ab0"),
}


def plot_coverage(results: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Plot a calendar of the share of each hour in which lightning was observed.

    Results opened with `gaps=True` also show which hours were missing, and which failed.
    """
    results = prepare_results(results, "coverage", "status", hourly=True)
    check_axes(ax)
    hours = every_hour(results)
    days = pd.date_range(hours[0].normalize(), hours[-1].normalize())
    every = pd.date_range(days[0], periods=24 * len(days), freq="h")
    status = hourly(status_labels(results, "status"), every, "unfinished")
    if tile_count(results) == 1:
        tile_status = hourly(status_labels(results, "tile_status"), every, "")
        status = status.str.replace("failed_tiles", "") + " " + tile_status
    matches = [status.str.contains(rf"\b{word}\b") for word, _ in _MARKS.values()]
    kinds = np.select(matches, range(len(_MARKS)), np.nan)
    shares = 100 * hourly(results["coverage"], every).to_numpy()

    days_along_x = len(days) > 14  # then days run along the bottom, and hours up the side
    height = 3.6 if days_along_x else 1.5 + 0.3 * len(days)
    axes = ax or Picture(11, height, "Coverage").subplots()
    figure = figure_of(axes)
    span = date2num([days[0], days[-1] + pd.Timedelta(days=1)])
    blues = ListedColormap(colormaps["Blues"](np.linspace(0.15, 0.8, 64)))
    layers = (
        (shares, blues, 100),
        (kinds, ListedColormap([colour for _, colour in _MARKS.values()]), len(_MARKS) - 1),
    )
    for values, colours, top in layers:
        grid = values.reshape(-1, 24)
        style: dict[str, Any] = {"cmap": colours, "vmin": 0, "vmax": top}
        if days_along_x:
            axes.imshow(
                grid.T,
                extent=(span[0], span[1], 0, 24),
                origin="lower",
                aspect="auto",
                interpolation="nearest",
                **style,
            )
        else:
            axes.pcolormesh(grid, edgecolors="white", linewidth=1, **style)
    if days_along_x:
        axes.set(yticks=range(0, 25, 6), ylabel="hour (UTC)")
        label_dates(axes)
    else:
        axes.set(
            xticks=np.arange(24) + 0.5,
            xticklabels=range(24),
            xlabel="hour (UTC)",
            ylim=(len(days), 0),
        )
        axes.set_yticks(np.arange(len(days)) + 0.5, days.strftime("%Y-%m-%d"))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    figure.colorbar(
        [*axes.images, *axes.collections][0], ax=axes, label="% observed", pad=0.015, aspect=12
    )
    keys = [
        Patch(color=c, label=name) for k, (name, (_, c)) in enumerate(_MARKS.items()) if k in kinds
    ]
    if keys and ax:
        ax.legend(handles=keys)
    elif keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    return figure
