"""Panels drawn as maps of a grid or a mesh, with coasts and colour bars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.tri import Triangulation

from lgcp_stream.analysis.plots.figure import NO_DATA, Picture, set_title
from lgcp_stream.analysis.plots.maps.basemap import draw_basemap
from lgcp_stream.analysis.plots.maps.panels import Panel
from lgcp_stream.analysis.zoom import projection_of
from lgcp_stream.arrays import Floats

_CELLS_PER_INCH = 99  # just under Matplotlib's dots, so that each cell gets one


def draw_panels(maps: xr.Dataset, panels: Sequence[Panel], title: str) -> Picture:
    """Draw panels in a new figure. `maps` has x and y, or a mesh, and any grid mapping."""
    figure, side = map_figure(maps, len(panels), title)
    for axes, panel in zip(figure.axes, panels, strict=True):
        draw_panel(axes, maps, panel, side)
    return figure


def draw_steps(positions: Sequence[xr.Dataset], panels: Sequence[Panel], title: str) -> Picture:
    """Draw small multiples that share one colour bar, each on its own coordinates."""
    figure, side = map_figure(positions[0], len(panels), title, shared_scale=True)
    for axes, maps, panel in zip(figure.axes, positions, panels, strict=True):
        spec: Any = axes.get_subplotspec()
        draw_panel(axes, maps, panel, side, colorbar=spec.is_first_row() and spec.is_last_col())
    return figure


def map_figure(
    maps: xr.Dataset, count: int, title: str, shared_scale: bool = False
) -> tuple[Picture, int]:
    """Return a figure with `count` empty axes, and the cells along a block that fills a pixel."""
    extent = np.ptp(_limits(maps), axis=1)
    aspect = float(np.clip(extent[1] / extent[0], 0.3, 1.6))
    shape = _shape(maps)
    if shared_scale and count > 4:
        columns = 6 if count > 16 else {5: 3, 6: 3, 9: 3}.get(count, 4)
        width = 2.0 if count > 16 else 2.8
    elif count <= 2 or max(shape) > 3.5 * _CELLS_PER_INCH:
        columns = min(count, 2)
        width = 5.6
    else:
        columns = min(count, {4: 2, 5: 3, 6: 3, 9: 3}.get(count, 4))
        width = 3.5
    rows = -(-count // columns)
    width = width / min(aspect, 1) ** 0.4
    height = width * aspect
    colorbar = 0.07 * width + 0.8
    # In inches. A layout engine is slow, and cuts off the labels of maps, whose shape is fixed.
    left = 0.6
    bottom = 0.4
    top = 0.4 + 0.4 * len(title.splitlines())
    gap = 0.55 if shared_scale else colorbar + 0.4
    figure_width = left + columns * width + (columns - 1) * gap + colorbar
    figure_height = bottom + rows * height + (rows - 1) * 0.65 + top
    figure = Picture(figure_width, figure_height, title, layout="none")
    figure.subplots_adjust(
        left / figure_width,
        bottom / figure_height,
        1 - colorbar / figure_width,
        1 - top / figure_height,
        gap / width,
        0.65 / height,
    )
    for index in range(count):
        figure.add_subplot(rows, columns, index + 1)
    return figure, _block_side(shape, width, height)


def draw_panel(
    axes: Axes, maps: xr.Dataset, panel: Panel, side: int | None = None, colorbar: bool = True
) -> None:
    """Draw one panel. `side` comes from `map_figure`, or else follows from the axes' size."""
    limits = _limits(maps)
    colours = panel.colours.with_extremes(bad=NO_DATA)
    style: dict[str, Any] = {"cmap": colours, "norm": panel.norm, "rasterized": True}
    if "triangles" in maps:
        positions, triangles = _mesh(maps)
        mesh = Triangulation(positions[0], positions[1], triangles)
        mappable: Any = axes.tripcolor(mesh, panel.values, **style)
    else:
        inches = 0.8 * np.array(axes.bbox.size) / axes.figure.dpi  # a layout may yet shrink it
        cells = side or _block_side(_shape(maps), *inches)
        panel = panel.coarsened(cells)
        extent = _extent(maps, cells)
        placement: dict[str, Any] = {"origin": "lower", "extent": extent}
        mappable = axes.imshow(panel.values, interpolation="nearest", **placement, **style)
        for mark, marked in panel.marks:
            axes.imshow(mark.palette().astype(np.float32)[mark.pixels(marked)], **placement)
        if keys := [mark.key() for mark, _ in panel.marks]:
            axes.legend(handles=keys, loc="lower left", fontsize=7, framealpha=0.9, borderpad=0.3)
    axes.set(xlim=limits[0], ylim=limits[1], aspect="equal", facecolor=NO_DATA)
    set_title(axes, panel.title)
    axes.tick_params(labelsize=8)
    if colorbar:
        _add_colorbar(axes, mappable, panel, has_room=bool(side))
    if not np.isfinite(panel.values).any():
        axes.text(0.5, 0.5, "no data", ha="center", va="center", transform=axes.transAxes)
    if projection := projection_of(maps):
        draw_basemap(axes, projection)


