import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import KDTree

import lgcp_stream as lgcp
from lgcp_stream.model.compiled import simd
from lgcp_stream.model.fields.covariance import QuasiMatern, unit_variance
from lgcp_stream.model.fields.sparse import kernels
from lgcp_stream.model.fields.sparse.cholesky import Cholesky, pattern_of
from lgcp_stream.model.fields.sparse.lattice import diagonals, finite_volume_grid
from lgcp_stream.model.inference.broyden import BroydenState


def stencil_pattern(shape):
    places = np.indices(shape).reshape(2, -1)
    near = KDTree(places.T).sparse_distance_matrix(KDTree(places.T), 2, p=1).tocsr()
    return pattern_of(near + sparse.eye_array(places.shape[1]), diagonals(*places))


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


@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_stay_inside_their_memory_and_use_nothing_that_they_spill(seed):
    rng = np.random.default_rng(seed)
    pattern = stencil_pattern(tuple(rng.integers(1, 70, 2).tolist()))
    tree, values = pattern.tree, rng.uniform(-1, 1, len(pattern.first))
    values[pattern.diagonal] = 12.5
    clean, row = Cholesky(pattern), rng.normal(size=(1, len(tree.cell)))
    clean.factorise(values)

    fenced = np.full(tree.memory_size + 128, 7.0)
    memory = fenced[64:-64]
    memory[tree.panel_start :] = np.nan
    arguments = tree, pattern.entry_start, pattern.entry_place, values, memory
    assert kernels.factorise(*arguments)
    memory[tree.panel_start :] = np.nan
    kernels.invert(*arguments)
    solved = row.copy()
    kernels.solve(tree, memory, solved, np.full(tree.stride.max() + simd.LANES, np.nan))
    assert_array_equal(values, clean.inverse_values())
    assert_array_equal(solved, clean.solve(row))
    assert (fenced[:64] == 7).all()
    assert (fenced[-64:] == 7).all()


@pytest.mark.e2e
def test_the_kernels_need_no_particular_processor(tmp_path):
    work = "print(*lgcp.fit(np.arange(120).reshape(10, 12) % 7 * np.arange(12)).intensity.ravel())"
    command = [sys.executable, "-c", f"import numpy as np, lgcp_stream as lgcp; {work}"]
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    generic = np.array(subprocess.check_output(command, env=os.environ | plain).split(), float)
    native = lgcp.fit(np.arange(120).reshape(10, 12) % 7 * np.arange(12)).intensity.ravel()
    assert_allclose(generic, native, rtol=1e-6)


def test_the_exponential_of_lanes_matches_numpy():
    @njit
    def exponentiate(x):
        for i in range(0, len(x), simd.LANES):
            simd.store(x, i, simd.exp(simd.load(x, i)))
        return x

    x = np.r_[np.linspace(-700, 700, 9996), -np.inf, -1e4, 1e4, np.inf]
    assert_allclose(exponentiate(x.copy()), np.exp(x.clip(-700, 700)), rtol=1e-8)


def test_variances_stay_accurate_at_a_range_longer_than_the_grid():
    lattice, alpha = finite_volume_grid((50, 60)), 150.0
    rows, columns = lattice.eigenvectors
    spectrum = (1 + alpha**2 / 4 * lattice.eigenvalues) ** -2.0 / unit_variance(alpha)[0]
    factor = lattice.prior(np.log([1.0, alpha])).factorise(np.zeros(spectrum.size))
    assert_allclose(factor.variances(), (rows**2 @ spectrum @ columns.T**2).ravel(), rtol=1e-6)


def test_steps_lengthen_across_a_level_stretch_and_end_at_the_root():
    def scoring(theta):
        return np.array([-0.002 * np.tanh(2 * (theta[0] - 3)), -theta[1]])

    theta, stepper = np.zeros(2), BroydenState.initial(2)
    for _ in range(20):
        stepper = stepper.update(scoring(theta), bounded=False)
        step = stepper.step.clip(-stepper.trust_radius, stepper.trust_radius)
        if stepper.error < 5e-4:
            break
        theta, stepper = theta + step, stepper.after_step(step)
    assert_allclose(theta + step, [3, 0], atol=0.005)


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


@pytest.mark.parametrize("alpha", [3.0, 8.0, 20.0, 40.0])
def test_the_margin_keeps_the_variance_even_up_to_the_corners(alpha):
    lattice = finite_volume_grid((40, 40))
    factor = Cholesky(lattice.operators.pattern)
    factor.factorise(lattice.prior(np.log([2.0, alpha])).values())
    assert_allclose(
        lattice.crop(factor.inverse_values()[lattice.operators.pattern.diagonal]), 2.0, rtol=0.08
    )
