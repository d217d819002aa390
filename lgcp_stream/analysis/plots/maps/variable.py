"""Any map of a store, or made from one, in a picture of its own or in the user's axes."""

from dataclasses import replace
from typing import Any, overload

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize

from lgcp_stream.analysis.opening import prepare_results
from lgcp_stream.analysis.plots.figure import Picture, check_axes, literal, typeset
from lgcp_stream.analysis.plots.maps.panels import (
    Panel,
    counts_panel,
    covariate_panel,
    forecast_panel,
    intensity_panel,
    limits_of,
    linear_panel,
    robust_maximum,
    title_of,
    uncertainty_panel,
)
from lgcp_stream.analysis.plots.maps.rendering import draw_panel, draw_steps
from lgcp_stream.analysis.zoom import crop_to_region, projection_of
from lgcp_stream.choices import check_type
from lgcp_stream.errors import InputError
from lgcp_stream.grid import equal_area

_MAX_MAPS = 36
_Values = xr.DataArray | xr.Dataset


@overload
def plot_map(values: _Values, ax: None = None, **options: Any) -> Picture: ...
@overload
def plot_map(values: _Values, ax: Axes, **options: Any) -> Axes: ...
def plot_map(  # type: ignore[misc]
    values: _Values,
    ax: Axes | None = None,
    *,
    region: Any = None,
    cmap: str | Colormap | None = None,
    norm: Normalize | None = None,
) -> Picture | Axes:
    """Plot a map on (y, x) with coasts and a colour bar. A Dataset shows its `intensity`.

    Along one more dimension, such as that of `daily` or `diurnal`, up to 36 maps share a scale.
    One map can go into your own `ax`, which is then returned; its units are the grid's metres.
    With a `region`, given as to `total_in`, only the cells about it are read and drawn.
    """
    check_axes(ax)
    check_type("norm", norm, Normalize | None, "Give one of Matplotlib's, such as LogNorm().")
    if not isinstance(cmap, Colormap | None) and str(cmap) not in mpl.colormaps:
        raise InputError(f"cmap is {cmap!r:.80}. Give one of Matplotlib's, such as 'viridis'.")
    simulated = False
    zone = None
    if isinstance(values, xr.Dataset):
        values = prepare_results(values, "intensity")
        simulated = bool(np.any(values.get("simulated", False)))
        values, zone = values["intensity"], values.attrs.get("timezone")
    values = _stacked(values, 1 if ax else _MAX_MAPS)
    if projection_of(values):
        values = crop_to_region(values, region).drop_vars(["lat", "lon"], errors="ignore")
        region = None
    values = values.compute()
    panel = _panel_for(values)
    panel = replace(panel, colours=mpl.colormaps.get_cmap(cmap or panel.colours))
    if norm is not None:
        norm.autoscale_None(np.ma.masked_invalid(values))
        panel = replace(panel, norm=norm, extend="both")
    steps = [
        crop_to_region(_with_sector_projection(step), region)
        for step in values.copy(data=panel.values)
    ]
    coordinates = [step.coords.to_dataset() for step in steps]
    title = f"{panel.title} (simulated)" if simulated else panel.title
    if zone not in (None, "UTC"):
        title += f", {zone} time"
    panels = [
        replace(panel, title=_selection_label(step), values=step.to_numpy()) for step in steps
    ]
    if len(panels) == 1:
        joined = ", ".join(filter(None, (title, panels[0].title)))
        panels = [replace(panels[0], title=joined)]
        title = ""
    if ax is None:
        return draw_steps(coordinates, panels, title)
    draw_panel(ax, coordinates[0], panels[0])
    return ax


def _stacked(values: Any, max_maps: int) -> xr.DataArray:
    """Return the values with three dimensions, of which the last are y and x."""
    if not isinstance(values, xr.DataArray) or not {"y", "x"} <= set(values.dims):
        raise InputError(
            "plot_map needs a DataArray on y and x. For a series, such as the daily totals of a "
            "sector that moves, use xarray's own method: lgcp.daily(results).intensity.plot()."
        )
    if not values.size:
        raise InputError("There is nothing to draw: the selection is empty.")
    others = [dim for dim in values.dims if dim not in ("y", "x")]
    count = values.size // (values.sizes["y"] * values.sizes["x"])
    several = len(others) > 1
    if count > max_maps or several:
        raise InputError(
            f"That is {count:,} maps along {' and '.join(map(str, others))}, and there is room for "
            f"{max_maps} along one dimension. Select some, or take their mean or lgcp.daily."
        )
    return (values if others else values.expand_dims("map")).transpose(..., "y", "x")


def _panel_for(values: xr.DataArray) -> Panel:
    name = str(values.name or "")
    units = values.attrs.get("units")
    grids = values.to_numpy().astype(np.result_type(values.dtype, np.float32))
    low, high = limits_of(grids)
    title = title_of(name)
    label = typeset(units) if units not in (None, "1") else ""
    rate = units == "km-2 h-1" or name in ("intensity", "forecast_intensity")
    if low < 0 and (rate or name == "counts" or name.endswith("probability")):
        return linear_panel(title, grids, label, "RdBu_r")  # a difference keeps its terms' name
    if name == "counts":
        min_count = grids.min(where=grids > 0, initial=1)
        return counts_panel("Counts", grids, "in the cell", high, float(min_count))
    if rate:
        return intensity_panel(title, grids, label, high or 1, 0)
    if name.endswith("probability") and high <= 1:
        return forecast_panel(title, grids)
    if name == "log_intensity_sd" and low >= 0:
        return uncertainty_panel(grids, robust_maximum(grids))
    return replace(covariate_panel(name, grids, None), label=label)


def _with_sector_projection(values: xr.DataArray) -> xr.DataArray:
    """Add the projection of one hour of a moving sector, solved from its cells' positions."""
    moving = "crs" in values.coords and "centre_lat" in values["crs"].attrs.get("comment", "")
    if not moving or "lat" not in values.coords or values["lat"].isnull().any():
        return values
    from scipy.optimize import fsolve

    lat, lon, x, y = (float(values[0, 0][name]) for name in ("lat", "lon", "x", "y"))
    centre = fsolve(
        lambda at: np.subtract(equal_area(*at)(lon, lat), (x, y)), (lat, lon), epsfcn=1e-10
    )
    return values.assign_coords(crs=((), 0, equal_area(*centre).crs.to_cf()))


def _selection_label(values: xr.DataArray) -> str:
    """Return what selected this map."""
    words = []
    for name, at in values.coords.items():
        if at.ndim or name in ("crs", "spatial_ref"):
            continue
        if at.dtype.kind == "M":
            time = pd.Timestamp(at.to_numpy()[()])
            words.append(f"{time:%Y-%m-%d}" if name == "day" else f"{time:%Y-%m-%d %H:%M} UTC")
        elif name == "hour":
            words.append(f"{at.item():02}:00")
        else:
            words.append(f"{name} {at.item()}")
    return literal(", ".join(words))
