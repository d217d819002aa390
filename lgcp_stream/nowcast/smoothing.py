"""Evenly spaced nodes that take up the weights of points, so that they can be smoothed quickly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices

Float32s = NDArray[np.float32]
_REACH = 4  # standard deviations, at which a bell is cut off


def gaussian_kernel(distance: Floats, sd: float) -> Float32s:
    """A Gaussian curve of height 1, lowered so that it ends without a step."""
    squares = np.minimum(np.square(distance / sd, dtype=np.float32), _REACH**2)
    return np.maximum(np.exp(-squares / 2) - np.float32(1.001 * np.exp(-(_REACH**2) / 2)), 0)


@dataclass(frozen=True)
class BinningGrid:
    first: float  # km from the grid's corner to the first node, along both axes
    spacing: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, shape: tuple[int, int], cell_km: float, spacing: float) -> "BinningGrid":
        """It reaches past the cells, and has a node at the centre of the first."""
        rows, columns = (int(cells * cell_km / spacing) + 6 for cells in shape)
        return cls(cell_km / 2 - 2 * spacing, spacing, (rows, columns))

    def _corners(self, km: Floats) -> tuple[Indices, Floats]:
        """The four nodes about each point and its share in each, which is 0 off the lattice."""
        place = (km - self.first) / self.spacing
        inside = ((place >= 0) & (place < np.array(self.shape)[:, None] - 1)).all(axis=0)
        whole = (place * inside).astype(int)
        (up, right) = place - whole
        columns = self.shape[1]
        low, high = (1 - up) * inside, up * inside
        nodes = whole[0] * columns + whole[1] + np.array([[0], [1], [columns], [columns + 1]])
        return nodes, np.array([low * (1 - right), low * right, high * (1 - right), high * right])

    def shares(self, km: Floats) -> tuple[sparse.csc_array, Floats]:
        """The points' shares in the nodes about them, shaped (nodes, points), and the nodes."""
        corners, shares = self._corners(km)
        nodes, which = np.unique(corners, return_inverse=True)
        places = which.ravel(), np.tile(np.arange(km.shape[1]), 4)
        nodes_km = self.first + self.spacing * np.array(np.unravel_index(nodes, self.shape))
        return sparse.csc_array((shares.ravel().astype(np.float32), places)), nodes_km

    def gather(self, km: Floats, weights: Floats) -> Float32s:
        """The sums at the nodes, shaped (sums, y, x), of weights shaped (sums, points)."""
        nodes, shares = self._corners(km)
        sums = np.zeros((len(weights), *self.shape), np.float32)
        for total, own in zip(sums, weights, strict=True):
            np.add.at(total.ravel(), nodes.ravel(), (shares * own).astype(np.float32).ravel())
        return sums

    def smooth(self, sums: Float32s, sd: float, y: Floats, x: Floats) -> Float32s:
        """One sum's total under a bell about each y and x. Only nodes in reach cost time."""
        nodes = [self.first + self.spacing * np.arange(count) for count in self.shape]
        rows, columns = (
            slice(*np.searchsorted(own, [km[0] - _REACH * sd, km[-1] + _REACH * sd]))
            for own, km in zip(nodes, (y, x), strict=True)
        )
        near = sums[rows, columns]
        if not near.any():
            return np.zeros((len(y), len(x)), np.float32)
        used = near.any(axis=1), near.any(axis=0)
        up = gaussian_kernel(y[:, None] - nodes[0][rows][used[0]], sd)
        across = gaussian_kernel(x - nodes[1][columns][used[1], None], sd)
        return up @ near[used[0]][:, used[1]] @ across
