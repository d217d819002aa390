"""Draws of a Gaussian field."""

import numpy as np

from lgcp_stream.arrays import Floats


def gaussian_field(
    rng: np.random.Generator, shape: tuple[int, int], variance: float, alpha: float
) -> Floats:
    """Return a quasi-Matérn field, cut from a torus so much larger that its edges are not tied."""
    torus = [cells + int(6 * alpha) + 8 for cells in shape]
    down, across = (np.sin(np.pi * np.arange(cells) / cells) ** 2 for cells in torus)
    spectrum = (1 + alpha**2 * (down[:, None] + across)) ** -2.0
    noise = np.fft.fft2(rng.standard_normal(torus))
    field = np.fft.ifft2(noise * np.sqrt(variance * spectrum / spectrum.mean())).real
    return field[: shape[0], : shape[1]]
