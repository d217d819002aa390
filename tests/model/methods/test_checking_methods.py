"""HMC, nested Laplace, variational Bayes, Vecchia and random effects, against other answers."""

import sys

import arviz
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import softmax

import lgcp_stream as lgcp
from lgcp_stream.model.fields.hyperprior import Hyperprior, PCPrior
from lgcp_stream.model.fields.reduced_rank import BasisField, bisquares
from lgcp_stream.model.fields.spectral.whitened import FourierBasis
from lgcp_stream.model.inference.sampling.convergence import effective_size, r_hat
from lgcp_stream.model.inputs.observations import check_inputs
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.model.methods import hmc
from lgcp_stream.model.methods.task import SLOPE_SD, Task
from tests.model import dense
from tests.model.patterns import simulate

ROUGH = lgcp.PowerExponential(0.51)


@pytest.mark.parametrize("shape", [(5, 7), (1, 4), (3, 2)])
def test_the_waves_have_the_covariance(shape):
    waves = FourierBasis(ROUGH, shape, 2.0)
    amplitudes = waves.amplitudes(np.log(2.0))[0]
    root = np.array([waves.field(amplitudes * row) for row in np.eye(waves.size)])
    expected = dense.stationary(shape, 1.0, 2.0, ROUGH)
    assert_allclose(root.T @ root, expected, atol=1e-3)
    assert_allclose(waves.covariance(amplitudes, np.arange(len(expected))), expected, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"prior": PCPrior(), "family": "negative-binomial"}])
def test_the_gradient_is_numerically_right_and_the_mass_is_its_momentum_s_covariance(options):
    counts, x, _ = simulate(0, (4, 5), intercept=4.0)
    counts[1, 2] = np.nan
    task = Task(check_inputs(counts, {"x": x}, 1.0), Options("hmc", covariance=ROUGH, **options))
    target, start = hmc.posterior_of(task)
    rng = np.random.default_rng(0)
    position = start + 0.1 * rng.normal(size=len(start))
    nudges = 1e-6 * np.eye(len(start))
    slopes = [target.evaluate(position + d)[0] - target.evaluate(position - d)[0] for d in nudges]
    assert_allclose(target.evaluate(position)[1], np.array(slopes) / 2e-6, atol=1e-4)

    mass = target.mass([position, start])
    whitening = np.linalg.cholesky([mass.velocity(row) for row in np.eye(len(start))])
    momenta = np.array([mass.momentum(rng) for _ in range(4000)]) @ whitening
    assert_allclose(np.cov(momenta.T), np.eye(len(start)), atol=0.08)


def test_the_sampler_matches_quadrature_on_two_cells():
    # Under a flat intercept, only the difference d of the two cells' fields is informed by theta.
    counts, prior = np.array([[19, 3]]), Hyperprior.weak((1, 2))
    lines = np.linspace(prior.centre - 3 * prior.sd, prior.centre + 3 * prior.sd, 91)
    log_variance, log_scale, d = np.meshgrid(*lines.T, np.linspace(-3, 7, 401), indexing="ij")
    correlation = 0.5 ** ((1 / ROUGH.range_of(np.exp(log_scale))) ** 0.51)
    spread = 2 * np.exp(log_variance) * (1 - correlation)
    log_p = 19 * d - 22 * np.log1p(np.exp(d)) - d**2 / (2 * spread) - np.log(spread) / 2
    sd, half_range = np.exp(log_variance / 2), ROUGH.range_of(np.exp(log_scale))
    log_p += np.log(sd / half_range) + np.log(0.05) * (sd / 1.5 + 0.5 / half_range)
    p = softmax(log_p)

    fit = lgcp.fit(
        counts, method="hmc", covariance=ROUGH, prior=PCPrior(0.5, 1.5), chains=2, draws=700
    )
    posterior = fit.to_arviz().posterior
    for draws, values in (
        (np.log(posterior["variance"]), log_variance),
        (np.log(ROUGH.scale_of(posterior["range"])), log_scale),
        (-np.diff(np.log(fit.sample(1400))), d),
    ):
        mean = np.sum(p * values)
        sd = np.sqrt(np.sum(p * (values - mean) ** 2))
        assert float(draws.mean()) == pytest.approx(mean, abs=0.25 * sd)
        assert float(draws.std()) == pytest.approx(sd, rel=0.2)
    share = np.sum(p / (1 + np.exp(-d)))
    assert_allclose(fit.intensity, [[22 * share, 22 * (1 - share)]], rtol=0.08)


