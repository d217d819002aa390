import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from lgcp_stream.model.covariance import QuasiMatern, unit_variance
from lgcp_stream.model.sparse.cholesky import Cholesky, stencil_pattern
from lgcp_stream.model.sparse.lattice import Precision, lattice_for
from lgcp_stream.model.tilted import tilted_moments, tilted_quantiles


def as_matrix(pattern, values):
    matrix = np.zeros((len(pattern.diagonal),) * 2)
    matrix[pattern.first, pattern.second] = matrix[pattern.second, pattern.first] = values
    return matrix


@pytest.mark.parametrize("shape", [(1, 1), (1, 60), (2, 41), (37, 3), (6, 6), (17, 23), (40, 39)])
def test_cholesky_matches_the_dense_inverse(shape):
    rng, pattern = np.random.default_rng(0), stencil_pattern(shape)
    factor = Cholesky(pattern)
    for _ in range(2):  # the second matrix reuses the memory of the first
        values = rng.uniform(-1, 1, len(pattern.first))
        values[pattern.diagonal] = 12.5
        factor.factorise(values)
        inverse = np.linalg.inv(as_matrix(pattern, values))
        rows = rng.normal(size=(3, len(inverse)))
        assert_allclose(factor.solve(rows), rows @ inverse, atol=1e-12)
        assert_allclose(factor.inverse_values(), inverse[pattern.first, pattern.second], atol=1e-12)


def test_cholesky_refuses_an_indefinite_matrix():
    pattern = stencil_pattern((8, 8))
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(pattern).factorise(-np.ones(len(pattern.first)))


@pytest.mark.parametrize("alpha", [0.4, 3.0, 25.0])
def test_closed_forms_match_the_spectral_density(alpha):
    s = np.sin(np.pi * np.arange(1024) / 1024) ** 2
    covariance, model = np.fft.ifft2((1 + alpha**2 * (s[:, None] + s)) ** -2.0).real, QuasiMatern()
    correlation = covariance / covariance[0, 0]
    assert unit_variance(alpha)[0] == pytest.approx(covariance[0, 0])
    assert_allclose(model.table((20, 30), alpha), correlation[:20, :30], atol=1e-9)
    assert np.interp(model.range_of(alpha), np.arange(512), correlation[0, :512]) == pytest.approx(
        0.5
    )
    assert model.scale_of(model.range_of(alpha)) == pytest.approx(alpha)


@pytest.mark.parametrize("alpha", [3.0, 8.0, 20.0])
def test_the_margin_keeps_the_variance_even_up_to_the_corners(alpha):
    lattice = lattice_for((40, 40))
    factor = Cholesky(lattice.pattern)
    factor.factorise(Precision(lattice, np.log([2.0, alpha])).values())
    assert_allclose(lattice.crop(factor.inverse_values()[lattice.pattern.diagonal]), 2.0, rtol=0.08)


@pytest.mark.parametrize(
    ("count", "mean", "variance"),
    [(0, -12, 9), (0, 3, 0.01), (0, -40, 150), (1, -6, 20), (7, 0, 1), (100_000, 2, 4)],
)
def test_tilted_moments_and_quantiles_match_a_fine_grid(count, mean, variance):
    u = np.linspace(-150, 15, 4_000_001)
    log_density = count * u - np.exp(u) - (u - mean) ** 2 / (2 * variance)
    p = np.exp(log_density - log_density.max())
    p /= p.sum()
    cell = [np.array([value], float) for value in (count, mean, variance)]
    found, offset = tilted_moments(*cell), u - p @ u
    assert abs(found.mean - p @ u) < 1e-3 * np.sqrt(p @ offset**2)
    assert_allclose(
        np.ravel(found[1:]), [p @ offset**2, p @ np.exp(u), p @ (offset * np.exp(u))], rtol=2e-3
    )
    scores = np.array([-3.0, -1, 0, 2, 4])
    quantiles = np.interp(ndtr(scores), np.cumsum(p) - p / 2, u)
    assert_allclose(
        tilted_quantiles(*cell, scores)[:, 0], quantiles, atol=0.005 * np.sqrt(p @ offset**2)
    )
