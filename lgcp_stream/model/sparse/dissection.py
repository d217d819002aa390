"""A nested-dissection elimination order for stencils that reach two cells (George, 1973)."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.arrays import Indices, Mask

REACH = 2
# Smaller leaves save arithmetic but spend more in call overhead than they save.
LEAF_CELLS = 25


class Tree(NamedTuple):
    """Groups of cells in elimination order, children before their parent.

    A node eliminates its *pivots*, which couples every pair of cells in its *halo*: the cells
    within the stencil's reach of its box. Both are numbered by rank, the order of elimination.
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
    """Halve the grid again and again with separators two cells wide."""
    size = shape[0] * shape[1]
    cells = np.pad(np.arange(size).reshape(shape), REACH, constant_values=-1)
    pivots: list[Indices] = []
    halos: list[Indices] = []
    children: list[tuple[int, int]] = []
    depths: list[int] = []

    def visit(box: Indices, depth: int) -> int:
        """Add the subtree of a box, which comes with a frame of REACH cells."""
        inner = box[REACH:-REACH, REACH:-REACH]
        if inner.size <= LEAF_CELLS:
            own, pair = inner, (-1, -1)
        else:
            tall = box if box.shape[0] >= box.shape[1] else box.T
            cut = (len(tall) - REACH) // 2
            own = tall[cut : cut + REACH, REACH:-REACH]
            pair = visit(tall[: cut + REACH], depth + 1), visit(tall[cut:], depth + 1)
        around = box[_halo_mask(inner.shape)]
        pivots.append(own.ravel())
        halos.append(around[around >= 0])
        children.append(pair)
        depths.append(depth)
        return len(pivots) - 1

    visit(cells, 0)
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


@cache
def _halo_mask(shape: tuple[int, int]) -> Mask:
    rows, columns = (np.pad(np.zeros(n), REACH, "linear_ramp", end_values=REACH) for n in shape)
    distance = rows[:, None] + columns
    return (distance > 0) & (distance <= REACH)


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])
