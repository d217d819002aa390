import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from lgcp_stream.model.covariance import alpha_of, correlation, range_of, unit_variance
from lgcp_stream.model.lattice import Precision, lattice_for
from lgcp_stream.model.sparse.cholesky import Cholesky, stencil_pattern
from lgcp_stream.model.tilted import tilted_moments
from tests.model import dense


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
        columns = rng.normal(size=(len(inverse), 3))
        assert_allclose(factor.solve(columns), inverse @ columns, atol=1e-12)
        assert_allclose(factor.inverse_values(), inverse[pattern.first, pattern.second], atol=1e-12)


def test_cholesky_refuses_an_indefinite_matrix():
    pattern = stencil_pattern((8, 8))
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(pattern).factorise(-np.ones(len(pattern.first)))


@pytest.mark.parametrize("alpha", [0.4, 3.0, 25.0])
def test_closed_forms_match_the_spectral_density(alpha):
    s = np.sin(np.pi * np.arange(1024) / 1024) ** 2
    covariance = np.fft.ifft2((1 + alpha**2 * (s[:, None] + s)) ** -2.0).real[0]
    assert unit_variance(alpha)[0] == pytest.approx(covariance[0])
    assert_allclose(correlation(alpha)[:30], covariance[:30] / covariance[0], atol=1e-9)
    at_range = np.interp(range_of(alpha), np.arange(512), covariance[:512])
    assert at_range / covariance[0] == pytest.approx(0.5)
    assert alpha_of(range_of(alpha)) == pytest.approx(alpha)


def test_precision_and_its_slopes_match_dense_differences():
    shape, theta = (5, 7), np.log([1.7, 4.0])
    prior, z = Precision(lattice_for(shape), theta), np.random.default_rng(0).normal(size=13 * 15)
    q = dense.precision(shape, *np.exp(theta))
    assert_allclose(as_matrix(prior.lattice.pattern, prior.values()), q, atol=1e-9)
    assert_allclose(prior.solve(z), np.linalg.solve(q, z), atol=1e-8)
    for k, nudge in enumerate(1e-5 * np.eye(2)):
        up, down = (dense.precision(shape, *np.exp(theta + d)) for d in (nudge, -nudge))
        slope = (up - down) / 2e-5
        assert_allclose(prior.slopes_times(z)[k], slope @ z, atol=1e-5)
        assert prior.log_determinant_slopes()[k] == pytest.approx(
            np.trace(np.linalg.solve(q, slope))
        )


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
def test_tilted_moments_match_adaptive_quadrature(count, mean, variance):
    def log_density(u):
        return count * u - np.exp(u) - (u - mean) ** 2 / (2 * variance)

    grid = np.linspace(-200, 20, 2_000_001)
    peak, kept = log_density(grid).max(), grid[log_density(grid) > log_density(grid).max() - 60]

    def integral(f):
        def integrand(u):
            return f(u) * np.exp(log_density(u) - peak)

        return quad(integrand, kept[0], kept[-1], limit=500, epsabs=0)[0]

    mass = integral(np.ones_like)
    centre = integral(lambda u: u + 300) / mass - 300
    expected = centre, integral(lambda u: (u - centre) ** 2) / mass, integral(np.exp) / mass
    found = tilted_moments(*(np.array([value], float) for value in (count, mean, variance)))
    assert_allclose(np.ravel(found), expected, rtol=2e-5)
