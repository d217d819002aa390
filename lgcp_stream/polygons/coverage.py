"""The exact area of a polygon within each cell of a grid, by Green's theorem.

The outline is cut at every grid line. A piece that runs dx to the right, at a mean height h above
the bottom of its cell, adds -h dx to that cell, and -dx times the row's height to each cell below.
The cost is linear in the vertices and the cells.
"""

from typing import Any

import numpy as np
import shapely

from lgcp_stream.arrays import Floats, Indices

_ROUNDING = 1e-11  # of a cell's area


def covered_shares(shape: Any, x: Floats, y: Floats, width: float) -> Floats:
    """Return the share of each square cell that lies in a valid polygon or multipolygon.

    The result is on (y, x). The centres may be in any order, with any spacing.
    """
    if not (shape.area > 0 and len(x) and len(y)):
        return np.zeros((len(y), len(x)))
    origin = np.array([x.min(), y.min()]) - width / 2
    x_lines, lefts, rights = _grid_lines((x - origin[0]) / width)
    y_lines, bottoms, tops = _grid_lines((y - origin[1]) / width)
    edges = (_oriented_edges(shape) - origin) / width
    edges = _split_at(edges, x_lines, axis=0)
    edges = _split_at(edges, y_lines, axis=1)
    areas = _areas_between_lines(edges, x_lines, y_lines)

    by_row = _sum_rows(areas, bottoms, tops)
    shares = _sum_rows(by_row.T, lefts, rights).T
    shares[shares < _ROUNDING] = 0
    shares[shares > 1 - _ROUNDING] = 1
    return np.ascontiguousarray(shares)


def _grid_lines(centres: Floats) -> tuple[Floats, Indices, Indices]:
    """Return the sorted sides of cells of width 1, and the indices of each cell's two sides."""
    sides = np.round([centres - 0.5, centres + 0.5], 9)
    lines, indices = np.unique(sides.ravel(), return_inverse=True)
    return lines, indices[: len(centres)], indices[len(centres) :]


def _oriented_edges(shape: Any) -> Floats:
    """Return the edges as (edge, start or end, x or y), with the interior to their left."""
    parts = shapely.get_parts(shapely.get_parts(shape))  # a collection may hold multipolygons
    rings = shapely.get_rings(shapely.orient_polygons(parts))
    vertices, ring_numbers = shapely.get_coordinates(rings, return_index=True)
    edges = np.stack([vertices[:-1], vertices[1:]], axis=1)
    return edges[ring_numbers[:-1] == ring_numbers[1:]]


def _split_at(edges: Floats, lines: Floats, axis: int) -> Floats:
    """Split the edges wherever their coordinate on `axis` crosses one of the sorted `lines`."""
    starts = edges[:, 0]
    ends = edges[:, 1]
    first = np.searchsorted(lines, edges[:, :, axis].min(axis=1), side="right")
    stop = np.searchsorted(lines, edges[:, :, axis].max(axis=1), side="left")
    crossings = (stop - first).clip(min=0)
    owner = np.repeat(np.arange(len(edges)), crossings)
    rank = np.arange(len(owner)) - np.repeat(np.cumsum(crossings) - crossings, crossings)
    direction = (ends - starts)[owner]
    line = lines[np.where(direction[:, axis] > 0, first[owner] + rank, stop[owner] - 1 - rank)]
    fraction = (line - starts[owner, axis]) / direction[:, axis]
    cuts = starts[owner] + fraction[:, None] * direction
    cuts[:, axis] = line
    piece_starts = np.insert(starts, owner + 1, cuts, axis=0)
    piece_ends = np.insert(ends, owner, cuts, axis=0)
    return np.stack([piece_starts, piece_ends], axis=1)


def _areas_between_lines(edges: Floats, x_lines: Floats, y_lines: Floats) -> Floats:
    """Return the enclosed area in each rectangle of the grid, for edges that cross no line."""
    middle_x, middle_y = edges.mean(axis=1).T
    column = np.searchsorted(x_lines, middle_x, side="right") - 1
    row = np.searchsorted(y_lines, middle_y, side="right") - 1
    shape = (len(y_lines), len(x_lines) - 1)  # the extra row collects all that is above the grid
    counts = (row >= 0) & (column >= 0) & (column < shape[1])
    cell = np.ravel_multi_index((row[counts], column[counts]), shape)
    leftward = (edges[:, 0, 0] - edges[:, 1, 0])[counts]
    height = middle_y[counts] - y_lines[row[counts]]

    size = shape[0] * shape[1]
    own_areas = np.bincount(cell, leftward * height, size).reshape(shape)
    widths = np.bincount(cell, leftward, size).reshape(shape)
    widths_above = np.cumsum(widths[:0:-1], axis=0)[::-1]
    areas: Floats = own_areas[:-1] + widths_above * np.diff(y_lines)[:, None]
    return areas


def _sum_rows(values: Floats, starts: Indices, stops: Indices) -> Floats:
    """Return the sum of `values[start:stop]` for each start and stop."""
    running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
    return running[stops] - running[starts]
