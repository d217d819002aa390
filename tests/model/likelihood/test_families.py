"""Likelihoods against SciPy's distributions, and whole fits against what was simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, ndtr

import lgcp_stream as lgcp
from lgcp_stream.model.likelihood.families import LIKELIHOODS
from tests.model.patterns import simulate

EXPOSURE, WEIGHT, DISPERSION = 2.0, 6.0, 0.4


def log_density(family, y, eta, dispersion=DISPERSION):
    mean = EXPOSURE * np.exp(eta)
    if family == "poisson":
        return stats.poisson.logpmf(y, mean)
    if family == "negative-binomial":
        return stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * mean))
    if family == "binomial":
        return stats.binom.logpmf(y, WEIGHT, mean / (1 + mean))
    return stats.gamma.logpdf(y, WEIGHT / dispersion, scale=mean * dispersion / WEIGHT)


def one_cell(family, y, dispersion=DISPERSION):
    return LIKELIHOODS[family](*np.array([[y], [EXPOSURE], [WEIGHT]], float), dispersion)


@pytest.mark.parametrize(
    ("family", "y", "mean", "variance"),
    [
        *(("poisson", *case) for case in [(0, -12, 9), (0, 3, 0.01), (0, -40, 150), (1, -6, 20)]),
        ("poisson", 100_000, 2, 4),
        ("negative-binomial", 0, -8, 16),
        ("negative-binomial", 300, -2, 3),
        ("binomial", 0, -1, 9),
        ("binomial", 6, -5, 2),
        ("gamma", 0.001, 3, 4),
        ("gamma", 50, -2, 0.1),
    ],
)
def test_tilted_moments_and_quantiles_match_a_fine_grid(family, y, mean, variance):
    eta = np.linspace(max(-150, mean - 40 * variance**0.5), 25, 400_001)
    log_likelihood = log_density(family, y, eta)
    log_p = log_likelihood - (eta - mean) ** 2 / (2 * variance)
    p = np.exp(log_p - log_p.max())
    p /= p.sum()
    offset, cavity = eta - p @ eta, np.array([[mean], [variance]], float)
    found, sd = one_cell(family, y).tilted(*cavity), np.sqrt(p @ offset**2)
    assert abs(found.mean - p @ eta) < 1e-3 * sd
    slope = np.gradient(log_likelihood.clip(min=-1e300), eta[1] - eta[0])
    expected = [sd**2, p @ np.exp(eta), p @ slope, -p @ (offset * slope)]
    assert_allclose(np.ravel(found[1:]), expected, rtol=3e-3, atol=1e-5 * y)

    scores = np.array([-3.0, -1, 0, 2, 4])
    quantiles = np.interp(ndtr(scores), np.cumsum(p) - p / 2, eta)
    assert_allclose(one_cell(family, y).quantiles(*cavity, scores)[:, 0], quantiles, atol=0.01 * sd)


@pytest.mark.parametrize("family", LIKELIHOODS)
def test_log_terms_and_their_derivatives_are_those_of_the_distribution(family):
    eta, h = np.linspace(-3, 2, 7)[:, None], 1e-3
    likelihood, (below, here, above) = (
        one_cell(family, 4),
        (log_density(family, 4, eta + k * h) for k in (-1, 0, 1)),
    )
    residual, curvature = likelihood.derivatives(eta)
    assert_allclose(residual, (above - below) / (2 * h), rtol=1e-4, atol=1e-5)
    assert_allclose(curvature, (2 * here - above - below) / h**2, rtol=1e-4)
    other = one_cell(family, 4, 1.3).log_terms(eta[::-1]) - likelihood.log_terms(eta)
    assert_allclose(other, log_density(family, 4, eta[::-1], 1.3) - here, atol=1e-9)


def observe(family, eta, weights, rng):
    """The observations, and their true means."""
    if family == "binomial":
        return rng.binomial(weights, expit(eta)), expit(eta)
    if family == "gamma":
        return rng.gamma(weights / DISPERSION, np.exp(eta) * DISPERSION / weights), np.exp(eta)
    intensity = np.exp(eta) * rng.gamma(1 / DISPERSION, DISPERSION, eta.shape)
    return rng.poisson(intensity), intensity


@pytest.mark.parametrize("method", ["slem", "ep"])
@pytest.mark.parametrize("family", ["negative-binomial", "binomial", "gamma"])
def test_simulated_parameters_are_recovered_with_weights_and_an_offset(family, method):
    _, x, eta = simulate(0, (50, 50), intercept=0.7)
    rng = np.random.default_rng(1)
    weights, offset = rng.integers(1, 9, x.shape), rng.normal(size=x.shape)
    values, truth = observe(family, eta + offset, weights, rng)
    values = np.where(rng.random(x.shape) < 0.9, values, np.nan)
    sized = {} if family == "negative-binomial" else {"weights": weights}
    fit = lgcp.fit(values, {"x": x}, family=family, offset=offset, method=method, **sized)
    assert fit.converged
    error = (fit.coefficients["estimate"] - [0.7, 0.6]) / fit.coefficients["std_error"]
    assert error.abs().max() < 3.5
    if family != "binomial":
        assert fit.parameters.loc["dispersion", "estimate"] == pytest.approx(DISPERSION, rel=0.15)
    lower, upper = fit.quantile([0.025, 0.975])
    assert 0.92 < np.mean((lower < truth) & (truth < upper)) < 0.975
    assert_allclose(fit.exceedance(upper), 0.025, atol=1e-6)
    assert fit.intensity.mean() == pytest.approx(truth.mean(), rel=0.05)
    draws = fit.sample(200)
    assert np.mean(draws < lower) == pytest.approx(0.025, abs=0.003)
    draws = logit(draws) if family == "binomial" else np.log(draws)
    assert np.mean((draws - fit.log_intensity) ** 2 / fit.log_intensity_sd**2) == pytest.approx(
        1, abs=0.03
    )


def test_poisson_counts_have_next_to_no_dispersion():
    counts, x, _ = simulate(0, (40, 40), intercept=1.0)
    wide, plain = (lgcp.fit(counts, {"x": x}, family=f) for f in ("negative-binomial", "poisson"))
    assert wide.parameters.loc["dispersion", "estimate"] < 0.03
    assert_allclose(wide.coefficients, plain.coefficients, rtol=0.05)


def test_a_negative_binomial_s_intensity_keeps_the_total_where_tails_are_long():
    counts = np.zeros((8, 20))
    counts[3, 4] = 100_000
    steep = np.exp(np.linspace(0, 20, 160)).reshape(8, 20)
    fit = lgcp.fit(counts, {"x": steep}, family="negative-binomial")
    total = fit.total(draws=100)
    assert total["lower"] < 100_000 < total["upper"] < 102_000
    assert total["estimate"] == pytest.approx(100_000, rel=1e-3)


TENS = np.full((5, 6), 10)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (TENS, {"family": "negative binomial"}, "Did you mean 'negative-binomial'"),
        (TENS, {"family": "binomial", "weights": 9}, "outnumber"),
        (TENS, {"family": "binomial", "exposure": 20}, "trials as weights"),
        (TENS, {"family": "binomial", "weights": 10}, "as many failures"),
        (0 * TENS, {"family": "gamma"}, "above 0"),
        (TENS, {"weights": 2}, "Use exposure"),
        (TENS, {"offset": np.inf}, "offset has 30 unusable"),
        (TENS, {"family": "gamma", "method": "vb"}, "only Poisson"),
    ],
)
def test_bad_input_is_explained(values, options, message):
    with pytest.raises(lgcp.InputError, match=message):
        lgcp.fit(values, **options)


def test_empty_cells_under_wide_cavities_match_a_fine_grid():
    rng = np.random.default_rng(0)
    variance, exposure = np.exp(rng.uniform(1, 6, 300)), np.exp(rng.normal(0, 3, 300))
    mean = rng.uniform(-5, 0.5, 300) * variance**0.5 - np.log(exposure)
    eta = mean + variance**0.5 * np.linspace(-9, 9, 6001)[:, None]
    mu = exposure * np.exp(eta)
    mass = np.exp(-mu - (eta - mean) ** 2 / (2 * variance))
    mass /= mass.sum(axis=0)
    centre = (mass * eta).sum(axis=0)
    found = LIKELIHOODS["poisson"](0 * mean, exposure, 1 + 0 * mean).tilted(mean, variance)
    assert_allclose((found.mean - centre) / variance**0.5, 0, atol=2e-3)
    assert_allclose(found.variance, (mass * (eta - centre) ** 2).sum(axis=0), rtol=5e-3)
    assert_allclose(found.gradient, -(mass * mu).sum(axis=0), rtol=5e-3)
