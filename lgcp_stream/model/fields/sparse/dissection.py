"""Nested dissection (George, 1973): bisect a graph recursively, and eliminate separators last.

All the parts of one depth are bisected at once, so the time goes to NumPy and not to Python.
"""

import numpy as np
from scipy import sparse

from lgcp_stream.arrays import Indices
from lgcp_stream.model.fields.sparse.fronts import Tree, laid_out

# Smaller leaves save arithmetic but spend more on moving data than they save.
LEAF_CELLS = 28


def dissect(graph: sparse.csr_array, positions: Indices) -> Tree:
    """Return the elimination tree of a graph that links each cell to itself and its neighbours.

    Each row of `positions` places the cells along one direction in which they may be cut, in steps
    about as long as the shortest links.
    """
    farthest_neighbours = np.maximum.reduceat(
        positions.take(graph.indices, 1), graph.indptr[:-1], axis=1
    )
    owner = np.zeros(graph.shape[0], dtype=np.int64)  # the node of the tree that eliminates a cell
    cells = np.arange(len(owner))
    sizes = np.array([len(owner)])  # of the parts, one after another
    parents = [np.array([-1])]  # of the nodes, a depth at a time
    while len(cells):
        part = np.repeat(np.arange(len(sizes)), sizes)
        last = sum(map(len, parents))
        owner[cells] = last - len(sizes) + part
        if sizes.max() <= LEAF_CELLS:
            break
        side = _bisect(positions.take(cells, 1), farthest_neighbours.take(cells, 1), part, sizes)
        half = (2 * part + (side > 0))[side != 0]
        cells = cells[side != 0][np.argsort(half, kind="stable")]
        counts = np.bincount(half)
        parents.append(last - len(sizes) + np.flatnonzero(counts) // 2)
        sizes = counts[counts > 0]
    return _tree(graph, owner, parents)


def _bisect(
    position: Indices, farthest_neighbour: Indices, part: Indices, sizes: Indices
) -> Indices:
    """Label each cell -1 or 1 for its side of its part's separator, or 0 in a separator or leaf.

    A cut at t takes the cells with position <= t < farthest_neighbour. The best has the fewest
    cells for the pairs that it separates, which in a triangle is off the middle.
    """
    first = np.cumsum(sizes) - sizes
    low = np.minimum.reduceat(position, first, axis=1)
    lengths = np.maximum.reduceat(position, first, axis=1) - low + 1
    # Every possible cut gets a bin, in order of part, direction and t.
    ends = np.cumsum(lengths.T).reshape(lengths.T.shape).T
    shift = np.repeat(ends - lengths - low, sizes, axis=1)
    position = position + shift
    farthest_neighbour = np.minimum(farthest_neighbour + shift, np.repeat(ends - 1, sizes, 1))
    through, before = (
        np.cumsum(np.bincount(each.ravel())) for each in (position, farthest_neighbour)
    )
    after = np.repeat(through[ends.T.ravel() - 1], lengths.T.ravel()) - through
    cut = through - before
    bins = lengths.sum(axis=0)
    pairs = (np.repeat(sizes, bins) - cut - after) * after * (cut > 0)
    cost = np.where(pairs > 0, cut / np.maximum(pairs, 1), np.inf)

    starts = ends[-1] - bins
    min_cost = np.minimum.reduceat(cost, starts)
    ties = np.flatnonzero(cost == np.repeat(min_cost, bins))
    best = ties[np.searchsorted(ties, starts)]
    along = ((ends <= best).sum(axis=0)[part], np.arange(len(part)))
    at = best[part]
    side = (position[along] > at).astype(np.int64) - (farthest_neighbour[along] <= at)
    return side * ((sizes > LEAF_CELLS) & np.isfinite(min_cost))[part]


def _tree(graph: sparse.csr_array, owner: Indices, parents: list[Indices]) -> Tree:
    """Number the nodes so that each follows its subtree. Siblings come in pairs."""
    parent = np.concatenate(parents)
    counts = [len(each) for each in parents]
    levels = np.split(np.arange(len(parent)), np.cumsum(counts)[:-1])
    subtree = np.ones_like(parent)
    number = np.full_like(parent, len(parent) - 1)
    for nodes in levels[:0:-1]:
        np.add.at(subtree, parent[nodes], subtree[nodes])
    children = np.full((len(parent), 2), -1)
    for nodes in levels[1:]:
        left = nodes[::2]
        right = nodes[1::2]
        above = number[parent[left]]
        number[left] = above - 1 - subtree[right]
        number[right] = above - 1
        children[above] = number[nodes].reshape(-1, 2)

    order = np.argsort(number)
    depth = np.repeat(np.arange(len(counts)), counts)[order]
    cell = np.argsort(number[owner], kind="stable")
    pivot_count = np.bincount(number[owner], minlength=len(parent))
    halo_node, halo = _halos(graph, cell, pivot_count, number[parent[order]], depth)
    halo_count = np.bincount(halo_node, minlength=len(parent))
    return laid_out(cell, pivot_count, cell[halo], halo_count, children, depth)


def _halos(
    graph: sparse.csr_array, cell: Indices, pivot_count: Indices, parent: Indices, depth: Indices
) -> tuple[Indices, Indices]:
    """Return sorted pairs of a node and the rank of a later cell that its subtree touches."""
    end = np.cumsum(pivot_count)
    rank = np.argsort(cell)
    node = np.repeat(np.repeat(np.arange(len(end)), pivot_count)[rank], np.diff(graph.indptr))
    touched = rank[graph.indices]
    later = touched >= end[node]
    node = node[later]
    touched = touched[later]
    keys = node << 32 | touched
    depths = depth[node]
    keys_by_level = [np.empty(0, np.int64)]
    for level in range(depth.max(), 0, -1):
        above = parent[keys_by_level[-1] >> 32]
        ranks = keys_by_level[-1] & 0xFFFFFFFF
        inherited = (above << 32 | ranks)[ranks >= end[above]]
        both = np.sort(np.concatenate([keys[depths == level], inherited]))
        keys_by_level.append(both[np.diff(both, prepend=-1) > 0])
    keys = np.sort(np.concatenate(keys_by_level))
    return keys >> 32, keys & 0xFFFFFFFF
