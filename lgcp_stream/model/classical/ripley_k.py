"""Ripley's K of gridded counts, from all pairs of cells at once by the FFT."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from lgcp_stream.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Lags:
    """The lags between observed cells, out to a distance. K is given at 0, 1, ... `reach` cells."""

    observed: Mask
    reach: int

    def k_function(self, counts: Floats, expected: Floats) -> Floats:
        """Return the inhomogeneous K of Baddeley, Møller and Waagepetersen (2000), in cell areas.

        Dividing by the number of pairs of cells at each lag corrects for edges and holes.
        """
        expected = np.where(self.observed, np.maximum(expected, 1e-100), np.inf)
        pairs = self._products(counts / expected)
        # An event is no neighbour of itself.
        pairs[self._distance == 0] = np.sum(counts * (counts - 1) / expected**2)
        return self.accumulated(pairs[self._used].clip(min=0) / self._overlap[self._used])

    def accumulated(self, pair_correlation: Floats) -> Floats:
        """Return K from the pair correlation at `steps`."""
        ring = np.ceil(self._distance[self._used] - 1e-9).astype(int)
        return np.cumsum(np.bincount(ring, pair_correlation, self.reach + 1))

    @cached_property
    def steps(self) -> tuple[Indices, Indices]:
        down, across = np.broadcast_arrays(*self._lags)
        return down[self._used], across[self._used]

    @cached_property
    def _lags(self) -> tuple[Indices, Indices]:
        down, across = (np.minimum(np.arange(n), n - np.arange(n)) for n in self._torus)
        return down[:, None], across

    @cached_property
    def _distance(self) -> Floats:
        return np.hypot(*self._lags)

    @cached_property
    def _overlap(self) -> Floats:
        return self._products(self.observed.astype(float)).round()

    @cached_property
    def _used(self) -> Mask:
        return (self._distance <= self.reach) & (self._overlap > 0)

    @cached_property
    def _torus(self) -> list[int]:
        return [fft.next_fast_len(max(n, self.reach + 1) + self.reach) for n in self.observed.shape]

    def _products(self, grid: Floats) -> Floats:
        return fft.irfft2(np.abs(fft.rfft2(grid, self._torus)) ** 2, self._torus)
