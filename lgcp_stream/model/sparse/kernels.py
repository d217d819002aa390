"""Compiled multifrontal Cholesky, solves and selected inversion over a dissection tree.

A node's *front* is the dense matrix [[A, B], [B', C]] over its pivots and halo. With A = L L', the
factor keeps the *panel* [K, W] = [inv(L), inv(L) B], so that all later work is matrix products.

Matrices are row-major blocks of flat arrays, given to BLAS by address and row length, since
Numba's `np.dot` cannot work in place on a block. The wrappers live in this file because Numba's
disk cache does not notice changes in any other.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.compiled import helper, kernel
from lgcp_stream.model.sparse.dissection import Tree

Block = tuple[int, int]  # address of the first element, and the row length
Scratch = tuple[NDArray[np.int32], Floats]  # Fortran takes every argument by address

_AS_IS, _TRANSPOSED, _UPPER, _NON_UNIT = (ord(letter) for letter in "NTUN")


def _routine(library: str, name: str, arguments: int) -> Any:
    # A named symbol, unlike a raw address, lets Numba keep its callers on disk.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"lgcp_stream_{name}", address)
    return types.ExternalFunction(f"lgcp_stream_{name}", types.void(*[types.intp] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrtri = _routine("lapack", "dtrtri", 6)


def scratch() -> Scratch:
    return np.zeros(8, dtype=np.int32), np.zeros(2)


@helper
def _block(array: Floats, offset: int, row_length: int) -> Block:
    return np.intp(array.ctypes.data) + 8 * offset, row_length  # type: ignore[return-value]


@helper
def _multiply(
    spare: Scratch,
    shape: tuple[int, int, int],
    forms: tuple[int, int],
    alpha: float,
    a: Block,
    b: Block,
    beta: float,
    c: Block,
) -> None:
    """c = alpha a b + beta c, for a shape of (rows, inner, columns)."""
    whole, real = spare
    # Fortran sees each block transposed, so it is asked for c' = b' a'.
    whole[0], whole[1] = forms[1], forms[0]
    whole[2], whole[3], whole[4] = shape[2], shape[0], shape[1]
    whole[5], whole[6], whole[7] = b[1], a[1], c[1]
    real[0], real[1] = alpha, beta
    i, r = np.intp(whole.ctypes.data), np.intp(real.ctypes.data)
    _dgemm(i, i + 4, i + 8, i + 12, i + 16, r, b[0], i + 20, a[0], i + 24, r + 8, c[0], i + 28)


@helper
def _invert_cholesky(spare: Scratch, size: int, a: Block) -> bool:
    """Replace the lower triangle of a by inv(L). False if a is not positive definite."""
    whole = spare[0]
    whole[0], whole[1], whole[2], whole[3] = _UPPER, _NON_UNIT, size, a[1]
    i = np.intp(whole.ctypes.data)
    _dpotrf(i, i + 8, a[0], i + 12, i + 16)
    if whole[4] == 0:
        _dtrtri(i, i + 4, i + 8, a[0], i + 12, i + 16)
    return bool(whole[4] == 0)


@helper
def _sizes(tree: Tree, node: int) -> tuple[int, int]:
    return (
        tree.pivot_start[node + 1] - tree.pivot_start[node],
        tree.halo_start[node + 1] - tree.halo_start[node],
    )


@kernel
def factorise(
    tree: Tree,
    entry_start: Indices,
    entry_place: Indices,
    entries: Floats,
    panels: Floats,
    work: Floats,
    spare: Scratch,
) -> bool:
    """Fill `panels` from the upper triangle's `entries`. False if not positive definite."""
    for node in range(len(tree.children)):
        pivots, halo = _sizes(tree, node)
        width, at, panel_at = pivots + halo, tree.front_start[node], tree.panel_start[node]
        front, panel = work[at : at + width * width], panels[panel_at:]
        for i in range(len(front)):
            front[i] = 0.0
        for entry in range(entry_start[node], entry_start[node + 1]):
            front[entry_place[entry]] = entries[entry]
        for child in tree.children[node]:
            if child >= 0:
                place = tree.place_in_parent[tree.halo_start[child] : tree.halo_start[child + 1]]
                skip = _sizes(tree, child)[0]
                for i in range(len(place)):
                    source = work[
                        tree.front_start[child] + (skip + i) * (skip + len(place)) + skip :
                    ]
                    target = front[place[i] * width :]
                    for j in range(i, len(place)):
                        target[place[np.uintp(j)]] += source[np.uintp(j)]

        for i in range(pivots):
            for j in range(pivots):
                panel[i * width + j] = front[j * width + i] if j <= i else 0.0
        k, w = _block(panel, 0, width), _block(panel, pivots, width)
        if not _invert_cholesky(spare, pivots, k):
            return False
        b = _block(front, pivots, width)
        _multiply(spare, (pivots, pivots, halo), (_AS_IS, _AS_IS), 1.0, k, b, 0.0, w)
        # Only the upper triangle of C - W'W is read, so strips of it skip half the work.
        for top in range(pivots, width, 48):
            strip, c = _block(panel, top, width), _block(front, top * width + top, width)
            shape = min(48, width - top), pivots, width - top
            _multiply(spare, shape, (_TRANSPOSED, _AS_IS), -1.0, strip, strip, 1.0, c)
    return True


