"""Points, windows and covariates, on grids and on meshes."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit, k1

import lgcp_stream as lgcp
from lgcp_stream.patterns.layout import Layout
from lgcp_stream.patterns.surfaces import EARTH_KM
from tests.support import DATA, needs_data, simulated_flashes

HOLED = shapely.box(0, 0, 2, 1) - shapely.Point(1.2, 0.5).buffer(0.3)
X = {"x": lambda x, y: x}


def data_of(points, **layout):
    return Layout(**layout).observations(points, "poisson")


@pytest.mark.parametrize("mesh", [False, True])
def test_a_known_trend_is_recovered_despite_a_hole_and_uneven_effort(mesh, sloped):
    def effort(x, y):
        return 1 - 0.8 * y * (x > 1)

    found = sloped[np.random.default_rng(1).random(len(sloped)) < effort(sloped.x, sloped.y)]
    fit = lgcp.fit_points(found, X, window=HOLED, effort=effort, cell=0.05, mesh=mesh)
    assert fit.converged
    error = (fit.coefficients["estimate"] - [np.log(400), 1]) / fit.coefficients["std_error"]
    assert error.abs().max() < 2.5
    assert fit.variance < 0.05
    inside = shapely.intersects_xy(HOLED, found.x, found.y).sum()
    assert f"{len(found) - inside} point(s) outside" in fit.notes[0]
    assert fit.total(draws=20)["estimate"] == pytest.approx(inside, rel=1e-3)


def test_a_mesh_keeps_each_point_s_place_and_is_coarse_where_nothing_was_observed(sloped):
    data = data_of(sloped, window=HOLED, mesh=True, cell=0.02)
    inside = sloped[shapely.intersects_xy(HOLED, sloped.x, sloped.y)]
    nodes = np.c_[data.labels.x, data.labels.y]
    assert_allclose(data.counts @ nodes, inside.sum())
    assert data.exposure.sum() == pytest.approx(HOLED.area, rel=3e-3)
    assert_allclose(
        data.exposure @ nodes / data.exposure.sum(), HOLED.centroid.coords[0], atol=2e-3
    )
    in_hole, outside = (
        (np.hypot(*(nodes - centre).T) < 0.2).sum() for centre in ([1.2, 0.5], [0.4, 0.5])
    )
    assert 0 < in_hole < outside / 3


def test_the_mesh_s_field_is_the_matern_and_its_algebra_is_exact(sloped):
    data = data_of(sloped, window=(0, 0, 2, 1), mesh=True, cell=0.08)
    mesh, theta, rng = data.mesh, np.log([2.0, 6.0]), np.random.default_rng(0)

    def covariance(theta):
        return np.linalg.inv(mesh.prior(theta).with_precision_product(np.eye(len(mesh.nodes))).qz)

    prior, k, seen = mesh.prior(theta), covariance(theta), np.flatnonzero(data.exposure)
    x = np.linalg.norm(mesh.nodes[seen] - mesh.nodes[seen, None], axis=2).clip(min=1e-9) / 3
    assert_allclose(k[np.ix_(seen, seen)], 2 * x * k1(x), atol=0.13)

    curvature, qz = data.counts, rng.normal(size=len(k))
    gain = np.linalg.solve(np.eye(len(k)) + curvature[:, None] * k, np.diag(curvature))
    slopes = np.array([k, (covariance(theta + [0, 1e-4]) - covariance(theta - [0, 1e-4])) / 2e-4])  # noqa: RUF005
    factor = prior.factorise(curvature)
    assert_allclose(factor.variances(), np.diag(k - k @ gain @ k), rtol=1e-6)
    assert_allclose(prior.derivatives_times(qz), slopes @ qz, atol=1e-4)
    assert_allclose(factor.traces(), (slopes * gain).sum(axis=(1, 2)), rtol=1e-5)
    assert_allclose(np.cov(prior.draw(rng, 4000).T), k, atol=0.25)


def test_a_barrier_parts_two_seas():
    seas = shapely.box(0, 0, 1, 1) | shapely.box(1.3, 0, 2.3, 1)
    shores = pd.DataFrame({"x": [0.99, 1.31], "y": 0.5})
    linked = []
    for barrier in (False, True):
        data = data_of(shores, window=seas, mesh=True, cell=0.05, barrier=barrier)
        west = data.counts * (data.labels.x.values < 1.15)
        linked.append(
            data.mesh.prior(np.log([1.0, 20.0])).derivatives_times(west)[0] @ (data.counts - west)
        )
    assert linked[0] > 0.5
    assert linked[1] == pytest.approx(0, abs=1e-12)


def test_the_whole_sphere_is_one_domain():
    rng = np.random.default_rng(0)
    height = np.log(np.exp(-1) + rng.random(3000) * 2 * np.sinh(1))  # density exp(sin(lat))
    points = pd.DataFrame(
        {"lat": np.degrees(np.arcsin(height)), "lon": rng.uniform(-180, 180, 3000)}
    )
    covariates = {"height": lambda lon, lat: np.sin(np.radians(lat))}
    fit = lgcp.fit_points(points, covariates, window=(-180, -90, 180, 90), mesh=True, cell=600)
    area, maps = 4 * np.pi * EARTH_KM**2, fit.to_xarray()
    assert float(maps.exposure.sum()) == pytest.approx(area, rel=0.01)
    assert 2 * maps.sizes["node"] - maps.sizes["triangle"] == 4  # Euler's formula: it has no edge
    assert_allclose(fit.coefficients["estimate"], [np.log(3000 / area / np.sinh(1)), 1], atol=0.1)
    with pytest.raises(lgcp.InputError, match="Use --mesh"):
        lgcp.fit_points(points)


@pytest.mark.parametrize("mesh", [False, True])
@pytest.mark.parametrize(
    "box", [(170, 40, -170, 50), (-180, 80, 180, 90)], ids=["date line", "pole"]
)
def test_a_box_on_the_earth_has_its_area(box, mesh):
    points = pd.DataFrame({"lat": [box[1] + 1.0, box[3] - 5], "lon": [175.0, -175]})
    data = data_of(points, window=box, mesh=mesh, cell=50)
    band = np.diff(np.sin(np.radians(box[1::2]))).item() * EARTH_KM**2
    assert data.exposure.sum() == pytest.approx(
        band * np.radians((box[2] - box[0]) % 360 or 360), rel=0.012
    )
    lat, lon = (
        np.sum(data.counts * data.labels[name].values * (data.labels.lon.values > 0))
        for name in ("lat", "lon")
    )
    assert pyproj.Geod(ellps="WGS84").inv(lon, lat, 175, box[1] + 1)[2] < 36_000


def test_without_a_window_the_bounds_take_the_short_way_round():
    points = pd.DataFrame({"lat": [0.0, 1, 0.5], "lon": [179.5, -179.5, 180]})
    data = data_of(points, size=10)
    assert (data.counts.sum(), data.exposure.sum()) == (3, pytest.approx(111.3 * 110.6, rel=0.01))


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_measurements_at_sites_are_pooled_by_cell(family):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(
        {"x": rng.random(1500), "y": rng.random(1500), "n": rng.integers(1, 9, 1500)}
    )
    sites["known"] = 0.5 if family == "binomial" else rng.normal(size=1500)
    eta = sites.x - 1 + sites.known
    sites["v"] = {
        "poisson": rng.poisson(sites.n * np.exp(eta)),
        "binomial": rng.binomial(sites.n, expit(eta)),
        "gamma": rng.gamma(2 * sites.n, np.exp(eta) / (2 * sites.n)),
    }[family]
    fit = lgcp.fit_points(sites, X, size=20, values="v", weights="n", offset="known", family=family)
    error = (fit.coefficients["estimate"] - [-1, 1]) / fit.coefficients["std_error"]
    assert error.abs().max() < 2.5
    assert fit.coefficients["std_error"].max() < 0.2


def test_points_in_time_are_stacked_with_exposure_in_hours(sloped):
    times = pd.Timestamp("2022-06-01", tz="UTC") + pd.to_timedelta(
        np.arange(len(sloped)) % 90, "min"
    )
    fit = lgcp.fit_points(
        sloped.assign(time=times), X, window=(0, 0, 2, 1), size=8, time_step="30min"
    )
    assert fit.intensity.shape == (3, 4, 8)
    assert_allclose(fit.coefficients["estimate"], [np.log(400 / 1.5), 1], atol=0.15)
    assert [axes.get_title()[-5:] for axes in lgcp.plot_fit(fit).axes] == [
        "00:00",
        "00:30",
        "01:00",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (5, 5, 6, 6)}, "No point lies in"),
        ({"window": "absent.geojson"}, "absent.geojson is not a region: No such file"),
        ({"window": "POLYGON ((0 0, 1 1, 2 2, 0 0))"}, "encloses no area"),
        ({"cell": 1e-5}, "limit"),
        ({"cell": 1e-4, "mesh": True}, "limit"),
        ({"covariates": {"h": np.ones((3, 3))}}, "nothing of where"),
        (
            {"covariates": {"h": lambda x, y: np.where(x < 1, 1, np.nan)}},
            r"h has no value over 4\d.\d%",
        ),
        ({"family": "binomial"}, "needs measurements"),
        ({"metod": "ep"}, "Did you mean 'method'"),
        ({"time_step": "1h"}, "time column"),
        ({"mesh": True, "cell": 0.2, "method": "hmc"}, "cannot be fitted by hmc"),
    ],
)
def test_bad_input_is_explained(options, message, sloped):
    with pytest.raises(lgcp.InputError, match=message):
        lgcp.fit_points(sloped, **options)


@needs_data
def test_mesh_and_lattice_agree_on_the_bei_trees():
    covariates = dict.fromkeys(("elev", "grad"), DATA / "points" / "bei_covariates.csv")
    lattice, mesh = (
        lgcp.fit_points(
            DATA / "points" / "bei.csv", covariates, window=(0, 0, 1000, 500), mesh=mesh
        )
        for mesh in (False, True)
    )
    gap = (mesh.coefficients - lattice.coefficients)["estimate"].abs()
    assert (gap < lattice.coefficients["std_error"]).all()


def test_a_field_that_began_just_before_the_first_point_is_part_of_the_mean():
    times = pd.date_range("2022-06-01T11", periods=4, freq="h")
    field = xr.DataArray([0.0, 1000, 1500, 0], {"time": times}) + xr.DataArray(
        np.zeros((2, 2)), {"lat": [34.0, 36], "lon": [-101.0, -99]}
    )
    fit = lgcp.fit_points(simulated_flashes(0, 118, 30), {"cape": field}, size=4)
    assert_allclose(fit.to_xarray()["cape"], 1250, rtol=0.01)


def test_a_stated_span_keeps_its_empty_steps():
    points, span = simulated_flashes(0, 60, 30), "2022-06-01T11/2022-06-01T12:30"
    fit = lgcp.fit_points(points, size=3, time_step="1h", observed=span).to_xarray()
    assert fit["counts"].sum(["y", "x"]).values.tolist() == [0, 15]
    assert_allclose(fit["exposure"][0], 2 * fit["exposure"][1])
