"""A store over time: its coefficients, and its field's variance and range."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter

from lgcp_stream.analysis.coefficients import coefficient_table, unconverged
from lgcp_stream.analysis.opening import prepare_results
from lgcp_stream.analysis.plots import timeline
from lgcp_stream.analysis.plots.coverage import plot_coverage as plot_coverage
from lgcp_stream.analysis.plots.figure import (
    INK,
    NO_DATA,
    ORANGE,
    Picture,
    check_axes,
    despine,
    literal,
    set_title,
    typeset,
)
from lgcp_stream.analysis.plots.timeline import PRIOR_ONLY, every_hour, hourly, tile_count
from lgcp_stream.analysis.pooling.pooled_table import pooled_table
from lgcp_stream.analysis.pooling.summaries import headline, method_caveat, step_of
from lgcp_stream.choices import check_flag
from lgcp_stream.errors import InputError

_POOLED = "#2a8a4a"
_MAX_LABELS = 24
_FEW_TIMES = 5


def plot_coefficients(
    results: xr.Dataset,
    *,
    per_unit: bool = True,
    by: Any = None,
    timezone: str | float | tzinfo = "UTC",
    ax: Axes | None = None,
) -> Figure:
    """Plot each hour's estimates with 95% intervals, and each slope's pooled mean. Gaps are grey.

    With `by` and `timezone`, as for `pool_coefficients`, the points are groups of hours instead. In
    a tiled store they are means over the tiles. One term may be drawn into your own `ax`.
    """
    check_flag("per_unit", per_unit)
    name = "coefficient_per_unit" if per_unit else "coefficient"
    results = prepare_results(results, name, "flashes", "term", hourly=True)
    check_axes(ax)
    hours = every_hour(results)
    tiled = tile_count(results) > 1
    overall = pooled_table(results, name=name).set_index("term")
    if by is not None:
        terms, x_label = _by_group(pooled_table(results, by, timezone, name=name), timezone)
    elif tiled:
        daily = len(hours) > timeline.MAX_BARS
        table = pooled_table(results, results["time"].dt.floor("D" if daily else "h"), name=name)
        times = hours.normalize().unique() if daily else hours
        terms = {
            term: rows.set_index(table.columns[0]).reindex(times) for term, rows in _by_term(table)
        }
        x_label = (
            f"start of the {'day' if daily else 'hour'} (UTC); each point is a mean over tiles"
        )
    else:
        not_converged = hourly(unconverged(results), hours, False)
        x_label = "start of the hour (UTC)"
        terms = {
            term: rows.set_index("time").reindex(hours).assign(not_converged=not_converged)
            for term, rows in _by_term(coefficient_table(results, per_unit=per_unit))
        }
    if ax and len(terms) > 1:
        terms.pop("intercept", None)
    if not terms:
        raise InputError("These results have no slope to pool. Give some with a covariate.")
    if ax and len(terms) > 1:
        raise InputError("ax holds one term. Select it first, with results.sel(term=...).")

    panels = [ax] if ax else _panels(results, "Coefficients", len(terms), by is None)
    for axes, (term, rows) in zip(panels, terms.items(), strict=True):
        timeline.draw_estimates(axes, rows)
        if by is None:
            timeline.shade_gaps(axes, rows["estimate"])
        per_text = ""
        zero = []
        if term in overall.index:
            _draw_pooled(axes, overall.loc[term], results, per_unit)
            units = typeset(overall.loc[term, "units"] or "unit")
            per_text = f"\nper {units if per_unit else 'sd'}"
            zero = [0.0]
        if limits := timeline.robust_limits(rows, *zero):
            axes.set_ylim(limits)
        axes.set_ylabel(literal(term) + per_text)
    _label_x_axis(panels[-1], rows, x_label)
    if not ax:
        _add_legend(panels[0], terms, method_caveat(results), pooled=overall["hours"].any())
    return timeline.figure_of(panels[0])


def plot_variance_and_range(results: xr.Dataset) -> Figure:
    """Plot the field's variance and range in each hour, with any 95% intervals.

    A tiled store shows the median and the middle 80% of the tiles whose fit converged.
    """
    results = prepare_results(results, "variance", "range", "flashes", hourly=True)
    hours = every_hour(results)
    tiled = tile_count(results) > 1
    not_converged = unconverged(results)
    panels = _panels(results, "Variance and range of the field", 2, True)
    series = {}
    for axes, name in zip(panels, ("variance", "range"), strict=True):
        values = results[name]
        if tiled:
            tiles = (
                values.where(~not_converged)
                .transpose(..., "tile")
                .data.reshape(-1, tile_count(results))
            )
            rows = pd.DataFrame(tiles, np.ravel(values["time"])).quantile([0.5, 0.1, 0.9], axis=1).T
            rows = rows.set_axis(["estimate", "lower", "upper"], axis=1).reindex(hours)
        else:
            rows = hourly(values, hours).to_frame("estimate")
            for end in ("lower", "upper"):
                rows[end] = hourly(results.get(f"{name}_{end}", np.nan * values), hours)
            rows["not_converged"] = hourly(not_converged, hours, False)
        timeline.draw_estimates(axes, rows)
        timeline.shade_gaps(axes, rows["estimate"])
        if (rows["estimate"] > 0).any():
            axes.set_yscale("log")
            axes.yaxis.set(major_formatter="{x:g}", minor_formatter=LogFormatter())
        axes.set_ylabel("range (km)" if name == "range" else name)
        series[name] = rows
    if tiled:
        set_title(panels[0], "Median and middle 80% of the tiles")
    elif rows["lower"].notna().any():
        set_title(panels[0], "With 95% intervals")
    _label_x_axis(panels[-1], rows, "start of the hour (UTC)")
    _add_legend(panels[0], series)
    return timeline.figure_of(panels[0])


def _by_term(table: pd.DataFrame) -> Any:
    return table.groupby("term", sort=False)


def _by_group(table: pd.DataFrame, timezone: Any) -> tuple[dict[str, pd.DataFrame], str]:
    """Return each term's rows, and the x label.

    Groups that are numbers or dates become the index. Others are numbered, and get a `label`
    column.
    """
    keys = [key for key in table.columns[: table.columns.get_loc("term")] if key[:5] != "tile_"]
    if len(keys) == 1 and table[keys[0]].dtype.kind in "iufM":
        table = table.set_index(keys[0])
    else:
        words = [literal(" ".join(map(str, row))) for row in table[keys].to_numpy(object)]
        table = table.assign(label=words).set_index(_by_term(table).cumcount())
    zone = f" ({timezone})" if {"hour", "day"} & set(keys) else ""
    return dict(iter(_by_term(table))), literal(", ".join(keys) + zone)


def _panels(results: xr.Dataset, title: str, count: int, with_flashes: bool) -> list[Axes]:
    if "simulated" in results and (results["simulated"] == 1).any():
        title += " in simulated hours"
    if one_tile := tile_count(results) == 1:
        lat, lon = (results[name].item() for name in ("tile_lat", "tile_lon"))
        north_south = "S" if lat < 0 else "N"
        east_west = "W" if lon < 0 else "E"
        title += f", at {abs(lat):.0f}°{north_south} {abs(lon):.0f}°{east_west}"
    heights = [1.0] * count
    if with_flashes:
        heights.insert(0, 0.6)
    figure = Picture(11, 0.9 + 1.8 * sum(heights), title)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    if with_flashes:
        flashes = hourly(results["tile_flashes" if one_tile else "flashes"], every_hour(results))
        edges = timeline.bin_edges(flashes.index)
        panels[0].stairs(flashes.fillna(0), edges, fill=True, color="#8c9bab")
        panels[0].set(ylabel="flashes", ylim=(0, None))
        timeline.shade_gaps(panels[0], flashes)
        despine(panels[0])
    return list(panels[-count:])


def _draw_pooled(axes: Axes, row: pd.Series, results: xr.Dataset, per_unit: bool) -> None:
    axes.axhline(0, color=INK, lw=0.6)
    if row["hours"]:
        axes.axhline(row["estimate"], color=_POOLED, lw=1.2)
        axes.axhspan(row["lower"], row["upper"], color=_POOLED, alpha=0.15, lw=0, zorder=0.5)
        if per_unit:
            set_title(axes, literal(headline(row, step_of(results, row.name, None))))


def _label_x_axis(axes: Axes, rows: pd.DataFrame, text: str) -> None:
    axes.set_xlabel(text)
    if "label" in rows:
        shown = rows["label"][:: -(-len(rows) // _MAX_LABELS)]
        axes.set_xticks(shown.index, shown, rotation=30 if shown.str.len().sum() > 100 else 0)
    elif rows.index.dtype.kind == "M":
        timeline.label_dates(axes)
        if len(rows) <= _FEW_TIMES:  # which would get ticks between them
            axes.set_xticks(rows.index)
    elif len(rows) <= _MAX_LABELS:
        axes.set_xticks(rows.index)


def _add_legend(
    axes: Axes, series: dict[str, pd.DataFrame], caveat: str = "", pooled: bool = False
) -> None:
    rows = pd.concat(series)
    known = rows["estimate"].notna()
    keys = {
        "pooled mean; bars and band are 95% intervals": (_POOLED, pooled),
        "no estimate": (NO_DATA, not known.all() and "summary" not in rows),
        "not converged": (ORANGE, (known & rows.get("not_converged", False)).any()),
        "size is only the prior's; not pooled": (PRIOR_ONLY, timeline.is_prior_only(rows).any()),
    }
    handles = [Patch(color=colour, label=text) for text, (colour, shown) in keys.items() if shown]
    figure = timeline.figure_of(axes)
    if handles:
        title = caveat and f"Beware: {caveat}."
        figure.legend(
            handles=handles, title=title, loc="outside lower center", ncols=4, frameon=False
        )
    figure.align_ylabels()
