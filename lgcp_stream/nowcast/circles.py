"""The probability of a flash within a circle, from the probabilities of its cells.

A storm strikes many cells or none, so a circle's probability is far below that of independent
cells. A separate regression says by how much.
"""

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.smoothing import Float32s

RADIUS_RANGE_KM = (1, 100)  # km, the least and the most
_POWERS = (0.5, 1, 3)
CIRCLE_PREDICTOR_NAMES = (
    *(f"log sum of hazards to the power {power}" for power in _POWERS),
    "log radius",
    "log radius in cells, if over 1",
    "log cell size",
)


def circle_predictors(
    probabilities: Floats | Float32s, cell_km: float, circles: Floats
) -> Float32s:
    """Return the predictors of the circles, shaped (predictors, circles).

    Each row of `circles` has the km north and east of the grid's middle, and the radius. A circle's
    predictors are NaN if the probability of any of its cells is unknown.
    """
    axes = [(np.arange(cells) + (1 - cells) / 2) * cell_km for cells in probabilities.shape]
    columns = []
    for north, east, radius in circles:
        outer_radius = max(radius, cell_km / 2) + cell_km / 2
        y, x = axes[0] - north, axes[1] - east
        distance = np.hypot(y[abs(y) < outer_radius, None], x[abs(x) < outer_radius])
        inside = distance < outer_radius
        cell_weights = np.minimum(outer_radius - distance[inside], cell_km)
        cell_weights *= np.pi * (radius / cell_km) ** 2 / cell_weights.sum()
        window = probabilities[np.ix_(abs(y) < outer_radius, abs(x) < outer_radius)]
        hazards = -np.log1p(-window[inside].astype(float))
        sums = [cell_weights @ hazards**power for power in _POWERS]
        columns.append([*sums, radius / 8, max(radius / cell_km, 1), cell_km / 8])
    return np.log(np.transpose(columns)).astype(np.float32)
