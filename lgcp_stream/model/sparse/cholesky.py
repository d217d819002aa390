"""Factorise, solve with and partly invert sparse symmetric matrices."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.sparse import kernels
from lgcp_stream.model.sparse.dissection import REACH, Tree, dissect, dissect_graph, place_in_front

# One of each symmetric pair of (row, column) steps, the cell itself first.
_STEPS = ((0, 0), (0, 1), (0, 2), (1, -1), (1, 0), (1, 1), (2, 0))


@dataclass(frozen=True)
class Pattern:
    """The entries that a matrix may have, one for each symmetric pair.

    A matrix is a vector of values, where value k belongs at (first[k], second[k]).
    """

    tree: Tree
    first: Indices
    second: Indices
    diagonal: Indices  # cell -> its entry
    entry_start: Indices  # entries are grouped by the node that eliminates them
    entry_place: Indices  # flat position in that node's front


@lru_cache(maxsize=4)
def stencil_pattern(shape: tuple[int, int]) -> Pattern:
    tree = dissect(shape)
    ranks = np.pad(tree.rank.reshape(shape), REACH, constant_values=-1)
    inner = slice(REACH, -REACH)
    neighbour = np.concatenate(
        [
            np.roll(ranks, (-down, -right), axis=(0, 1))[inner, inner].ravel()
            for down, right in _STEPS
        ]
    )
    return _pattern(tree, np.stack([np.tile(tree.rank, len(_STEPS)), neighbour])[:, neighbour >= 0])


def graph_pattern(graph: sparse.csr_array, positions: Floats) -> Pattern:
    """The pattern of a symmetric matrix whose rows belong to points, and link nearby ones."""
    tree = dissect_graph(graph, positions)
    return _pattern(tree, tree.rank[np.stack(sparse.triu(graph).nonzero())])


def _pattern(tree: Tree, pairs: Indices) -> Pattern:
    early, late = pairs.min(axis=0), pairs.max(axis=0)
    order = np.argsort(early, kind="stable")
    early, late = early[order], late[order]
    node = np.searchsorted(tree.pivot_start, early, side="right") - 1
    width = (np.diff(tree.pivot_start) + np.diff(tree.halo_start))[node]
    return Pattern(
        tree=tree,
        first=tree.cell[early],
        second=tree.cell[late],
        diagonal=np.flatnonzero(early == late)[tree.rank],
        entry_start=np.searchsorted(early, tree.pivot_start),
        entry_place=(early - tree.pivot_start[node]) * width + place_in_front(tree, node, late),
    )


class Cholesky:
    """The factor of one matrix at a time, in memory that each factorisation reuses."""

    def __init__(self, pattern: Pattern) -> None:
        tree = pattern.tree
        self._pattern = pattern
        self._panels = np.empty(tree.panel_start[-1])
        self._work = np.empty(tree.workspace + np.diff(tree.panel_start).max())
        self._spare = kernels.scratch()

    def factorise(self, values: Floats) -> None:
        if not kernels.factorise(*self._arguments(values)):
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(self, rows: Floats) -> Floats:
        """rows @ inv(matrix), for an array of shape (k, cells)."""
        tree = self._pattern.tree
        x = rows.take(tree.cell, axis=1)
        kernels.solve(tree, self._panels, x, self._work)
        return x.take(tree.rank, axis=1)

    def inverse_values(self) -> Floats:
        """The inverse's entries on the pattern, which are all that traces and variances need."""
        values = np.empty(len(self._pattern.first))
        kernels.invert(*self._arguments(values))
        return values

    def _arguments(
        self, values: Floats
    ) -> tuple[Tree, Indices, Indices, Floats, Floats, Floats, kernels.Scratch]:
        tree, start, place = (
            self._pattern.tree,
            self._pattern.entry_start,
            self._pattern.entry_place,
        )
        return tree, start, place, values, self._panels, self._work, self._spare
