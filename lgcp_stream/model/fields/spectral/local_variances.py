"""Posterior variances for any stationary covariance, tile by tile, in time linear in the cells.

A cell's variance depends on nearby cells one by one, but on distant ones only in bulk. So each tile
is solved exactly together with rings of ever larger blocks, each of which pools its cells'
curvature. Every tile sees the same blocks, so their covariance is built once.
"""

from itertools import pairwise, product

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.spectral.stationary import Stationary

# (tile width, blocks across each ring). A field that stays correlated for many cells carries
# slopes from far away, which coarse blocks would blur.
_SHORT_RANGE = (8, 1)
_LONG_RANGE = (12, 2)
ONE_TILE_CELLS = 900  # a grid this small is solved whole
_MIN_CORRELATION = 0.05  # correlation below which cells are left out
_MIN_EXPLAINED_VARIANCE = (
    1e-6  # the share of its own variance that a block must explain, or be left out too
)


def local_variances(space: Stationary, curvature: Floats, rough: bool = False) -> Floats:
    """Return each cell's variance. At a long range, `rough` ones take a sixth of the time, and err
    by 10%.
    """
    shape = space.shape
    side, layers = _LONG_RANGE if space.reach(0.7) > 3 and not rough else _SHORT_RANGE
    tile = shape if curvature.size <= ONE_TILE_CELLS else (min(side, shape[0]), min(side, shape[1]))
    blocks = _blocks(space, tile, layers)
    tile_cells = tile[0] * tile[1]
    covariance = _block_covariance(space, blocks)
    lower = np.tri(tile_cells)

    padding = int(np.abs(blocks).max())
    padded = np.pad(curvature.reshape(shape), padding, "wrap" if space.periodic else "constant")
    summed = np.pad(padded.cumsum(axis=0).cumsum(axis=1), (1, 0))
    variances = np.empty((shape[0] + tile[0], shape[1] + tile[1]))
    for row, column in product(range(0, shape[0], tile[0]), range(0, shape[1], tile[1])):
        top, bottom, left, right = (blocks + padding + [row, row, column, column]).T
        pooled = (
            summed[bottom, right] - summed[top, right] - summed[bottom, left] + summed[top, left]
        )
        # Single cells are read directly, which avoids the cumulative sums' rounding error.
        pooled[-tile_cells:] = padded[top[-tile_cells:], left[-tile_cells:]]
        included = np.r_[
            np.flatnonzero(pooled[:-tile_cells] * space.variance > _MIN_EXPLAINED_VARIANCE),
            -tile_cells:0,
        ]
        # Each block is an observation with noise 1 / curvature. Without a floor on that, the
        # variance of an empty cell would be the difference of two huge numbers.
        noise = 1 / np.maximum(pooled[included], 1e-9 / space.variance)
        matrix = covariance.take(included, axis=0).take(included, axis=1)
        matrix.ravel()[:: len(included) + 1] += noise
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        root = lapack.dtrtri(factor[-tile_cells:, -tile_cells:] * lower, lower=True)[0]
        found = noise[-tile_cells:] * (1 - noise[-tile_cells:] * np.einsum("ij,ij->j", root, root))
        variances[row : row + tile[0], column : column + tile[1]] = found.reshape(tile)
    return variances[: shape[0], : shape[1]].ravel()


def _blocks(space: Stationary, tile: tuple[int, int], layers: int) -> Indices:
    """Return each block's top, bottom, left and right from the tile's corner, with the tile's cells
    last.
    """
    cells = [(i, i + 1, j, j + 1) for i, j in np.ndindex(tile)]
    rings = [cells]
    inner = 0
    width = 1
    while inner < max(space.reach(_MIN_CORRELATION), 4):
        outer = max(2 * inner, 2 * layers)
        sides = []
        for n in tile:
            across = (
                np.linspace(-inner, n + inner, -(-(n + 2 * inner) // width) + 1).round().astype(int)
            )
            edges = [
                *range(-outer, -inner, width),
                *across,
                *range(n + inner + width, n + outer + 1, width),
            ]
            sides.append(list(pairwise(edges)))
        rings.append(
            [
                (*down, *right)
                for down, right in product(*sides)
                if not (
                    -inner <= down[0] < tile[0] + inner and -inner <= right[0] < tile[1] + inner
                )
            ]
        )
        inner = outer
        width = outer // layers
    blocks = np.concatenate(rings[::-1])
    for axis, (n, size) in enumerate(zip(space.shape, tile, strict=True)):
        # On a torus, no cell may be reached from both sides.
        before = (n - size) // 2 if space.periodic else (n - 1) // size * size
        after = n - before if space.periodic else n
        blocks[:, 2 * axis : 2 * axis + 2] = blocks[:, 2 * axis : 2 * axis + 2].clip(-before, after)
    return blocks[(blocks[:, 1] > blocks[:, 0]) & (blocks[:, 3] > blocks[:, 2])]


def _block_covariance(space: Stationary, blocks: Indices) -> Floats:
    """Return the covariance of the blocks' means, each taken over up to four of its cells."""
    shares = np.array(list(product((0.25, 0.75), repeat=2)))
    corner = blocks[:, None, ::2]
    extent = blocks[:, None, 1::2] - blocks[:, None, ::2]
    points, which = np.unique(
        (corner + (extent * shares).astype(int)).reshape(-1, 2), axis=0, return_inverse=True
    )
    mean = sparse.csr_array(
        (np.full(len(which), 0.25), (np.arange(len(which)) // 4, which.ravel()))
    )
    down, across = np.ptp(points, axis=0)
    by_lag = space.at(*np.ogrid[-down : down + 1, -across : across + 1])
    flat = points @ [by_lag.shape[1], 1]
    return mean @ (mean @ by_lag.take(flat[:, None] + by_lag.size // 2 - flat)).T
