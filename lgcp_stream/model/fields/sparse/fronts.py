"""Where an elimination tree's dense matrices lie in memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgcp_stream.arrays import Indices
from lgcp_stream.model.compiled.simd import LANES
from lgcp_stream.model.fields.sparse.dense_blocks import STRIP

# Unsigned, so that compiled code need not test for negative indices.
SmallIndices = NDArray[np.uint32]


class Tree(NamedTuple):
    """Groups of cells in elimination order, children before their parent.

    A node eliminates its *pivots*, which couples every pair of cells in its *halo*: the later
    cells that its subtree touches. Its *front* is a dense matrix over the pivots, blanks that fill
    their last strip, and the halo.
    """

    cell: SmallIndices  # rank, the order of elimination -> row-major cell
    rank: Indices  # row-major cell -> rank
    pivot_start: Indices  # node k's pivots have the ranks pivot_start[k]:pivot_start[k + 1]
    halo_start: Indices
    halo: SmallIndices  # cells, in order of rank within each node
    children: Indices  # (nodes, 2); -1 for a leaf
    pivots: Indices  # how many, blanks included
    width: Indices  # of the front
    stride: Indices  # the width, rounded up to whole groups of lanes
    # The memory holds the factor, one node's rows of it while they are made, and the fronts.
    factor_start: Indices
    panel_start: int
    front_start: Indices
    memory_size: int
    # Halo cells that follow each other in the parent's front too are moved together, as a *run*.
    place_in_parent: Indices
    run_start: Indices
    runs: Indices  # (first, length), of at most one group of lanes


def laid_out(
    cell: Indices,
    own_count: Indices,
    halo: Indices,
    halo_count: Indices,
    children: Indices,
    depth: Indices,
) -> Tree:
    strips = -(-own_count // STRIP)
    width = STRIP * strips + halo_count
    stride = width + -width % LANES
    # Each strip keeps a square block and its rows, less the groups of lanes left of that block.
    factor_start = _starts(STRIP * (strips * (STRIP + stride) - LANES * (strips**2 // 4)))

    # Only two fronts of one depth are alive at once, so each depth needs two slots.
    slot = 2 * depth
    slot[children[children[:, 1] >= 0, 1]] += 1
    slot_size = np.zeros(slot.max() + 1, dtype=np.int64)
    np.maximum.at(slot_size, slot, stride**2)
    sizes = np.r_[factor_start[-1], (STRIP * strips * stride).max(), slot_size]
    _, panel_start, *slot_start, memory_size = _starts(sizes + LANES)  # lanes run over the ends

    unlinked = np.empty(0, dtype=np.int64)
    tree = Tree(
        cell=cell.astype(np.uint32),
        rank=np.argsort(cell),
        pivot_start=_starts(own_count),
        halo_start=_starts(halo_count),
        halo=halo.astype(np.uint32),
        children=children,
        pivots=STRIP * strips,
        width=width,
        stride=stride,
        factor_start=factor_start,
        panel_start=int(panel_start),
        front_start=np.array(slot_start)[slot],
        memory_size=int(memory_size),
        place_in_parent=unlinked,
        run_start=unlinked,
        runs=unlinked,
    )
    return _linked(tree)


def place_in_front(tree: Tree, node: Indices, rank: Indices) -> Indices:
    """Return the row of each rank in its node's front."""
    size = len(tree.rank)
    keys = _halo_owners(tree) * size + tree.rank[tree.halo]
    in_halo = np.searchsorted(keys, node * size + rank) - tree.halo_start[node]
    is_pivot = rank < tree.pivot_start[node + 1]
    return np.where(is_pivot, rank - tree.pivot_start[node], tree.pivots[node] + in_halo)


def _linked(tree: Tree) -> Tree:
    parent = np.zeros(len(tree.children), dtype=np.int64)
    forks = np.flatnonzero(tree.children[:, 0] >= 0)
    parent[tree.children[forks]] = forks[:, None]
    owner = _halo_owners(tree)
    index = np.arange(len(tree.halo))
    place = place_in_front(tree, parent[owner], tree.rank[tree.halo])
    in_halo = index - tree.halo_start[owner]
    jumps = (in_halo == 0) | (np.diff(place, prepend=0) != 1)
    first = np.flatnonzero((index - np.maximum.accumulate(index * jumps)) % LANES == 0)
    return tree._replace(
        place_in_parent=place,
        run_start=np.searchsorted(first, tree.halo_start),
        runs=np.column_stack([in_halo[first], np.diff(first, append=len(place))]),
    )


def _halo_owners(tree: Tree) -> Indices:
    return np.repeat(np.arange(len(tree.children)), np.diff(tree.halo_start))


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])
