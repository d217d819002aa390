"""An hour of a store, or a fit, as a row of maps."""

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.opening import check_hours, check_results, with_projection
from lgcp_stream.analysis.plots.drawing import draw_panels, draw_steps
from lgcp_stream.analysis.plots.figure import Picture, literal, typeset
from lgcp_stream.analysis.plots.hour_panels import (
    hour_panels,
    hour_title,
    later_counts,
    read_maps,
    scales_of,
)
from lgcp_stream.analysis.plots.panels import (
    Panel,
    counts_panel,
    covariate_panel,
    intensity_panel,
    linear_panel,
    uncertainty_panel,
    usual_top,
)
from lgcp_stream.analysis.zoom import zoomed
from lgcp_stream.choices import COUNT_FAMILIES
from lgcp_stream.errors import InputError
from lgcp_stream.hours import label

if TYPE_CHECKING:
    from lgcp_stream.model.result.fit import Fit

_MOST_TIMES = 12


def plot_hour(results: xr.Dataset, time: Any = None, *, region: Any = None) -> Picture:
    """An hour's counts, intensity, uncertainty, covariates and forecast; by default the busiest's.

    `time` is any time in the hour, anything selected at that hour, or a position as for `isel`.
    With a `region`, given as to `total_in`, only the cells about it are read and drawn.
    """
    check_results(results, "counts", "intensity", "log_intensity_sd", "flashes", "time")
    place = _place_of(results, time)
    hour = results.isel(time=place, missing_dims="ignore")
    if not np.isfinite(hour["centre_lat"]) or np.isnan(hour["flashes"]):
        raise InputError(f"That hour has no maps: {hour['note'].item()}. Choose another.")
    hour = read_maps(zoomed(with_projection(hour), region))
    panels = hour_panels(hour, scales_of(hour), later_counts(results, place, hour))
    return draw_panels(hour, panels, hour_title(hour))


def plot_fit(fit: "Fit", exceedance: float | None = None) -> Picture:
    """A fit's data, intensity, uncertainty and covariates; of a stack, the intensity at each time.

    With `exceedance`, a further map gives the probability that intensity is above that number.
    """
    maps, data, events = fit_maps(fit), fit._data, fit.family in COUNT_FAMILIES
    intensity, units = maps["intensity"].to_numpy(), maps["intensity"].attrs.get("units")
    scale = (
        f"events {typeset(units)}" if units else "events per unit of exposure" if events else "mean"
    )
    top = float(intensity[data.observed].max())
    one_event = 1 / float(np.median(data.exposure[data.observed])) if events else top
    shown = intensity_panel("Intensity", intensity, scale, top, one_event)
    if fit.family == "binomial":
        shown = linear_panel("Probability", intensity, "probability", "YlOrRd")
    # Where values were measured at a few sites, the prediction between them is the point.
    unobserved, title = ~data.observed & events, literal(repr(fit).partition("\n")[0])

    if data.times is not None:
        steps = np.unique(np.linspace(0, len(intensity) - 1, _MOST_TIMES).round().astype(int))
        times = maps[maps["intensity"].dims[0]].to_numpy()[steps]
        titles = [
            f"{pd.Timestamp(t):%Y-%m-%d %H:%M}" if times.dtype.kind == "M" else f"Time {t}"
            for t in times
        ]
        panels = [
            replace(shown, title=t, values=shown.values[k]).veiled(unobserved[k])
            for k, t in zip(steps, titles, strict=True)
        ]
        return draw_steps([maps] * len(panels), panels, title)

    sd = maps["log_intensity_sd"].to_numpy()
    most = usual_top(sd if data.mesh is None else sd[data.observed])
    fitted = [shown, uncertainty_panel(sd, most)]
    if exceedance is not None:
        chances = np.asarray(fit.exceedance(exceedance))
        above = f"Intensity above {exceedance:g} {typeset(units or '')}"
        fitted.append(linear_panel(above, chances, "probability", "Reds", (0, 1)))
    panels = [_data_panel(fit, maps), *(panel.veiled(unobserved) for panel in fitted)]
    for name, values in data.covariates.items():
        known = np.where(unobserved, np.nan, values)
        panels.append(covariate_panel(name, known, data.units.get(name)))
    return draw_panels(maps, panels, title)


def fit_maps(fit: "Fit") -> xr.Dataset:
    """With a grid's dimensions named y and x."""
    maps = fit.to_xarray()
    if fit._data.mesh is not None:
        return maps
    return maps.rename(dict(zip(maps["intensity"].dims[-2:], ("y", "x"), strict=True)))


def _place_of(results: xr.Dataset, time: Any) -> int:
    times, flashes = (np.ravel(results[name]) for name in ("time", "flashes"))
    check_hours(len(times) if time is not None else int(np.isfinite(flashes).sum()))
    if time is None:
        return int(np.nanargmax(flashes))
    if isinstance(time, xr.Dataset | xr.DataArray) and "time" in time.coords:
        time = time if getattr(time, "dtype", np.dtype(int)).kind == "M" else time["time"]
    named = np.ravel(time.to_timestamp() if isinstance(time, pd.Period) else time)
    if named.size != 1:
        raise InputError(f"time names {named.size} hours. Give one, or use plot_map for several.")
    time = named[0]
    if isinstance(time, Integral):
        if -len(times) <= int(time) < len(times):
            return int(time) % len(times)
    else:
        try:
            wanted = pd.Timestamp(str(time) if isinstance(time, str) else time)
        except (TypeError, ValueError):
            raise InputError(f"{time} is not a time. Write it like 2019-10-24T22.") from None
        start = (wanted.tz_convert(None) if wanted.tz else wanted).floor("h").to_datetime64()
        if (times == start).any():
            return int(np.argmax(times == start))
    first, last = (label(pd.Timestamp(end)) for end in (times.min(), times.max()))
    raise InputError(f"There is no hour {time}. They run from {first} to {last}.")


def _data_panel(fit: "Fit", maps: xr.Dataset) -> Panel:
    counts, data = maps["counts"].to_numpy(), fit._data
    if fit.family == "binomial":
        shares = counts / np.where(data.observed, data.weights, np.nan)
        return linear_panel("Observed", shares, "share of successes", "YlOrRd", (0, 1))
    if fit.family == "gamma":
        return intensity_panel("Observed", counts, "value", np.nanmax(counts), np.nanmax(counts))
    if data.mesh is not None:  # a triangle shows the mean of its corners, which share their events
        return counts_panel("Events", counts, "events at the node", np.nanmax(counts), least=0.2)
    return counts_panel("Events", counts, "events in the cell", np.nanmax(counts))
