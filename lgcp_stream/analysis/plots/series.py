"""A store over time: its coefficients, and a calendar of what it covers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.patches import Patch

from lgcp_stream.analysis.coefficients import coefficient_table
from lgcp_stream.analysis.opening import check_hours, check_results, with_time_axis
from lgcp_stream.analysis.plots.figure import (
    BLUE,
    INK,
    NO_DATA,
    ORANGE,
    Picture,
    literal,
    typeset,
    without_frame,
)

_MOST_BARS = 240  # more hours than this are drawn as a band
_HALF_HOUR = pd.Timedelta(minutes=30)


def plot_coefficients(results: xr.Dataset, *, per_unit: bool = True) -> Picture:
    """Each term's estimates with 95% intervals, under the hours' flashes. Gaps are grey."""
    check_results(results, "flashes", "converged")
    results, hours = _with_hours(results)
    table = coefficient_table(results, per_unit=per_unit)
    terms = table["term"].unique()
    figure = Picture(11, 1.5 + 1.75 * len(terms))
    top, *panels = figure.subplots(
        len(terms) + 1, sharex=True, height_ratios=[0.6] + [1] * len(terms)
    )
    simulated = "simulated" in results and bool(results["simulated"].any())
    figure.suptitle(
        f"Coefficients{' of simulated hours' * simulated}, with 95% intervals", fontsize=13
    )

    flashes = results["flashes"].to_series().reindex(hours)
    edges = date2num(hours.append(hours[-1:] + 2 * _HALF_HOUR) - _HALF_HOUR)
    top.stairs(flashes.fillna(0), edges, fill=True, color="#8c9bab")
    top.set(ylabel="flashes", ylim=(0, None), xlim=edges[[0, -1]])
    _shade(top, edges, flashes.isna())
    doubtful = ~results["converged"].to_series().reindex(hours, fill_value=True)
    for axes, term in zip(panels, terms, strict=True):
        rows = table[table["term"] == term].set_index("time").reindex(hours)
        _draw_term(axes, rows, doubtful, is_slope=term != "intercept")
        _shade(axes, edges, rows["estimate"].isna())
        units = (results[term].attrs.get("units") if term in results else None) or "unit"
        per = "" if term == "intercept" else f"\nper {typeset(units) if per_unit else 'sd'}"
        axes.set_ylabel(literal(term) + per)
    _label_dates(panels[-1])
    panels[-1].set_xlabel("start of the hour (UTC)")

    keys = [Patch(color=NO_DATA, label="no estimate")] * bool(
        table["estimate"].isna().any() or len(hours) > results.sizes["time"]
    ) + [Patch(color=ORANGE, label="not converged")] * bool((doubtful & flashes.notna()).any())
    if keys:
        figure.legend(handles=keys, loc="outside upper right", ncols=2, frameon=False)
    figure.align_ylabels()
    return figure


def plot_coverage(results: xr.Dataset) -> Picture:
    """A calendar of the share of each hour in which lightning was observed.

    Results opened with `gaps=True` also show which hours were missing, and which failed.
    """
    check_results(results, "coverage", "status")
    results, hours = _with_hours(results)
    days = pd.date_range(hours[0].normalize(), hours[-1].normalize())
    every = pd.date_range(days[0], periods=24 * len(days), freq="h")
    status = results["status"].to_series().reindex(every, fill_value="unfinished")
    marks = {"no data at the source": ("missing", ORANGE), "failed": ("failed", "#b00020"),
             "not processed": ("unfinished", NO_DATA)}  # fmt: skip
    kinds = np.select(
        [status.str.contains(word) for word, _ in marks.values()], range(len(marks)), np.nan
    )
    shares = 100 * results["coverage"].to_series().reindex(every).to_numpy()

    upright = len(days) > 14  # then days run along the bottom, and hours up the side
    figure = Picture(11, 3.6 if upright else 1.5 + 0.3 * len(days))
    axes, span = figure.subplots(), date2num([days[0], days[-1] + pd.Timedelta(days=1)])
    blues = ListedColormap(colormaps["Blues"](np.linspace(0.15, 0.8, 64)))
    layers = (
        (shares, blues, 100),
        (kinds, ListedColormap([colour for _, colour in marks.values()]), 2),
    )
    for values, colours, top in layers:
        grid = values.reshape(-1, 24)
        style: dict[str, Any] = {"cmap": colours, "vmin": 0, "vmax": top}
        if upright:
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
    if upright:
        axes.set(yticks=range(0, 25, 6), ylabel="hour (UTC)")
        _label_dates(axes)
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
    figure.suptitle("Coverage", fontsize=13)
    keys = [
        Patch(color=c, label=name) for k, (name, (_, c)) in enumerate(marks.items()) if k in kinds
    ]
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _with_hours(results: xr.Dataset) -> tuple[xr.Dataset, pd.DatetimeIndex]:
    """With every hour from the first to the last, so that those it lacks show."""
    results = with_time_axis(results)
    times = results.indexes["time"]
    check_hours(len(times))
    return results, pd.date_range(times.min(), times.max(), freq="h")


def _draw_term(axes: Axes, rows: pd.DataFrame, doubtful: pd.Series, is_slope: bool) -> None:
    if len(rows) <= _MOST_BARS:
        colours = np.where(doubtful, ORANGE, BLUE).tolist()
        axes.vlines(rows.index, rows["lower"], rows["upper"], colours, lw=1.2, alpha=0.6)
        axes.scatter(rows.index, rows["estimate"], 14 if len(rows) < 80 else 5, colours)
    else:
        axes.fill_between(rows.index, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0)
        axes.plot(rows["estimate"], ".", color=BLUE, ms=1.5)
        axes.plot(rows["estimate"][doubtful], ".", color=ORANGE, ms=3)
    if is_slope:
        axes.axhline(0, color=INK, lw=0.6)
    known = rows.dropna(subset="estimate")
    if len(known) > 10:  # a few hours with a handful of flashes must not flatten all the others
        low = min(
            known["lower"].quantile(0.1),
            known["estimate"].quantile(0.01),
            0 if is_slope else np.inf,
        )
        high = max(
            known["upper"].quantile(0.9),
            known["estimate"].quantile(0.99),
            0 if is_slope else -np.inf,
        )
        axes.set_ylim(low - (high - low) / 4, high + (high - low) / 4)


def _shade(axes: Axes, edges: np.ndarray, gaps: pd.Series) -> None:
    changes = edges[np.flatnonzero(np.diff(np.r_[0, gaps, 0]))].reshape(-1, 2)
    spans = [(start, end - start) for start, end in changes]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=NO_DATA, lw=0, zorder=0
    )
    without_frame(axes)


def _label_dates(axes: Axes) -> None:
    locator = AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