def test_hmc_agrees_with_nested_laplace_and_arviz_reads_its_chains():
    counts, x, _ = simulate(0, (14, 16), intercept=0.5, variance=0.7, alpha=2.0)
    given = {"covariates": {"x": 100 + 10 * x}, "prior": lgcp.PCPrior(1.0, 3.0)}
    exact = lgcp.fit(counts, method="hmc", chains=2, draws=350, **given)
    nested = lgcp.fit(counts, method="inla", **given)
    assert exact.converged
    assert nested.converged
    errors = exact.coefficients["std_error"]
    assert ((nested.coefficients - exact.coefficients).abs().div(errors, axis=0) < 0.2).all(
        axis=None
    )
    assert_allclose(nested.parameters["lower"], exact.parameters["lower"], rtol=0.2)
    assert_allclose(nested.intensity, exact.intensity, rtol=0.1)
    assert np.median(abs(nested.quantile(0.9) / exact.quantile(0.9) - 1)) < 0.04
    theirs = arviz.summary(exact.to_arviz(), round_to=6).loc[exact.diagnostics.index]
    assert_allclose(theirs["mean"], exact.summary()["estimate"], atol=1e-5)
    assert "r_hat" in repr(exact)


def test_chains_too_short_to_trust_say_so():
    fit = lgcp.fit(simulate(0, (6, 6), intercept=1.0)[0], method="hmc", chains=2, draws=20)
    assert fit.status == "not_converged"
    assert any("worth only" in note for note in fit.notes)


@pytest.mark.parametrize(("memory", "shift"), [(0.0, 0.0), (0.9, 0.0), (0.5, 1.0), (-0.4, 0.0)])
def test_diagnostics_are_arviz_s(memory, shift):
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).standard_t(3, (4, 501)))
    draws[0] += shift
    assert r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), rel=1e-3)
    assert effective_size(draws) == pytest.approx(float(arviz.ess(draws)), rel=0.05)


def log_marginal(model, theta):
    """Laplace's, with its determinants."""
    mode, covariance = model.laplace(theta)
    eta = model.predictor @ mode
    fit = (
        model.y @ eta
        - model.exposure @ np.exp(eta)
        - mode @ model.joint_precision(theta) @ mode / 2
    )
    return (
        fit + (np.linalg.slogdet(model.precision(theta))[1] + np.linalg.slogdet(covariance)[1]) / 2
    )


@pytest.fixture(scope="module")
def small():
    counts, x, _ = simulate(3, (9, 10), variance=2.0, alpha=3.0)
    options = {"covariance": lgcp.PowerExponential(1.0)}
    return counts, x, options, dense.DenseModel(counts, np.ones(x.shape), [x], SLOPE_SD, options)


def test_the_method_laplace_maximises_the_marginal_likelihood(small):
    counts, x, options, model = small
    fit, prior = (
        lgcp.fit(counts, {"x": x}, method="laplace", probes=90, **options),
        Hyperprior.weak(x.shape),
    )
    theta = np.log([fit.variance, options["covariance"].scale_of(fit.range)])
    around = theta + 0.04 * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
    heights = [
        log_marginal(model, t) - np.sum(((t - prior.centre) / prior.sd) ** 2) / 2 for t in around
    ]
    assert np.argmax(heights) == 0


