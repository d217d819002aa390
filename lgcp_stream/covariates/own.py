"""A user's own covariate on a store's grid."""

from datetime import datetime
from functools import lru_cache

import numpy as np

from lgcp_stream.arrays import Floats, Mask
from lgcp_stream.choices import split_variable
from lgcp_stream.covariates.layer_files import open_layer, state_of
from lgcp_stream.covariates.origin import Origin
from lgcp_stream.covariates.sampling import on_grid
from lgcp_stream.covariates.timing import Times, times_for
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid
from lgcp_stream.hours import HOUR

_SMALL_GAP = 0.05
_told: set[str] = set()  # a process gives each warning once, and not for every hour


def layer_on(name: str, source: str, grid: Grid, hour: datetime) -> Floats:
    """A layer with one time or none is read again only when its files change."""
    span = hour, hour + HOUR
    state = state_of(source)
    if state and (static := _static(name, source, grid, state)):
        times, values = static
        times_for(Origin(split_variable(source)[0], _told), times, span)  # warns if it is far off
        return values.copy()
    with open_layer(name, source, _told) as layer:
        return on_grid(layer, grid, span)


def own_covariate(
    name: str, source: str, grid: Grid, hour: datetime, observed: Mask | None = None
) -> Floats:
    """Warns of gaps in the `observed` cells, which by default are all."""
    values = layer_on(name, source, grid, hour)
    if _SMALL_GAP < np.isnan(values if observed is None else values[observed]).mean() < 1:
        Origin(source, _told).tell(
            f"has no value in over {_SMALL_GAP:.0%} of the region. Fits fill the gaps from the "
            "values around them, or leave it out if it reaches under a quarter"
        )
    return values


def check_own_covariate(
    name: str, source: str, grid: Grid | None, hour: datetime, observed: Mask | None = None
) -> None:
    """Refuse a file that can serve no hour. `grid` is None if it follows a sector."""
    values = own_covariate(name, source, grid or Grid(0, 0, 1, 1), hour, observed)
    if grid and np.isnan(values).all():
        with open_layer(name, source, _told) as layer:
            if layer.times is None:
                raise InputError(
                    f"{source} has no {name} in the region. Give a file that covers it."
                )


@lru_cache(maxsize=16)
def _static(
    name: str, source: str, grid: Grid, state: object
) -> tuple[Times | None, Floats] | None:
    with open_layer(name, source, _told) as layer:
        if layer.times is None or len(np.unique(layer.times)) == 1:
            return layer.times, on_grid(layer, grid)
    return None
