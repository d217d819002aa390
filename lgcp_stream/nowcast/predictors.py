"""What the forecast knows of a place: the logs of smoothed amounts of lightning.

Each lit cell has several *amounts*, such as the root of its count with more weight for later steps.
An amount is left where it was or spread along a *path* ahead of its storm, and is then summed under
a bell of some width. So "latest ahead 6" is high where the latest flashes are about to pass.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.counts import STEPS, ActiveCells, crop_margin, margin_cells
from lgcp_stream.nowcast.motion import storm_motion
from lgcp_stream.nowcast.smoothing import BinningGrid, Float32s, gaussian_kernel

# Minutes after the hour's end, at which a storm's places are taken.
_PATHS = {"here": (), "soon": (2, 10), "ahead": (4, 14, 24, 34, 44, 54), "beyond": (60, 80)}
_SMOOTHED = (  # amount, path, and the bell's sd in km
    ("latest", "here", 4),
    ("hour", "here", 4),
    ("latest", "here", 10),
    ("hour", "here", 10),
    ("recent_area", "here", 32),
    ("area", "here", 32),
    ("speed", "here", 32),
    ("recent_area", "here", 100),
    ("area", "here", 100),
    ("latest", "soon", 4),
    ("latest", "soon", 8),
    ("latest", "ahead", 6),
    ("latest", "ahead", 16),
    ("recent_area", "ahead", 6),
    ("recent_area", "ahead", 16),
    ("growing", "ahead", 6),
    ("growing", "ahead", 16),
    ("recent", "ahead", 6),
    ("recent", "ahead", 16),
    ("flashes", "ahead", 10),
    ("steady", "ahead", 10),
    ("latest", "beyond", 12),
)
PREDICTOR_NAMES = (
    *(f"{amount} {path} {km}" for amount, path, km in _SMOOTHED),
    "log cell size",
    "log cell size above 8 km",
    "share of the hour missing",
    "share of its end missing",
)
_BLOCK = 128  # cells a side that are done at once, within the processor's cache
FLOOR = 0.01  # added before the log is taken
_AGES = 55 - 10 * np.arange(STEPS)  # minutes from the middle of each step to the hour's end


@dataclass(frozen=True)
class Predictors:
    shape: tuple[int, int]  # of the grid within the counts' margin
    cell_km: float
    coverage: Floats
    _sums: list[tuple[int, BinningGrid, Float32s, float]]

    @classmethod
    def from_counts(cls, counts: Floats, coverage: Floats, cell_km: float) -> "Predictors":
        lit = ActiveCells.from_counts(counts, coverage, cell_km)
        sums = _gathered(lit, storm_motion(lit)) if len(lit.step) else []
        return cls(crop_margin(counts, cell_km).shape[1:], cell_km, coverage, sums)

    def blocks(self) -> Iterator[tuple[tuple[slice, slice], Float32s]]:
        """Rows and columns of the grid, with their predictors shaped (predictors, cells)."""
        margin = margin_cells(self.cell_km)
        y, x = ((np.arange(cells) + margin + 0.5) * self.cell_km for cells in self.shape)
        for south, west in product(range(0, len(y), _BLOCK), range(0, len(x), _BLOCK)):
            rows = slice(south, south + _BLOCK)
            columns = slice(west, west + _BLOCK)
            yield (rows, columns), self._at(y[rows], x[columns])

    def _at(self, y: Floats, x: Floats) -> Float32s:
        values = np.zeros((len(PREDICTOR_NAMES), len(y), len(x)), np.float32)
        for place, lattice, sums, sd in self._sums:
            values[place] = lattice.smooth(sums, sd, y, x)
        smoothed = values[: len(_SMOOTHED)]
        smoothed += FLOOR
        np.log(smoothed, out=smoothed)
        size = np.log(self.cell_km / 8)
        missing = 1 - self.coverage
        others = [size, max(size, 0), missing.mean(), np.average(missing, weights=_fading(8))]
        values[len(_SMOOTHED) :] = np.reshape(others, (-1, 1, 1))
        return values.reshape(len(PREDICTOR_NAMES), -1)


def _gathered(lit: ActiveCells, motion: Floats) -> list[tuple[int, BinningGrid, Float32s, float]]:
    """For each smoothed predictor its place, and its sums on a lattice as coarse as its bell."""
    amounts = _amounts(lit, motion)
    alike = defaultdict(list)
    found = []
    for place, (amount, path, width) in enumerate(_SMOOTHED):
        cells_apart = 2 ** int(np.log2(max(width / max(lit.cell_km, 8), 1)))
        alike[path, cells_apart].append((place, amounts[amount], width * (lit.cell_km / 8) ** 0.5))
    for (path, cells_apart), members in alike.items():
        places, weights, sds = (np.array(column) for column in zip(*members, strict=True))
        kept = weights.max(axis=0) > FLOOR
        km = lit.km[:, kept]
        weights = weights[:, kept]
        if leads := _PATHS[path]:
            hours = (_AGES[lit.step[kept]] + np.array(leads)[:, None]) / 60
            km = (km[:, None] + motion[:, None, kept] * hours).reshape(2, -1)
            weights = np.tile(weights / len(leads), len(leads))
        lattice = BinningGrid.over(lit.shape, lit.cell_km, cells_apart * lit.cell_km)
        sums = lattice.gather(km, weights)
        found += [(place, lattice, *rest) for place, *rest in zip(places, sums, sds, strict=True)]
    return found  # type: ignore[return-value]


def _amounts(lit: ActiveCells, motion: Floats) -> dict[str, Floats]:
    def weights(minutes: float) -> Floats:
        """Of the steps. Those that were observed make up for the others."""
        fading = _fading(minutes)
        return fading * fading.sum() / (fading @ lit.coverage**0.6)

    root = np.sqrt(lit.count)
    whole = weights(np.inf)
    latest = root * weights(4)[lit.step]
    history = _storm_history(lit, motion)
    now = history @ weights(4)
    usual = history @ whole / STEPS
    return {
        "hour": root * whole[lit.step],
        "recent": root * weights(20)[lit.step],
        "latest": latest,
        "flashes": lit.count * weights(5)[lit.step],
        "area": whole[lit.step],
        "recent_area": weights(10)[lit.step],
        "speed": whole[lit.step] * (0.2 + np.hypot(*motion) / 25),
        "growing": latest * (now / (now + 2 * usual)) ** 2 * 2,
        "steady": weights(6)[lit.step] * (np.minimum(history, 1) @ whole / STEPS) ** 2,
    }


def _fading(minutes: float) -> Floats:
    return np.exp((_AGES[-1] - _AGES) / minutes)


def _storm_history(lit: ActiveCells, motion: Floats) -> Floats:
    """The roots of the counts about each lit cell as it moves with its storm, shaped (n, 6)."""
    moved = np.rint(lit.cell + motion * _AGES[lit.step] / 60 / lit.cell_km).astype(int)
    moved -= moved.min(axis=1, keepdims=True)
    maps = np.zeros((*moved.max(axis=1) + 5, STEPS), np.float32)
    np.add.at(maps, (*moved + 2, lit.step), np.sqrt(lit.count, dtype=np.float32))
    nearness = gaussian_kernel(np.hypot(*np.mgrid[-2:3, -2:3]) * lit.cell_km, 8)
    windows = sliding_window_view(maps, (5, 5, STEPS))[*moved, 0]
    return nearness.ravel() @ windows.reshape(-1, 25, STEPS)
