"""What the iterative solver needs from the covariance matrix of a grid."""

from typing import Protocol

import numpy as np

from lgcp_stream.arrays import Floats, Indices


class Stationary(Protocol):
    """Maps are flat, and a stack of them is multiplied map by map."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def periodic(self) -> bool: ...

    @property
    def variance(self) -> float: ...

    def at(self, down: Indices, across: Indices) -> Floats:
        """Return the covariance at any lags."""

    def reach(self, correlation: float) -> int:
        """Return the lag at which correlation has fallen to a level, at most the grid's extent."""

    def times(self, maps: Floats) -> Floats: ...

    def derivatives_times(self, maps: Floats) -> Floats:
        """Return (dK / d theta) times the maps, along a new first axis."""

    def eigenvalues(self) -> Floats:
        """The eigenvalues of K, or of a larger matrix in which it is embedded."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...
