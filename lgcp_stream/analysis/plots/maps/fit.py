"""A fit as a row of maps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.analysis.plots.figure import Picture, literal, typeset
from lgcp_stream.analysis.plots.maps.panels import (
    Panel,
    counts_panel,
    covariate_panel,
    intensity_panel,
    linear_panel,
    robust_maximum,
    uncertainty_panel,
)
from lgcp_stream.analysis.plots.maps.rendering import draw_panels, draw_steps
from lgcp_stream.choices import COUNT_FAMILIES, check_number
from lgcp_stream.model.result.fit import Fit, check_fit

_MAX_TIMES = 12


def plot_fit(fit: Fit, exceedance: float | None = None) -> Picture:
    """Plot a fit's data, intensity, uncertainty and covariates.

    A space-time fit shows the intensity at each time. With `exceedance`, a further map gives the
    probability that the intensity is above that number.
    """
    check_fit(fit)
    if exceedance is not None:
        check_number("exceedance", exceedance)
    maps = fit_maps(fit)
    data = fit._data
    events = fit.family in COUNT_FAMILIES
    intensity = maps["intensity"].to_numpy()
    units = maps["intensity"].attrs.get("units")
    if units:
        scale = f"events {typeset(units)}"
    else:
        scale = "events per unit of exposure" if events else "mean"
    top = float(intensity[data.observed].max())
    one_event = 1 / float(np.median(data.exposure[data.observed])) if events else top
    shown = intensity_panel("Intensity", intensity, scale, top, one_event)
    if fit.family == "binomial":
        shown = linear_panel("Probability", intensity, "probability", "YlOrRd")
    # Where values were measured at a few sites, the prediction between them is the point.
    unobserved = ~data.observed & events
    title = literal(repr(fit).partition("\n")[0])

    if data.times is not None:
        steps = np.unique(np.linspace(0, len(intensity) - 1, _MAX_TIMES).round().astype(int))
        times = maps[maps["intensity"].dims[0]].to_numpy()[steps]
        titles = [
            f"{pd.Timestamp(t):%Y-%m-%d %H:%M}" if times.dtype.kind == "M" else f"Time {t}"
            for t in times
        ]
        panels = [
            replace(shown, title=t, values=shown.values[k]).with_unobserved(unobserved[k])
            for k, t in zip(steps, titles, strict=True)
        ]
        return draw_steps([maps] * len(panels), panels, title)

    sd = maps["log_intensity_sd"].to_numpy()
    sd_limit = robust_maximum(sd if data.mesh is None else sd[data.observed])
    fitted = [shown, uncertainty_panel(sd, sd_limit)]
    if exceedance is not None:
        probabilities = np.asarray(fit.exceedance(exceedance))
        above = f"Intensity above {exceedance:g} {typeset(units or '')}"
        fitted.append(linear_panel(above, probabilities, "probability", "Reds", (0, 1)))
    panels = [_data_panel(fit, maps), *(panel.with_unobserved(unobserved) for panel in fitted)]
    for name, values in data.covariates.items():
        known = np.where(unobserved, np.nan, values)
        panels.append(covariate_panel(name, known, data.units.get(name)))
    return draw_panels(maps, panels, title)


def fit_maps(fit: Fit) -> xr.Dataset:
    """Return a fit's maps, with a grid's dimensions named y and x."""
    maps = fit.to_xarray()
    if fit._data.mesh is not None:
        return maps
    return maps.rename(dict(zip(maps["intensity"].dims[-2:], ("y", "x"), strict=True)))


def _data_panel(fit: Fit, maps: xr.Dataset) -> Panel:
    counts = maps["counts"].to_numpy()
    data = fit._data
    if fit.family == "binomial":
        shares = counts / np.where(data.observed, data.weights, np.nan)
        return linear_panel("Observed", shares, "share of successes", "YlOrRd", (0, 1))
    if fit.family == "gamma":
        return intensity_panel("Observed", counts, "value", np.nanmax(counts), np.nanmax(counts))
    if data.mesh is not None:  # a triangle shows the mean of its corners, which share their events
        return counts_panel(
            "Events", counts, "events at the node", np.nanmax(counts), min_count=0.2
        )
    return counts_panel("Events", counts, "events in the cell", np.nanmax(counts))
