"""Polygons from a table of vertices, which may hold several rings, or from a pixel mask."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError
from lgcp_stream.polygons.date_line import unwrap_ring
from lgcp_stream.polygons.repair import check_degrees, crosses_itself

_POSITIONS = (("lon", "lat"), ("long", "lat"), ("longitude", "latitude"), ("x", "y"))
# The columns that number rings in spatstat, ggplot2, sf, terra and PBSmapping.
_RING_COLUMNS = (
    *("id", "ring", "part", "piece", "group", "subgroup", "polygon", "geom", "hole", "sign"),
    *("l1", "l2", "l3", "pid", "sid"),
)


def polygon_from_vertices(table: pd.DataFrame, geographic: bool, notes: list[str]) -> Any:
    """Return the polygon whose vertices, or whose pixels' centres, are the rows of `table`."""
    table = table.rename(columns=lambda name: str(name).lower()).reset_index(drop=True)
    position = _position_columns(table)
    vertices = table[position].to_numpy(float, na_value=np.nan)
    is_vertex = np.isfinite(vertices).all(axis=1)
    if is_vertex.sum() < 3:
        raise ValueError("it has fewer than three vertices")
    separators = np.cumsum(~is_vertex)[is_vertex]  # R and MATLAB part rings by a row of NaN
    vertices = vertices[is_vertex]
    attributes = table.drop(columns=position)[is_vertex].reset_index(drop=True)
    if geographic:
        check_degrees(vertices)

    mask = _pixel_mask(vertices, attributes, geographic)
    if mask is not None:
        notes.append("lists the points of a regular grid, which are taken as a mask's pixels")
        return mask

    keys = [separators, *_ring_labels(vertices, attributes, geographic, notes)]
    rings = []
    for _, rows in attributes.groupby(keys, sort=False, dropna=False):
        if "order" in rows:
            rows = rows.sort_values("order", kind="stable")
        for ring in _split_where_closed(vertices[rows.index]):
            rings.append((_ring_polygon(ring, geographic, notes), _is_hole(rows)))
    return _nest(rings, geographic, notes)


def _position_columns(table: pd.DataFrame) -> list[str]:
    for pair in _POSITIONS:
        if set(pair) <= set(table):
            return list(pair)
    if table.shape[1] not in (2, 3):
        raise ValueError("it has no columns lon and lat, or x and y")
    return list(table.columns[:2])


def _ring_labels(
    vertices: Floats, attributes: pd.DataFrame, geographic: bool, notes: list[str]
) -> list[pd.Series]:
    """Return the columns that say which ring each vertex belongs to."""
    names = [
        name
        for name, column in attributes.items()
        if column.nunique(dropna=False) > 1 and column.value_counts(dropna=False).min() >= 3
    ]
    known = [attributes[name] for name in names if name in _RING_COLUMNS]
    for name in names:
        labels = pd.factorize(attributes[name], use_na_sentinel=False)[0]
        if name in _RING_COLUMNS or (np.diff(labels) < 0).any():
            continue
        groups = np.split(vertices, np.flatnonzero(np.diff(labels)) + 1)
        if not all(_is_simple(group, geographic) for group in groups):
            continue
        if not known and _is_simple(vertices, geographic):
            raise InputError(
                f"may be one ring, or a ring for each value of its column {name}. For several "
                "rings, rename that column to ring. For one, remove it."
            )
        notes.append(f"is taken as a ring for each value of its column {name}")
        known.append(attributes[name])
    return known


def _split_where_closed(vertices: Floats) -> list[Floats]:
    """Split a list of vertices wherever a ring returns to its first."""
    rings = []
    while len(vertices) > 3:
        returns = np.flatnonzero((vertices[3:] == vertices[0]).all(axis=1))
        if not len(returns) or len(vertices) - (returns[0] + 4) < 3:
            break
        rings.append(vertices[: returns[0] + 4])
        vertices = vertices[returns[0] + 4 :]
    return [*rings, vertices]


