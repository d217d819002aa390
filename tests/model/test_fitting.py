import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.model.fields.covariance import QuasiMatern
from lgcp_stream.model.fields.hyperprior import WarmStart
from lgcp_stream.model.inference import theta_search
from lgcp_stream.simulate.reference_field import gaussian_field
from tests.model.patterns import simulate
from tests.support import DATA, needs_data


def test_fit_recovers_simulated_parameters():
    counts, x, log_intensity = simulate(0, (90, 110), intercept=1.0)
    fit = lgcp.fit(counts, {"x": x})
    error = (fit.coefficients["estimate"] - [1.0, 0.6]) / fit.coefficients["std_error"]
    assert error.abs().max() < 3
    assert fit.variance == pytest.approx(1.0, rel=0.2)
    assert fit.range == pytest.approx(QuasiMatern().range_of(5.0), rel=0.15)
    covered = np.abs(fit.log_intensity - log_intensity) < 1.96 * fit.log_intensity_sd
    assert 0.93 < covered.mean() < 0.97


def test_a_storm_at_one_edge_does_not_leak_to_the_other():
    counts = np.zeros((40, 40))
    counts[17:23, :3] = 30
    open_, wrapped = lgcp.fit(counts).intensity, lgcp.fit(counts, boundary="periodic")
    # An edge has fewer empty neighbours, and so a higher mean; but no higher than any other edge.
    assert open_[20, -1] < 1.5 * open_[0, 30] < 0.001 * open_[20, 3] < wrapped.intensity[20, -1]


@pytest.mark.parametrize(
    ("variance", "half_range"), [(0.01, 1.0), (40.0, 0.8), (5.0, 60.0), (1e9, 1e9)]
)
def test_the_answer_does_not_depend_on_the_start(variance, half_range):
    counts, x, _ = simulate(1, intercept=-1.5, variance=3.0)
    cold = lgcp.fit(counts, {"x": x})
    warm = lgcp.fit(counts, {"x": x}, start=WarmStart(variance, half_range))
    shift = (warm.coefficients["estimate"] - cold.coefficients["estimate"]).abs()
    assert (shift < 0.05 * cold.coefficients["std_error"]).all()
    assert_allclose(warm.intensity, cold.intensity, rtol=0.02)


@pytest.mark.parametrize("method", ["ep", "laplace"])
@pytest.mark.parametrize("change", [0.7, 0.9, 1.3])
def test_the_ridge_is_followed_from_a_nearby_start(change, method):
    counts, x, _ = simulate(0, (60, 60), intercept=-9, variance=20.0, alpha=4.0)
    cold = lgcp.fit(counts, {"x": x}, method=method)
    start = WarmStart(cold.variance * change, cold.range * change**0.5)
    shift = lgcp.fit(counts, {"x": x}, method=method, start=start).coefficients - cold.coefficients
    assert (shift["estimate"].abs() < 0.1 * cold.coefficients["std_error"]).all()


@pytest.mark.parametrize("change", [(1.1, 1.15), (0.95, 0.85), (0.95, 1.1), (1.05, 0.9)])
def test_reaching_the_ridge_from_its_side_is_not_arrival(change):
    counts, x, _ = simulate(3, (50, 50), intercept=-15, variance=50.0, alpha=6.0)
    cold = lgcp.fit(counts, {"x": x}, method="ep")
    start = WarmStart(*np.multiply(change, [cold.variance, cold.range]))
    shift = lgcp.fit(counts, {"x": x}, method="ep", start=start).coefficients - cold.coefficients
    assert (shift["estimate"].abs() < 0.1 * cold.coefficients["std_error"]).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_start_that_is_nearly_right_gives_the_cold_answer(seed):
    counts, x, _ = simulate(seed, (60, 60), intercept=-7, variance=14.0, alpha=3.0)
    cold = lgcp.fit(counts, {"x": x})
    off = np.exp(np.random.default_rng(seed).normal(0, 0.03, 2))
    warm = lgcp.fit(counts, {"x": x}, start=WarmStart(*off * [cold.variance, cold.range]))
    shift = (warm.coefficients - cold.coefficients)["estimate"]
    assert (shift.abs() < 0.07 * cold.coefficients["std_error"]).all()
    assert warm.iterations <= 3