def test_nested_laplace_matches_a_fine_grid_of_determinants(small):
    counts, x, options, model = small
    fit = lgcp.fit(counts, {"x": x}, method="inla", prior=PCPrior(0.6, 2.0), probes=90, **options)
    sd, half_range = np.meshgrid(np.geomspace(0.4, 6, 22), np.geomspace(0.2, 50, 24))
    thetas = np.log([sd.ravel() ** 2, options["covariance"].scale_of(half_range.ravel())]).T
    log_p = np.reshape([log_marginal(model, theta) for theta in thetas], sd.shape)
    rate = -np.log(0.05)
    p = softmax(log_p + np.log(sd / half_range) - rate * (sd / 2.0 + 0.6 / half_range))
    for name, logs in (("variance", 2 * np.log(sd)), ("range", np.log(half_range))):
        values, density = fit.marginals[name].index.to_numpy(), fit.marginals[name].to_numpy()
        mean = np.trapezoid(np.log(values) * density, values)
        spread = np.sqrt(np.trapezoid((np.log(values) - mean) ** 2 * density, values))
        assert mean == pytest.approx(np.sum(p * logs), abs=0.1 * spread)
        assert spread == pytest.approx(np.sqrt(np.sum(p * (logs - mean) ** 2)), rel=0.1)


def test_vb_stands_where_the_published_sweeps_do_and_understates_variance():
    counts, _, _ = simulate(0, (24, 24), intercept=1.0, alpha=3.0)
    covariance = lgcp.PowerExponential(1.0)
    fit = lgcp.fit(counts, method="vb", covariance=covariance)
    assert fit.range == pytest.approx(lgcp.minimum_contrast(counts, covariance=covariance)["range"])

    q = np.linalg.inv(
        dense.stationary(counts.shape, 1.0, covariance.scale_of(fit.range), covariance)
    )
    y, mean, variance = counts.ravel(), fit.log_intensity.ravel(), fit.log_intensity_sd.ravel() ** 2
    mu, mu_sd = fit.coefficients.loc["intercept"]
    assert_allclose(y - np.exp(mean), q @ (mean - mu) / fit.variance, atol=0.02)
    assert np.median(variance * (np.exp(mean) + np.diag(q) / fit.variance)) == pytest.approx(
        1, abs=0.01
    )
    assert mu_sd**2 == pytest.approx(fit.variance / q.sum(), rel=0.5)
    rate = 1 + ((mean - mu) @ q @ (mean - mu) + mu_sd**2 * q.sum() + np.diag(q) @ variance) / 2
    assert fit.variance == pytest.approx(rate / (1 + len(y) / 2), rel=0.03)
    assert variance.mean() < np.mean(lgcp.fit(counts, covariance=covariance).log_intensity_sd ** 2)


def test_minimum_contrast_recovers_a_simulated_field_behind_a_trend_and_a_hole():
    field, x = (lgcp.simulate_field((200, 200), variance=0.8, range=r, seed=r) for r in (3, 20))
    counts = np.random.default_rng(0).poisson(np.exp(field + 0.5 * x - 1)).astype(float)
    counts[50:100, 80:150] = np.nan
    assert_allclose(lgcp.minimum_contrast(counts, {"x": x}), [0.8, 3], rtol=0.25)


@pytest.mark.parametrize("covariance", [lgcp.Matern(1.5), lgcp.PowerExponential(1.2)])
def test_gpboost_and_this_package_find_the_same_fit(covariance):
    counts, x, _ = simulate(0, (20, 22), intercept=1.5, alpha=3.0)
    counts[5:8, 5:9] = np.nan
    given = {"covariates": {"x": x}, "exposure": 3.0, "covariance": covariance}
    theirs = lgcp.fit(counts, method="vecchia", neighbours=20, **given)
    ours = lgcp.fit(counts, method="laplace", **given)
    assert theirs.converged
    assert_allclose([theirs.variance, theirs.range], [ours.variance, ours.range], rtol=0.2)
    assert_allclose(theirs.coefficients, ours.coefficients, rtol=0.25, atol=0.01)
    assert_allclose(
        (theirs.log_intensity - ours.log_intensity) / ours.log_intensity_sd, 0, atol=0.5
    )
    assert_allclose(theirs.log_intensity_sd, ours.log_intensity_sd, rtol=0.15)


