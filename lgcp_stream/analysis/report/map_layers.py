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
    later_counts,
    read_maps,
    scales_of,
)
from lgcp_stream.analysis.plots.maps.overlays import Mark
from lgcp_stream.analysis.plots.maps.panels import CHANCES, Panel
from lgcp_stream.analysis.plots.maps.rendering import draw_panel, map_figure
from lgcp_stream.analysis.zoom import OffGridError, projection_of, zoomed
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
class Layered:
    place: int  # along `time`
    title: str
    frame: Frame
    layers: list[tuple[str, Floats]]  # images and their boxes, from the lowest up
    keys: dict[str, str]  # each mark's label and a sample of it


def fitted_places(results: xr.Dataset) -> Indices:
    return np.flatnonzero(np.isfinite(results["seconds"]))


def maps_to_show(results: xr.Dataset, region: Any) -> xr.Dataset:
    """Cut to the region, unless the grid moves, and in memory if they are few."""
    if projection_of(results):
        results = zoomed(results, region)
    return read_maps(results) if results["counts"].size <= _MAX_CELLS else results


def layered_hours(results: xr.Dataset, region: Any) -> Iterator[Layered]:
    """Of `maps_to_show`, on steady scales. Hours whose grid is off the region are left out."""
    frames = {}
    for place, hour, panels in _hours(results, None if projection_of(results) else region):
        centre = hour["centre_lat"].item(), hour["centre_lon"].item()
        if centre not in frames:
            frames[centre] = _frame(hour, panels)
        frame = frames[centre]
        layers = []
        keys = {}
        for panel, box in zip(panels, frame.boxes, strict=True):
            coarse = panel.in_blocks(frame.side)
            layers.append((_cells(coarse), box))
            for mark, cells in coarse.marks:
                layers.append((_paletted(mark.pixels(cells), mark.palette()), box))
                keys[mark.label] = _sample(mark)
        yield Layered(place, hour_title(hour), frame, layers, keys)


def embedded(figure: Figure) -> str:
    """Drawn once, where `savefig` would draw twice."""
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return _address(Image.fromarray(np.asarray(canvas.buffer_rgba())), compress_level=3)


def _hours(results: xr.Dataset, region: Any) -> Iterator[tuple[int, xr.Dataset, list[Panel]]]:
    """Each fitted hour's place, maps and panels. The busiest run of hours sets the scales."""
    places = fitted_places(results)
    length = max(1, _MAX_CELLS // results["counts"][0].size)
    runs = np.split(places, np.flatnonzero(np.diff(places // length)) + 1)

    @lru_cache(maxsize=1)
    def read(first: int, last: int) -> xr.Dataset:
        """With the hour after, whose flashes go over the last forecast."""
        return read_maps(results.isel(time=slice(first, last + 2)))

    busiest = max(runs, key=lambda run: results["flashes"].data[run].sum())
    limits = scales_of(read(busiest[0], busiest[-1]))
    for run in runs:
        maps = read(run[0], run[-1])
        for place in run.tolist():
            with suppress(OffGridError):
                hour = zoomed(with_projection(maps.isel(time=place - run[0])), region)
                later = later_counts(maps, place - run[0], hour)
                yield place, hour, hour_panels(hour, limits, later)


def _frame(hour: xr.Dataset, panels: list[Panel]) -> Frame:
    figure, side = map_figure(hour, len(panels), "")
    boxes = []
    for axes, panel in zip(figure.axes, panels, strict=True):
        # Other hours may pass the ends of any scale but a probability's.
        bare = replace(panel, marks=(), extend="neither" if panel.colours is CHANCES else "both")
        draw_panel(axes, hour, bare, side)
        for artist in (figure.patch, axes.patch, *axes.images, *axes.texts):
            artist.set_visible(False)
    image = embedded(figure)
    for axes in figure.axes:
        corners = np.reshape(axes.images[0].get_extent(), (2, 2)).T
        low, high = 100 * (axes.transData - figure.transFigure).transform(corners)
        boxes.append(np.r_[low, high - low])
    return Frame(image, round(_DPI * figure.get_figwidth()), boxes, side)


def _cells(panel: Panel) -> str:
    shades = np.floor(np.ma.filled(panel.norm(panel.values), np.nan) * (_SHADES - 1e-3))
    places = np.nan_to_num(shades.clip(-1, _SHADES - 1) + 1, nan=_SHADES + 1).astype(np.uint8)
    levels = np.r_[-1, (np.arange(_SHADES) + 0.5) / _SHADES, np.nan]
    levels[1] = 0  # a scale that starts at white shows nothing as white
    return _paletted(places, panel.colours.with_extremes(bad=NO_DATA)(levels))


def _sample(mark: Mark) -> str:
    return _paletted(mark.pixels(np.ones((3, 5), bool), least=25), mark.palette())


def _paletted(places: Any, palette: Floats) -> str:
    """Rows run from south to north."""
    picture = Image.fromarray(places[::-1])
    picture.putpalette(np.rint(255 * palette).astype(np.uint8).tobytes(), "RGBA")
    return _address(picture)


def _address(picture: Image.Image, **options: Any) -> str:
    png = io.BytesIO()
    picture.save(png, "png", **options)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
