"""The default fit's intervals, against sums over theta and against the slope of the mean."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.model.fields.hyperprior import Parameters
from lgcp_stream.model.inference.coefficient_errors import beta_covariance
from lgcp_stream.model.inference.expectation_propagation import propagate
from lgcp_stream.model.inference.mode import find_mode, initial_approximation
from lgcp_stream.model.inputs.observations import check_inputs
from lgcp_stream.model.inputs.options import Options
from lgcp_stream.model.methods.task import Task
from tests.model.patterns import simulate


@pytest.fixture(scope="module")
def storms():
    """Simulated, and as sparse as lightning, with a smooth covariate."""
    counts = simulate(4, (60, 60), intercept=-14, variance=50.0, alpha=8.0)[0]
    x = lgcp.simulate_field(counts.shape, range=12)
    return counts, {"x": (x - x.mean()) / x.std()}


def test_intervals_are_those_of_a_sum_over_theta(storms, monkeypatch):
    weak = Parameters.hyperprior
    monkeypatch.setattr(Parameters, "hyperprior", lambda self, penalty=None: weak(self))
    quick, summed = (lgcp.fit(*storms, method=method) for method in ("laplace", "inla"))
    assert_allclose(quick.coefficients["std_error"], summed.coefficients["std_error"], rtol=0.2)
    ends, true_ends = (np.log(fit.parameters[["lower", "upper"]]) for fit in (quick, summed))
    width = true_ends["upper"] - true_ends["lower"]
    assert ((ends - true_ends).abs().max(axis=1) < 0.1 * width).all()


def test_at_one_theta_the_covariance_is_the_slope_of_the_mean_under_a_tilt(storms):
    """Moving the centre of a slope's prior by d moves its mean by d x variance x the ridge."""
    counts, covariates = storms

    def posterior(centre):
        data = check_inputs(counts, covariates, np.exp(centre * covariates["x"]))
        problem = replace(
            Task(data, Options(solver="sparse")).problem(), beta_precision=np.array([0, 0.1])
        )
        start = initial_approximation(problem, problem.field.prior(np.log([50.0, 8.0])))
        return propagate(find_mode(start, 0.1), 0.02)

    slope = (posterior(2.0).latent.beta[1] - posterior(-2.0).latent.beta[1]) / 4 + 1
    centred = posterior(0.0)
    assert beta_covariance(centred)[1, 1] == pytest.approx(slope / 0.1, rel=0.02)
    assert centred.gaussian.beta_covariance[1, 1] < 0.97 * slope / 0.1


def test_every_parameter_of_a_stack_has_an_interval_and_the_table_has_its_unit():
    field = lgcp.simulate_field((3, 14, 14), range=(2, 4), covariance=lgcp.SquaredExponential())
    counts = np.random.default_rng(0).poisson(np.exp(1 + field))
    fit = lgcp.fit(counts, covariance=lgcp.SquaredExponential())
    table = fit.parameters
    assert list(table.index) == ["variance", "range", "range_y", "range_x", "time_range"]
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert table.loc["range_y", "upper"] < table.loc["range_x", "lower"]
    assert "range_x (cells)" in repr(fit)


def test_the_noise_of_few_probes_is_pointed_out_and_lies_within_its_bound(storms):
    exact, noisy = lgcp.fit(*storms), lgcp.fit(*storms, probes=2)
    assert not exact.notes
    (bound,) = re.findall(r"variance out by a factor of ([\d.]+),.* probes=8", noisy.notes[0])
    assert 1 / float(bound) < noisy.variance / exact.variance < float(bound) < 10


def test_slem_says_that_its_intervals_are_too_narrow_and_the_default_does_not(storms):
    slem, default = lgcp.fit(*storms, method="slem"), lgcp.fit(*storms)
    assert "too narrow" in repr(slem)
    assert "too narrow" in slem._repr_html_()
    assert "too narrow" not in repr(default)
    assert (slem.coefficients["std_error"] < 0.7 * default.coefficients["std_error"]).all()
