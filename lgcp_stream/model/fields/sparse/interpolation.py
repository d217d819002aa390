"""The matrix P from nodes to cells, compiled because SciPy's products take twice as long."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats
from lgcp_stream.model.compiled.jit import kernel
from lgcp_stream.model.fields.sparse.fronts import SmallIndices

Shares = NDArray[np.float32]  # which holds them exactly, as they are sixteenths


@dataclass(frozen=True)
class Interpolation:
    """Each cell takes shares of the three corners of its triangle. Maps are a row or a stack."""

    corners: SmallIndices  # (3, cells)
    shares: Shares
    nodes: int

    def to_cells(self, values: Floats) -> Floats:
        found = np.empty((*values.shape[:-1], self.corners.shape[1]))
        _interpolate(self.corners, self.shares, _rows(values), _rows(found))
        return found

    def to_nodes(self, values: Floats) -> Floats:
        found = np.zeros((*values.shape[:-1], self.nodes))
        _accumulate(self.corners, self.shares, _rows(values), _rows(found))
        return found


def _rows(values: Floats) -> Floats:
    return np.ascontiguousarray(np.atleast_2d(values))


@kernel
def _interpolate(corners: SmallIndices, shares: Shares, nodes: Floats, cells: Floats) -> None:
    for row in range(len(cells)):
        for i in range(cells.shape[1]):
            total = 0.0
            for k in range(3):
                total += shares[k, i] * nodes[row, corners[k, i]]
            cells[row, i] = total


@kernel
def _accumulate(corners: SmallIndices, shares: Shares, cells: Floats, nodes: Floats) -> None:
    for row in range(len(cells)):
        for i in range(cells.shape[1]):
            value = cells[row, i]
            for k in range(3):
                nodes[row, corners[k, i]] += shares[k, i] * value
