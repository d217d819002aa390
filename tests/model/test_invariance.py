"""No answer depends on the order of rows, on units, or on how covariates are combined."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgcp_stream as lgcp

rng = np.random.default_rng(0)
X = lgcp.simulate_field((20, 24), range=2, seed=1)
FIELD = lgcp.simulate_field((20, 24), variance=0.3, seed=2)
EXPOSURE = rng.uniform(0.5, 2, X.shape)
COUNTS = rng.poisson(EXPOSURE * np.exp(1 + 0.5 * X - 0.4 * X**2 + FIELD))


def labelled(values):
    return xr.DataArray(values, {"y": 0.1 * np.arange(20), "x": 5.0 + np.arange(24)})


@pytest.mark.parametrize(
    "reorder",
    [
        lambda grid: grid[::-1].T,
        lambda grid: grid[rng.permutation(20)],
        lambda grid: grid[::-1].assign_coords(y=grid.y[::-1].astype("float32")),
        lambda grid: grid[::-1].rename(y="lat", x="lon"),
        lambda grid: grid.reindex(x=np.arange(40.0)).expand_dims(band=[1]),
    ],
)
def test_labelled_inputs_are_aligned_by_their_coordinates(reorder):
    x, exposure = (reorder(labelled(values)) for values in (X, EXPOSURE))
    aligned = lgcp.fit(labelled(COUNTS), {"x": x}, exposure=exposure)
    assert_allclose(aligned.summary(), lgcp.fit(COUNTS, {"x": X}, exposure=EXPOSURE).summary())


def test_inputs_that_cannot_be_aligned_are_refused():
    counts, x = labelled(COUNTS), labelled(X)
    for arguments, options, cause in [
        ((counts, {"x": x.assign_coords(y=x.y + 0.05)}), {}, "no single value at y"),
        ((counts, {"x": x.rename(y="a", x="b").assign_coords(a=np.arange(20))}), {}, "Rename"),
        ((COUNTS, {"x": x}), {"exposure": labelled(EXPOSURE)[::-1]}, "different orders"),
        ((counts[rng.permutation(20)], {"x": x}), {}, "sortby"),
    ]:
        with pytest.raises(lgcp.InputError, match=cause):
            lgcp.fit(*arguments, **options)


@pytest.mark.parametrize("shift", [60, 300])
def test_a_curvature_does_not_depend_on_the_covariates_origin(shift):
    centred, shifted = (lgcp.fit(COUNTS, {"x": x, "square": x**2}) for x in (X, X + shift))
    assert_allclose(*(fit.coefficients.loc["square"] for fit in (centred, shifted)), rtol=2e-3)
    assert shifted.coefficients.loc["square", "estimate"] == pytest.approx(-0.4, abs=0.1)


def test_collinear_covariates_are_named():
    with pytest.raises(lgcp.InputError, match="'fahrenheit' is collinear"):
        lgcp.fit(COUNTS, {"celsius": X, "fahrenheit": 32 + 1.8 * X})
    rounded = lgcp.fit(COUNTS, {"celsius": X, "fahrenheit": (32 + 1.8 * X).round(3)})
    assert "fahrenheit is nearly collinear" in rounded.notes[0]


@pytest.mark.parametrize("unit", [1e-15, 1e15])
@pytest.mark.parametrize("family", ["gamma", "poisson", "negative-binomial"])
def test_no_answer_depends_on_units(family, unit):
    values = np.random.default_rng(3).gamma(3, np.exp(0.5 * X + FIELD))

    def fit(unit):
        if family == "gamma":
            return lgcp.fit(values * unit, {"x": X * unit}, family=family)
        return lgcp.fit(COUNTS, {"x": X * unit}, exposure=1 / unit, family=family)

    plain, scaled = fit(1), fit(unit)
    expected = plain.coefficients.to_numpy() / [[1], [unit]] + [[np.log(unit), 0], [0, 0]]
    assert_allclose(scaled.coefficients, expected, rtol=2e-3)
    assert_allclose(scaled.parameters, plain.parameters, rtol=1e-2)
    assert_allclose(scaled.intensity / unit, plain.intensity, rtol=1e-2)
    assert_allclose(scaled.quantile(0.9) / unit, plain.quantile(0.9), rtol=1e-2)


@pytest.mark.parametrize(
    ("options", "caveat"),
    [
        ({"solver": "fft", "probes": 8}, "random probes"),
        ({"solver": "adaptive"}, "solver='sparse'"),
        ({"method": "slem"}, "intervals are too narrow"),
    ],
)
def test_caveats_go_with_the_fit(options, caveat):
    assert caveat in lgcp.fit(COUNTS, **options).to_xarray().attrs["notes"]
