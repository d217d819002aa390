"""Compiled dense algebra on *strips*: four rows of a row-major matrix, a group of lanes at a time.

Most matrices of a sparse factor are too small for BLAS to be quick. All of them here are blocks of
one flat `memory`, given by where they start and by their `stride` from row to row.
"""

from typing import Any

from llvmlite.binding import get_host_cpu_features

from lgcp_stream.arrays import Floats
from lgcp_stream.model.compiled.jit import helper
from lgcp_stream.model.compiled.simd import LANES, load, repeat, repeat_item, store

STRIP = 4
Tile = tuple[Any, Any, Any, Any]  # one group of lanes from each row
# One tile fills the registers of AVX2. Those of AVX-512 hold two, and with one would lie idle.
_TWO_TILES = bool(get_host_cpu_features().get("avx512f"))


@helper
def zero_tile() -> Tile:
    return repeat(0.0), repeat(0.0), repeat(0.0), repeat(0.0)


@helper
def load_tile(memory: Floats, at: int, stride: int) -> Tile:
    return (
        load(memory, at),
        load(memory, at + stride),
        load(memory, at + 2 * stride),
        load(memory, at + 3 * stride),
    )


@helper
def store_tile(memory: Floats, at: int, stride: int, tile: Tile) -> None:
    store(memory, at, tile[0])
    store(memory, at + stride, tile[1])
    store(memory, at + 2 * stride, tile[2])
    store(memory, at + 3 * stride, tile[3])


@helper
def repeat_column(memory: Floats, at: int, stride: int) -> Tile:
    return (
        repeat_item(memory, at),
        repeat_item(memory, at + stride),
        repeat_item(memory, at + 2 * stride),
        repeat_item(memory, at + 3 * stride),
    )


@helper
def plus_product(sums: Tile, tile: Tile, row: Any) -> Tile:
    return (
        sums[0] + tile[0] * row,
        sums[1] + tile[1] * row,
        sums[2] + tile[2] * row,
        sums[3] + tile[3] * row,
    )


@helper
def multiply(
    memory: Floats,
    target: int,
    add: bool,
    left: tuple[int, int, int],
    right: int,
    inner: int,
    columns: int,
    stride: int,
) -> None:
    """Put left @ right in a strip, or add it. `left` is a start, a row step and a column step."""
    first, down, across = left
    with_precision_product = (columns + LANES - 1) & -2 * LANES if _TWO_TILES else 0
    for j in range(0, with_precision_product, 2 * LANES):
        sums = load_tile(memory, target + j, stride) if add else zero_tile()
        more = load_tile(memory, target + j + LANES, stride) if add else zero_tile()
        for k in range(inner):
            column = repeat_column(memory, first + k * across, down)
            row = right + k * stride + j
            sums = plus_product(sums, column, load(memory, row))
            more = plus_product(more, column, load(memory, row + LANES))
        store_tile(memory, target + j, stride, sums)
        store_tile(memory, target + j + LANES, stride, more)
    for j in range(with_precision_product, columns, LANES):
        sums = load_tile(memory, target + j, stride) if add else zero_tile()
        for k in range(inner):
            column = repeat_column(memory, first + k * across, down)
            sums = plus_product(sums, column, load(memory, right + k * stride + j))
        store_tile(memory, target + j, stride, sums)


@helper
def negated_inverse(memory: Floats, source: int, stride: int, target: int) -> bool:
    """Write -inv(D) for a 4 x 4 block, from its upper triangle.

    Return if D is positive definite.
    """
    block = memory[target:]
    for i in range(STRIP):
        for j in range(STRIP):
            block[STRIP * i + j] = memory[source + min(i, j) * stride + max(i, j)]
    for k in range(STRIP):  # Gauss-Jordan, in the form that keeps the block symmetric
        pivot = block[STRIP * k + k]
        if not pivot > 0:
            return False
        scale = 1 / pivot
        for i in range(STRIP):
            for j in range(STRIP):
                if i != k and j != k:
                    block[STRIP * i + j] -= block[STRIP * k + i] * block[STRIP * k + j] * scale
        for i in range(STRIP):
            block[STRIP * k + i] = block[STRIP * i + k] = block[STRIP * k + i] * scale
        block[STRIP * k + k] = -scale
    return True