@kernel
def invert(
    tree: Tree,
    entry_start: Indices,
    entry_place: Indices,
    entries: Floats,
    panels: Floats,
    work: Floats,
    spare: Scratch,
) -> None:
    """Fill `entries` with those of the inverse, from the root down (Takahashi's recursion)."""
    buffer = work[tree.workspace :]
    for node in range(len(tree.children) - 1, -1, -1):
        pivots, halo = _sizes(tree, node)
        width, panel_at = pivots + halo, tree.panel_start[node]
        front = work[tree.front_start[node] :]
        k, w = _block(panels, panel_at, width), _block(panels, panel_at + pivots, width)
        a, b = _block(front, 0, width), _block(front, pivots, width)
        c, t = _block(front, pivots * width + pivots, width), _block(buffer, 0, width)
        _multiply(spare, (pivots, pivots, halo), (_TRANSPOSED, _AS_IS), 1.0, k, w, 0.0, t)
        _multiply(spare, (pivots, halo, halo), (_AS_IS, _AS_IS), -1.0, t, c, 0.0, b)
        _multiply(spare, (pivots, pivots, pivots), (_TRANSPOSED, _AS_IS), 1.0, k, k, 0.0, a)
        _multiply(spare, (pivots, halo, pivots), (_AS_IS, _TRANSPOSED), -1.0, b, t, 1.0, a)
        for entry in range(entry_start[node], entry_start[node + 1]):
            entries[entry] = front[entry_place[entry]]

        if tree.children[node, 0] < 0:
            continue
        for i in range(pivots, width):
            for j in range(pivots):
                front[i * width + j] = front[j * width + i]
        for child in tree.children[node]:
            place = tree.place_in_parent[tree.halo_start[child] : tree.halo_start[child + 1]]
            skip = _sizes(tree, child)[0]
            for i in range(len(place)):
                target = work[tree.front_start[child] + (skip + i) * (skip + len(place)) + skip :]
                source = front[place[i] * width :]
                for j in range(len(place)):
                    target[j] = source[place[j]]


@helper
def _dot(a: Floats, b: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@helper
def _add(target: Floats, factor: float, a: Floats, length: int) -> None:
    for i in range(length):
        target[i] += factor * a[i]


@kernel
def solve(tree: Tree, panels: Floats, rows: Floats, work: Floats) -> None:
    """Overwrite each row, which is in rank order, with inv(L L') row.

    Reading the factor is what takes the time, and plain loops do that sooner than BLAS calls.
    """
    nodes = len(tree.children)
    for step in range(2 * nodes):
        node = step if step < nodes else 2 * nodes - 1 - step
        pivots, halo = _sizes(tree, node)
        ranks, panel = tree.halo[tree.halo_start[node] :], panels[tree.panel_start[node] :]
        width, rest = pivots + halo, work[pivots:]
        for x in rows:
            own = x[tree.pivot_start[node] :]
            for i in range(pivots):
                work[i], own[i] = own[i], 0.0
            for j in range(halo):
                rest[j] = x[ranks[j]]
            if step < nodes:
                for i in range(pivots):
                    own[i] = _dot(panel[i * width :], work, i + 1)
                    _add(rest, -own[i], panel[i * width + pivots :], halo)
                for j in range(halo):
                    x[ranks[j]] = rest[j]
            else:
                for i in range(pivots):
                    left = work[i] - _dot(panel[i * width + pivots :], rest, halo)
                    _add(own, left, panel[i * width :], i + 1)
