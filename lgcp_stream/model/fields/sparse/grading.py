"""A graded triangulation of a grid, which keeps every cell near the events and fewer elsewhere.

Squares are split into right-angled triangles, which are refined by longest-edge bisection. A point
is a flat index into the padded grid, so a midpoint is the mean of two ends. A triangle is its
right-angled corner, and then the ends of its hypotenuse.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import distance_transform_cdt

from lgcp_stream.arrays import Floats, Indices, Mask
from lgcp_stream.model.fields.sparse.interpolation import Interpolation

# Nodes lie 1, 1.4, 2, 2.8, 4 ... cells apart, out to so many steps from an event, and at the
# next spacing beyond. Log intensity falls steeply outside a storm: with a first radius of 2, v
# comes out a third too high. Few events say little of theta, and so need longer radii, but cost
# little. The first radii that need fewer nodes than their limit are used.
_REFINEMENT_RADII = {(8, 12, 18, 24): 5800, (4, 6, 12, 18): 50_000, (4, 6, 12, 18, 24, 32): np.inf}
_LEVELS = 8
SQUARE = 2 ** (_LEVELS // 2)  # the side of the largest triangles
# At least this many cells lie between the grid and the reflecting boundary. With half as many, its
# echo can put v seven times too high in a quiet hour whose storm is at the edge.
MARGIN = 110


@dataclass(frozen=True)
class GradedMesh:
    """The nodes that are kept of a padded grid."""

    kept: Mask  # the points of the padded grid that are nodes
    inside: tuple[slice, ...]  # where the grid lies in it
    max_spacing: float  # the spacing of the nodes where the grid is emptiest

    @classmethod
    def around(cls, events: Mask, max_spacing: float = np.inf) -> "GradedMesh":
        shape = np.array(events.shape)
        padded = -(-(shape + 2 * MARGIN) // SQUARE) * SQUARE + 1
        inside = tuple(map(slice, (padded - shape) // 2, (padded + shape) // 2))
        is_empty = np.ones(padded, bool)
        is_empty[inside] = ~events
        distances = distance_transform_cdt(is_empty, "taxicab") if events.any() else 1000 * is_empty
        levels = int(2 * np.log2(np.clip(max_spacing, 1, SQUARE)))
        for radii, max_nodes in _REFINEMENT_RADII.items():
            kept = _nodes(distances, inside, radii[:levels])
            if np.count_nonzero(kept) < max_nodes:
                break
        return cls(kept, inside, 2 ** (len(radii[:levels]) / 2))

    def finite_elements(self) -> tuple[Floats, sparse.csr_array]:
        """Return each node's area, and the Laplacian.

        Only short sides count, since the angle is right.
        """
        corner, *ends = np.hstack([self._node[each] for _, each in self._triangles])
        areas = np.concatenate([np.full(each.shape[1], area) for area, each in self._triangles])
        one = np.concatenate([corner, corner, *ends])
        other = np.concatenate([*ends, corner, corner])
        links = sparse.csr_array((np.full(len(one), 0.5), (one, other)))
        area = np.bincount(one, np.tile(areas / 4, 4)).astype(float)
        return area, sparse.diags_array(links.sum(1)) - links

    def interpolation(self) -> Interpolation:
        """Return the map from nodes to cells, which is linear on each triangle."""
        cells = self.kept[self.inside]
        nodes = int(self._node[-1] + 1)
        # Index 0 takes the points outside the grid.
        cell_index = np.zeros(self.kept.shape, np.int64)
        cell_index[self.inside] = np.arange(1, cells.size + 1).reshape(cells.shape)
        corners = np.zeros((3, cells.size + 1), np.uint32)
        shares = np.zeros(corners.shape, np.float32)
        for congruent, offsets, weights in self._congruent_triangles():
            cell_indices = cell_index.ravel()[congruent[0, :, None] + offsets]
            for k in range(3):
                corners[k][cell_indices] = self._node[congruent[k], None]
                shares[k][cell_indices] = weights[:, k]
        corners[:, cell_index[self.kept]] = np.arange(nodes)
        shares[:, cell_index[self.kept]] = [[1], [0], [0]]
        return Interpolation(corners[:, 1:].copy(), shares[:, 1:].copy(), nodes)

    @cached_property
    def _node(self) -> Indices:
        return np.cumsum(self.kept) - 1

    @cached_property
    def _triangles(self) -> list[tuple[float, Indices]]:
        """Each area of triangle, with the triangles of that area as columns."""
        height, width = self.kept.shape
        kept = self.kept.ravel()
        row, column = np.mgrid[: height - 1 : SQUARE, : width - 1 : SQUARE].reshape(2, -1)
        first = row * width + column
        even = (row + column) // SQUARE % 2 == 0
        right = first + SQUARE
        below = first + SQUARE * width
        last = first + SQUARE * (width + 1)
        upper = np.where(even, [right, first, last], [first, right, below])
        lower = np.where(even, [below, first, last], [last, right, below])
        triangles = np.hstack([upper, lower])
        area = SQUARE**2 / 2
        by_area = []
        while triangles.size:
            midpoint = (triangles[1] + triangles[2]) // 2
            bisected = kept[midpoint] & (area > 0.5)
            by_area.append((area, triangles[:, ~bisected]))
            corner, one, other = triangles[:, bisected]
            midpoint = midpoint[bisected]
            triangles = np.hstack([[midpoint, one, corner], [midpoint, other, corner]])
            area /= 2
        return by_area

    def _congruent_triangles(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Yield each set of congruent triangles near the grid, the points that one covers, and
        weights.
        """
        width = self.kept.shape[1]
        near = np.zeros_like(self.kept)
        near[tuple(slice(part.start - SQUARE, part.stop + SQUARE) for part in self.inside)] = True
        for triangles in (
            each[:, near.take(each[0])] for area, each in self._triangles if area > 0.5
        ):
            sides = triangles[1:] - triangles[0]
            shapes = sides[0] * self.kept.size + sides[1]
            for shape_id, example in zip(*np.unique(shapes, return_index=True), strict=True):
                down, across = np.divmod(sides[:, example] + SQUARE, width)
                points, shares = _barycentric_weights(*down.tolist(), *(across - SQUARE).tolist())
                yield triangles[:, shapes == shape_id], points[:, 0] * width + points[:, 1], shares


