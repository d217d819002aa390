"""A first guess at theta for sparse counts, from the islands of cells that hold an event.

Those are about where the field is above some level. Their share of the grid says how many sd that
level is, their mean log count then says what one sd is, and their coast says how rough the field
is. The constants centre the guess on fits to real and simulated hours. They only save time.
"""

import numpy as np
from scipy.special import ndtri

from lgcp_stream.arrays import Floats, Mask

_DENSEST = 0.3
_MANY = 200  # occupied cells. With fewer, the prior pulls the estimate to a rougher field.


def occupancy_theta(counts: Floats, observed: Mask) -> Floats | None:
    """(log v, log alpha), or None if there are no such islands."""
    occupied = counts > 0
    share = occupied.sum() / observed.sum()
    coast = sum(np.count_nonzero(np.diff(occupied, axis=axis)) for axis in (-2, -1))
    if share > _DENSEST or not coast:
        return None
    level = -ndtri(share)
    excess = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi) / share - level  # its mean, in sd
    height = np.log(counts[occupied]).mean() + 0.2
    fewness = max(0.0, np.log(_MANY / occupied.sum()))
    log_variance = 2 * np.log(height / excess) + 0.8 * level + 0.2 - 0.12 * fewness
    log_roughness = 2 * np.log(height * coast / (4 * occupied.sum())) + 0.25 + 0.33 * fewness
    return np.array([log_variance, (log_variance - log_roughness) / 2])