def _closed_ring(vertices: Floats, geographic: bool, notes: list[str]) -> Floats:
    ring = np.vstack([vertices, vertices[0]])
    return unwrap_ring(ring, notes) if geographic else ring


def _is_simple(vertices: Floats, geographic: bool) -> bool:
    return bool(shapely.Polygon(_closed_ring(vertices, geographic, [])).is_valid)


def _ring_polygon(vertices: Floats, geographic: bool, notes: list[str]) -> Any:
    if len(vertices) < 3:
        raise ValueError("one of its rings has fewer than three vertices")
    ring = _closed_ring(vertices, geographic, notes)
    if not crosses_itself(ring):
        return shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)
    # Four corners in convex position make only one polygon, whatever their order.
    hull = shapely.MultiPoint(ring).convex_hull
    if len(np.unique(ring, axis=0)) == 4 and shapely.get_num_coordinates(hull) == 5:
        notes.append("has four corners that are out of order, which are joined round the outside")
        return hull
    raise InputError(
        "has an outline that crosses itself. List the vertices in their order along the outline, "
        "and if there are several rings, number them in a column called ring."
    )


def _is_hole(rows: pd.DataFrame) -> bool | None:
    """Return None if the table does not say."""
    if "sign" in rows:
        return str(rows["sign"].iloc[0]).startswith("-")
    if "hole" in rows:
        return str(rows["hole"].iloc[0]).lower() not in ("0", "0.0", "false", "f", "no", "nan")
    return None


def _nest(rings: list[tuple[Any, bool | None]], geographic: bool, notes: list[str]) -> Any:
    """Join rings from the largest down, so that an island in a hole is kept."""
    rings = sorted(rings, key=lambda ring: -ring[0].area)
    region = rings[0][0]
    for polygon, is_hole in rings[1:]:
        if geographic and polygon.area and region.area:
            turns = round((region.centroid.x - polygon.centroid.x) / 360)
            polygon = shapely.affinity.translate(polygon, 360 * turns)
        if is_hole is None and region.contains(polygon):
            notes.append("has a ring inside another, which is taken as a hole")
            is_hole = True
        region = region.difference(polygon) if is_hole else region.union(polygon)
    return shapely.segmentize(region, 179) if geographic else region


def _pixel_mask(vertices: Floats, attributes: pd.DataFrame, geographic: bool) -> Any:
    """Return the union of the pixels if the rows fill part of a regular grid, and else None."""
    centres = vertices.copy()
    if geographic and np.ptp(centres[:, 0] % 360) < np.ptp(centres[:, 0]) - 1e-6:
        centres[:, 0] %= 360
    if len(centres) < 9 or not np.ptp(centres, axis=0).all():
        return None
    origin = centres.min(axis=0)
    extent = np.ptp(centres, axis=0)
    typical_step = [np.median(np.diff(np.unique(axis))) for axis in centres.T]
    step = extent / np.round(extent / typical_step)
    indices = np.round((centres - origin) / step)
    if np.abs((centres - origin) / step - indices).max() > 0.1:
        return None
    # An outline may lie on a grid too, but it has next to no point with all four neighbours.
    pixels = indices @ [1, 1j]
    has_neighbours = np.all([np.isin(pixels + side, pixels) for side in (1, -1, 1j, -1j)], axis=0)
    if has_neighbours.mean() < 0.1 or shapely.LinearRing(centres).is_simple:
        return None

    for _, column in attributes.items():
        flags = column.astype(str).str.lower()
        if flags.isin(["0", "0.0", "false", "1", "1.0", "true"]).all() and flags.nunique() == 2:
            indices = indices[flags.isin(["1", "1.0", "true"])]
            break
    columns, rows = np.unique(indices, axis=0).T
    squares = shapely.box(columns - 0.5, rows - 0.5, columns + 0.5, rows + 0.5)
    outline = shapely.simplify(shapely.union_all(squares), 0)
    region = shapely.transform(outline, lambda corners: origin + corners * step)
    return shapely.segmentize(region, 179) if geographic else region
