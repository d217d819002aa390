"""Plots of a forecast with the storms' motion, and of forecasts' reliability."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from lgcp_stream.analysis.plots.figure import (
    BLUE,
    INK,
    Picture,
    check_axes,
    despine,
    literal,
    set_title,
)
from lgcp_stream.analysis.plots.maps.panels import counts_panel, forecast_panel, limits_of
from lgcp_stream.analysis.plots.maps.rendering import draw_panels
from lgcp_stream.analysis.plots.timeline import figure_of
from lgcp_stream.analysis.zoom import projection_of
from lgcp_stream.errors import InputError
from lgcp_stream.nowcast.verification import Verification
from lgcp_stream.wording import format_probability

_ARROWS_ACROSS = 14
_FEW_CASES = 100
_EARTH = pyproj.Geod(ellps="WGS84")
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def plot_forecast(forecast: xr.Dataset) -> Picture:
    """Plot the result of `forecast`: the last hour's flashes and motion, and the next hour's
    probabilities.
    """
    if "motion_east" not in getattr(forecast, "variables", ()):
        raise InputError("Give what lgcp.forecast returns. For a store's forecasts, use plot_hour.")
    counts = forecast["counts"].to_numpy()
    simulated = bool(forecast.attrs.get("simulated"))
    panels = [
        counts_panel("The last 60 minutes", counts, "flashes in the cell", limits_of(counts)[1]),
        forecast_panel("The next 60 minutes", forecast["forecast_probability"].to_numpy()),
    ]
    time = pd.Timestamp(forecast["time"].item())
    title = f"Forecast at {time:%Y-%m-%d %H:%M} UTC"
    if simulated:
        title += " from simulated flashes"
    if notes := forecast.attrs.get("notes"):
        title += "\n" + literal(fill(f"Note: {notes}", 110))
    figure = draw_panels(forecast, panels, title)
    if projection := projection_of(forecast):
        _draw_motion(figure.axes[0], forecast, projection)
        for index in range(forecast.sizes.get("site", 0)):
            _draw_site(figure.axes[1], forecast.isel(site=index), projection)
    return figure


def plot_reliability(verification: Verification, *, ax: Axes | None = None) -> Figure:
    """Plot the reliability diagram of the result of `verify_forecasts`.

    A reliable forecast lies on the diagonal. The numbers count the cases, which are cells in hours.
    """
    if not isinstance(verification, Verification):
        raise InputError("Give what lgcp.verify_forecasts returns.")
    check_axes(ax)
    if ax is None:
        ax = Picture(5, 5, layout="none").add_axes((0.13, 0.11, 0.82, 0.82))
    table = verification.reliability
    forecast_probabilities, observed_frequencies, cases = (
        table[x] for x in ("mean_forecast", "observed_share", "cases")
    )
    ax.plot([0, 1], [0, 1], color=INK, lw=0.8, ls="--", label="perfectly reliable")
    many = cases >= _FEW_CASES
    for chosen, line, face, label in (
        (many, "o-", BLUE, "forecasts, with their number of cases"),
        (~many, "o", "white", f"fewer than {_FEW_CASES} cases"),
    ):
        if chosen.any():
            ax.plot(
                forecast_probabilities[chosen],
                observed_frequencies[chosen],
                line,
                c=BLUE,
                mfc=face,
                label=label,
            )
    for probability, frequency, count in zip(
        forecast_probabilities, observed_frequencies, cases, strict=True
    ):
        leftwards = probability > 0.85
        ax.annotate(
            f"{count:,.0f}",
            (probability, frequency),
            (-7, 0) if leftwards else (7, -6 if frequency > 0.05 else 2),
            textcoords="offset points",
            ha="right" if leftwards else "left",
            fontsize=8,
            path_effects=_HALO,
        )
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    ax.set(xlabel="forecast probability", ylabel="observed frequency of a flash")
    set_title(ax, "Reliability of the forecasts")
    ax.legend(loc="upper left", frameon=False, fontsize=9)
    despine(ax)
    return figure_of(ax)


def _draw_motion(axes: Axes, forecast: xr.Dataset, projection: pyproj.Proj) -> None:
    """Draw arrows from the busiest cell of each block to where it would be in an hour."""
    cells = forecast[["counts", "motion_east", "motion_north"]].reset_coords(drop=True)
    table = cells.to_dataframe().dropna().reset_index().sort_values("counts")
    if table.empty:
        return
    block = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) / _ARROWS_ACROSS
    table = table.groupby([table["x"] // block, table["y"] // block]).tail(1)
    x, y, east, north = table[["x", "y", "motion_east", "motion_north"]].to_numpy(float).T
    bearing = np.degrees(np.arctan2(east, north))
    metres = 1e3 * np.hypot(east, north)
    to_x, to_y = projection(*_EARTH.fwd(*projection(x, y, inverse=True), bearing, metres)[:2])
    true_to_scale: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
    axes.quiver(x, y, to_x - x, to_y - y, **true_to_scale, color=BLUE, ec="white", lw=0.4)
    set_title(axes, f"{axes.get_title()}, and an hour's motion")


def _draw_site(axes: Axes, site: xr.Dataset, projection: pyproj.Proj) -> None:
    lon, lat, km, probability = (
        float(site[f"site_{name}"]) for name in ("lon", "lat", "radius", "probability")
    )
    circle = [_EARTH.fwd(lon, lat, bearing, 1e3 * km)[:2] for bearing in range(0, 361, 4)]
    x, y = projection(*np.transpose(circle))
    axes.plot(x, y, color=BLUE, lw=1.5, path_effects=_HALO)
    if np.isfinite(probability):
        axes.annotate(
            f"{format_probability(probability)} within {km:g} km",
            (x[0], y[0]),
            (0, 4),
            textcoords="offset points",
            ha="center",
            color=BLUE,
            path_effects=_HALO,
        )
