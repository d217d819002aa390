"""The demo's picture."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.analysis.opening import with_projection
from lgcp_stream.analysis.plots.figure import BLUE, ORANGE, Picture, set_title, without_frame
from lgcp_stream.analysis.plots.maps.hour_panels import (
    hour_panels,
    hour_title,
    later_counts,
    read_maps,
    scales_of,
)
from lgcp_stream.analysis.plots.maps.panels import title_of
from lgcp_stream.analysis.plots.maps.rendering import draw_panel, map_figure


def plot_recovery(results: xr.Dataset, truth: xr.Dataset) -> Picture:
    """A busy simulated hour beside its truth and what followed, and every hour's slopes."""
    place = int(np.argmax(results["flashes"].to_numpy()[:-1]))
    hour = read_maps(with_projection(results.isel(time=place)))
    drawn = hour_panels(hour, scales_of(hour), later_counts(results, place, hour))
    named = {panel.title: panel for panel in drawn}
    panels = [
        named["Cloud top"],
        named["Flashes"],
        drawn[-1],
        replace(named["Intensity"], title="True intensity", values=truth["intensity"].data[place]),
        replace(named["Intensity"], title="Estimated intensity"),
    ]
    figure, side = map_figure(hour, len(panels) + 1, hour_title(hour))
    *maps, spare = figure.axes
    for axes, panel in zip(maps, panels, strict=True):
        draw_panel(axes, hour, panel, side)
    _draw_slopes(spare.get_subplotspec(), results, truth.drop_sel(term="intercept"))
    spare.remove()
    return figure


def _draw_slopes(room: Any, results: xr.Dataset, truth: xr.Dataset) -> None:
    clock = results.indexes["time"].strftime("%H:%M")
    rows = room.subgridspec(truth.sizes["term"], 1).subplots(sharex=True)
    for axes, term in zip(rows, truth["term"].to_numpy(), strict=True):
        found = results.sel(term=term)
        axes.axhline(float(truth["coefficient"].sel(term=term)), color=ORANGE)
        axes.errorbar(clock, found["coefficient"], 1.96 * found["coefficient_se"], fmt="o", c=BLUE)
        axes.set_ylabel(title_of(term), fontsize=9)
        axes.yaxis.set_label_position("right")
        axes.tick_params(labelsize=8)
        axes.margins(0.15, 0.2)
        without_frame(axes)
    set_title(rows[0], "Slopes, their 95% intervals, and the truth")
