"""A pattern on a mesh, with the unbinned likelihood of Simpson et al. (2016).

The log likelihood is the sum of eta over the points, less the integral of effort x exp(eta). With
eta linear on triangles and the integral taken by dual cells, that is a Poisson likelihood at the
nodes. A node's count is its share of the points, and its exposure is its dual cell's observed area.
"""

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from lgcp_stream.arrays import Floats, Indices
from lgcp_stream.errors import InputError
from lgcp_stream.hours import Period
from lgcp_stream.model.fields.sparse.mesh import Mesh
from lgcp_stream.model.inputs.observations import Observations, fill_unobserved
from lgcp_stream.patterns.domain import Domain, fill_edges, position_labels
from lgcp_stream.patterns.surfaces import NODE_AREA, Plane, Sphere, Surface

DEFAULT_NODES = 30_000
MAX_NODES = 250_000  # where something was observed
_MAX_CANDIDATES = 10_000_000
_POINTS_AT_ONCE = 50_000
# The barycentres of a triangle's sixteen quarters of quarters.
_QUADRATURE_POINTS = np.array(
    [(i + third, j + third, 4 - i - j - 2 * third) for third in (1 / 3, 2 / 3)
     for i in range(4) for j in range(4) if i + j + 3 * third < 4.5]
) / 4  # fmt: skip


@dataclass(frozen=True)
class _SurfaceDomain:
    """A domain on its surface."""

    domain: Domain
    surface: Surface
    period: Period | None

    def effort(self, points: Floats) -> Floats:
        x, y = self.surface.coordinates(points)
        inside = self.domain.contains(x, y)
        values = np.zeros(x.shape)
        if inside.any():
            values[inside] = self.domain.effort_at(x[inside], y[inside], self.period)
        return values


def count_on_mesh(
    domain: Domain, x: Floats, y: Floats, edge: float | None, barrier: bool, period: Period | None
) -> Observations:
    """Triangulate the window, and share the points and the exposure among the nodes."""
    surface = Sphere(*domain.spherical_cap) if domain.geographic else Plane(domain.window.bounds)
    surface_domain = _SurfaceDomain(domain, surface, period)
    points = surface.embed(x, y)
    edge = _checked_edge(surface_domain, edge)
    nodes = _graded_nodes(surface_domain, points, edge)
    triangles = surface.triangles(nodes)
    areas = Mesh(nodes, triangles, 0).triangle_areas
    triangles = triangles[areas > 1e-6 * edge**2]
    areas = areas[areas > 1e-6 * edge**2]

    samples = _QUADRATURE_POINTS @ nodes[triangles]
    weights = (
        surface_domain.effort(samples)
        @ _QUADRATURE_POINTS
        * areas[:, None]
        / len(_QUADRATURE_POINTS)
    )
    shares = _barycentric_counts(nodes[triangles], points)
    exposure, counts = (
        np.bincount(triangles.ravel(), w.ravel(), len(nodes)).astype(float)
        for w in (weights, shares)
    )
    # A point in a sliver that the samples missed must not be lost.
    exposure = np.where((counts > 0) & (exposure == 0), 0.01 * exposure.max(), exposure)
    if barrier:
        inside = domain.contains(*surface.coordinates(samples)).any(axis=1)
        triangles = triangles[inside | shares.any(axis=1)]
    used, renumbered = np.unique(triangles, return_inverse=True)
    nodes = nodes[used]
    exposure = exposure[used]
    counts = counts[used]

    east, north = surface.coordinates(nodes)
    covariates = {
        name: fill_edges(
            name, layer.at(east, north, domain.geographic, period), nodes / edge, exposure > 0
        )
        for name, layer in domain.covariates.items()
    }
    coords: dict[str, Any] = {
        n: ("node", x, {"long_name": n}) for n, x in (("x", east), ("y", north))
    }
    if domain.geographic:
        coords = position_labels(("node",), east, north) | domain.crs()
    per = domain.geographic and ("km2", "km-2")
    return Observations(
        counts,
        exposure,
        weights=(exposure > 0).astype(float),
        covariates=fill_unobserved(covariates, exposure > 0),
        mesh=Mesh(nodes / edge, renumbered.reshape(-1, 3), surface.extent / edge),
        labels=xr.DataArray(counts, coords, ("node",), attrs={"per": per}),
        spacing=edge,
        unit=domain.unit,
        units=domain.units,
    )


def _checked_edge(surface_domain: _SurfaceDomain, edge: float | None) -> float:
    surface = surface_domain.surface
    probe = float(np.sqrt(surface.area / (NODE_AREA * 40_000)))
    observed = np.count_nonzero(surface_domain.effort(surface.nodes(probe, 0)))
    if not observed:
        raise InputError("Next to nothing of the window was observed. Check --window and --effort.")
    edge = edge or float(f"{probe * np.sqrt(observed / DEFAULT_NODES):.2g}")
    nodes, candidates = (n * (probe / edge) ** 2 for n in (observed, 40_000))
    if nodes > MAX_NODES or candidates > _MAX_CANDIDATES:
        raise InputError(
            f"Edges of {edge:g} would make over {MAX_NODES:,} nodes, which is the limit, or the "
            "window is a sliver of its bounds. Use a larger --cell."
        )
    if edge > surface.extent / 2:
        raise InputError(f"Edges of {edge:g} are too long for the window. Use a smaller --cell.")
    return edge


def _graded_nodes(surface_domain: _SurfaceDomain, points: Floats, edge: float) -> Floats:
    """Return nodes that are `edge` apart near what was observed, and ever further apart beyond."""
    surface = surface_domain.surface
    fine = surface.nodes(edge, 3 * edge)
    # One point for each neighbourhood covers parts of the window too thin to hold a node.
    seeds = points[np.unique((points / edge).round(), axis=0, return_index=True)[1]]
    observed = KDTree(np.vstack([fine[surface_domain.effort(fine) > 0], seeds]))
    reach = 2 * edge
    nodes = fine[observed.query(fine, distance_upper_bound=reach)[0] < reach]
    for level in count(1):
        spacing = edge * 2**level
        reach += 2 * spacing
        last = reach >= surface.margin
        coarse = surface.nodes(spacing, min(reach, surface.margin))
        wanted = last | (observed.query(coarse)[0] < reach)
        nodes = np.vstack(
            [nodes, coarse[wanted & (KDTree(nodes).query(coarse)[0] > 0.65 * spacing)]]
        )
        if last:
            break
    return nodes


def _barycentric_counts(corners: Floats, points: Floats) -> Floats:
    """Return the sum of the points' barycentric weights, for each corner of each triangle."""
    centres = KDTree(corners.mean(axis=1))
    inverses = np.linalg.inv(corners)
    totals = np.zeros((len(corners), 3))
    for first in range(0, len(points), _POINTS_AT_ONCE):
        part = points[first : first + _POINTS_AT_ONCE]
        near: Indices = centres.query(part, k=min(6, len(corners)))[1].reshape(len(part), -1)
        weights = np.einsum("pi,pkij->pkj", part, inverses[near])
        best = np.arange(len(part)), weights.min(axis=2).argmax(axis=1)
        found = weights[best].clip(min=0)
        np.add.at(totals, near[best], found / found.sum(axis=1, keepdims=True))
    return totals