def test_a_warm_start_saves_iterations():
    counts, x, _ = simulate(1, variance=3.0)
    cold = lgcp.fit(counts, {"x": x})
    assert lgcp.fit(counts, {"x": x}, start=cold).iterations < cold.iterations - 1


def test_units_of_covariates_and_exposure_only_rescale_the_answer():
    counts, x, _ = simulate(2)
    plain = lgcp.fit(counts, {"x": x})
    scaled = lgcp.fit(counts, {"x": 5e6 + 1e4 * x}, exposure=64.0)
    intercept, slope = plain.coefficients["estimate"]
    assert_allclose(
        scaled.coefficients["estimate"], [intercept - np.log(64) - 500 * slope, slope / 1e4]
    )
    assert_allclose(scaled.intensity * 64, plain.intensity, rtol=1e-6)


def test_nan_counts_masks_and_zero_exposure_all_mean_unobserved():
    counts, _, _ = simulate(2)
    hidden = np.zeros(counts.shape, bool)
    hidden[5:15, 5:15] = True
    by_nan = lgcp.fit(np.where(hidden, np.nan, counts))
    assert_allclose(lgcp.fit(counts, exposure=~hidden).intensity, by_nan.intensity)
    assert_allclose(
        lgcp.fit(np.ma.array(counts.astype(int), mask=hidden)).intensity, by_nan.intensity
    )
    assert by_nan.log_intensity_sd[10, 10] > 1.5 * np.median(by_nan.log_intensity_sd[~hidden])


def test_labelled_input_is_matched_by_label_and_gives_labelled_output():
    counts, x, _ = simulate(2, (20, 20))
    coords = {"y": np.arange(20), "x": 8 * np.arange(20)}
    turned = xr.DataArray(x, coords).isel(y=slice(None, None, -1)).T
    fit = lgcp.fit(xr.DataArray(counts, coords), {"x": turned})
    xr.testing.assert_allclose(
        fit.intensity, xr.DataArray(lgcp.fit(counts, {"x": x}).intensity, coords)
    )


@pytest.mark.parametrize(
    ("events", "status"), [(0, "no_events"), (1, "few_events"), (6, "few_events")]
)
def test_too_few_events_give_a_finite_map_and_no_start(events, status):
    busy, x, _ = simulate(2)
    counts = np.zeros(busy.shape)
    counts[10, 10] = events
    fit = lgcp.fit(counts, {"x": x}, exposure=64.0)
    assert fit.status == status
    assert "variance and range" in fit.notes[0]
    assert np.isnan([fit.variance, fit.range, fit.coefficients.loc["x", "estimate"]]).all()
    assert np.isfinite([fit.intensity, fit.log_intensity, fit.log_intensity_sd]).all()
    assert fit.intensity.sum() * 64 == pytest.approx(events or 0.5, rel=0.01)
    assert_allclose(lgcp.fit(busy, start=fit).intensity, lgcp.fit(busy).intensity)


def test_a_constant_covariate_has_no_slope_and_changes_nothing():
    counts, x, _ = simulate(2)
    fit = lgcp.fit(counts, {"sea": np.zeros_like(x), "x": x})
    assert fit.coefficients.loc["sea"].isna().all()
    assert_allclose(fit.coefficients.drop("sea"), lgcp.fit(counts, {"x": x}).coefficients)


@pytest.mark.parametrize(("sign", "end"), [(1, "above its lowest"), (-1, "below its highest")])
def test_a_slope_that_only_its_prior_bounds_is_pointed_out(sign, end):
    counts, x, _ = simulate(2)
    island = np.zeros_like(x)
    island[:3, :3], counts[:3, :3] = sign * np.abs(x[:3, :3]), 0
    (note,) = lgcp.fit(counts, {"island": island, "x": x}).notes
    assert note.startswith(f"island has no events {end} value")


def test_a_fit_that_runs_out_of_iterations_says_so(monkeypatch):
    monkeypatch.setattr(theta_search, "MAX_ITERATIONS", 1)
    fit = lgcp.fit(simulate(2, variance=4.0)[0])
    assert (fit.converged, fit.status) == (False, "not_converged")
    assert "did not converge" in fit.notes[0]