def _add_colorbar(axes: Axes, mappable: Any, panel: Panel, has_room: bool) -> None:
    colorbar_axes = axes.inset_axes((1.03, 0, 0.04, 1)) if has_room else None
    colorbar = axes.figure.colorbar(
        mappable, colorbar_axes, axes, extend=panel.extend, fraction=0.046, pad=0.03
    )
    colorbar.set_label(panel.label, fontsize=9)
    colorbar.ax.tick_params(labelsize=8)
    if isinstance(panel.norm, LogNorm):
        narrow = (panel.norm.vmax or 1) / (panel.norm.vmin or 1) < 300
        colorbar.set_ticks(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        colorbar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        colorbar.ax.yaxis.set_minor_locator(NullLocator())


def _shape(maps: xr.Dataset) -> tuple[int, int]:
    return (1, 1) if "triangles" in maps else (maps.sizes["y"], maps.sizes["x"])


def _block_side(shape: tuple[int, int], width: float, height: float) -> int:
    return int(np.ceil(max(shape[0] / height, shape[1] / width) / _CELLS_PER_INCH))


def _extent(maps: xr.Dataset, side: int = 1) -> Floats:
    """Return the outer edges of x and y, when cells are added to make whole blocks."""
    axes = [maps[dim].to_numpy().astype(float) for dim in ("x", "y")]
    steps = [axis[1] - axis[0] for axis in axes if len(axis) > 1] or [1.0]
    edges = [
        (axis[0] - step / 2, axis[-1] + step * (0.5 + -len(axis) % side))
        for axis, step in zip(axes, (steps[0], steps[-1]), strict=True)
    ]
    return np.ravel(edges)


def _limits(maps: xr.Dataset) -> Floats:
    if "triangles" not in maps:
        return np.sort(_extent(maps).reshape(2, 2))
    positions, triangles = _mesh(maps)
    shown = positions[:, triangles.ravel()]
    return np.c_[shown.min(axis=1), shown.max(axis=1)]


def _mesh(maps: xr.Dataset) -> tuple[Floats, Any]:
    """Return the nodes' places, and only the triangles that were observed."""
    projection = projection_of(maps)
    positions = np.array([maps[name] for name in (("lon", "lat") if projection else ("x", "y"))])
    positions = np.array(projection(*positions)) if projection else positions
    triangles = maps["triangles"].to_numpy()
    seen = maps["exposure"].to_numpy() > 0
    triangles = triangles[seen[triangles].all(axis=1)]
    sizes = np.ptp(positions[:, triangles], axis=2).max(axis=0)
    triangles = triangles[sizes < 20 * np.median(sizes)]  # others lie across the map's far side
    return np.nan_to_num(positions, posinf=0), triangles
