import numpy as np
import pytest
from numpy.testing import assert_allclose

from lgcp_stream.model.covariance import QuasiMatern, unit_variance
from lgcp_stream.model.sparse.cholesky import Cholesky, stencil_pattern
from lgcp_stream.model.sparse.lattice import lattice_for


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
    factor = Cholesky(lattice.operators.pattern)
    factor.factorise(lattice.prior(np.log([2.0, alpha])).values())
    assert_allclose(
        lattice.crop(factor.inverse_values()[lattice.operators.pattern.diagonal]), 2.0, rtol=0.08
    )
