"""The demo's picture."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.analysis.opening import with_projection
from lgcp_stream.analysis.plots.figure import BLUE, ORANGE, Picture, despine, set_title
from lgcp_stream.analysis.plots.maps.hour_panels import (
    hour_panels,
    hour_title,
    read_maps,
    scales_of,
    verifying_counts,
)
from lgcp_stream.analysis.plots.maps.panels import title_of
from lgcp_stream.analysis.plots.maps.rendering import draw_panel, map_figure


def plot_recovery(results: xr.Dataset, truth: xr.Dataset) -> Picture:
    """Plot a busy simulated hour beside its truth and forecast, and every hour's slopes."""
    position = int(np.argmax(results["flashes"].to_numpy()[:-1]))
    hour = read_maps(with_projection(results.isel(time=position)))
    drawn = hour_panels(hour, scales_of(hour), verifying_counts(results, position, hour))
    named = {panel.title: panel for panel in drawn}
    panels = [
        named["Cloud top"],
        named["Flashes"],
        drawn[-1],
        replace(
            named["Intensity"], title="True intensity", values=truth["intensity"].data[position]
        ),
        replace(named["Intensity"], title="Estimated intensity"),
    ]
    figure, side = map_figure(hour, len(panels) + 1, hour_title(hour))
    *maps, spare = figure.axes
    for axes, panel in zip(maps, panels, strict=True):
        draw_panel(axes, hour, panel, side)
    _draw_slopes(spare.get_subplotspec(), results, truth.drop_sel(term="intercept"))
    spare.remove()
    return figure


def _draw_slopes(subplot_spec: Any, results: xr.Dataset, truth: xr.Dataset) -> None:
    clock = results.indexes["time"].strftime("%H:%M")
    rows = subplot_spec.subgridspec(truth.sizes["term"], 1).subplots(sharex=True)
    for axes, term in zip(rows, truth["term"].to_numpy(), strict=True):
        estimates = results.sel(term=term)
        axes.axhline(float(truth["coefficient"].sel(term=term)), color=ORANGE)
        axes.errorbar(
            clock, estimates["coefficient"], 1.96 * estimates["coefficient_se"], fmt="o", c=BLUE
        )
        axes.set_ylabel(title_of(term), fontsize=9)
        axes.yaxis.set_label_position("right")
        axes.tick_params(labelsize=8)
        axes.margins(0.15, 0.2)
        despine(axes)
    set_title(rows[0], "Slopes, their 95% intervals, and the truth")
