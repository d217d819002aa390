"""The plane and the sphere, as meshing sees them.

Both are surfaces in three dimensions, the plane above the origin. Then a point's barycentric
weights in a triangle are, on either, those of the ray from the origin through the point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.goes.geometry import unit_vectors

EARTH_KM = 6371.0072  # the sphere with the ellipsoid's area
NODE_AREA = np.sqrt(3) / 2  # among equilateral triangles of side 1


@dataclass(frozen=True)
class Plane:
    """The plane of the user's x and y, about a window's bounds."""

    bounds: tuple[float, float, float, float]

    @property
    def extent(self) -> float:
        return float(self._sides.max())

    @property
    def area(self) -> float:
        """The area that `nodes` fills, without a margin."""
        return float(self._sides.prod())

    @property
    def margin(self) -> float:
        """How far the mesh extends, so that the field's reflection at its boundary is not felt."""
        return self.extent

    def embed(self, x: Floats, y: Floats) -> Floats:
        east, north = np.mean(np.reshape(self.bounds, (2, 2)), axis=0)
        return np.stack([x - east, y - north, np.full(np.shape(x), self.extent)], axis=-1)

    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        east, north = np.mean(np.reshape(self.bounds, (2, 2)), axis=0)
        return points[..., 0] + east, points[..., 1] + north

    def nodes(self, edge: float, margin: float) -> Floats:
        """Return the vertices of equilateral triangles."""
        columns, rows = np.ceil((self._sides / 2 + margin) / edge / [1, NODE_AREA]).astype(int)
        row, column = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1)
        return np.c_[edge * (column + row % 2 / 2), edge * NODE_AREA * row, 0 * row + self.extent]

    def triangles(self, nodes: Floats) -> Indices:
        return Delaunay(nodes[:, :2]).simplices.astype(np.int64)

    @cached_property
    def _sides(self) -> Floats:
        return np.ptp(np.reshape(self.bounds, (2, 2)), axis=0)


@dataclass(frozen=True)
class Sphere:
    """The Earth in km, with a cap of it that holds the window."""

    lat: float
    lon: float
    angle: float

    @property
    def extent(self) -> float:
        return EARTH_KM * min(2 * self.angle, np.pi)

    @property
    def area(self) -> float:
        return self._area_within(0)

    @property
    def margin(self) -> float:
        """Half the circumference, so that the mesh is closed and has no boundary."""
        return np.pi * EARTH_KM

    def embed(self, x: Floats, y: Floats) -> Floats:
        return EARTH_KM * unit_vectors(y, x)

    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        x, y, z = np.moveaxis(points, -1, 0)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def nodes(self, edge: float, margin: float) -> Floats:
        """Return the start of a Fibonacci spiral from the cap's centre."""
        everywhere = max(30, round(4 * np.pi * EARTH_KM**2 / (NODE_AREA * edge**2)))
        k = np.arange(np.ceil(everywhere * self._area_within(margin) / (4 * np.pi * EARTH_KM**2)))
        k = k[:everywhere]
        drop = (2 * k + 1) / everywhere
        turn = np.pi * (3 - np.sqrt(5)) * k
        ring = np.sqrt(drop * (2 - drop))
        axes = unit_vectors(np.array([0, self.lat + 90, self.lat]), self.lon + np.array([90, 0, 0]))
        return EARTH_KM * np.c_[ring * np.cos(turn), ring * np.sin(turn), 1 - drop] @ axes

    def triangles(self, nodes: Floats) -> Indices:
        """Return the Delaunay triangles, which on a sphere are the faces of the convex hull."""
        return ConvexHull(nodes).simplices.astype(np.int64)

    def _area_within(self, margin: float) -> float:
        angle = min(self.angle + margin / EARTH_KM, np.pi)
        return float(4 * np.pi * (EARTH_KM * np.sin(angle / 2)) ** 2)


Surface = Plane | Sphere
