"""Simulated slopes in the form of `open_results`, whose true mean is 0."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from lgcp_stream.arrays import Floats


def simulated_slopes(
    hours: int,
    trials: int = 1,
    *,
    terms: int = 1,
    spread: float = 1.0,
    memory: tuple[float, float] = (0.7, 0.5),
    across: int = 0,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate hourly slopes whose standard errors are about 1.

    `memory` is the lag-one autocorrelation of the true slopes, and that of the errors.
    Trials of so many `hours` follow one another, and are independent. The series `trial` and
    `elapsed` give each hour's trial and its place in it.

    With `across` x `across` tiles, neighbours are correlated by 0.5, and a third of the true
    slopes' variance belongs to the hour, a third to the tile, and a third to both.
    """
    rng = np.random.default_rng(seed)
    side = max(across, 1)
    shape = (hours, side, side, trials, terms)
    length = hours * trials

    def ar1_noise(*correlations: float) -> Floats:
        values = rng.normal(size=shape)
        for axis, r in enumerate(correlations):
            np.moveaxis(values, axis, 0)[1:] *= np.sqrt(1 - r**2)
            values = lfilter([1], [1, -r], values, axis)
        return np.moveaxis(values, 3, 0).reshape(length, -1, terms)

    truth = ar1_noise(memory[0], 0.5, 0.5)
    if across:
        # A single hour is not a sample of hours, so it has no hour effect.
        hour_effect = ar1_noise(memory[0], 1, 1) if hours > 1 else 0
        truth = (truth + hour_effect + ar1_noise(1, 0.5, 0.5)) / np.sqrt(3)
    errors = np.exp(0.5 * ar1_noise(memory[1]))
    dims = ("time", "tile", "term")
    y, x = 1e6 * (np.indices((side, side)).reshape(2, -1) - side // 2)
    results = xr.Dataset(
        {
            "coefficient_per_unit": (
                dims,
                spread * truth + errors * ar1_noise(memory[1], 0.5, 0.5),
            ),
            "coefficient_per_unit_se": (dims, errors),
            "trial": ("time", np.arange(length) // hours),
            "elapsed": ("time", np.arange(length) % hours),
            "flashes": ("time", np.full(length, 100.0 * side**2)),
            "coverage": ("time", np.ones(length)),
            "status": ("time", np.full(length, "ok", object)),
            "simulated": ("time", np.ones(length, bool)),
        },
        {
            "time": pd.date_range("2022-06-01", periods=length, freq="h"),
            "term": [f"x{k}" for k in range(terms)],
        },
    )
    if not across:
        return results.squeeze("tile")
    places = {"tile_x": x, "tile_y": y, "tile_lat": y / 1.11e5, "tile_lon": x / 1.11e5 - 75}
    return results.assign(
        tile_flashes=(dims[:2], np.full((length, side**2), 100.0)),
        tile_status=(dims[:2], np.full((length, side**2), "ok", object)),
    ).assign_coords({n: ("tile", at) for n, at in {"tile": np.arange(side**2), **places}.items()})
