"""Cut an array that may not fit in memory into blocks that do."""

import math
from collections.abc import Hashable, Iterator, Mapping

import numpy as np

MOST_VALUES = 4_000_000  # read from one variable at once


def blocks(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Indexers of `most` values or fewer, in the order in which the last dimension runs fastest."""
    shape = list(sizes.values())
    steps = [max(1, most // max(1, math.prod(shape[k + 1 :]))) for k in range(len(shape))]
    counts = [max(1, -(-size // step)) for size, step in zip(shape, steps, strict=True)]
    for place in np.ndindex(*counts):
        yield {
            dim: slice(k * step, (k + 1) * step)
            for dim, k, step in zip(sizes, place, steps, strict=True)
        }
