"""Turn users' shapes into one valid polygon or multipolygon."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.polygons.date_line import TURNS, close_at_pole, join_parts, unwrap_ring

_SEGMENTS = 200  # along a projected ring's longer side, so that straight edges keep their course


def merge_shapes(shapes: Sequence[Any], crs: Any, geographic: bool, notes: list[str]) -> Any:
    """Return the union of the polygons among `shapes`, in degrees if `geographic`.

    A planar region keeps its own coordinates, whatever its `crs`.
    """
    members = list(_members(shapes))
    polygons = [member for member in members if isinstance(member, shapely.Polygon)]
    if not polygons:
        kinds = sorted({member.geom_type for member in members if member is not None})
        found = f", only {' and '.join(kinds)}" if kinds else ""
        raise ValueError(f"it holds no polygon{found}")
    if len(polygons) < len(members):
        skipped = len(members) - len(polygons)
        notes.append(f"has {skipped:,} feature(s) with no polygon, which are passed over")

    transformer = _transformer_to_degrees(crs) if geographic else None
    parts = []
    for polygon in polygons:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        if geographic:
            rings = [_ring_in_degrees(ring, transformer, notes) for ring in rings]
        shell, *holes = (_valid_polygon(ring, notes) for ring in rings)
        parts.extend(shapely.get_parts(_without_holes(shell, holes, geographic)))

    parts = [part for part in parts if part.area > 0]
    if not (geographic and parts):
        return shapely.union_all(parts)
    # With no edge over 180 degrees, the result means the same if it is read again.
    return shapely.segmentize(join_parts(parts), 179)


def crosses_itself(ring: Floats) -> bool:
    """Return whether a ring crosses itself by more than the slivers that digitising leaves."""
    polygon = shapely.Polygon(ring)
    if polygon.is_valid:
        return False
    repaired = _repaired(polygon).area
    return bool(abs(repaired - polygon.area) > 0.01 * repaired)


def check_degrees(coordinates: Floats) -> None:
    """Raise an InputError unless these could be longitudes and latitudes."""
    widest_lon, widest_lat = np.abs(coordinates).max(axis=0)
    if max(widest_lon, widest_lat) > 540:
        raise InputError(
            "is not in degrees, and states no coordinate reference system. Save it with one (a "
            "shapefile has it in its .prj), or in longitude and latitude."
        )
    if widest_lat > 90 + 1e-9:
        raise InputError("is not in degrees. Give longitude first, then latitude.")


def _members(shapes: Sequence[Any]) -> Iterator[Any]:
    """Yield the simple geometries within collections, and None for each empty one."""
    for shape in shapes:
        if shape is None or shape.is_empty:
            yield None
        elif hasattr(shape, "geoms"):
            yield from _members(shape.geoms)
        else:
            yield shape


def _transformer_to_degrees(crs: Any) -> pyproj.Transformer | None:
    if crs is None:
        return None
    try:
        source = pyproj.CRS(crs)
        if source.geodetic_crs is None or source.equals("OGC:CRS84", ignore_axis_order=True):
            return None
        return pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"has an unknown coordinate reference system, {str(crs)[:80]}. "
            "Save it in longitude and latitude."
        ) from None


def _ring_in_degrees(
    ring: Floats, transformer: pyproj.Transformer | None, notes: list[str]
) -> Floats:
    if transformer is None:
        check_degrees(ring)
        return unwrap_ring(ring, notes)
    is_projected = transformer.source_crs is not None and transformer.source_crs.is_projected
    if is_projected and np.ptp(ring, axis=0).max() > 0:
        longest = np.ptp(ring, axis=0).max() / _SEGMENTS
        ring = shapely.get_coordinates(shapely.segmentize(shapely.LineString(ring), longest))
    lon, lat = transformer.transform(*ring.T)
    if not (np.isfinite(lon) & (np.abs(lat) <= 90 + 1e-9)).all():
        raise InputError(
            "has coordinates that do not fit the coordinate reference system that it states. "
            "Save it with the right one, or in longitude and latitude."
        )
    if not is_projected:
        return unwrap_ring(np.c_[lon, lat], notes)
    # The edges are now short, so every jump is a crossing of the date line.
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:
        return close_at_pole(np.c_[lon, lat])
    return np.c_[lon, lat][:-1]


def _valid_polygon(ring: Floats, notes: list[str]) -> Any:
    if not np.isfinite(ring).all():
        raise ValueError("it has a vertex that is not a number")
    if crosses_itself(ring):
        notes.append(
            "has a ring that crosses itself, and is taken as all that its loops enclose. Check "
            "the order of its vertices"
        )
    return _repaired(shapely.Polygon(ring))


def _without_holes(shell: Any, holes: Sequence[Any], geographic: bool) -> Any:
    """Cut out the holes. Some programs write an island as a hole that lies outside the shell."""
    turns = TURNS if geographic else (0,)
    cutouts = []
    islands = []
    for hole in holes:
        copies = [translate(hole, turn) for turn in turns]
        if shapely.intersects(shell, copies).any():
            cutouts.extend(copies)
        else:
            islands.append(hole)
    return shapely.union_all([shell.difference(shapely.union_all(cutouts)), *islands])


def _repaired(polygon: Any) -> Any:
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)
