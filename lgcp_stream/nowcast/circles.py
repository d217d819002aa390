"""The chance of a flash within a circle, from the chances of its cells.

A storm strikes many cells or none, so the circle's chance is far below that of independent cells.
A regression of its own says by how much.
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


def circle_predictors(chances: Floats | Float32s, cell_km: float, circles: Floats) -> Float32s:
    """Shaped (predictors, circles). They are NaN for a circle in which a chance is unknown.

    Each row of `circles` has the km north and east of the grid's middle, and the radius.
    """
    axes = [(np.arange(cells) + (1 - cells) / 2) * cell_km for cells in chances.shape]
    columns = []
    for north, east, radius in circles:
        reach = max(radius, cell_km / 2) + cell_km / 2
        y, x = axes[0] - north, axes[1] - east
        distance = np.hypot(y[abs(y) < reach, None], x[abs(x) < reach])
        inside = distance < reach
        shares = np.minimum(reach - distance[inside], cell_km)
        shares *= np.pi * (radius / cell_km) ** 2 / shares.sum()
        hazards = -np.log1p(-chances[np.ix_(abs(y) < reach, abs(x) < reach)][inside].astype(float))
        sums = [shares @ hazards**power for power in _POWERS]
        columns.append([*sums, radius / 8, max(radius / cell_km, 1), cell_km / 8])
    return np.log(np.transpose(columns)).astype(np.float32)
