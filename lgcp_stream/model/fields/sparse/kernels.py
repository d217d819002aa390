"""Compiled multifrontal L D L', solves and selected inversion over a dissection tree.

A node's pivots are eliminated from its front a strip at a time. With [D, S] the strip from the
diagonal on, the factor keeps -inv(D) and then N = -inv(D) S, with zeros in front to align it. The
factor is one stream in the order of elimination, because reading it is what takes a solve's time.

Work goes by whole groups of lanes, so it spills below a front's diagonal and into its padding.
Lanes do not mix, and what lands there is never used.
"""

import numpy as np

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.compiled.jit import helper, kernel
from lgcp_stream.model.compiled.simd import LANES, load, prefetch, repeat, splice, store, total
from lgcp_stream.model.fields.sparse.dense_blocks import (
    STRIP,
    load_tile,
    multiply,
    negated_inverse,
    plus_product,
    repeat_column,
    store_tile,
    zero_tile,
)
from lgcp_stream.model.fields.sparse.fronts import SmallIndices, Tree

_BLOCK = STRIP * STRIP
_PREFETCH_DISTANCE = 1024  # how far along the factor to prefetch


@kernel
def factorise(
    tree: Tree, entry_start: Indices, entry_place: SmallIndices, entries: Floats, memory: Floats
) -> bool:
    """Factorise from the upper triangle's `entries`. Return False if not positive definite."""
    panel = tree.panel_start
    for node in range(len(tree.children)):
        pivots = tree.pivots[node]
        width = tree.width[node]
        stride = tree.stride[node]
        front = tree.front_start[node]
        factor_offset = tree.factor_start[node]
        for i in range(width):
            for j in range(_aligned(i), stride, LANES):
                store(memory, front + i * stride + j, repeat(0.0))
        for blank in range(tree.pivot_start[node + 1] - tree.pivot_start[node], pivots):
            memory[front + blank * stride + blank] = 1.0
        for entry in range(entry_start[node], entry_start[node + 1]):
            memory[front + entry_place[entry]] = entries[entry]
        for child in tree.children[node]:
            if child >= 0:
                _extend_add(tree, memory, child, node)

        for i in range(0, width, STRIP):
            strip = front + i * stride
            j = _aligned(i)
            above = (panel + i, 1, stride)
            multiply(memory, strip + j, True, above, front + j, min(i, pivots), width - j, stride)
            if i >= pivots:
                continue
            if not negated_inverse(memory, strip + i, stride, factor_offset):
                return False
            j = _aligned(i + STRIP)
            rows = panel + i * stride + j
            length = stride - j
            multiply(
                memory, rows, False, (factor_offset, STRIP, 1), strip + j, STRIP, length, stride
            )
            for row in range(rows, rows + STRIP * stride, stride):
                store(memory, row, splice(i + STRIP - j, repeat(0.0), load(memory, row)))
            for j in range(0, length, LANES):
                store_tile(
                    memory, factor_offset + _BLOCK + j, length, load_tile(memory, rows + j, stride)
                )
            factor_offset += _BLOCK + STRIP * length
    return True


@kernel
def invert(
    tree: Tree, entry_start: Indices, entry_place: SmallIndices, entries: Floats, memory: Floats
) -> None:
    """Fill `entries` with those of the inverse, from the root down (Takahashi's recursion)."""
    factor_offset = tree.factor_start[-1]
    for node in range(len(tree.children) - 1, -1, -1):
        width = tree.width[node]
        stride = tree.stride[node]
        front = tree.front_start[node]
        for i in range(tree.pivots[node] - STRIP, -1, -STRIP):
            rest = i + STRIP
            j = _aligned(i + STRIP)
            size = _BLOCK + STRIP * (stride - j)
            factor_offset -= size
            for line in range(0, size, LANES):
                prefetch(memory, factor_offset - _PREFETCH_DISTANCE + line)
            strip = front + i * stride
            below = front + rest * stride
            factors = (factor_offset + _BLOCK + rest - j, stride - j, 1)
            inner = width - rest
            multiply(memory, strip + j, False, factors, below + j, inner, width - j, stride)
            for k in range(inner):
                for r in range(STRIP):
                    mirrored = memory[np.uintp(strip + r * stride + rest + k)]
                    memory[np.uintp(below + k * stride + i + r)] = mirrored
            j = _aligned(i)
            multiply(memory, strip + j, False, factors, below + j, inner, STRIP, stride)
            for r in range(STRIP):
                for c in range(STRIP):
                    memory[strip + r * stride + i + c] -= memory[factor_offset + STRIP * r + c]
        for entry in range(entry_start[node], entry_start[node + 1]):
            entries[entry] = memory[front + entry_place[entry]]
        for child in tree.children[node]:
            if child >= 0:
                _gather_inverse(tree, memory, child, node)