def test_vecchia_without_its_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpboost", None)
    with pytest.raises(lgcp.InputError, match=r"\[vecchia\]"):
        lgcp.fit(np.ones((4, 4)), method="vecchia")


def test_woodbury_matches_dense_algebra():
    rng, s = np.random.default_rng(0), bisquares((9, 14), (2, 4))
    k = np.cov(rng.normal(size=(len(s), 40)))
    prior = BasisField((9, 14), s).prior(np.r_[np.log(0.3), k.ravel()])
    curvature, gradient = rng.exponential(size=126) * (rng.random(126) < 0.6), rng.normal(size=126)
    full, factor = s.T @ k @ s + 0.3 * np.eye(126), prior.factorise(curvature)
    posterior = np.linalg.inv(np.linalg.inv(full) + np.diag(curvature))
    z, qz = factor.solve(gradient)
    assert_allclose([z, full @ qz], [posterior @ gradient] * 2, atol=1e-10)
    assert_allclose(factor.variances(), np.diag(posterior))
    assert_allclose(factor.traces(), 0.3 * np.sum(curvature - curvature**2 * np.diag(posterior)))
    assert_allclose(np.cov(prior.draw(rng, 20_000).T), full, atol=0.1)


def test_random_effects_predict_unobserved_cells_and_mcmc_agrees():
    rng, shape = np.random.default_rng(0), (50, 50)
    smooth, x = (
        (rng.normal(size=29) @ bisquares(shape, (2, 5))).reshape(shape),
        rng.normal(size=shape),
    )
    eta = 2 + 0.3 * x + smooth + rng.normal(0, 0.1**0.5, shape)
    counts = np.where(rng.random(shape) < 0.5, rng.poisson(np.exp(eta)), np.nan)
    fit = lgcp.fit(counts, {"x": x}, method="sre", bases=(2, 5))
    assert fit.converged
    assert fit.parameters.loc["fine_variance", "estimate"] == pytest.approx(0.1, rel=0.2)
    assert fit.coefficients.loc["x", "estimate"] == pytest.approx(0.3, abs=0.04)
    covered = abs(fit.log_intensity - eta) < 1.96 * fit.log_intensity_sd
    assert 0.92 < covered[np.isnan(counts)].mean() < 0.97

    sampled = lgcp.fit(counts, {"x": x}, method="sre", bases=(2, 5), chains=2, draws=300)
    assert sampled.converged
    assert_allclose((sampled.log_intensity - fit.log_intensity) / fit.log_intensity_sd, 0, atol=0.3)
    assert np.mean(sampled.log_intensity_sd / fit.log_intensity_sd) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("method", ["laplace", "inla", "vb", "sre"])
@pytest.mark.parametrize("case", ["equal", "spike", "row", "islands"])
def test_awkward_patterns_give_finite_answers(method, case):
    counts = {"equal": np.full((8, 9), 5.0), "spike": np.zeros((12, 12))}.get(case)
    if case == "spike":
        counts[3, 4] = 100_000
    elif counts is None:
        counts = simulate(0, (1, 40) if case == "row" else (15, 15), intercept=1.0)[0]
        counts[:, 4:9] = np.nan
    fit = lgcp.fit(counts, method=method)
    assert fit.converged
    assert np.isfinite([fit.intensity, fit.log_intensity, fit.log_intensity_sd]).all()
    total = fit.intensity[~np.isnan(counts)].sum()
    assert total == pytest.approx(np.nansum(counts), rel=0.15 if method == "vb" else 0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 100}, "belong to method='hmc' or 'sre'"),
        ({"method": "hmc", "draws": 3}, "from 20"),
        ({"method": "hmc", "draws": 10**6}, "over the limit"),
        ({"method": "inla", "prior": (1, 2)}, "PCPrior"),
        ({"method": "sre", "bases": 29}, r"such as \(2, 5\)"),
        ({"method": "sre", "covariance": lgcp.Matern(1)}, "free covariance"),
        ({"method": "inla", "covariance": lgcp.SquaredExponential()}, "one range"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(lgcp.InputError, match=message):
        lgcp.fit(np.ones((10, 10)), **options)
