"""Simulated storms, as tables of flashes."""

import numpy as np
import pandas as pd

from lgcp_stream.grid import equal_area
from tests.support import NOON

CENTRE = {"lat": 35.0, "lon": -100.0}
PLANE = equal_area(**CENTRE)


def place(north, east):
    """The latitude and longitude of so many km from the centre."""
    return PLANE(1e3 * east, 1e3 * north, inverse=True)[::-1]


def storm(km=(0, 0), kmh=(0, 0), minutes=(-60, 120), per_minute=6, seed=0):
    """It is at `km` north and east of the centre at 13:00, and flashes in `minutes` after noon."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(*minutes, int(per_minute * np.ptp(minutes))))
    lat, lon = place(*rng.normal(km + np.outer(times / 60 - 1, kmh), 5).T)
    return pd.DataFrame(
        {"time": NOON + pd.to_timedelta(times, "min").round("ms"), "lat": lat, "lon": lon}
    )