@kernel
def solve(tree: Tree, memory: Floats, rows: Floats, work: Floats) -> None:
    """Overwrite each row with inv(L D L') row. `work` holds a front's share of it."""
    nodes = len(tree.children)
    for step in range(2 * nodes):
        node = step if step < nodes else 2 * nodes - 1 - step
        pivots = tree.pivots[node]
        stride = tree.stride[node]
        pivot_cells = tree.cell[tree.pivot_start[node] : tree.pivot_start[node + 1]]
        halo = tree.halo[tree.halo_start[node] : tree.halo_start[node + 1]]
        rest = work[pivots:]
        for x in rows:
            for j in range(0, stride, LANES):
                store(work, j, repeat(0.0))
            for i in range(len(pivot_cells)):
                work[i] = x[pivot_cells[i]]
            if step < nodes:
                _forward_substitute(memory, tree.factor_start[node], pivots, stride, work)
                for i in range(len(halo)):
                    x[halo[i]] += rest[i]
            else:
                for i in range(len(halo)):
                    rest[i] = x[halo[i]]
                _back_substitute(memory, tree.factor_start[node + 1], pivots, stride, work)
            for i in range(len(pivot_cells)):
                x[pivot_cells[i]] = work[i]


@helper
def _aligned(column: int) -> int:
    return column & -LANES


@helper
def _extend_add(tree: Tree, memory: Floats, child: int, parent: int) -> None:
    """Add the upper triangle of what a child's elimination leaves to its parent's front."""
    parent_index = tree.place_in_parent[tree.halo_start[child] :]
    stride = tree.stride[child]
    corner = tree.front_start[child] + tree.pivots[child] * (stride + 1)
    parent_front = tree.front_start[parent]
    parent_stride = tree.stride[parent]
    for run in range(tree.run_start[child], tree.run_start[child + 1]):
        first = tree.runs[run, 0]
        length = tree.runs[run, 1]
        column = parent_front + parent_index[first]
        for i in range(first + length):
            at = column + parent_index[i] * parent_stride
            update = splice(length, load(memory, corner + i * stride + first), repeat(0.0))
            store(memory, at, load(memory, at) + update)


@helper
def _gather_inverse(tree: Tree, memory: Floats, child: int, parent: int) -> None:
    """Copy the inverse over a child's halo from its parent's front."""
    parent_index = tree.place_in_parent[tree.halo_start[child] :]
    stride = tree.stride[child]
    corner = tree.front_start[child] + tree.pivots[child] * (stride + 1)
    runs = tree.runs[tree.run_start[child] : tree.run_start[child + 1]]
    for i in range(tree.width[child] - tree.pivots[child]):
        row = tree.front_start[parent] + parent_index[i] * tree.stride[parent]
        for run in range(len(runs)):  # each overwrites what the one before spilled
            first = np.uintp(runs[run, 0])
            store(
                memory, corner + i * stride + runs[run, 0], load(memory, row + parent_index[first])
            )


@helper
def _forward_substitute(
    memory: Floats, factor_offset: int, pivots: int, stride: int, work: Floats
) -> None:
    """Substitute forwards through one node, whose part of the factor begins at the offset."""
    for i in range(0, pivots, STRIP):
        x = repeat_column(work, i, 1)
        first = _aligned(i + STRIP)
        for line in range(0, _BLOCK, LANES):
            prefetch(memory, factor_offset + _PREFETCH_DISTANCE + line)
        factor_offset += _BLOCK
        for j in range(0, stride - first, LANES):
            for line in range(STRIP):
                prefetch(memory, factor_offset + _PREFETCH_DISTANCE + STRIP * j + line * LANES)
            n = load_tile(memory, factor_offset + j, stride - first)
            upper = load(work, first + j) + x[0] * n[0] + x[1] * n[1]
            store(work, first + j, upper + (x[2] * n[2] + x[3] * n[3]))
        factor_offset += STRIP * (stride - first)


@helper
def _back_substitute(
    memory: Floats, factor_offset: int, pivots: int, stride: int, work: Floats
) -> None:
    """Substitute backwards through one node, whose part of the factor ends at the offset."""
    for i in range(pivots - STRIP, -1, -STRIP):
        first = _aligned(i + STRIP)
        sums = zero_tile()
        factor_offset -= STRIP * (stride - first)
        for j in range(stride - first - LANES, -1, -LANES):
            for line in range(STRIP):
                prefetch(memory, factor_offset - _PREFETCH_DISTANCE + STRIP * j + line * LANES)
            n = load_tile(memory, factor_offset + j, stride - first)
            sums = plus_product(sums, n, load(work, first + j))
        factor_offset -= _BLOCK
        for line in range(0, _BLOCK, LANES):
            prefetch(memory, factor_offset - _PREFETCH_DISTANCE + line)
        pivot_values = splice(STRIP, repeat(0.0) - load(work, i), repeat(0.0))
        sums = plus_product(sums, load_tile(memory, factor_offset, STRIP), pivot_values)
        for r in range(STRIP):
            work[i + r] = total(sums[r])
