"""Transform longitude and latitude to a layer's own coordinates."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.errors import InputError
from lgcp_stream.goes.geometry import unit_vectors

DEGREES = pyproj.CRS("WGS84")
_CYLINDRICAL = "^Mercator|Pseudo.Mercator|Cylindrical"


@dataclass(frozen=True)
class Curvilinear:
    """A grid that is placed by the latitude and longitude of every node."""

    lat: Floats
    lon: Floats
    axes: tuple[Floats, Floats] | None  # its x and y; without them, columns and rows are counted

    def locate(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """Return points' grid coordinates, by linearising about the nearest node.

        Far ones are NaN.
        """
        nodes, valid_nodes, tree, search_radius = self._node_tree
        points = unit_vectors(lat, lon).reshape(-1, 3)
        distance, nearest = tree.query(np.nan_to_num(points), distance_upper_bound=search_radius)
        near = np.isfinite(distance)
        node = np.stack(np.unravel_index(valid_nodes[nearest[near]], self.lat.shape))
        tangents = []
        for along in np.eye(2, dtype=int)[..., None]:
            back, on = (
                (node + k * along).T.clip(0, np.subtract(self.lat.shape, 1)) for k in (-1, 1)
            )
            tangents.append(
                (nodes[*on.T] - nodes[*back.T]) / (on - back).sum(axis=1, keepdims=True)
            )
        # Cramer's rule in the plane that touches the Earth at the node.
        down, across, up = *tangents, nodes[*node]
        dual_basis = np.cross(across, up), np.cross(up, down)
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = np.sum((points[near] - up) * dual_basis, axis=2) / np.sum(
                down * dual_basis[0], axis=1
            )
        found = np.full((2, len(points)), np.nan)
        found[:, near] = np.where((np.abs(shift) <= 1).all(axis=0), node + shift, np.nan)
        row, column = found.reshape(2, *lon.shape)
        if self.axes is None:
            return column, row
        x, y = (make_interp_spline(np.arange(len(axis)), axis, k=1) for axis in self.axes)
        return x(column), y(row)

    @cached_property
    def _node_tree(self) -> tuple[Floats, Any, KDTree, float]:
        on_earth = (np.abs(self.lat) <= 90) & (np.abs(self.lon) <= 720)
        nodes = unit_vectors(np.where(on_earth, self.lat, np.nan), self.lon)
        steps = (np.square(np.diff(nodes, axis=axis)).sum(axis=-1) for axis in (0, 1))
        search_radius = np.sqrt(sum(np.nanmax(step, initial=0) for step in steps))
        tree = KDTree(nodes[on_earth], balanced_tree=False, compact_nodes=False)
        return nodes, np.flatnonzero(on_earth), tree, min(search_radius, 0.5)


def is_in_degrees(crs: Any) -> bool:
    """Return whether a system is geographic, about the true pole or a rotated one."""
    return isinstance(crs, pyproj.CRS) and crs.is_geographic


def x_period(crs: Any) -> float | None:
    """Return the length of a whole turn of longitude, if the projection is cylindrical."""
    operation = crs.coordinate_operation if isinstance(crs, pyproj.CRS) else None
    if not operation or not re.search(_CYLINDRICAL, operation.method_name):
        return None
    (west, east), _ = pyproj.Proj(crs, force_over=True)([-180, 180], [0, 0])
    return abs(east - west)


def to_layer_coordinates(
    origin: Origin, crs: Any, x: Floats, y: Floats, geographic: bool
) -> tuple[Floats, Floats]:
    """Transform points to `crs`: a `pyproj.CRS`, a `Curvilinear`, or None for the
    user's own plane.
    """
    if not geographic:
        if isinstance(crs, Curvilinear) and crs.axes is None:
            raise InputError(f"{origin} has no x and y. Give the points as lat and lon.")
        return x, y
    if crs is None:
        raise InputError(
            f"{origin} has planar coordinates and no projection, so it cannot be placed on the "
            "Earth. Give it latitude and longitude, or a CF grid mapping."
        )
    if isinstance(crs, Curvilinear):
        return crs.locate(x, y)
    if crs.is_geographic and not crs.is_derived:
        return x, y
    try:
        east, north = pyproj.Transformer.from_crs(DEGREES, crs, always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{origin} has the projection {crs.name!r}, which cannot be placed on the Earth. "
            "Reproject it to latitude and longitude."
        ) from None
    return np.where(np.isfinite(east), east, np.nan), np.where(np.isfinite(north), north, np.nan)