def _nodes(distances: Indices, inside: tuple[slice, ...], radii: tuple[int, ...]) -> Mask:
    """Choose the nodes from fine to coarse, so that each can ask for the coarser ones that it
    needs.
    """
    kept = np.zeros(distances.shape, bool)
    kept[::SQUARE, ::SQUARE] = True
    for level in range(_LEVELS):
        h = 2 ** (level // 2)
        if level < len(radii):
            wanted = distances[::h, ::h] <= radii[level]
        else:
            wanted = np.zeros_like(kept[::h, ::h])
            wanted[tuple(slice(at.start // h - 1, at.stop // h + 2) for at in inside)] = True
        _add_midpoints(kept[::h, ::h], wanted, of_squares=bool(level % 2))
    return kept


def _add_midpoints(kept: Mask, wanted: Mask, of_squares: bool) -> None:
    """Keep the wanted middles of squares, or of their sides, and the four nodes that each needs."""
    rows, columns = kept.shape
    odd = np.arange(rows, dtype=np.int8)[:, None] % 2 + np.arange(columns, dtype=np.int8) % 2
    midpoints = np.pad((kept | wanted) & (odd == 1 + of_squares), 1)
    needed = ((0, 0), (0, 2), (2, 0), (2, 2)) if of_squares else ((0, 1), (1, 0), (1, 2), (2, 1))
    for down, across in ((1, 1), *needed):
        kept |= midpoints[down : down + rows, across : across + columns]


@cache
def _barycentric_weights(*sides: int) -> tuple[Indices, Floats]:
    """Return the points on a triangle, and their weights, given its two sides from a corner."""
    points = np.mgrid[-SQUARE : SQUARE + 1, -SQUARE : SQUARE + 1].reshape(2, -1).T
    columns = np.reshape(sides, (2, 2))
    along = points @ columns / (columns**2).sum(axis=0)
    shares = np.c_[1 - along.sum(axis=1), along]
    within = ((shares >= 0) & (shares < 1)).all(axis=1)
    return points[within], shares[within]
