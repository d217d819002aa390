"""The pooled mean, its spread and its interval, on simulated slopes whose true mean is 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import lgcp_stream as lgcp
from benchmarks.simulated_slopes import simulated_slopes


def holding(pooled):
    return ((pooled.lower < 0) & (pooled.upper > 0)).mean()


@pytest.mark.parametrize("spread", [0.7, 30])
def test_each_group_has_the_mean_and_spread_that_solve_paule_and_mandel_s_equation(spread):
    results = simulated_slopes(40, 3, spread=spread, memory=(0, 0))
    pooled = lgcp.pool_coefficients(results, "trial")
    for trial, hours in results.groupby("trial"):
        y, se = hours.coefficient_per_unit.values[:, 0], hours.coefficient_per_unit_se.values[:, 0]

        def mean(tau, y=y, se=se):
            return np.average(y, weights=1 / (se**2 + tau**2))

        tau = brentq(lambda t, y=y, se=se: ((y - mean(t)) ** 2 / (se**2 + t**2)).sum() - 39, 0, 99)
        assert_allclose(pooled.loc[trial, ["estimate", "spread"]].tolist(), [mean(tau), tau], 1e-4)


@pytest.mark.parametrize(
    ("hours", "across", "memory"),
    [(72, 0, (0.7, 0.5)), (500, 0, (0.9, 0.9)), (500, 0, (0, 0)), (24, 4, (0.7, 0.5))],
)
def test_intervals_hold_the_truth_and_are_not_twice_as_wide_as_they_must_be(hours, across, memory):
    results = simulated_slopes(hours, 300, memory=memory, across=across)
    pooled = lgcp.pool_coefficients(results, "trial")
    assert holding(pooled) > 0.92
    assert (pooled.upper - pooled.estimate).median() < 1.7 * pooled.estimate.abs().quantile(0.95)


def test_the_level_sets_the_share_that_hold_it():
    pooled = lgcp.pool_coefficients(simulated_slopes(500, 300), "trial", level=0.5)
    assert holding(pooled) == pytest.approx(0.53, abs=0.07)


def test_hours_far_apart_count_for_more_than_neighbours():
    results = simulated_slopes(24 * 30, 50, memory=(0.9, 0.9))
    neighbours, apart = (
        lgcp.pool_coefficients(results.isel(time=chosen), "trial").std_error.median()
        for chosen in (results.elapsed < 30, results.elapsed % 24 == 0)
    )
    assert neighbours > 2 * apart


def test_hours_that_agree_are_no_better_than_independent_ones_and_those_of_a_storm_than_one():
    results = simulated_slopes(100)
    results.coefficient_per_unit[:], results.coefficient_per_unit_se[:] = 3, 2
    for hours, error in {1: 2, 4: 2, 100: 0.2}.items():
        row = lgcp.pool_coefficients(results.head(time=hours)).iloc[0]
        assert_allclose(
            [row.estimate, row.std_error, row.upper], [3, error, 3 + 1.96 * error], 1e-4
        )
        assert_allclose(row.spread, 0 if hours > 1 else np.nan)


def test_a_day_that_drifts_is_known_no_worse_than_one_of_its_hours():
    results = simulated_slopes(24)
    results.coefficient_per_unit[:, 0], results.coefficient_per_unit_se[:] = np.arange(24), 1
    row = lgcp.pool_coefficients(results).iloc[0]
    assert_allclose([row.estimate, row.std_error], [11.5, np.arange(24).std(ddof=1)], 1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_and_the_order_of_hours_and_tiles_do_not_matter(scale):
    results, columns = simulated_slopes(60, across=3), ["estimate", "lower", "upper", "spread"]
    rng = np.random.default_rng(0)
    other = results.isel(time=rng.permutation(60), tile=rng.permutation(9))
    for name in ("coefficient_per_unit", "coefficient_per_unit_se"):
        other[name] = scale * other[name]
    first, second = (lgcp.pool_coefficients(each)[columns] for each in (results, other))
    assert_allclose(second, scale * first, rtol=1e-6)


def test_the_note_says_when_precise_fits_differ_from_the_others():
    results = simulated_slopes(2000, 20)
    assert (lgcp.pool_coefficients(results, "trial").note == "").mean() >= 0.9
    results["coefficient_per_unit"] += 2 * (results.coefficient_per_unit_se < 1)
    notes = lgcp.pool_coefficients(results, "trial").note
    assert notes.str.contains(r"have slopes [12]\.?\d? per unit above").all()
