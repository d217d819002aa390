"""Fast kernel density estimation, by linear binning of points onto a regular grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices

Float32s = NDArray[np.float32]
_TRUNCATE = 4  # standard deviations, at which the Gaussian kernel is cut off


def gaussian_kernel(distance: Floats, sd: float) -> Float32s:
    """Return a Gaussian kernel of height 1, truncated and lowered so that it is continuous."""
    squares = np.minimum(np.square(distance / sd, dtype=np.float32), _TRUNCATE**2)
    return np.maximum(np.exp(-squares / 2) - np.float32(1.001 * np.exp(-(_TRUNCATE**2) / 2)), 0)


@dataclass(frozen=True)
class BinningGrid:
    origin: float  # km from the grid's corner to the first node, along both axes
    spacing: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, shape: tuple[int, int], cell_km: float, spacing: float) -> "BinningGrid":
        """Return a grid that extends past the cells, with a node at the first cell's centre."""
        rows, columns = (int(cells * cell_km / spacing) + 6 for cells in shape)
        return cls(cell_km / 2 - 2 * spacing, spacing, (rows, columns))

    def _corners(self, km: Floats) -> tuple[Indices, Floats]:
        """Return the four nodes about each point and their bilinear weights, 0 off the grid."""
        position = (km - self.origin) / self.spacing
        inside = ((position >= 0) & (position < np.array(self.shape)[:, None] - 1)).all(axis=0)
        lower = (position * inside).astype(int)
        up, right = position - lower
        columns = self.shape[1]
        low, high = (1 - up) * inside, up * inside
        nodes = lower[0] * columns + lower[1] + np.array([[0], [1], [columns], [columns + 1]])
        return nodes, np.array([low * (1 - right), low * right, high * (1 - right), high * right])

    def interpolation_weights(self, km: Floats) -> tuple[sparse.csc_array, Floats]:
        """Return the bilinear weights, shaped (nodes, points), and the nodes' positions."""
        corners, shares = self._corners(km)
        nodes, inverse = np.unique(corners, return_inverse=True)
        indices = inverse.ravel(), np.tile(np.arange(km.shape[1]), 4)
        nodes_km = self.origin + self.spacing * np.array(np.unravel_index(nodes, self.shape))
        return sparse.csc_array((shares.ravel().astype(np.float32), indices)), nodes_km

    def bin(self, km: Floats, weights: Floats) -> Float32s:
        """Return the sums at the nodes, shaped (sums, y, x), of weights shaped (sums, points)."""
        nodes, shares = self._corners(km)
        sums = np.zeros((len(weights), *self.shape), np.float32)
        for total, values in zip(sums, weights, strict=True):
            np.add.at(total.ravel(), nodes.ravel(), (shares * values).astype(np.float32).ravel())
        return sums

    def smooth(self, sums: Float32s, sd: float, y: Floats, x: Floats) -> Float32s:
        """Convolve binned sums with a Gaussian kernel, and evaluate the result at each y and x."""
        nodes = [self.origin + self.spacing * np.arange(count) for count in self.shape]
        rows, columns = (
            slice(*np.searchsorted(values, [km[0] - _TRUNCATE * sd, km[-1] + _TRUNCATE * sd]))
            for values, km in zip(nodes, (y, x), strict=True)
        )
        near = sums[rows, columns]
        if not near.any():
            return np.zeros((len(y), len(x)), np.float32)
        used = near.any(axis=1), near.any(axis=0)
        up = gaussian_kernel(y[:, None] - nodes[0][rows][used[0]], sd)
        across = gaussian_kernel(x - nodes[1][columns][used[1], None], sd)
        return up @ near[used[0]][:, used[1]] @ across
