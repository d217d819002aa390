"""Nested-dissection elimination orders (George, 1973), for a grid's stencil and for a mesh."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices, Mask

REACH = 2
# Smaller leaves save arithmetic but spend more in call overhead than they save.
LEAF_CELLS = 28


class Tree(NamedTuple):
    """Groups of cells in elimination order, children before their parent.

    A node eliminates its *pivots*, which couples every pair of cells in its *halo*: the later
    cells that its subtree touches. Both are numbered by rank, the order of elimination.
    """

    cell: Indices  # rank -> row-major cell
    rank: Indices  # row-major cell -> rank
    pivot_start: Indices  # node k's pivots are the ranks pivot_start[k]:pivot_start[k + 1]
    halo_start: Indices
    halo: Indices  # ascending within each node
    place_in_parent: NDArray[np.uint32]  # each halo cell's row in the parent's front
    panel_start: Indices  # where a node's pivots x (pivots + halo) block lies in the factor
    children: Indices  # (nodes, 2); -1 for a leaf
    front_start: Indices  # where a node's square front lies in the workspace
    workspace: int


@lru_cache(maxsize=4)
def dissect(shape: tuple[int, int]) -> Tree:
    """Halve the grid again and again along diagonals.

    The stencil is a diamond, so two neighbouring diagonals separate it just as two rows do, with
    30% fewer cells for their length. That halves the arithmetic.
    """
    row, column = np.indices(shape).reshape(2, -1)
    diagonals = np.stack([row + column, row - column])

    def touched(cells: Indices, candidates: Indices) -> Mask:
        inside, outside = diagonals[:, cells], diagonals[:, candidates]
        low, high = inside.min(axis=1, keepdims=True), inside.max(axis=1, keepdims=True)
        return np.asarray(((outside >= low - REACH) & (outside <= high + REACH)).all(axis=0))

    def split(cells: Indices) -> Indices:
        sides = (_sides(along - along.min()) for along in diagonals[:, cells])
        return min(sides, key=lambda side: np.sum(side == 0))

    return _tree(len(row), touched, split)


def dissect_graph(graph: sparse.csr_array, positions: Floats) -> Tree:
    """Halve a cloud of linked points again and again, across its longest direction."""

    def touched(cells: Indices, candidates: Indices) -> Mask:
        return np.isin(candidates, graph[cells].indices)

    def split(cells: Indices) -> Indices:
        direction = np.linalg.eigh(np.cov(positions[cells].T))[1][:, -1]
        order = np.argsort(positions[cells] @ direction)
        early, late = np.array_split(order, 2)
        side = np.zeros(len(cells), dtype=np.int64)
        side[early], side[late] = np.where(touched(cells[late], cells[early]), 0, -1), 1
        side[early[-1]] = 0  # even halves that do not touch need a pivot between them
        return side if (side < 0).any() else 0 * side

    return _tree(len(positions), touched, split)


def _tree(
    size: int, touched: Callable[[Indices, Indices], Mask], split: Callable[[Indices], Indices]
) -> Tree:
    """`split` gives 0 for the cells that separate, and -1 or 1 for those on either side."""
    pivots: list[Indices] = []
    halos: list[Indices] = []
    children: list[tuple[int, int]] = []
    depths: list[int] = []

    def visit(cells: Indices, candidates: Indices, depth: int) -> int:
        """Add the subtree of some cells, whose halo is among the candidates."""
        halo, own, pair = candidates[touched(cells, candidates)], cells, (-1, -1)
        if len(cells) > LEAF_CELLS and (side := split(cells)).any():
            own = cells[side == 0]
            around = np.concatenate([halo, own])
            pair = (
                visit(cells[side < 0], around, depth + 1),
                visit(cells[side > 0], around, depth + 1),
            )
        pivots.append(own)
        halos.append(halo)
        children.append(pair)
        depths.append(depth)
        return len(pivots) - 1

    visit(np.arange(size), np.arange(0), 0)
    return _laid_out(pivots, halos, children, depths)


def _laid_out(
    pivots: list[Indices], halos: list[Indices], children: list[tuple[int, int]], depths: list[int]
) -> Tree:
    cell = np.concatenate(pivots)
    rank = np.argsort(cell)
    pivot_count = np.array([len(own) for own in pivots])
    halo_count = np.array([len(around) for around in halos])
    front_count = pivot_count + halo_count

    # Only two fronts of one depth are alive at once, so each depth needs two slots.
    slot = 2 * np.array(depths)
    slot[[second for _, second in children if second >= 0]] += 1
    slot_size = np.zeros(slot.max() + 1, dtype=np.int64)
    np.maximum.at(slot_size, slot, front_count**2)

    tree = Tree(
        cell=cell,
        rank=rank,
        pivot_start=_starts(pivot_count),
        halo_start=_starts(halo_count),
        halo=np.concatenate([np.sort(rank[around]) for around in halos]),
        place_in_parent=np.empty(0, dtype=np.uint32),
        panel_start=_starts(pivot_count * front_count),
        children=np.array(children),
        front_start=_starts(slot_size)[slot],
        workspace=int(slot_size.sum()),
    )
    parent = np.zeros(len(pivots), dtype=np.int64)
    forks = np.flatnonzero(tree.children[:, 0] >= 0)
    parent[tree.children[forks]] = forks[:, None]
    place = place_in_front(tree, np.repeat(parent, halo_count), tree.halo)
    return tree._replace(place_in_parent=place.astype(np.uint32))


def place_in_front(tree: Tree, node: Indices, rank: Indices) -> Indices:
    """The row of each rank in its node's front, which lists the pivots and then the halo."""
    size, pivots = len(tree.rank), np.diff(tree.pivot_start)[node]
    owner = np.repeat(np.arange(len(tree.children)), np.diff(tree.halo_start))
    in_halo = np.searchsorted(owner * size + tree.halo, node * size + rank) - tree.halo_start[node]
    in_pivots = rank - tree.pivot_start[node]
    return np.where(in_pivots < pivots, in_pivots, pivots + in_halo)


def _sides(position: Indices) -> Indices:
    """0 for the separating diagonals in the middle, and -1 or 1 for the cells on either side."""
    first = int(np.searchsorted(np.cumsum(np.bincount(position)), len(position) / 2))
    first = max(1, min(first, position.max() - REACH))
    return np.sign((position - first) // REACH) if position.max() > REACH else 0 * position


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])
