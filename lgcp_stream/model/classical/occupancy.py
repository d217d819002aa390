"""A moment estimate of theta for sparse counts, from the cells that hold an event.

Those are roughly an excursion set of the field. Their share of the grid says how many sd its
threshold is, their mean log count then says what one sd is, and their perimeter says how rough the
field is. The constants centre the estimate on fits to real and simulated hours. They only save
time.
"""

import numpy as np
from scipy.special import ndtri

from lgcp_stream.arrays import Floats, Mask

_MAX_OCCUPANCY = 0.3
_MANY_CELLS = 200  # occupied cells. With fewer, the prior pulls the estimate to a rougher field.


def occupancy_theta(counts: Floats, observed: Mask) -> Floats | None:
    """Return (log v, log alpha), or None if too many cells, or none, are occupied."""
    occupied = counts > 0
    share = occupied.sum() / observed.sum()
    perimeter = sum(np.count_nonzero(np.diff(occupied, axis=axis)) for axis in (-2, -1))
    if share > _MAX_OCCUPANCY or not perimeter:
        return None
    threshold = -ndtri(share)
    excess = np.exp(-(threshold**2) / 2) / np.sqrt(2 * np.pi) / share - threshold  # its mean, in sd
    height = np.log(counts[occupied]).mean() + 0.2
    log_scarcity = max(0.0, np.log(_MANY_CELLS / occupied.sum()))
    log_variance = 2 * np.log(height / excess) + 0.8 * threshold + 0.2 - 0.12 * log_scarcity
    log_roughness = (
        2 * np.log(height * perimeter / (4 * occupied.sum())) + 0.25 + 0.33 * log_scarcity
    )
    return np.array([log_variance, (log_variance - log_roughness) / 2])
