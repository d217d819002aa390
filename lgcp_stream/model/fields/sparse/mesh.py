"""The Matérn field of smoothness 1 on triangles, by the SPDE of Lindgren, Rue and Lindström (2011).

The field is linear on each triangle. The nodes may lie in a plane or on a sphere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.interface import Field
from lgcp_stream.model.fields.sparse.precision import FactoredPrecision, Operators

# The directions in which nested dissection may cut a mesh.
_DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, -1, 0]])


@dataclass(frozen=True)
class Mesh(Field):
    """A triangulation. Lengths are in units of a typical edge, which plays the part of a cell."""

    nodes: Floats  # (nodes, 3)
    triangles: Indices
    extent: float  # of the observed part

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", (len(self.nodes),))

    def prior(self, theta: Floats) -> FactoredPrecision:
        # The variance is that of the continuous field.
        return FactoredPrecision(self._operators, theta, 1 / (np.pi * np.exp(2 * theta[1])), -2.0)

    def local_mean(self, vector: Floats) -> Floats:
        return self._links @ vector / self._links.sum(axis=1)

    @cached_property
    def triangle_areas(self) -> Floats:
        return np.linalg.norm(np.cross(self._sides[:, 0], self._sides[:, 1]), axis=1) / 2

    @cached_property
    def _sides(self) -> Floats:
        """The side opposite each corner."""
        corners = self.nodes[self.triangles]
        return np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)

    @cached_property
    def _links(self) -> sparse.csr_array:
        return self._assembled(np.ones((len(self.triangles), 3, 3)))

    @cached_property
    def _operators(self) -> Operators:
        areas = self.triangle_areas
        stiffness = self._sides @ self._sides.transpose(0, 2, 1) / (4 * areas[:, None, None])
        dual_cells = np.bincount(self.triangles.ravel(), np.repeat(areas / 3, 3)).astype(float)
        positions = np.rint(2 * _DIRECTIONS @ self.nodes.T).astype(np.int64)
        return Operators.of(dual_cells, self._assembled(stiffness), positions)

    def _assembled(self, blocks: Floats) -> sparse.csr_array:
        rows = np.repeat(self.triangles, 3, axis=1)
        columns = np.tile(self.triangles, 3)
        return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
