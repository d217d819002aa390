"""The storms' motion, as the velocity that best lays earlier flashes on later ones."""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats
from lgcp_stream.nowcast.counts import STEPS, ActiveCells, crop_margin
from lgcp_stream.nowcast.smoothing import BinningGrid, Float32s, gaussian_kernel

_SPEEDS = np.linspace(-120, 120, 21)  # km/h, tried along each axis
_USUAL_SPEED = 80  # the sd of the prior
_LAGS = (1, 2, 3)  # steps
_NODE_KM = 48, 192
_STORM_KM = 30
_STEERING_KM = 250
_STEERING_WEIGHT = 0.5  # neighbours move much alike
_SHARPNESS = 20  # the power of a match that is taken as its likelihood


def storm_motion(lit: ActiveCells) -> Floats:
    """Each lit cell's velocity north and east in km/h, shaped (2, n); 0 where nothing shows it."""
    if not len(lit.step):
        return np.zeros((2, 0))
    fine, coarse = (BinningGrid.over(lit.shape, lit.cell_km, km) for km in _NODE_KM)
    to_nodes, nodes = fine.shares(lit.km)
    matches = _matches(lit, to_nodes)
    matches /= (matches.max(axis=1, keepdims=True) + 0.3) ** 0.7  # or one storm would steer all
    to_coarse, coarse_nodes = coarse.shares(nodes)
    steering = to_coarse.T @ (_nearness(coarse_nodes, _STEERING_KM) @ (to_coarse @ matches))
    scores = _nearness(nodes, _STORM_KM) @ matches + _STEERING_WEIGHT * steering + 1

    velocities = np.reshape(np.meshgrid(_SPEEDS, _SPEEDS, indexing="ij"), (2, -1))
    relative = np.maximum(scores / scores.max(axis=1, keepdims=True), 0.1)
    belief = relative**_SHARPNESS * gaussian_kernel(np.hypot(*velocities), _USUAL_SPEED)
    return (to_nodes.T @ (belief @ velocities.T / belief.sum(axis=1, keepdims=True))).T


def motion_map(counts: Floats, coverage: Floats, cell_km: float) -> Floats:
    """The same on the grid within the counts' margin, shaped (2, y, x); NaN without a flash."""
    lit = ActiveCells.from_counts(counts, coverage, cell_km)
    joined = np.empty((2, *lit.shape))
    joined[:, *lit.cell] = storm_motion(lit)
    rows, columns = (np.arange(cells) // round(lit.cell_km / cell_km) for cells in counts.shape[1:])
    motion = np.where((counts > 0).any(axis=0), joined[:, rows[:, None], columns], np.nan)
    return crop_margin(motion, cell_km)


def _nearness(km: Floats, sd: float) -> sparse.csr_array:
    tree = KDTree(km.T)
    pairs = tree.sparse_distance_matrix(tree, 3 * sd, output_type="ndarray")
    return sparse.csr_array((gaussian_kernel(pairs["v"], sd), (pairs["i"], pairs["j"])))


def _matches(lit: ActiveCells, to_nodes: sparse.csc_array) -> Float32s:
    """For each node and velocity, how well the flashes near it match those of earlier steps."""
    shifts = {lag: _SPEEDS * lag / STEPS / lit.cell_km for lag in _LAGS}
    pad = ceil(shifts[max(_LAGS)][-1]) + 1
    strength = (lit.count**0.3).astype(np.float32)  # a storm's outline lasts longer than its core
    maps = np.zeros((STEPS, *np.add(lit.shape, 2 * pad)), np.float32)
    maps[lit.step, *(lit.cell + pad)] = strength
    matches = np.zeros((to_nodes.shape[0], len(_SPEEDS), len(_SPEEDS)), np.float32)
    for lag, shift in shifts.items():
        reach = ceil(shift[-1]) + 1
        later = lit.step >= lag
        side = 2 * reach + 1
        windows = sliding_window_view(maps, (side, side), axis=(1, 2))
        earlier = windows[lit.step[later] - lag, *(lit.cell[:, later] + pad - reach)]
        products = (to_nodes[:, later] * strength[later]) @ earlier.reshape(-1, side**2)
        blur = gaussian_kernel(shift[:, None] + np.arange(-reach, reach + 1), 0.7)
        matches += blur @ products.reshape(-1, side, side) @ blur.T
    return matches.reshape(len(matches), -1)
