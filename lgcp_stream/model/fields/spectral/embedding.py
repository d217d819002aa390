"""A stationary covariance as a circulant matrix on a torus, which the FFT diagonalises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.covariance import Covariance, unit_variance

_NEGLIGIBLE = 1e-6  # a correlation that need not be kept from wrapping around
_MAX_DRAWN_FREQUENCIES = 2**19


@dataclass(frozen=True)
class Embedding:
    """The covariance of a grid that lies in a corner of a torus, or is the whole of it."""

    covariance: Covariance
    shape: tuple[int, int]
    periodic: bool  # the quasi-Matérn on the grid itself, as Gelsinger et al. (2023) have it
    variance: float
    scale: float

    def at(self, down: Indices, across: Indices) -> Floats:
        """Return the covariance at any lags."""
        if self.periodic:
            return self._first_row[down % self.shape[0], across % self.shape[1]]
        down = np.abs(down)
        across = np.abs(across)
        table = self.covariance.table((int(down.max()) + 1, int(across.max()) + 1), self.scale)
        return self.variance * table[down, across]

    def reach(self, correlation: float) -> int:
        """Return the lag at which correlation has fallen to a level, at most the grid's extent."""
        return int(np.sum(self._along_an_axis > correlation))

    def times(self, maps: Floats, spectrum: Floats | None = None) -> Floats:
        """Multiply maps by K, or by another circulant matrix on the same torus.

        Maps in single precision are multiplied in it, in half the time.
        """
        rows, columns = self.shape
        torus_rows, torus_columns = self.torus
        # One axis at a time, so that the padding's rows are never transformed.
        transformed = fft.rfft(maps.reshape(-1, rows, columns), torus_columns, axis=2)
        transformed = fft.fft(transformed, torus_rows, axis=1, overwrite_x=True)
        transformed *= (self.spectrum if spectrum is None else spectrum).astype(
            maps.dtype, copy=False
        )
        transformed = fft.ifft(transformed, axis=1, overwrite_x=True)[:, :rows]
        return fft.irfft(transformed, torus_columns, axis=2)[..., :columns].reshape(maps.shape)

    def derivatives_times(self, maps: Floats) -> Floats:
        return np.stack([self.times(maps), self.times(maps, self._scale_derivative)])

    def eigenvalues(self) -> Floats:
        return fft.fft2(self._first_row).real.ravel()

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        torus, root = self._square_root
        draws = fft.irfft2(root * fft.rfft2(rng.standard_normal((count, *torus))), torus)
        return draws[:, : self.shape[0], : self.shape[1]].reshape(count, -1)

    @cached_property
    def _square_root(self) -> tuple[tuple[int, int], Floats]:
        """A torus on which the embedding is positive definite (Wood and Chan, 1994), and its root.

        If even the largest has negative eigenvalues, they are dropped and draws are approximate.
        """
        torus = self.torus
        spectrum = self.spectrum
        while (
            spectrum.clip(max=0).sum() < -1e-3 * spectrum.sum()
            and spectrum.size < _MAX_DRAWN_FREQUENCIES
        ):
            torus = (
                fft.next_fast_len(3 * torus[0] // 2 + 1),
                fft.next_fast_len(3 * torus[1] // 2 + 1),
            )
            spectrum = fft.rfft2(self.wrapped(torus, self.scale)).real
        return torus, np.sqrt(spectrum.clip(min=0))

    @cached_property
    def torus(self) -> tuple[int, int]:
        if self.periodic:
            return self.shape
        reach = self.reach(_NEGLIGIBLE)
        rows, columns = (fft.next_fast_len(n + min(n - 1, reach), real=True) for n in self.shape)
        return rows, columns

    @cached_property
    def spectrum(self) -> Floats:
        values = fft.rfft2(self._first_row).real
        # A short reach is cut off, which leaves slightly negative eigenvalues. A long one can leave
        # very negative ones, but they must stay: with them, products on the grid are exact.
        return values.clip(min=0) if self.reach(_NEGLIGIBLE) < min(self.shape) else values

    @cached_property
    def _scale_derivative(self) -> Floats:
        """The spectrum of dK / d log scale."""
        up, down = (
            self.wrapped(self.torus, self.scale * np.exp(log_step)) for log_step in (1e-4, -1e-4)
        )
        return fft.rfft2(up - down).real / 2e-4

    @cached_property
    def _along_an_axis(self) -> Floats:
        return self.covariance.table((max(self.shape), 1), self.scale)[:, 0]

    @cached_property
    def _first_row(self) -> Floats:
        return self.wrapped(self.torus, self.scale)

    def wrapped(self, torus: tuple[int, int], scale: float) -> Floats:
        """Return the covariance of one cell with every cell of a torus."""
        if self.periodic:
            density = (1 + scale**2 * sine_squares(torus)) ** -2.0
            return self.variance / unit_variance(scale)[0] * fft.irfft2(density, torus)
        reach = self.reach(_NEGLIGIBLE)
        lags = [
            size // 2 + 1 if reach == max(self.shape) else min(size // 2, reach) + 1
            for size in torus
        ]
        table = np.pad(self.covariance.table((lags[0], lags[1]), scale), (0, 1))
        down, across = (
            np.minimum(np.minimum(np.arange(size), size - np.arange(size)), n)
            for size, n in zip(torus, lags, strict=True)
        )
        return self.variance * table[np.ix_(down, across)]


def sine_squares(torus: tuple[int, ...]) -> Floats:
    """Return sin^2(w1 / 2) + sin^2(w2 / 2) at the frequencies of `rfft2`."""
    return (
        np.sin(np.pi * fft.fftfreq(torus[0]))[:, None] ** 2
        + np.sin(np.pi * fft.rfftfreq(torus[1])) ** 2
    )
