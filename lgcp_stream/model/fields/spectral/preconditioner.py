"""A sparse approximate inverse Cholesky factor G of B = I + S K S, so that G'G is near inv(B).

Row i of G regresses cell i on its nearest earlier cells (Vecchia, 1988). Unlike a diagonal or
circulant preconditioner, it adapts to curvatures that span many orders of magnitude.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.compiled.jit import kernel
from lgcp_stream.model.fields.spectral.stationary import Stationary

Weights = NDArray[np.float32]  # any G will do, and reading it is what takes the time

_REACH = 2
_LANES = 32  # cells worked on side by side, so that the innermost loops vectorise
# Ten earlier neighbours, and last the cell itself.
_NEIGHBOUR_OFFSETS = np.array(
    [
        (i, j)
        for i in range(-_REACH, 1)
        for j in range(-_REACH, _REACH + 1)
        if (i, j) <= (0, 0) and i * i + j * j <= 5
    ]
)


class Preconditioner:
    """The factor G, on zero-padded grids, where each neighbour is a fixed shift of a flat index.

    The grids of a stack are treated as if they were independent.
    """

    def __init__(self, space: Stationary, root: Floats) -> None:
        self._shape = space.shape
        self._padded_shape = space.shape[0] + 2 * _REACH, space.shape[1] + 2 * _REACH
        self._shifts = _NEIGHBOUR_OFFSETS @ [self._padded_shape[1], 1]
        padded = self._pad(root)
        size = len(_NEIGHBOUR_OFFSETS)
        self._weights = np.zeros((size, len(padded)), dtype=np.float32)
        covariance = space.at(*np.moveaxis(_NEIGHBOUR_OFFSETS[:, None] - _NEIGHBOUR_OFFSETS, 2, 0))
        _regress(
            covariance, padded, self._shifts, self._weights, np.empty((size + 1, size, _LANES))
        )

    def apply(self, residual: Floats) -> Floats:
        """Return G'G residual."""
        return self._times(residual, both=True)

    def transposed_times(self, vector: Floats) -> Floats:
        return self._times(vector, both=False)

    def solve(self, vector: Floats) -> Floats:
        """Return inv(G) vector."""
        padded = self._pad(vector)
        _substitute(self._weights, self._shifts, padded)
        return self._unpad(padded)

    def _times(self, vector: Floats, both: bool) -> Floats:
        padded = self._pad(vector)
        out = np.zeros(len(padded))
        _multiply(self._weights, self._shifts, both, padded, out, np.empty(512))
        return self._unpad(out)

    def _pad(self, vector: Floats) -> Floats:
        grids = vector.reshape(-1, *self._shape)
        padded = np.zeros((len(grids), *self._padded_shape))
        padded[:, _REACH:-_REACH, _REACH:-_REACH] = grids
        return padded.ravel()

    def _unpad(self, padded: Floats) -> Floats:
        return padded.reshape(-1, *self._padded_shape)[:, _REACH:-_REACH, _REACH:-_REACH].ravel()


@kernel
def _regress(
    covariance: Floats, root: Floats, shifts: Indices, weights: Weights, work: Floats
) -> None:
    size = len(shifts)
    row = work[len(shifts)]
    for first in range(-shifts[0], len(root), _LANES):
        lanes = min(_LANES, len(root) - first)
        for i in range(size):  # Cholesky, with the reciprocals of its diagonal
            for j in range(i + 1):
                entry = work[i, j]
                left = root[first + shifts[i] :]
                right = root[first + shifts[j] :]
                for lane in range(lanes):
                    entry[lane] = left[lane] * covariance[i, j] * right[lane]
                for k in range(j):
                    for lane in range(lanes):
                        entry[lane] -= work[i, k, lane] * work[j, k, lane]
                for lane in range(lanes):
                    # A pivot of I + S K S is at least 1, but for rounding.
                    entry[lane] = (
                        entry[lane] * work[j, j, lane]
                        if j < i
                        else 1 / math.sqrt(1 + max(entry[lane], 0.0))
                    )
        for i in range(size - 1, -1, -1):  # the last row of its inverse
            for lane in range(lanes):
                row[i, lane] = 1.0 if i == size - 1 else 0.0
            for k in range(i + 1, size):
                for lane in range(lanes):
                    row[i, lane] -= work[k, i, lane] * row[k, lane]
            for lane in range(lanes):
                row[i, lane] *= work[i, i, lane]
                weights[i, first + lane] = row[i, lane]


@kernel
def _multiply(
    weights: Weights, shifts: Indices, both: bool, x: Floats, out: Floats, work: Floats
) -> None:
    """Compute G'G x if `both`, and else G'x, in blocks whose weights stay in the cache."""
    for first in range(-shifts[0], len(x), len(work)):
        length = min(len(work), len(x) - first)
        for i in range(length):
            work[i] = 0.0 if both else x[first + i]
        for k in range(len(shifts) if both else 0):
            weight = weights[k, first:]
            source = x[first + shifts[k] :]
            for i in range(length):
                work[i] += weight[i] * source[i]
        for k in range(len(shifts)):
            weight = weights[k, first:]
            target = out[first + shifts[k] :]
            for i in range(length):
                target[i] += weight[i] * work[i]


@kernel
def _substitute(weights: Weights, shifts: Indices, x: Floats) -> None:
    for i in range(-shifts[0], len(x)):
        for k in range(len(shifts) - 1):
            x[i] -= weights[k, i] * x[i + shifts[k]]
        x[i] /= weights[len(shifts) - 1, i]
