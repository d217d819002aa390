"""The adaptive solver against geometry, and against the exact solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter, laplace

import lgcp_stream as lgcp
from lgcp_stream.model.fields.sparse.adaptive import AdaptiveField
from lgcp_stream.model.fields.sparse.grading import GradedMesh
from lgcp_stream.model.inputs.options import Options
from tests.model.patterns import simulate
from tests.support import DATA, needs_data


@pytest.mark.parametrize("seed", range(8))
def test_any_grading_is_a_triangulation_that_is_the_grid_near_events(seed):
    rng = np.random.default_rng(seed)
    events = rng.random(rng.integers(1, 150, 2)) < [0, 0.001, 0.01, 1][seed % 4]
    grading = GradedMesh.around(events)
    area, laplacian = grading.finite_elements()
    assert area.sum() == np.prod(np.array(grading.kept.shape) - 1)

    row, column = np.indices(grading.kept.shape)
    plane = 3.0 + 2 * row - 5 * column
    field = AdaptiveField.on(grading)
    assert_allclose(field.to_cells(plane[grading.kept]), plane[grading.inside].ravel(), atol=1e-9)
    interior = np.pad(np.ones(np.array(plane.shape) - 2, bool), 1)[grading.kept]
    assert_allclose((laplacian @ plane[grading.kept])[interior], 0, atol=1e-9)

    noise, on_events = rng.normal(size=plane.shape), np.zeros_like(grading.kept)
    on_events[grading.inside] = events
    assert grading.kept[on_events].all()
    on_events = on_events[grading.kept]
    assert (area[on_events] == 1).all()
    stencil = -laplace(noise)[grading.inside][events]
    assert_allclose((laplacian @ noise[grading.kept])[on_events], stencil, atol=1e-9)


def test_it_is_chosen_where_events_are_few_and_the_method_suits():
    few = np.zeros((200, 200), bool)
    few[50, 50] = True
    assert isinstance(Options().field_on(few.shape, few), AdaptiveField)
    for options, events in (({}, ~few), ({"method": "inla"}, few), ({"solver": "sparse"}, few)):
        assert not isinstance(Options(**options).field_on(few.shape, events), AdaptiveField)


def assert_near_the_exact_fit(train, test, covariates, solver="adaptive", method="laplace"):
    quick, exact = (
        lgcp.fit(train, covariates, solver=name, method=method) for name in (solver, "sparse")
    )
    assert quick.converged
    errors = exact.coefficients["std_error"]
    gaps = (quick.coefficients - exact.coefficients)["estimate"].abs() / errors
    assert (gaps < [0.3] + [0.1] * len(covariates)).all()
    assert_allclose(quick.coefficients["std_error"], errors, rtol=0.05)
    assert quick.log_score(test) == pytest.approx(exact.log_score(test), abs=1)
    assert quick.intensity.sum() == pytest.approx(exact.intensity.sum(), rel=0.01)
    # No facet shows: from cell to cell, each map's error changes by a small part of the sd.
    for name, most in (("log_intensity", 0.2), ("log_intensity_sd", 0.06)):
        error = (getattr(quick, name) - getattr(exact, name)) / exact.log_intensity_sd
        assert np.abs(np.diff(error)).max() < most


def like_cloud_tops(counts):
    """Simulated: cold about the storms, and rough down to the cell."""
    noise = np.random.default_rng(0).normal(size=counts.shape)
    rough = 15 * gaussian_filter(noise, 5) + 0.5 * noise
    return rough - 0.5 * np.log(gaussian_filter(counts.astype(float), 4) + 0.02)


@needs_data
@pytest.mark.parametrize("name", ["gulf-20", "gulf-22", "brazil-19"])
def test_real_hours_with_a_rough_covariate(name):
    with np.load(DATA / "hours" / f"{name}.npz") as hour:
        covariates = {"elevation": hour["elevation"], "cloud": like_cloud_tops(hour["train"])}
        assert_near_the_exact_fit(hour["train"], hour["test"], covariates)


@pytest.mark.parametrize(
    ("intercept", "variance", "alpha"), [(-13, 40, 10), (-5, 1, 20), (2, 1, 5)]
)
def test_simulated_counts_from_sparse_to_dense(intercept, variance, alpha):
    counts, x, _ = simulate(1, (110, 90), intercept, variance, alpha)
    counts[:25, :40] = np.nan
    assert_near_the_exact_fit(*lgcp.split_counts(counts), {"x": x})


@pytest.mark.parametrize(
    ("alpha", "solver", "method"),
    [(1.5, None, "laplace"), (2.5, "adaptive", "laplace"), (2.5, "adaptive", "slem")],
)
def test_a_range_too_short_for_the_nodes_gets_closer_ones(alpha, solver, method):
    counts, x, _ = simulate(1, (125, 125), -11, 12, alpha)
    assert Options().field_on(counts.shape, counts > 0).is_too_coarse(np.log([12, alpha]))
    assert_near_the_exact_fit(counts, 0 * counts, {"x": x}, solver, method)


def test_no_echo_from_the_boundary_raises_the_variance_at_a_long_range():
    events = np.zeros((40, 40), bool)
    events[0, 0] = True
    field = AdaptiveField.on(GradedMesh.around(events))
    factor = field.prior(np.log([2.0, 60.0])).factorise(np.zeros(events.size))
    assert_allclose(factor.variances(), 2.0, rtol=0.05)


def test_draws_between_the_nodes_have_each_cell_s_whole_variance():
    counts = np.zeros((140, 140))
    counts[8:11, 8:11] = np.random.default_rng(0).poisson(
        np.exp(3 * np.arange(9).reshape(3, 3) % 4)
    )
    fit = lgcp.fit(counts, solver="adaptive")
    scores = (np.log(fit.sample(60)) - fit.log_intensity) / fit.log_intensity_sd
    assert scores.std() == pytest.approx(1, abs=0.1)
