"""Coastlines, borders and the graticule, drawn from data in the package."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lgcp_stream.analysis.plots.figure import INK
from lgcp_stream.arrays import Floats

OUTLINES = Path(__file__).parents[3] / "data" / "outlines.npz"
STEPS_PER_DEGREE = 200
_LINE_WIDTHS = {"coasts": 0.6, "borders": 0.45, "states": 0.25}
_MAX_SEGMENT = 1e6  # metres; a longer one jumps across the far side of the Earth
_MARGIN = 3e5  # metres


@dataclass(frozen=True)
class _Basemap:
    """Lines in projected metres, as rows of x and y, and tick labels by their position."""

    outlines: dict[str, Floats]
    graticule: Floats
    x_ticks: dict[float, str]
    y_ticks: dict[float, str]


def draw_basemap(axes: Axes, projection: pyproj.Proj) -> None:
    """Draw the outlines and graticule within the axes' limits, which are in projected metres."""
    limits = axes.get_xlim(), axes.get_ylim()
    basemap = _build_basemap(projection.srs, limits)
    # The coasts of a hemisphere are so crowded that they would hide its storms.
    weight = float(np.clip(3e6 / np.ptp(limits, axis=1).max(), 0.6, 1))
    style: dict[str, Any] = {"color": INK, "scalex": False, "scaley": False}
    for kind, line in basemap.outlines.items():
        axes.plot(*line, lw=weight * _LINE_WIDTHS[kind], **style)
    axes.plot(*basemap.graticule, lw=0.3, alpha=0.3, **style)
    axes.set_xticks(list(basemap.x_ticks), list(basemap.x_ticks.values()))
    axes.set_yticks(list(basemap.y_ticks), list(basemap.y_ticks.values()))


@lru_cache(maxsize=4)
def _build_basemap(srs: str, axis_limits: Any) -> _Basemap:
    projection = pyproj.Proj(srs)
    limits = np.array(axis_limits)
    meridians, parallels = _graticule(projection, limits)
    gap = np.full((2, 1), np.nan)
    grid_lines = [*meridians.values(), *parallels.values()]
    return _Basemap(
        outlines={kind: _project(_read_lines(kind), projection, limits) for kind in _LINE_WIDTHS},
        graticule=np.hstack([np.c_[line, gap] for line in grid_lines]),
        x_ticks=_ticks(meridians, 0, limits, "EW"),
        y_ticks=_ticks(parallels, 1, limits, "NS"),
    )


@cache
def _read_lines(kind: str) -> Floats:
    """Return rows of (lon, lat), with a row of NaN between one line and the next."""
    with np.load(OUTLINES) as file:
        points = np.cumsum(file[kind], axis=0) / STEPS_PER_DEGREE
        # Shapes were cut along the date line and at the pole, where there is no coast.
        points[(abs(points[:, 0]) > 179.99) | (points[:, 1] < -89.9)] = np.nan
        return np.insert(points, file[f"{kind}_ends"], np.nan, axis=0)


def _project(points: Floats, projection: pyproj.Proj, limits: Floats) -> Floats:
    """Project a line, and drop the parts of it that lie far outside the limits."""
    line = np.array(projection(*points.T))
    offsets = np.abs(line - limits.mean(axis=1, keepdims=True))
    is_near = (offsets < np.ptp(limits) + _MARGIN).all(axis=0)
    line[:, ~is_near] = np.nan
    is_jump = np.hypot(*np.diff(line)) > _MAX_SEGMENT
    line[:, 1:][:, is_jump] = np.nan
    is_drawn = np.isfinite(line[0])
    return line[:, is_drawn | np.roll(is_drawn, 1)]  # one NaN stays after each run


def _graticule(projection: pyproj.Proj, limits: Floats) -> list[dict[float, Floats]]:
    """Return the projected meridians, and then the parallels, by their angle."""
    x, y = np.meshgrid(*np.linspace(limits[:, 0], limits[:, 1], 25).T)
    lon, lat = projection(x, y, inverse=True)
    on_earth = np.isfinite(lon)
    central_lon = lon[12, 12]
    lon = (lon[on_earth] - central_lon + 180) % 360 - 180 + central_lon
    lat = lat[on_earth]
    spans = [np.linspace(angles.min(), angles.max(), 200) for angles in (lon, lat)]
    families = []
    for axis, span in enumerate(spans):
        steps = [1, 2, 3, 6, 10] if np.ptp(span) > 60 else [1, 2, 4, 5, 10]
        locator = MaxNLocator(7 if np.ptp(span) > 100 else 5, steps=steps)
        family = {}
        for angle in locator.tick_values(span[0], span[-1]):
            points = np.transpose(spans)
            points[:, axis] = angle
            family[float(angle)] = _project(points, projection, limits)
        families.append(family)
    return families


def _ticks(
    lines: dict[float, Floats], axis: int, limits: Floats, hemispheres: str
) -> dict[float, str]:
    """Label the point where each line crosses the bottom edge (axis 0) or the left (axis 1)."""
    ticks = {}
    for angle, line in lines.items():
        distance = line[1 - axis] - limits[1 - axis, 0]
        crossings = np.flatnonzero(distance[1:] * distance[:-1] <= 0)
        if not crossings.size:
            continue
        k = crossings[0]
        fraction = distance[k] / ((distance[k] - distance[k + 1]) or 1)
        position = line[axis, k] + fraction * (line[axis, k + 1] - line[axis, k])
        if limits[axis, 0] <= position <= limits[axis, 1]:
            ticks[float(position)] = _format_angle(angle, hemispheres)
    return ticks


def _format_angle(angle: float, hemispheres: str) -> str:
    signed = round((angle + 180) % 360 - 180, 6)
    hemisphere = hemispheres[1] if signed < 0 else hemispheres[0]
    if signed % 180 == 0:
        hemisphere = ""
    return f"{abs(signed):g}°{hemisphere}"
