"""Sum hours by day or by hour of day, reading each block of maps once.

xarray's own groupby makes a task of every group in every block, and takes ten times as long.
"""

from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.arrays import Floats, Indices

_SUMS = ("counts", "exposure", "hours", "intensity")


def group_sums(results: xr.Dataset, keys: Any, dim: str) -> xr.Dataset:
    """Of the hours that were observed and fitted. `intensity` is a mean, weighed by exposure."""
    labels, groups = np.unique(keys, return_inverse=True)
    maps = results[["counts", "exposure", "intensity"]].chunk().unify_chunks()
    ends = np.cumsum(maps.chunksizes["time"])
    if in_order := bool((np.diff(groups) >= 0).all()):  # then no group need span two blocks
        ends = np.unique(np.searchsorted(groups, groups[ends - 1], "right"))
        maps = maps.chunk(time=tuple(np.diff(ends, prepend=0).tolist()))
    blocks = np.split(groups, ends[:-1])
    spans = [range(own[0], own[-1] + 1) if in_order else range(len(labels)) for own in blocks]

    def of_block(*arrays: Floats, block_id: tuple[int, ...]) -> Floats:
        own, span = blocks[block_id[1]], spans[block_id[1]]
        sums = np.empty((len(_SUMS), len(span), *arrays[0].shape[1:]))
        for k, group in enumerate(span):
            _add_up(np.flatnonzero(own == group), sums[:, k], *arrays)
        return sums

    first, *others = (x.transpose("time", ...) for x in xr.broadcast(*maps.data_vars.values()))
    sums = first.data.map_blocks(
        of_block,
        *(other.data for other in others),
        new_axis=0,
        chunks=((len(_SUMS),), tuple(map(len, spans)), *first.data.chunks[1:]),
        meta=np.empty((0,) * (first.ndim + 1)),
    )
    if not in_order:
        sums = sums.reshape(len(_SUMS), len(spans), len(labels), *first.shape[1:]).sum(axis=1)
    sums = sums.map_blocks(_weighed, dtype=float)
    fixed = {name: x for name, x in first.coords.items() if "time" not in x.dims}
    dataset = xr.Dataset(
        {name: ((dim, *first.dims[1:]), sums[k]) for k, name in enumerate(_SUMS)},
        fixed | {dim: labels},
    )
    return dataset if results["intensity"].chunks else dataset.load()


def _add_up(
    rows: Indices, sums: Floats, counts: Floats, exposure: Floats, intensity: Floats
) -> None:
    exposure, intensity = exposure[rows], intensity[rows]
    seen = (exposure > 0) & ~np.isnan(intensity)
    terms: list[Any] = [np.fmax(counts[rows], 0), exposure, seen, intensity * exposure]
    if not seen.all():
        terms = [np.where(seen, term, 0) for term in terms]
    for k, term in enumerate(terms):
        sums[k] = term.sum(axis=0, dtype=float)


def _weighed(sums: Floats) -> Floats:
    counts, exposure, hours, fitted = sums
    seen = np.where(hours > 0, exposure, np.nan)
    return np.stack([np.where(hours > 0, counts, np.nan), exposure, hours, fitted / seen])
