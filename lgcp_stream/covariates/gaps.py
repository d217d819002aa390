"""Fill the cells of a covariate that the data did not reach."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from lgcp_stream.arrays import Floats, Mask

FADE_CELLS = 3.0
MIN_KNOWN = 0.25  # the share of observed cells that a covariate must reach to be used


def is_fillable(values: Floats, observed: Mask) -> bool:
    """Return whether a covariate is known in enough of the observed cells to be used."""
    return bool(np.isfinite(values[observed]).mean() >= MIN_KNOWN)


def fill_gaps(values: Floats) -> Floats:
    """Fade from the nearest known value to the mean.

    The flashes in those cells were observed and should count. Jumping straight to the mean would
    draw an edge that the lightning does not have, which pulls the slope towards zero.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    distance, nearest = distance_transform_edt(missing, return_indices=True)
    mean = values[~missing].mean()
    return np.where(
        missing, mean + (values[tuple(nearest)] - mean) * np.exp(-distance / FADE_CELLS), values
    )
