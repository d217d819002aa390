"""The forecast's predictors: logs of kernel density estimates of recent lightning.

Each active cell has several *features*, such as the square root of its count, weighted towards the
latest steps. A feature stays in place or is advected with the storm over some lead times, and is
then smoothed with a Gaussian kernel. A predictor is named for its feature, lead times and bandwidth
in km, so "latest ahead 6" is high where the latest flashes are about to pass.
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

# Minutes after the hour's end, to which the flashes are advected.
_LEAD_MINUTES = {"here": (), "soon": (2, 10), "ahead": (4, 14, 24, 34, 44, 54), "beyond": (60, 80)}
_DENSITIES = (  # feature, lead times, and the Gaussian kernel's standard deviation in km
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
    *(f"{feature} {path} {km}" for feature, path, km in _DENSITIES),
    "log cell size",
    "log cell size above 8 km",
    "share of the hour missing",
    "share of its end missing",
)
_BLOCK = 128  # cells a side that are done at once, within the processor's cache
LOG_OFFSET = 0.01  # added before the log is taken
_AGES = 55 - 10 * np.arange(STEPS)  # minutes from the middle of each step to the hour's end


@dataclass(frozen=True)
class Predictors:
    shape: tuple[int, int]  # of the grid within the counts' margin
    cell_km: float
    coverage: Floats
    _sums: list[tuple[int, BinningGrid, Float32s, float]]

    @classmethod
    def from_counts(cls, counts: Floats, coverage: Floats, cell_km: float) -> "Predictors":
        active = ActiveCells.from_counts(counts, coverage, cell_km)
        sums = _binned_features(active, storm_motion(active)) if len(active.step) else []
        return cls(crop_margin(counts, cell_km).shape[1:], cell_km, coverage, sums)

    def blocks(self) -> Iterator[tuple[tuple[slice, slice], Float32s]]:
        """Yield each block's rows and columns, and its predictors shaped (predictors, cells)."""
        margin = margin_cells(self.cell_km)
        y, x = ((np.arange(cells) + margin + 0.5) * self.cell_km for cells in self.shape)
        for south, west in product(range(0, len(y), _BLOCK), range(0, len(x), _BLOCK)):
            rows = slice(south, south + _BLOCK)
            columns = slice(west, west + _BLOCK)
            yield (rows, columns), self._at(y[rows], x[columns])

    def _at(self, y: Floats, x: Floats) -> Float32s:
        values = np.zeros((len(PREDICTOR_NAMES), len(y), len(x)), np.float32)
        for index, binning_grid, sums, sd in self._sums:
            values[index] = binning_grid.smooth(sums, sd, y, x)
        smoothed = values[: len(_DENSITIES)]
        smoothed += LOG_OFFSET
        np.log(smoothed, out=smoothed)
        size = np.log(self.cell_km / 8)
        missing = 1 - self.coverage
        others = [
            size,
            max(size, 0),
            missing.mean(),
            np.average(missing, weights=_exponential_decay(8)),
        ]
        values[len(_DENSITIES) :] = np.reshape(others, (-1, 1, 1))
        return values.reshape(len(PREDICTOR_NAMES), -1)


def _binned_features(
    active: ActiveCells, motion: Floats
) -> list[tuple[int, BinningGrid, Float32s, float]]:
    """Advect and bin the features, each on a grid about as coarse as its bandwidth.

    Return each predictor's index, binning grid, binned sums and bandwidth.
    """
    features = _features(active, motion)
    groups = defaultdict(list)
    binned = []
    for index, (feature, path, width) in enumerate(_DENSITIES):
        spacing_in_cells = 2 ** int(np.log2(max(width / max(active.cell_km, 8), 1)))
        groups[path, spacing_in_cells].append(
            (index, features[feature], width * (active.cell_km / 8) ** 0.5)
        )
    for (path, spacing_in_cells), members in groups.items():
        indices, weights, sds = (np.array(column) for column in zip(*members, strict=True))
        kept = weights.max(axis=0) > LOG_OFFSET
        km = active.km[:, kept]
        weights = weights[:, kept]
        if leads := _LEAD_MINUTES[path]:
            hours = (_AGES[active.step[kept]] + np.array(leads)[:, None]) / 60
            km = (km[:, None] + motion[:, None, kept] * hours).reshape(2, -1)
            weights = np.tile(weights / len(leads), len(leads))
        binning_grid = BinningGrid.over(
            active.shape, active.cell_km, spacing_in_cells * active.cell_km
        )
        sums = binning_grid.bin(km, weights)
        binned += [
            (index, binning_grid, *rest) for index, *rest in zip(indices, sums, sds, strict=True)
        ]
    return binned  # type: ignore[return-value]


def _features(active: ActiveCells, motion: Floats) -> dict[str, Floats]:
    def weights(minutes: float) -> Floats:
        """Return the steps' weights, scaled up to make good the time that was not observed."""
        decay = _exponential_decay(minutes)
        return decay * decay.sum() / (decay @ active.coverage**0.6)

    root = np.sqrt(active.count)
    uniform = weights(np.inf)
    latest = root * weights(4)[active.step]
    history = _storm_history(active, motion)
    now = history @ weights(4)
    average = history @ uniform / STEPS
    return {
        "hour": root * uniform[active.step],
        "recent": root * weights(20)[active.step],
        "latest": latest,
        "flashes": active.count * weights(5)[active.step],
        "area": uniform[active.step],
        "recent_area": weights(10)[active.step],
        "speed": uniform[active.step] * (0.2 + np.hypot(*motion) / 25),
        "growing": latest * (now / (now + 2 * average)) ** 2 * 2,
        "steady": weights(6)[active.step] * (np.minimum(history, 1) @ uniform / STEPS) ** 2,
    }


def _exponential_decay(minutes: float) -> Floats:
    return np.exp((_AGES[-1] - _AGES) / minutes)


def _storm_history(active: ActiveCells, motion: Floats) -> Floats:
    """Return the square roots of the counts about each active cell, in its storm's frame.

    The result is shaped (cells, steps).
    """
    moved = np.rint(active.cell + motion * _AGES[active.step] / 60 / active.cell_km).astype(int)
    moved -= moved.min(axis=1, keepdims=True)
    maps = np.zeros((*moved.max(axis=1) + 5, STEPS), np.float32)
    np.add.at(maps, (*moved + 2, active.step), np.sqrt(active.count, dtype=np.float32))
    kernel = gaussian_kernel(np.hypot(*np.mgrid[-2:3, -2:3]) * active.cell_km, 8)
    windows = sliding_window_view(maps, (5, 5, STEPS))[*moved, 0]
    return kernel.ravel() @ windows.reshape(-1, 25, STEPS)
