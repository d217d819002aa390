"""The reliability of `flash_probability` on real hours, by thinning.

Half of an hour's flashes are fitted, and the other half are another hour with the same intensity.
"""

import numpy as np
import pandas as pd
import xarray as xr

import lgcp_stream as lgcp
from lgcp_stream.grid import Grid
from training.real_data import REAL_DAYS, data_folder

_BOXES = 12  # of each side, in each hour
_SIDES_KM = (24, 80, 240)
_BINS = (0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_TABLES = {
    "gulf-2019-10-24.csv.gz": REAL_DAYS["gulf"],
    "brazil-2019-10-24.csv.gz": REAL_DAYS["brazil"],
    "sweden-2024-07.parquet": Grid(60, 16, 80, 8),
}


def _counts(grid: Grid, flashes: pd.DataFrame) -> xr.DataArray:
    y, x = grid.axes()
    half = 500 * grid.cell_km
    east, north = grid.projection(flashes["lon"], flashes["lat"])
    edges = [np.append(axis - half, axis[-1] + half) for axis in (y, x)]
    counts = np.histogram2d(north, east, edges)[0]
    return xr.DataArray(counts, {"y": y, "x": x}).assign_coords(crs=((), 0, grid.grid_mapping()))


def _trials(grid: Grid, flashes: pd.DataFrame, rng: np.random.Generator) -> list[pd.DataFrame]:
    """Return probabilities and outcomes for the cells of one hour, and for boxes in it."""
    is_fitted = rng.random(len(flashes)) < 0.5
    held_out = flashes[~is_fitted]
    fit = lgcp.fit(_counts(grid, flashes[is_fitted]), exposure=grid.cell_km**2)
    hour = fit.to_xarray().assign(range=grid.cell_km * fit.range)
    hour = hour.assign_attrs(settings=f'{{"cell_km": {grid.cell_km}}}')
    outcomes = (_counts(grid, held_out) > 0).to_numpy().ravel()
    cells = {"probability": np.ravel(lgcp.flash_probability(hour)), "observed": outcomes}
    if fit.status == "no_events":
        everywhere = float(lgcp.flash_probability(hour, (-180, -89, 180, 89)))
        quiet = {"probability": [everywhere], "observed": outcomes.any()}
        return [pd.DataFrame(quiet | {"area": "a quiet hour's grid"})]

    # Boxes are put near flashes, since nearly all the others have a probability of 0.
    boxes = []
    lat, lon = grid.lat_lon()
    weights = cells["probability"] ** 0.3
    for side in _SIDES_KM:
        for cell in rng.choice(lat.size, _BOXES, p=weights / weights.sum()):
            half = np.array([1 / np.cos(np.radians(lat.flat[cell])), 1]) * side / 222
            centre = np.array([lon.flat[cell], lat.flat[cell]])
            west, south, east, north = np.r_[centre - half, centre + half]
            inside = held_out["lon"].between(west, east) & held_out["lat"].between(south, north)
            probability = float(lgcp.flash_probability(hour, (west, south, east, north)))
            boxes.append((probability, bool(_counts(grid, held_out[inside]).any()), "boxes"))
    return [
        pd.DataFrame(cells | {"area": "cells"}),
        pd.DataFrame(boxes, columns=["probability", "observed", "area"]),
    ]


def main() -> None:
    rng = np.random.default_rng(0)
    trials = []
    for name, grid in _TABLES.items():
        flashes = lgcp.read_points(data_folder() / "flashes" / name)
        for _, hour in list(flashes.resample("h", on="time"))[:120]:
            trials += _trials(grid, hour, rng)
    table = pd.concat(trials)
    groups = table.groupby(["area", pd.cut(table["probability"], _BINS)], observed=True)
    print(groups[["probability", "observed"]].mean().assign(trials=groups.size()).round(3))


if __name__ == "__main__":
    main()
