"""What the pictures of series share: an axis of every hour, and estimates along it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from lgcp_stream.analysis.opening import check_hours, check_results
from lgcp_stream.analysis.plots.figure import BLUE, NO_DATA, ORANGE, despine

MAX_BARS = 240  # more estimates than this are drawn as a band
_HOUR = pd.Timedelta(hours=1)
PRIOR_ONLY = "#b48ac8"


def every_hour(results: xr.Dataset) -> pd.DatetimeIndex:
    """Return every hour from the first to the last, so that missing ones show as gaps."""
    check_results(results, "time")
    times = np.ravel(results["time"])
    check_hours(len(times))
    return pd.date_range(times.min(), times.max(), freq="h")


def hourly(series: xr.DataArray, hours: pd.DatetimeIndex, absent: Any = np.nan) -> pd.Series:
    """Reindex a series onto `hours`. It may be a selection of one hour, or of one tile."""
    return pd.Series(np.ravel(series), np.ravel(series["time"])).reindex(hours, fill_value=absent)


def tile_count(results: xr.Dataset) -> int:
    return results.sizes.get("tile", int("tile_status" in results))


def figure_of(axes: Axes) -> Figure:
    return axes.figure.figure


def bin_edges(times: pd.DatetimeIndex) -> Any:
    step = times[1] - times[0] if len(times) > 1 else _HOUR
    return date2num(times.append(times[-1:] + step) - step / 2)


def draw_estimates(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw the columns `estimate`, `lower` and `upper`, in orange where `not_converged`."""
    not_converged = rows["not_converged"] if "not_converged" in rows else np.zeros(len(rows), bool)
    if len(rows) <= MAX_BARS:
        colours = np.select(
            [not_converged, is_prior_only(rows)], [ORANGE, PRIOR_ONLY], BLUE
        ).tolist()
        axes.vlines(rows.index, rows["lower"], rows["upper"], colours, lw=1.2, alpha=0.6)
        axes.scatter(rows.index, rows["estimate"], 14 if len(rows) < 80 else 5, colours)
    else:
        axes.fill_between(rows.index, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0)
        axes.plot(rows["estimate"], ".", color=BLUE, ms=1.5)
        axes.plot(rows["estimate"][is_prior_only(rows)], ".", color=PRIOR_ONLY, ms=3)
        axes.plot(rows["estimate"][not_converged], ".", color=ORANGE, ms=3)
    despine(axes)


def is_prior_only(rows: pd.DataFrame) -> Any:
    """Return which rows of a coefficient table have a slope whose size is only the prior's."""
    if "status" not in rows:
        return np.zeros(len(rows), bool)
    return rows["status"].astype(str).str.contains("prior_only").to_numpy()


def robust_limits(rows: pd.DataFrame, *also: float) -> tuple[float, float] | None:
    """Return axis limits that leave out outliers, such as hours with a handful of flashes."""
    known = rows.dropna(subset="estimate")
    if len(known) <= 10:
        return None
    low = np.nanmin([known["lower"].quantile(0.1), known["estimate"].quantile(0.01), *also])
    high = np.nanmax([known["upper"].quantile(0.9), known["estimate"].quantile(0.99), *also])
    return (low - (high - low) / 4, high + (high - low) / 4) if high > low else None


def shade_gaps(axes: Axes, values: pd.Series) -> None:
    edges = bin_edges(values.index)
    changes = edges[np.flatnonzero(np.diff(np.r_[0, values.isna(), 0]))].reshape(-1, 2)
    spans = [(start, end - start) for start, end in changes]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=NO_DATA, lw=0, zorder=0
    )
    axes.set_xlim(edges[0], edges[-1])


def label_dates(axes: Axes) -> None:
    locator = AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
