"""Sites: places for which the probability of a flash within some radius is wanted."""

from typing import Any

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.grid import Grid, equal_area
from lgcp_stream.nowcast.circles import RADIUS_RANGE_KM, circle_predictors
from lgcp_stream.nowcast.model import ForecastModel, explain_incompatibility
from lgcp_stream.nowcast.network import probability_and_count

_MAX_DISTANCE_KM = 200


def parse_sites(sites: Any, radius: Any) -> Floats:
    """Parse sites into rows of latitude, longitude and radius. One site may have several radii."""
    try:
        given = [sites] if isinstance(sites, str) else list(() if sites is None else sites)
        pairs = np.array([x.split(",") if isinstance(x, str) else x for x in given], float)
        lat, lon = np.atleast_2d(pairs).T if given else np.empty((2, 0))
    except (TypeError, ValueError):
        lat = lon = np.array([np.nan])
    if not ((abs(lat) <= 90) & (abs(lon) <= 360)).all():
        raise InputError("A site is a latitude and a longitude in degrees, such as 29.76,-95.37.")
    try:
        rows = np.column_stack(np.broadcast_arrays(lat, lon, np.array(radius, float).ravel()))
    except (TypeError, ValueError):
        raise InputError("Give one radius in km for all the sites, or one for each.") from None
    if not ((rows[:, 2] >= RADIUS_RANGE_KM[0]) & (rows[:, 2] <= RADIUS_RANGE_KM[1])).all():
        raise InputError(
            f"Chances are calibrated for a radius of {RADIUS_RANGE_KM[0]} to {RADIUS_RANGE_KM[1]} "
            "km. Give one such."
        )
    return rows


def distant_site_notes(sites: Floats, lat: Floats, lon: Floats) -> list[str]:
    """Return a note on each site that is far from every flash that a source has ever had."""
    return [
        "The table has no flash at any time within some "
        f"{_MAX_DISTANCE_KM} km of {north:g},{east:g}. "
        "If it does not cover that site, the chance there means nothing."
        for north, east in np.unique(sites[:, :2], axis=0)
        if not (np.hypot(*equal_area(north, east)(lon, lat)) < 1e3 * _MAX_DISTANCE_KM).any()
    ]


def site_probabilities(
    model: ForecastModel, probabilities: Floats, grid: Grid, sites: Floats
) -> Floats:
    """Return each site's probability, or NaN if the map lacks some of its circle."""
    # All models share the shipped model's regression for circles, and so its range of cell sizes.
    if reason := explain_incompatibility(grid.cell_km, (), None):
        raise InputError(f"For sites, {reason}. Use a model for such cells.")
    east, north = np.divide(grid.projection(sites[:, 1], sites[:, 0]), 1e3)
    distance_to_edge = np.array(grid.shape)[:, None] * grid.cell_km / 2 - np.abs([north, east])
    for lat, lon, km in sites[~(distance_to_edge >= sites[:, 2]).all(axis=0)]:
        raise InputError(
            f"The circle of {km:g} km about {lat:g},{lon:g} is not wholly on the grid. Raise "
            "--size, or leave the grid's place out, so that it is laid around the sites."
        )
    circles = np.column_stack([north, east, sites[:, 2]])
    outputs = model.circle_network(circle_predictors(probabilities, grid.cell_km, circles))
    return probability_and_count(outputs)[0].astype(float)