@pytest.mark.parametrize("options", [{}, {"method": "ep"}, {"solver": "fft", "probes": 8}], ids=str)
@pytest.mark.parametrize("seed", range(30))
def test_awkward_patterns_converge_and_keep_their_total(seed, options):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 5, 25]), rng.choice([20, 35])
    field = gaussian_field(rng, shape, rng.choice([0, 0.1, 4, 16]), rng.choice([0.3, 3, 20]))
    skewed = np.exp(gaussian_field(rng, shape, 2.0, 4.0))
    weight = np.exp(field - field.max()) * skewed ** rng.normal()
    counts = rng.poisson(weight / weight.sum() * rng.choice([15, 300, 1e6])).astype(float)
    if seed % 5 == 0:
        counts[0, 3] = 100_000
    elif seed % 5 == 1:
        counts[:] = rng.choice([1, 1000])
    elif seed % 5 == 2:
        counts[:, 4:8] = counts[:, 12:17] = counts[1::4] = np.nan
        counts[0, 0] += 1
    fit = lgcp.fit(counts, {"x": skewed}, **options)
    assert fit.converged
    assert np.isfinite([fit.intensity, fit.log_intensity, fit.log_intensity_sd]).all()
    assert fit.intensity[~np.isnan(counts)].sum() == pytest.approx(np.nansum(counts), rel=0.01)


ONES = np.ones((4, 5))
RAMP = np.arange(20.0).reshape(4, 5)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (np.ones(5), {}, "2-D"),
        (-ONES, {}, "first being -1 at row 0, column 0"),
        (ONES / 2, {}, "whole"),
        (ONES * np.nan, {}, "No cell is observed"),
        ([["a"]], {}, "not numeric"),
        (np.broadcast_to(0, (2000, 2000)), {}, "limit"),
        (ONES, {"exposure": -1}, "Exposure must be"),
        (ONES, {"covariates": {"x": ONES.T}}, r"'x' has shape \(5, 4\)"),
        (ONES, {"covariates": {"x": np.where(RAMP == 7, np.nan, RAMP)}}, "row 1, column 2"),
        (ONES, {"covariates": {"a": RAMP, "b": 3 - 2 * RAMP}}, "'b' is collinear"),
        (ONES, {"covariates": {"intercept": RAMP}}, "intercept already"),
        (ONES, {"start": 3}, "earlier fit"),
        (ONES, {"covariance": "matern"}, r"lgcp.Matern\(smoothness\)"),
        (ONES, {"probes": 0}, "whole number"),
        (ONES, {"solver": "sparse", "covariance": lgcp.Matern(2)}, "Use solver='fft'"),
        (ONES, {"boundary": "periodic", "covariance": lgcp.Matern(2)}, "default covariance"),
        (ONES, {"beta_update": "fixed"}, "belong to method='slem-plain'"),
        (ONES, {"method": "slem-plain", "neighbourhood": 4}, "odd number"),
        (ONES, {"method": "slem-plain", "boundary": "open"}, "is periodic"),
        (ONES, {"method": "slen"}, "Did you mean 'slem'"),
    ],
)
def test_bad_input_is_explained(counts, options, message):
    with pytest.raises(lgcp.InputError, match=message):
        lgcp.fit(counts, **options)


@needs_data
@pytest.mark.parametrize("method", ["slem", "ep"])
@pytest.mark.parametrize(
    ("hour", "best_rival"), [("gulf-22", -574.3), ("brazil-19", -2360.8), ("gulf-20", -467.0)]
)
def test_real_hours_outscore_the_published_recipe_and_a_tuned_smoother(hour, best_rival, method):
    data = np.load(DATA / "hours" / f"{hour}.npz")
    fit = lgcp.fit(data["train"], {"elevation": data["elevation"]}, exposure=64.0, method=method)
    assert fit.converged
    assert fit.log_score(data["test"]) > best_rival
    assert fit.intensity.sum() * 64 == pytest.approx(data["train"].sum(), rel=0.002)
