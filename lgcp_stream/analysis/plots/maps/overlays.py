"""Patterns over some of a map's cells, as pixels that Matplotlib and a web page can both show."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Mark:
    label: str
    pattern: Literal["/", "\\", "outline", ""]
    ink: str
    veil: str = "none"  # between the strokes

    def pixels(self, cells: Mask, least: int = 500) -> NDArray[np.uint8]:
        """As places in `palette`, with several pixels to a cell and `least` along the map."""
        side = max(2, -(-least // max(cells.shape)))
        inside = cells.repeat(side, axis=0).repeat(side, axis=1)
        if self.pattern == "outline":
            around = np.pad(inside, 1)
            inked = ~(around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:])
        else:
            rows, columns = (np.arange(n, dtype=np.int16) for n in inside.shape)
            inked = (rows[:, None] + (columns if self.pattern == "\\" else -columns)) % 10 < 2
        return inside * (inked.astype(np.uint8) + 1)

    def palette(self) -> Floats:
        return to_rgba_array(["none", self.veil, self.ink])

    def key(self) -> Artist:
        if self.pattern == "outline":
            return Patch(facecolor=self.veil, edgecolor=self.ink, label=self.label)
        edge = self.ink if self.pattern else "grey"
        return Patch(
            facecolor=self.veil, edgecolor=edge, lw=0.3, hatch=4 * self.pattern, label=self.label
        )


UNOBSERVED = Mark("unobserved: predicted", "/", "#999999", "#d0d0d0d9")
STRUCK = Mark("flashes in the next hour", "outline", "#08306b")
UNCHECKED = Mark("not observed in the next hour", "/", "#999999")
TILE_MARKS = {
    "not_converged": Mark("tile not converged", "\\", "#444444"),
    "failed": Mark("tile failed", "\\", "#b00020", "#ffffff80"),
}


def tile_cells(maps: xr.Dataset) -> Indices:
    """On (y, x), the position along `tile` of the tile whose core holds the cell, or -1."""
    places = []
    lines = []
    for dim in ("y", "x"):
        centres, line = np.unique(maps[f"tile_{dim}"], return_inverse=True)
        gaps = abs(maps[dim].to_numpy()[:, None] - centres)
        reach = 0.52 * np.diff(centres).min(initial=np.inf)  # cores differ by a cell
        places.append(np.where(gaps.min(axis=1) <= reach, gaps.argmin(axis=1), -1))
        lines.append(line)
    lattice = np.full([line.max() + 2 for line in lines], -1)
    lattice[lines[0], lines[1]] = np.arange(maps.sizes["tile"])
    return lattice[np.ix_(*places)]
