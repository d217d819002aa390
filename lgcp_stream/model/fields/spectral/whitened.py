"""A field as a Fourier series on a torus at least twice the grid's size (Møller et al., 1998).

z = Re sum of amplitude[k] gamma[k] exp(i w_k x), over the frequencies of `rfft2`. If the real and
imaginary parts of gamma are standard normal, z has the covariance. Vectors of gamma are real.
"""

import numpy as np
from scipy import fft

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.model.fields.covariance import Covariance
from lgcp_stream.model.fields.spectral.embedding import Embedding

_SCALE_STEP = 0.04  # amplitudes are linear in log scale between multiples of this
_TORUS_SIDES = (2, 3, 4)
_NEGATIVE_SHARE = 1e-4  # in grids, and what is wanted of the spectrum


class FourierBasis:
    def __init__(self, covariance: Covariance, shape: tuple[int, int], scale: float) -> None:
        """The torus is made large enough for scales up to about `scale`."""
        self.shape = shape
        self._covariance = covariance
        for grids in _TORUS_SIDES:
            self._torus = [fft.next_fast_len(max(1, grids * (n - 1)), real=True) for n in shape]
            spectrum = self._eigenvalues(scale)
            if -spectrum.clip(max=0).sum() < _NEGATIVE_SHARE * spectrum.sum():
                break
        columns = np.arange(self._torus[1] // 2 + 1)
        # irfft counts each column twice, for its mirror image, unless it is its own.
        self._multiplicity = np.where(2 * columns % self._torus[1] == 0, 1.0, 2.0)
        self.size = 2 * self._torus[0] * len(columns)
        self._nodes: dict[int, tuple[Floats, Floats]] = {}

    def amplitudes(self, log_scale: float) -> tuple[Floats, Floats]:
        """Return the amplitudes for unit variance, and their derivatives in log scale."""
        node = int(np.floor(log_scale / _SCALE_STEP))
        if node not in self._nodes:
            low, high = (self._exact((node + k) * _SCALE_STEP) for k in (0, 1))
            self._nodes[node] = low, (high - low) / _SCALE_STEP
        low, slope = self._nodes[node]
        return low + (log_scale - node * _SCALE_STEP) * slope, slope

    def field(self, coefficients: Floats) -> Floats:
        """Return the flat grid of z, from amplitudes times gamma."""
        transformed = coefficients.view(complex).reshape(self._torus[0], -1)
        transformed = (
            fft.ifft(transformed, axis=0, norm="forward")[: self.shape[0]] / self._multiplicity
        )
        return fft.irfft(transformed, self._torus[1], norm="forward")[:, : self.shape[1]].ravel()

    def transposed(self, values: Floats) -> Floats:
        """Return the transpose of `field`."""
        transformed = fft.rfft(values.reshape(self.shape), self._torus[1])
        return fft.fft(transformed, self._torus[0], axis=0, overwrite_x=True).ravel().view(float)

    def spectrum(self, amplitudes: Floats) -> Floats:
        """Return the covariance's eigenvalue for each entry of gamma."""
        powers = amplitudes.reshape(self._torus[0], -1, 2) ** 2 / self._multiplicity[:, None]
        return powers.ravel() * np.prod(self._torus)

    def covariance(self, amplitudes: Floats, cells: Indices) -> Floats:
        """Return the matrix of some cells, for any amplitudes."""
        spectrum = self.spectrum(amplitudes)[::2].reshape(self._torus[0], -1)
        down, across = (at[:, None] - at for at in np.unravel_index(cells, self.shape))
        return fft.irfft2(spectrum, self._torus)[down, across]

    def _eigenvalues(self, scale: float) -> Floats:
        embedding = Embedding(self._covariance, self.shape, False, 1.0, scale)
        return fft.rfft2(embedding.wrapped((self._torus[0], self._torus[1]), scale)).real

    def _exact(self, log_scale: float) -> Floats:
        # A long range leaves negative eigenvalues. Dropping them gives the nearest covariance.
        powers = self._eigenvalues(np.exp(log_scale)).clip(min=0) * self._multiplicity
        return np.repeat(np.sqrt(powers / powers.sum()), 2)
