"""Put a user's own covariate on a store's grid."""

from datetime import datetime
from functools import lru_cache

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.choices import split_variable
from lgcp_stream.covariates.layer_files import file_versions, open_layer
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.sampling import on_grid
from lgcp_stream.covariates.timing import Times, select_times
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR

_SMALL_GAP = 0.05
_warned: set[str] = set()  # a process gives each warning once, and not for every hour


def layer_on(name: str, source: str, grid: Grid, hour: datetime) -> Floats:
    """Return a layer's cell means for an hour.

    A static one is read again only if its files change.
    """
    period = hour, hour + HOUR
    state = file_versions(source)
    if state and (static := _static_layer(name, source, grid, state)):
        times, values = static
        select_times(
            Origin(split_variable(source)[0], _warned), times, period
        )  # warns if it is far off
        return values.copy()
    with open_layer(name, source, _warned) as layer:
        return on_grid(layer, grid, period)


def user_covariate(
    name: str, source: str, grid: Grid, hour: datetime, observed: Mask | None = None
) -> Floats:
    """Return a covariate for an hour, and warn of gaps in the `observed` cells, by default all."""
    values = layer_on(name, source, grid, hour)
    if _SMALL_GAP < np.isnan(values if observed is None else values[observed]).mean() < 1:
        Origin(source, _warned).warn(
            f"has no value in over {_SMALL_GAP:.0%} of the region. Fits fill the gaps from the "
            "values around them, or leave it out if it reaches under a quarter"
        )
    return values


def check_user_covariate(
    name: str, source: str, grid: Grid | None, hour: datetime, observed: Mask | None = None
) -> None:
    """Refuse a file that can serve no hour. `grid` is None if it follows a sector."""
    values = user_covariate(name, source, grid or Grid(0, 0, 1, 1), hour, observed)
    if grid and np.isnan(values).all():
        with open_layer(name, source, _warned) as layer:
            if layer.times is None:
                raise InputError(
                    f"{source} has no {name} in the region. Give a file that covers it."
                )


@lru_cache(maxsize=16)
def _static_layer(
    name: str, source: str, grid: Grid, state: object
) -> tuple[Times | None, Floats] | None:
    with open_layer(name, source, _warned) as layer:
        if layer.times is None or len(np.unique(layer.times)) == 1:
            return layer.times, on_grid(layer, grid)
    return None
