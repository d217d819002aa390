"""Separable covariances against the full matrices that they never form."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.model.inputs.observations import check_inputs
from lgcp_stream.model.inputs.options import options_from
from lgcp_stream.model.methods.task import Task
from tests.model import dense

SQUARED = lgcp.SquaredExponential()


def line(size, half_range, exponent):
    lags = np.abs(np.arange(size)[:, None] - np.arange(size))
    return 0.5 ** ((lags / half_range) ** exponent)


def full_matrix(shape, covariance, theta):
    variance, *scales = np.exp(theta)
    in_time = [line(shape[0], scales.pop(), 2 if covariance else 1)] if len(shape) == 3 else []
    if covariance is None:
        return np.kron(in_time[0], dense.stationary(shape[1:], variance, scales[0]))
    sides = [line(n, covariance.range_of(s), 2) for n, s in zip(shape[-2:], scales, strict=True)]
    return variance * reduce(np.kron, in_time + sides)


@pytest.mark.parametrize(
    ("shape", "covariance", "parameters"),
    [
        ((30, 34), SQUARED, [3, 2, 5]),
        ((4, 15, 18), SQUARED, [3, 2, 4, 1.5]),
        ((4, 15, 18), None, [3, 4, 2.5]),
    ],
)
def test_each_operation_matches_dense_algebra(shape, covariance, parameters):
    rng, theta = np.random.default_rng(0), np.log(parameters)
    task = Task(check_inputs(np.ones(shape), {}, 1), options_from({"covariance": covariance}))
    curvature = np.exp(lgcp.simulate_field(shape, variance=4, range=3) - 2).ravel()
    prior, k = task.field().prior(theta), full_matrix(shape, covariance, theta)
    factor = prior.factorise(curvature)
    gain = np.linalg.inv(k + np.diag(1 / curvature))

    maps = rng.normal(size=(2, len(k)))
    assert_allclose(factor.smooth(maps).z, maps @ gain @ k, atol=0.03)
    ratio = factor.variances() / np.diag(k - k @ gain @ k)
    assert_allclose(ratio, 1, atol=0.12)
    assert ratio.mean() == pytest.approx(1, abs=0.01)

    nudges = 1e-4 * np.eye(len(theta))
    up, down = (
        np.array([full_matrix(shape, covariance, theta + s * d) for d in nudges]) for s in (1, -1)
    )
    slopes = (up - down) / 2e-4
    assert_allclose(prior.derivatives_times(maps[0]), slopes @ maps[0], atol=2e-3)
    assert_allclose(factor.traces(), (slopes * gain).sum(axis=(1, 2)), rtol=0.06)


@pytest.mark.parametrize(
    ("covariance", "parameters"), [(SQUARED, [2, 2, 4, 1.5]), (None, [2, 3, 2])]
)
def test_prior_draws_have_the_covariance(covariance, parameters):
    shape, theta = (3, 3, 4), np.log(parameters)
    task = Task(check_inputs(np.ones(shape), {}, 1), options_from({"covariance": covariance}))
    draws = task.field().prior(theta).draw(np.random.default_rng(0), 5000)
    assert_allclose(np.cov(draws.T), full_matrix(shape, covariance, theta), atol=0.17)


@pytest.mark.parametrize(
    ("shape", "covariance", "truth"),
    [
        ((60, 70), SQUARED, {"range_y": 2.0, "range_x": 5.0}),
        ((6, 28, 30), SQUARED, {"range_y": 3.0, "range_x": 2.0, "time_range": 1.5}),
        ((6, 28, 30), None, {"range": 3.0, "time_range": 2.0}),
    ],
)
def test_simulated_ranges_are_recovered(shape, covariance, truth):
    ranges = truth.get("range") or (truth["range_y"], truth["range_x"])
    field = lgcp.simulate_field(
        shape, range=ranges, time_range=truth.get("time_range", 1), covariance=covariance
    )
    x = lgcp.simulate_field(shape[-2:], range=1.0, seed=1)
    eta = 0.5 + 0.6 * x + field
    fit = lgcp.fit(np.random.default_rng(0).poisson(np.exp(eta)), {"x": x}, covariance=covariance)
    assert fit.converged
    assert_allclose(fit.parameters["estimate"][[*truth]], [*truth.values()], rtol=0.25)
    assert fit.coefficients.loc["x", "estimate"] == pytest.approx(0.6, abs=0.05)
    assert 0.92 < np.mean(abs(fit.log_intensity - eta) < 1.96 * fit.log_intensity_sd) < 0.98
    assert_allclose(np.log(fit.sample(20)).mean(axis=0), fit.log_intensity, atol=0.6)


def test_a_missing_hour_is_a_gap_in_time_whether_it_is_absent_or_blank():
    field = lgcp.simulate_field((5, 8, 9), range=3.0, time_range=3.0)
    counts = xr.DataArray(
        np.random.default_rng(0).poisson(np.exp(1 + field)), dims=("time", "y", "x")
    )
    counts["time"] = pd.date_range("2022-06-01", periods=5, freq="h")
    blank = lgcp.fit(counts.where(counts.time != counts.time[2]), probes=360)
    absent = lgcp.fit(counts.drop_isel(time=2).transpose("y", "x", "time"), probes=360)
    assert_allclose(absent.parameters["estimate"], blank.parameters["estimate"], rtol=0.03)
    xr.testing.assert_allclose(absent.intensity, blank.intensity.drop_isel(time=2), rtol=0.03)
    assert np.corrcoef(blank.log_intensity[2].values.ravel(), field[2].ravel())[0, 1] > 0.6


def test_what_cannot_be_fitted_jointly_is_refused():
    counts = xr.DataArray(np.ones((2, 3, 3)), dims=("time", "y", "x"))
    counts["time"] = pd.date_range("2022-06-01", periods=2, freq="h")
    with pytest.raises(lgcp.InputError, match="cannot be fitted by hmc"):
        lgcp.fit(counts, method="hmc")
    with pytest.raises(lgcp.InputError, match="grid moves"):
        lgcp.fit(counts.assign_coords(lat=counts.cumsum("time")))
