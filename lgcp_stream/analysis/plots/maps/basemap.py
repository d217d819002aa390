"""Coastlines, borders and the graticule, drawn from data in the package."""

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
_WIDTHS = {"coasts": 0.6, "borders": 0.45, "states": 0.25}
_LONGEST_STEP = 1e6  # metres; a longer one jumps across the far side of the Earth


@cache
def _lines(kind: str) -> Floats:
    """(lon, lat), with a row of NaN between one line and the next."""
    with np.load(OUTLINES) as file:
        points = np.cumsum(file[kind], axis=0) / STEPS_PER_DEGREE
        # Shapes were cut along the date line and at the pole, where there is no coast.
        points[(abs(points[:, 0]) > 179.99) | (points[:, 1] < -89.9)] = np.nan
        return np.insert(points, file[f"{kind}_ends"], np.nan, axis=0)


def draw_outlines(axes: Axes, projection: pyproj.Proj) -> None:
    """Within the present limits, which are in the projection's metres."""
    limits = axes.get_xlim(), axes.get_ylim()
    lines, graticule, ticks = _outlines(projection.srs, limits)
    # The coasts of a hemisphere are so crowded that they would hide its storms.
    weight = float(np.clip(3e6 / np.ptp(limits, axis=1).max(), 0.6, 1))
    style: dict[str, Any] = {"color": INK, "scalex": False, "scaley": False}
    for kind, line in lines.items():
        axes.plot(*line, lw=weight * _WIDTHS[kind], **style)
    axes.plot(*graticule, lw=0.3, alpha=0.3, **style)
    axes.set_xticks(list(ticks[0]), list(ticks[0].values()))
    axes.set_yticks(list(ticks[1]), list(ticks[1].values()))


@lru_cache(maxsize=4)
def _outlines(srs: str, corners: Any) -> tuple[dict[str, Floats], Floats, list[dict[float, str]]]:
    projection, limits = pyproj.Proj(srs), np.array(corners)
    meridians, parallels = _graticule(projection, limits)
    gap = np.full((2, 1), np.nan)
    return (
        {kind: _projected(_lines(kind), projection, limits) for kind in _WIDTHS},
        np.hstack([np.c_[line, gap] for line in (*meridians.values(), *parallels.values())]),
        [_ticks(meridians, 0, limits, "EW"), _ticks(parallels, 1, limits, "NS")],
    )


def _projected(points: Floats, projection: pyproj.Proj, limits: Floats) -> Floats:
    line = np.array(projection(*points.T))
    line[
        :, ~(np.abs(line - limits.mean(axis=1, keepdims=True)) < np.ptp(limits) + 3e5).all(axis=0)
    ] = np.nan
    line[:, 1:][:, np.hypot(*np.diff(line)) > _LONGEST_STEP] = np.nan
    drawn = np.isfinite(line[0])
    return line[:, drawn | np.roll(drawn, 1)]


def _graticule(projection: pyproj.Proj, limits: Floats) -> list[dict[float, Floats]]:
    x, y = np.meshgrid(*np.linspace(limits[:, 0], limits[:, 1], 25).T)
    lon, lat = projection(x, y, inverse=True)
    middle, on_earth = lon[12, 12], np.isfinite(lon)
    lon, lat = (lon[on_earth] - middle + 180) % 360 - 180 + middle, lat[on_earth]
    spans, families = [np.linspace(x.min(), x.max(), 200) for x in (lon, lat)], []
    for axis, span in enumerate(spans):
        steps = [1, 2, 3, 6, 10] if np.ptp(span) > 60 else [1, 2, 4, 5, 10]
        family = {}
        for angle in MaxNLocator(7 if np.ptp(span) > 100 else 5, steps=steps).tick_values(
            span[0], span[-1]
        ):
            points = np.transpose(spans)
            points[:, axis] = angle
            family[float(angle)] = _projected(points, projection, limits)
        families.append(family)
    return families


def _ticks(lines: dict[float, Floats], axis: int, limits: Floats, sides: str) -> dict[float, str]:
    """Where each line crosses the bottom, or the left edge."""
    ticks = {}
    for angle, line in lines.items():
        beyond = line[1 - axis] - limits[1 - axis, 0]
        for k in np.flatnonzero(beyond[1:] * beyond[:-1] <= 0)[:1]:
            share = beyond[k] / ((beyond[k] - beyond[k + 1]) or 1)
            place = line[axis, k] + share * (line[axis, k + 1] - line[axis, k])
            if limits[axis, 0] <= place <= limits[axis, 1]:
                signed = round((angle + 180) % 360 - 180, 6)
                ticks[float(place)] = f"{abs(signed):g}°{sides[signed < 0] if signed % 180 else ''}"
    return ticks
