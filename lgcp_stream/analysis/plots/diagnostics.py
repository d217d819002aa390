"""Checks of a fit, and methods side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, NullFormatter

from lgcp_stream.analysis.plots.figure import (
    BLUE,
    INK,
    ORANGE,
    Picture,
    despine,
    literal,
    set_title,
)
from lgcp_stream.analysis.plots.maps.fit import fit_maps
from lgcp_stream.analysis.plots.maps.panels import linear_panel, title_of
from lgcp_stream.analysis.plots.maps.rendering import draw_panel
from lgcp_stream.choices import check_integer
from lgcp_stream.errors import InputError
from lgcp_stream.model.diagnostics.goodness_of_fit import binned_residuals, l_function
from lgcp_stream.model.result.fit import Fit


def plot_checks(fit: Fit, block: int = 4, *, draws: int = 200, seed: int = 0) -> Picture:
    """Plot the envelope of `l_function`, and a map of the scores of `binned_residuals`."""
    band = l_function(fit, draws=draws, seed=seed)
    check_integer("block", block, 1)
    block = min(block, max(fit._data.counts.shape))
    scores = binned_residuals(fit, block, draws=draws, seed=seed)["score"]
    figure = Picture(11, 4.6, "Checks of the fit")
    left, right = figure.subplots(1, 2)
    left.fill_between(
        band.index, band["lower"], band["upper"], color=BLUE, alpha=0.2, lw=0, label="95%"
    )
    left.plot(band["median"], color=BLUE, label="median")
    left.axhline(0, color=INK, lw=0.8)
    left.set(xlabel=f"distance, in {band.attrs['unit']}", ylabel="observed L minus replicated L")
    set_title(left, "Posterior predictive L function")
    left.legend(frameon=False)
    despine(left)

    maps = fit_maps(fit)
    cells = (
        scores.to_numpy().repeat(block, 0).repeat(block, 1)[: maps.sizes["y"], : maps.sizes["x"]]
    )
    title = f"Residuals in blocks of {block} \u00d7 {block} cells"
    panel = linear_panel(title, cells, "normal score among replicates", "RdBu_r", (-3, 3))
    draw_panel(right, maps, replace(panel, extend="both"))
    return figure


def plot_comparison(table: pd.DataFrame) -> Picture:
    """Plot the result of `compare`: held-out scores, times, and coefficients with intervals."""
    if not {"log_score", "seconds", "converged"} <= set(getattr(table, "columns", ())):
        raise InputError("plot_comparison draws the table that lgcp.compare returns. Give that.")
    terms = [name for name in table if f"{name}_se" in table]
    figure = Picture(1 + 2.5 * (2 + len(terms)), 1.7 + 0.4 * len(table), "Methods compared")
    score, seconds, *panels = figure.subplots(1, 2 + len(terms), sharey=True)
    rows = np.arange(len(table))
    colours = np.where(table["converged"], BLUE, ORANGE)
    names = [
        literal(name) if converged else f"{literal(name)} (not converged)"
        for name, converged in table["converged"].items()
    ]
    score.set(yticks=rows, yticklabels=names, ylim=(len(table) - 0.5, -0.5))
    score.scatter(table["log_score"] - table["log_score"].max(), rows, c=colours)
    score.set_xlabel("difference from the best method")
    seconds.scatter(table["seconds"], rows, c=colours)
    times = table["seconds"]
    seconds.set(xlabel="seconds", xscale="log", xlim=(times.min() / 4, times.max() * 4))
    seconds.xaxis.set(
        major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter()
    )
    for axes, term in zip(panels, terms, strict=True):
        half = 1.96 * table[f"{term}_se"]
        axes.hlines(rows, table[term] - half, table[term] + half, colours)
        axes.scatter(table[term], rows, c=colours)
        axes.set_xlabel("estimate, with 95% interval")
        axes.locator_params(axis="x", nbins=4)
    titles = ["Held-out log score", "Time", *map(title_of, terms)]
    for axes, title in zip(figure.axes, titles, strict=True):
        set_title(axes, title)
        axes.grid(axis="y", color="#eeeeee")
        axes.set_axisbelow(True)
        despine(axes)
    return figure
