"""Both solvers, and whole fits through them, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.model.fields.covariance import QuasiMatern
from lgcp_stream.model.fields.hyperprior import Hyperprior
from lgcp_stream.model.fields.spectral.solver import SpectralField
from lgcp_stream.model.inputs import options as fit_options
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.model.methods import laplace_search
from lgcp_stream.model.methods.task import SLOPE_SD
from lgcp_stream.simulate.reference_field import gaussian_field
from tests.model import dense
from tests.model.patterns import simulate

SPECTRAL = [
    {"solver": "fft"},
    {"boundary": "periodic"},
    {"covariance": lgcp.Matern(0.7)},
    {"covariance": lgcp.Matern(2.5)},
    {"covariance": lgcp.PowerExponential(0.51)},
]


def dense_covariance(shape, theta, options):
    if not options:
        return np.linalg.inv(dense.precision(shape, *np.exp(theta)))
    periodic = options.get("boundary") == "periodic"
    return dense.stationary(shape, *np.exp(theta), options.get("covariance"), periodic)


@pytest.mark.parametrize("options", [{}, *SPECTRAL], ids=str)
@pytest.mark.parametrize(("shape", "scale"), [((27, 37), 2.5), ((35, 28), 12.0), ((1, 30), 4.0)])
def test_each_operation_matches_dense_algebra(shape, scale, options):
    rng, theta = np.random.default_rng(0), np.log([3.0, scale])
    field = Options(**options).field_on(shape)
    islands = gaussian_field(rng, shape, 1.0, 4.0) > -0.5
    curvature = field.pad(np.exp(gaussian_field(rng, shape, 6.0, 5.0) - 2) * islands)
    prior = field.prior(theta)
    factor, k = prior.factorise(curvature), dense_covariance(shape, theta, options)
    gain = np.linalg.solve(np.eye(len(k)) + curvature[:, None] * k, np.diag(curvature))
    posterior, exact = k - k @ gain @ k, not options

    maps = rng.normal(size=(2, len(k)))
    smoothed = factor.smooth(maps)
    assert_allclose(smoothed.z, smoothed.qz @ k, atol=1e-4)
    assert_allclose(smoothed.z, maps @ gain @ k, atol=1e-8 if exact else 0.03)
    gradient = np.sqrt(curvature) * maps[0]
    step, true_step = factor.solve(gradient), posterior @ gradient
    assert step.z @ gradient == pytest.approx(true_step @ gradient, rel=1e-8 if exact else 0.1)
    assert_allclose(factor.variances(), np.diag(posterior), rtol=1e-8 if exact else 0.06)
    assert np.mean(factor.variances() / np.diag(posterior)) == pytest.approx(1, abs=0.015)

    up, down = (dense_covariance(shape, theta + np.array([0, d]), options) for d in (1e-4, -1e-4))
    slopes = np.array([k, (up - down) / 2e-4])
    assert_allclose(prior.derivatives_times(maps[0]), slopes @ maps[0], atol=2e-3)
    assert_allclose(factor.traces(), (slopes * gain).sum(axis=(1, 2)), rtol=1e-5 if exact else 0.04)


@pytest.mark.parametrize("options", [{}, *SPECTRAL], ids=str)
def test_prior_draws_have_the_covariance(options):
    shape, theta = (4, 6), np.log([2.0, 3.0])
    draws = Options(**options).field_on(shape).prior(theta).draw(np.random.default_rng(0), 6000)
    assert_allclose(np.cov(draws.T), dense_covariance(shape, theta, options), atol=0.17)


@pytest.mark.parametrize(
    ("shape", "intercept", "method", "options"),
    [
        ((9, 12), 1.0, "slem", {}),
        ((12, 10), -1.5, "slem", {}),
        ((1, 40), 0.5, "slem", {}),
        ((12, 10), -1.0, "ep", {}),
        ((12, 10), -1.0, "ep", SPECTRAL[0]),
        *(((9, 12), 0.0, "slem", options) for options in SPECTRAL),
    ],
    ids=str,
)
def test_a_fit_matches_the_dense_reference(shape, intercept, method, options):
    counts, x, _ = simulate(3, shape, intercept, variance=1.5, alpha=3.0)
    exposure = np.random.default_rng(0).uniform(0.5, 2.0, shape)
    exposure[0, :3] = counts[0, :3] = 0
    seen = exposure > 0
    x = (x - x[seen].mean()) / x[seen].std()
    exact_traces = {"probes": counts.size} if options else {}
    fit = lgcp.fit(counts, {"x": x}, exposure=exposure, method=method, **options, **exact_traces)
    assert fit.converged

    model = dense.DenseModel(counts, exposure, [x], SLOPE_SD, options)
    theta = np.log([fit.variance, options.get("covariance", QuasiMatern()).scale_of(fit.range)])

    def em_move(start):
        moments = (model.propagate if method == "ep" else model.laplace)(start)[:2]
        return np.abs(model.m_step(start, *moments, Hyperprior.weak(shape)) - start).max()

    # Plain EM moves slowly everywhere, so its move here is judged against its move nearby.
    assert em_move(theta) < 0.06 * em_move(theta + np.array([0.2, 0.0]))

    mean, covariance, intensity = model.propagate(theta)
    sd = np.sqrt(np.diag(model.predictor @ covariance @ model.predictor.T))
    assert_allclose(fit.coefficients["estimate"], mean[-2:], atol=5e-3)
    if method == "slem":  # "ep" adds the uncertainty of theta
        assert_allclose(fit.coefficient_covariance, covariance[-2:, -2:], rtol=0.04, atol=2e-4)
    assert_allclose((fit.log_intensity.ravel() - model.predictor @ mean) / sd, 0, atol=0.015)
    assert_allclose(fit.log_intensity_sd.ravel(), sd, rtol=0.025)
    assert_allclose(fit.intensity[seen], intensity[seen], rtol=0.02)


def test_the_solvers_agree_on_a_sparse_masked_rectangle():
    counts, x, _ = simulate(0, (70, 95), intercept=-3, variance=5.0)
    counts[20:40, 30:70] = np.nan
    exact, iterative = (lgcp.fit(counts, {"x": x}, solver=solver) for solver in ("sparse", "fft"))
    gap = (iterative.coefficients - exact.coefficients)["estimate"] / exact.coefficients[
        "std_error"
    ]
    assert gap.abs().max() < 0.25
    assert_allclose(iterative.coefficients["std_error"], exact.coefficients["std_error"], rtol=0.05)
    assert np.median(abs(iterative.intensity / exact.intensity - 1)) < 0.02


def test_the_solver_is_chosen_by_size_and_covariance():
    def is_spectral(shape, **options):
        return isinstance(Options(**options).field_on(shape), SpectralField)

    assert not is_spectral((125, 125))
    assert is_spectral((1000, 1000), method="slem")
    assert is_spectral((1, fit_options.SPARSE_SIDE + 1))
    assert is_spectral((20, 20), covariance=lgcp.Matern(1))


def test_a_pilot_fit_changes_the_start_and_not_the_answer(monkeypatch):
    counts, x, _ = simulate(0, (60, 70), variance=6.0)
    direct = lgcp.fit(counts, {"x": x}, method="slem")
    monkeypatch.setattr(laplace_search, "PILOT_SIDE", 26)
    piloted = lgcp.fit(counts, {"x": x}, method="slem")
    assert piloted.iterations < direct.iterations
    assert_allclose(piloted.intensity, direct.intensity, rtol=0.02)


def test_ep_recovers_the_variance_that_laplace_shrinks_on_sparse_counts():
    counts, x, truth = simulate(0, (100, 100), intercept=-6, variance=10.0, alpha=4.0)
    laplace, ep = (lgcp.fit(counts, {"x": x}, method=method) for method in ("slem", "ep"))
    assert laplace.variance < 6 < 7.5 < ep.variance < 13
    assert np.mean(abs(ep.log_intensity - truth) < 1.96 * ep.log_intensity_sd) > 0.92


@pytest.mark.parametrize("make", [lambda: lgcp.Matern(0), lambda: lgcp.PowerExponential(2.5)])
def test_impossible_covariances_are_refused(make):
    with pytest.raises(lgcp.InputError):
        make()
