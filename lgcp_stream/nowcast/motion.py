"""Storm motion, estimated by cross-correlating the flashes of successive steps."""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.counts import STEPS, ActiveCells, crop_margin
from lgcp_stream.nowcast.smoothing import BinningGrid, Float32s, gaussian_kernel

_SPEEDS = np.linspace(-120, 120, 21)  # km/h, tried along each axis
_PRIOR_SPEED_SD = 80  # km/h
_LAGS = (1, 2, 3)  # steps
_NODE_SPACINGS_KM = 48, 192
_STORM_KM = 30
_STEERING_KM = 250
_STEERING_WEIGHT = 0.5  # neighbours move much alike
_LIKELIHOOD_EXPONENT = 20  # the power of a correlation that is taken as its likelihood


def storm_motion(active: ActiveCells) -> Floats:
    """Return each active cell's velocity north and east in km/h, shaped (2, n).

    It is the posterior mean over a grid of velocities, and so near 0 where the flashes say little.
    """
    if not len(active.step):
        return np.zeros((2, 0))
    fine, coarse = (BinningGrid.over(active.shape, active.cell_km, km) for km in _NODE_SPACINGS_KM)
    to_nodes, nodes = fine.interpolation_weights(active.km)
    correlations = _cross_correlations(active, to_nodes)
    correlations /= (
        correlations.max(axis=1, keepdims=True) + 0.3
    ) ** 0.7  # or one storm would steer all
    to_coarse, coarse_nodes = coarse.interpolation_weights(nodes)
    steering = to_coarse.T @ (
        _kernel_matrix(coarse_nodes, _STEERING_KM) @ (to_coarse @ correlations)
    )
    scores = _kernel_matrix(nodes, _STORM_KM) @ correlations + _STEERING_WEIGHT * steering + 1

    velocities = np.reshape(np.meshgrid(_SPEEDS, _SPEEDS, indexing="ij"), (2, -1))
    relative = np.maximum(scores / scores.max(axis=1, keepdims=True), 0.1)
    posterior = relative**_LIKELIHOOD_EXPONENT * gaussian_kernel(
        np.hypot(*velocities), _PRIOR_SPEED_SD
    )
    return (to_nodes.T @ (posterior @ velocities.T / posterior.sum(axis=1, keepdims=True))).T


def motion_map(counts: Floats, coverage: Floats, cell_km: float) -> Floats:
    """Return the storm motion on the grid, shaped (2, y, x). It is NaN in cells with no flash."""
    active = ActiveCells.from_counts(counts, coverage, cell_km)
    coarse_motion = np.empty((2, *active.shape))
    coarse_motion[:, *active.cell] = storm_motion(active)
    rows, columns = (
        np.arange(cells) // round(active.cell_km / cell_km) for cells in counts.shape[1:]
    )
    motion = np.where((counts > 0).any(axis=0), coarse_motion[:, rows[:, None], columns], np.nan)
    return crop_margin(motion, cell_km)


def _kernel_matrix(km: Floats, sd: float) -> sparse.csr_array:
    tree = KDTree(km.T)
    pairs = tree.sparse_distance_matrix(tree, 3 * sd, output_type="ndarray")
    return sparse.csr_array((gaussian_kernel(pairs["v"], sd), (pairs["i"], pairs["j"])))


def _cross_correlations(active: ActiveCells, to_nodes: sparse.csc_array) -> Float32s:
    """Correlate the flashes near each node with earlier steps', shifted by each velocity."""
    shifts = {lag: _SPEEDS * lag / STEPS / active.cell_km for lag in _LAGS}
    pad = ceil(shifts[max(_LAGS)][-1]) + 1
    # A storm's outline lasts longer than its core.
    amplitude = (active.count**0.3).astype(np.float32)
    maps = np.zeros((STEPS, *np.add(active.shape, 2 * pad)), np.float32)
    maps[active.step, *(active.cell + pad)] = amplitude
    correlations = np.zeros((to_nodes.shape[0], len(_SPEEDS), len(_SPEEDS)), np.float32)
    for lag, shift in shifts.items():
        radius = ceil(shift[-1]) + 1
        later = active.step >= lag
        side = 2 * radius + 1
        windows = sliding_window_view(maps, (side, side), axis=(1, 2))
        earlier = windows[active.step[later] - lag, *(active.cell[:, later] + pad - radius)]
        products = (to_nodes[:, later] * amplitude[later]) @ earlier.reshape(-1, side**2)
        interpolation = gaussian_kernel(shift[:, None] + np.arange(-radius, radius + 1), 0.7)
        correlations += interpolation @ products.reshape(-1, side, side) @ interpolation.T
    return correlations.reshape(len(correlations), -1)
