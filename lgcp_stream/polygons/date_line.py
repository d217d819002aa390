"""Polygons in longitude and latitude that cross the date line or enclose a pole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from lgcp_stream.arrays import Floats

TURNS = (-360, 0, 360)
_CLEAR_JUMP = 270  # degrees of longitude; a longer edge is at most 90 degrees the short way


def unwrap_ring(ring: Floats, notes: list[str]) -> Floats:
    """Return a closed ring of (lon, lat) whose longitudes run on across the date line.

    An edge that spans over 180 degrees is taken the short way round, unless the ring shows that
    the long way is meant. `notes` is told which reading was taken.
    """
    lon, lat = ring.T
    steps = np.diff(lon)
    jumps = np.abs(steps)
    if jumps.max() <= 180:
        return ring
    if np.isclose(jumps, 360, rtol=0, atol=1e-6).any() and shapely.LinearRing(ring).is_simple:
        return ring  # a band round the Earth

    unwrapped = lon - 360 * np.r_[0, np.cumsum(np.round(steps / 360))]
    circles_pole = abs(unwrapped[-1] - unwrapped[0]) > 180
    is_clear = jumps.max() >= _CLEAR_JUMP
    in_one_hemisphere = lat.min() > 0 or lat.max() < 0
    if circles_pole and is_clear and in_one_hemisphere:
        notes.append("has a ring that circles a pole, and is taken to enclose it")
        return close_at_pole(np.c_[unwrapped, lat])
    # Longitudes that reach or pass 180 have been written with the date line in mind.
    if circles_pole or (np.abs(lon).max() >= 180 and not is_clear):
        notes.append(
            "has an edge over 180 degrees of longitude, which is taken the long way round, as "
            "written. For the short way, add vertices along that edge"
        )
        return ring
    notes.append(
        "has an edge whose longitude jumps by over 180 degrees, which is taken the short way "
        "round. For the long way, add vertices along that edge"
    )
    return np.c_[unwrapped, lat]


def close_at_pole(ring: Floats) -> Floats:
    """Close an unwrapped ring whose ends are a full turn apart, by way of the nearer pole."""
    pole = np.copysign(90, ring[:, 1].mean())
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])


def join_parts(parts: Sequence[Any]) -> Any:
    """Return the union of valid polygons, within the narrowest range of longitude that holds it.

    Its west side is from -180 to 180, and its east side may lie past 180.
    """
    wests, _, easts, _ = shapely.bounds(parts).T
    turns = np.floor((wests + 180) / 360)
    wests = wests - 360 * turns
    easts = easts - 360 * turns

    order = np.argsort(wests)
    reached = np.maximum.accumulate(np.r_[easts.max() - 360, easts[order]])
    gaps = wests[order] - reached[:-1]
    if gaps.max() <= 0:
        shifted = [translate(part, -360 * turn) for part, turn in zip(parts, turns, strict=True)]
        return clip_to(shapely.union_all(shifted), shapely.box(-180, -90, 180, 90))
    turns -= wests < wests[order[gaps.argmax()]]
    return shapely.union_all(
        [translate(part, -360 * turn) for part, turn in zip(parts, turns, strict=True)]
    )


def clip_to(shape: Any, other: Any) -> Any:
    """Return the part of `shape` that lies in `other`, in the longitudes of `other`."""
    pieces = shapely.get_parts([translate(shape, turn).intersection(other) for turn in TURNS])
    return shapely.union_all(pieces[shapely.area(pieces) > 0])
