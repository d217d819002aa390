"""Cut an array that may not fit in memory into blocks that do."""

import math
from collections.abc import Hashable, Iterator, Mapping

import numpy as np

MAX_BLOCK_VALUES = 4_000_000  # read from one variable at once


def iter_blocks(sizes: Mapping[Hashable, int], max_values: int) -> Iterator[dict[Hashable, slice]]:
    """Yield indexers that select at most `max_values` values each, in row-major order."""
    shape = list(sizes.values())
    steps = []
    block_counts = []
    for axis, size in enumerate(shape):
        inner_values = max(1, math.prod(shape[axis + 1 :]))
        step = max(1, max_values // inner_values)
        steps.append(step)
        block_counts.append(max(1, math.ceil(size / step)))
    for position in np.ndindex(*block_counts):
        yield {
            dim: slice(index * step, (index + 1) * step)
            for dim, index, step in zip(sizes, position, steps, strict=True)
        }
