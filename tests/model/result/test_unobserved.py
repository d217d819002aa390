"""Cells that nobody watched get a prediction of a believable size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from tests.model.patterns import simulate
from tests.support import DATA, needs_data

STRIP = np.s_[..., :8]


@pytest.fixture(scope="module")
def storms():
    """Simulated, with a covariate that goes far beyond what is seen in the hidden strip."""
    field = np.minimum(lgcp.simulate_field((36, 44), variance=50, range=4, seed=2) - 9, 5)
    height = np.broadcast_to(np.r_[np.full(8, 30.0), np.linspace(1, 0, 36)], field.shape)
    counts = np.random.default_rng(0).poisson(np.exp(field + height.clip(max=1))).astype(float)
    counts[STRIP] = np.nan
    return counts, {"height": height}


def assert_believable(fit, counts, exposure=1.0):
    hidden = np.isnan(counts)
    assert 0 < exposure * fit.intensity[hidden].mean() < 10 * np.nanmean(counts)
    assert exposure * fit.intensity[hidden].max() < np.nanmax(counts)
    assert "unobserved cells is a prediction" in repr(fit)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("laplace", "slem", "ep", "inla", "vb", "sre", "vecchia")),
        pytest.param({"method": "hmc", "chains": 1, "draws": 20}, marks=pytest.mark.long),
        {"family": "negative-binomial"},
        {"solver": "fft"},
    ],
    ids=str,
)
def test_by_every_method(storms, options):
    assert_believable(lgcp.fit(*storms, **options), storms[0])


@needs_data
@pytest.mark.parametrize("name", ["gulf-20", "gulf-22", "brazil-19"])
@pytest.mark.parametrize("strip", [np.s_[:, :20], np.s_[50:75], np.s_[-30:]], ids=["W", "mid", "N"])
def test_in_real_hours(name, strip):
    with np.load(DATA / "hours" / f"{name}.npz") as hour:
        counts = hour["train"].astype(float)
        counts[strip] = np.nan
        fit = lgcp.fit(counts, {"elevation": hour["elevation"]}, exposure=64.0)
    assert_believable(fit, counts, 64.0)
    assert 64 * fit.intensity[strip].mean() > np.nanmean(counts) / 10


def test_in_a_missing_hour_of_a_stack(storms):
    hour = storms[0][:20, 20:]
    stack = np.array([hour, np.nan * hour, np.roll(hour, 2, axis=1)])
    assert_believable(lgcp.fit(stack), stack)


def test_a_sliver_of_exposure_is_as_good_as_none(storms):
    counts, covariates = storms
    slivers = lgcp.fit(np.nan_to_num(counts), covariates, exposure=np.where(counts >= 0, 1, 1e-9))
    assert_believable(slivers, counts)


def test_quantiles_draws_and_totals_tell_the_same_story(storms):
    fit, hidden = lgcp.fit(*storms), np.isnan(storms[0])
    # The mean is carried by the top thousandth, so the levels crowd towards 1.
    above = np.geomspace(1 - 1e-6, 1e-7, 1500)
    quantiles = fit.quantile(1 - above)[:, hidden]
    assert_allclose(-np.trapezoid(quantiles, above, axis=0), fit.intensity[hidden], rtol=0.1)
    ceiling = quantiles.max()
    assert ceiling < 2 * np.nanmax(storms[0])
    assert fit.exceedance(1.1 * ceiling)[hidden].max() < 1e-5
    draws = fit.sample(4000)[:, hidden]
    assert draws.max() < 1.01 * ceiling
    total, sums = fit.total(hidden, exposure=1.0, level=0.8), draws.sum(axis=1)
    assert total["estimate"] == pytest.approx(sums.mean(), abs=3 * sums.std() / len(sums) ** 0.5)
    assert np.mean((total["lower"] < sums) & (sums < total["upper"])) == pytest.approx(0.8, 0.1)


def test_a_mild_field_keeps_its_log_normal_mean_and_its_trend():
    counts, _, _ = simulate(0, (30, 40), intercept=0.5, variance=0.3)
    east = np.broadcast_to(np.linspace(-2, 3, 40), counts.shape)
    counts = np.random.default_rng(0).poisson(counts.mean() * np.exp(east)).astype(float)
    counts[:, 28:] = np.nan
    fit = lgcp.fit(counts, {"east": east})
    lognormal = np.exp(fit.log_intensity + fit.log_intensity_sd**2 / 2)
    assert_allclose(fit.intensity[:, 28:], lognormal[:, 28:])
    assert fit.intensity[:, -1].mean() == pytest.approx(
        np.exp(1.5) * np.nanmean(counts[:, 27]), 0.3
    )
    assert fit.notes == ()
