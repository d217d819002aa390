"""Factorise, solve with and partly invert sparse symmetric matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.compiled.simd import LANES, aligned_zeros
from lgcp_stream.model.fields.sparse import kernels
from lgcp_stream.model.fields.sparse.dissection import dissect
from lgcp_stream.model.fields.sparse.fronts import SmallIndices, Tree, place_in_front


@dataclass(frozen=True)
class Pattern:
    """The entries that a matrix may have, one for each symmetric pair.

    A matrix is a vector of values, where value k belongs at (first[k], second[k]).
    """

    tree: Tree
    first: SmallIndices
    second: SmallIndices
    diagonal: Indices  # cell -> its entry
    entry_start: Indices  # entries are grouped by the node that eliminates them
    entry_place: SmallIndices  # flat position in that node's front


def pattern_of(graph: sparse.csr_array, positions: Indices) -> Pattern:
    """Return the pattern of a symmetric matrix, whose cells lie at `positions` as
    `dissect` takes them.
    """
    tree = dissect(graph, positions)
    early = np.repeat(tree.rank, np.diff(graph.indptr))
    late = tree.rank[graph.indices]
    (upper,) = np.nonzero(early <= late)
    source = upper[np.argsort(early[upper], kind="stable")]
    early = early[source]
    late = late[source]
    node = np.searchsorted(tree.pivot_start, early, side="right") - 1
    row = early - tree.pivot_start[node]
    column = place_in_front(tree, node, late)
    return Pattern(
        tree=tree,
        first=tree.cell[early],
        second=tree.cell[late],
        diagonal=np.flatnonzero(early == late)[tree.rank],
        entry_start=np.searchsorted(early, tree.pivot_start),
        entry_place=(row * tree.stride[node] + column).astype(np.uint32),
    )


class Cholesky:
    """The factor of one matrix at a time, in memory that each factorisation reuses."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._memory = aligned_zeros(pattern.tree.memory_size)
        self._work = aligned_zeros(pattern.tree.stride.max() + LANES)

    def factorise(self, values: Floats) -> None:
        if not kernels.factorise(*self._arguments(values)):
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(self, rows: Floats) -> Floats:
        """Return rows @ inv(matrix), for an array of shape (k, cells)."""
        solved = np.array(rows, dtype=float, order="C")
        kernels.solve(self._pattern.tree, self._memory, solved, self._work)
        return solved

    def inverse_values(self) -> Floats:
        """Return the inverse's entries on the pattern, which are all that traces and
        variances need.
        """
        values = np.empty(len(self._pattern.first))
        kernels.invert(*self._arguments(values))
        return values

    def _arguments(self, values: Floats) -> tuple[Tree, Indices, SmallIndices, Floats, Floats]:
        pattern = self._pattern
        return pattern.tree, pattern.entry_start, pattern.entry_place, values, self._memory
