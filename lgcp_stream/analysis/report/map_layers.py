"""The report's hours as layers, which the browser stacks.

Matplotlib is slow to lay out coasts, ticks and colour bars, so it draws them once, on a clear
frame. Under that go each hour's cells, as images with a pixel to a cell.
"""

import base64
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from lgcp_stream.analysis.opening import with_projection
from lgcp_stream.analysis.plots.figure import NO_DATA
from lgcp_stream.analysis.plots.maps.hour_panels import (
    hour_panels,
    hour_title,
    read_maps,
    scales_of,
    verifying_counts,
)
from lgcp_stream.analysis.plots.maps.overlays import Mark
from lgcp_stream.analysis.plots.maps.panels import PROBABILITIES, Panel
from lgcp_stream.analysis.plots.maps.rendering import draw_panel, map_figure
from lgcp_stream.analysis.zoom import OffGridError, crop_to_region, projection_of
from lgcp_stream.arrays import Floats, Indices

_MAX_CELLS = 8_000_000  # of each variable, in memory at once
_SHADES = 100
_DPI = 110


@dataclass(frozen=True)
class Frame:
    image: str
    width: int  # on a screen, in pixels
    boxes: list[Floats]  # each map's left, bottom, width and height, as percentages of the frame's
    side: int  # of the blocks of cells


@dataclass(frozen=True)
class HourLayers:
    position: int  # along `time`
    title: str
    frame: Frame
    layers: list[tuple[str, Floats]]  # images and their boxes, from the lowest up
    keys: dict[str, str]  # each mark's label and a sample of it


def fitted_positions(results: xr.Dataset) -> Indices:
    return np.flatnonzero(np.isfinite(results["seconds"]))


def maps_to_show(results: xr.Dataset, region: Any) -> xr.Dataset:
    """Crop the maps to the region, unless the grid moves, and load them if they are few."""
    if projection_of(results):
        results = crop_to_region(results, region)
    return read_maps(results) if results["counts"].size <= _MAX_CELLS else results


def layered_hours(results: xr.Dataset, region: Any) -> Iterator[HourLayers]:
    """Yield the layers of each hour of `maps_to_show`, all on the same colour scales.

    Hours whose grid is off the region are left out.
    """
    frames = {}
    for position, hour, panels in _hours(results, None if projection_of(results) else region):
        centre = hour["centre_lat"].item(), hour["centre_lon"].item()
        if centre not in frames:
            frames[centre] = _frame(hour, panels)
        frame = frames[centre]
        layers = []
        keys = {}
        for panel, box in zip(panels, frame.boxes, strict=True):
            coarse = panel.coarsened(frame.side)
            layers.append((_cell_image(coarse), box))
            for mark, cells in coarse.marks:
                layers.append((_palette_image(mark.pixels(cells), mark.palette()), box))
                keys[mark.label] = _legend_swatch(mark)
        yield HourLayers(position, hour_title(hour), frame, layers, keys)


def embedded(figure: Figure) -> str:
    """Return a figure as a PNG data URL. It is drawn once, where `savefig` would draw twice."""
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return _data_url(Image.fromarray(np.asarray(canvas.buffer_rgba())), compress_level=3)


def _hours(results: xr.Dataset, region: Any) -> Iterator[tuple[int, xr.Dataset, list[Panel]]]:
    """Yield each fitted hour's place, maps and panels. The busiest run of hours sets the scales."""
    positions = fitted_positions(results)
    length = max(1, _MAX_CELLS // results["counts"][0].size)
    runs = np.split(positions, np.flatnonzero(np.diff(positions // length)) + 1)

    @lru_cache(maxsize=1)
    def read(first: int, last: int) -> xr.Dataset:
        """Load a run of hours and the next, whose flashes are drawn over the last forecast."""
        return read_maps(results.isel(time=slice(first, last + 2)))

    busiest = max(runs, key=lambda run: results["flashes"].data[run].sum())
    limits = scales_of(read(busiest[0], busiest[-1]))
    for run in runs:
        maps = read(run[0], run[-1])
        for position in run.tolist():
            with suppress(OffGridError):
                hour = crop_to_region(with_projection(maps.isel(time=position - run[0])), region)
                next_counts = verifying_counts(maps, position - run[0], hour)
                yield position, hour, hour_panels(hour, limits, next_counts)


def _frame(hour: xr.Dataset, panels: list[Panel]) -> Frame:
    figure, side = map_figure(hour, len(panels), "")
    boxes = []
    for axes, panel in zip(figure.axes, panels, strict=True):
        # Other hours may pass the ends of any scale but a probability's.
        bare = replace(
            panel, marks=(), extend="neither" if panel.colours is PROBABILITIES else "both"
        )
        draw_panel(axes, hour, bare, side)
        for artist in (figure.patch, axes.patch, *axes.images, *axes.texts):
            artist.set_visible(False)
    image = embedded(figure)
    for axes in figure.axes:
        corners = np.reshape(axes.images[0].get_extent(), (2, 2)).T
        low, high = 100 * (axes.transData - figure.transFigure).transform(corners)
        boxes.append(np.r_[low, high - low])
    return Frame(image, round(_DPI * figure.get_figwidth()), boxes, side)


def _cell_image(panel: Panel) -> str:
    shades = np.floor(np.ma.filled(panel.norm(panel.values), np.nan) * (_SHADES - 1e-3))
    indices = np.nan_to_num(shades.clip(-1, _SHADES - 1) + 1, nan=_SHADES + 1).astype(np.uint8)
    levels = np.r_[-1, (np.arange(_SHADES) + 0.5) / _SHADES, np.nan]
    levels[1] = 0  # a scale that starts at white shows nothing as white
    return _palette_image(indices, panel.colours.with_extremes(bad=NO_DATA)(levels))


def _legend_swatch(mark: Mark) -> str:
    return _palette_image(mark.pixels(np.ones((3, 5), bool), min_pixels=25), mark.palette())


def _palette_image(indices: Any, palette: Floats) -> str:
    """Return palette indices, whose rows run from south to north, as a PNG data URL."""
    picture = Image.fromarray(indices[::-1])
    picture.putpalette(np.rint(255 * palette).astype(np.uint8).tobytes(), "RGBA")
    return _data_url(picture)


def _data_url(picture: Image.Image, **options: Any) -> str:
    png = io.BytesIO()
    picture.save(png, "png", **options)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
