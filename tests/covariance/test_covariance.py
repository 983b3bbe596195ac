"""One suite for every covariance: it equals a dense matrix built another way."""

import numpy as np
import pytest
from builders import chord_correlation

from chemda.covariance.correlations import Gaussian, OnGrid, in_time
from chemda.covariance.operators import Identity, Kronecker, Subset
from chemda.linalg.operators import LinearOperator, adjoint_error

LAT, LON = np.linspace(50, 54, 7), np.linspace(-3, 3, 8)
GRID = [axis.ravel() for axis in np.meshgrid(LAT, LON, indexing="ij")]
SECONDS = np.array([0.0, 1800, 3600, 14400])
IN_TIME = np.exp(-np.abs(np.subtract.outer(SECONDS, SECONDS)) / 7200)
IN_SPACE = chord_correlation(*GRID, 70e3)
GAUSSIAN, PICKED = Gaussian(70e3, 70e3), np.array([5, 0, 17, 30])
CASES = {
    "identity": (Identity(3), np.eye(3), 1e-12),
    "time": (in_time(SECONDS, 7200), IN_TIME, 1e-12),
    "points": (GAUSSIAN.between_points(*GRID), IN_SPACE, 1e-12),
    "grid": (OnGrid(GAUSSIAN, LAT, LON), IN_SPACE, 2e-4),  # exact only along latitude circles
    "kronecker": (Kronecker(in_time(SECONDS, 7200), GAUSSIAN.between_points(*GRID)), np.kron(IN_TIME, IN_SPACE), 1e-12),
    "subset": (Subset(GAUSSIAN.between_points(*GRID), PICKED), IN_SPACE[np.ix_(PICKED, PICKED)], 1e-12),
}


@pytest.mark.parametrize("name", CASES)
def test_conformance(name):
    covariance, expected, tolerance = CASES[name]
    generator, root = np.random.default_rng(0), covariance.root.dense()
    np.testing.assert_allclose(root @ root.T, expected, atol=tolerance)
    np.testing.assert_allclose(covariance.variances, np.sum(root**2, axis=1), atol=1e-12)
    assert adjoint_error(covariance.root, generator) < 1e-12
    block = generator.normal(size=(2, len(expected)))
    np.testing.assert_allclose(covariance.solve(block @ root @ root.T), block, atol=1e-8)


@pytest.mark.parametrize("on_grid", [False, True])
def test_zonal_and_meridional_lengths_and_nugget(on_grid):
    gaussian = Gaussian(200e3, 60e3, nugget=0.2)
    root = (OnGrid(gaussian, LAT, LON) if on_grid else gaussian.between_points(*GRID)).root.dense()
    matrix = (root @ root.T).reshape(7, 8, 7, 8)
    along_circle, along_meridian = (
        chord_correlation(0 * LON + LAT[3], LON, 200e3),
        chord_correlation(LAT, 0 * LAT, 60e3),
    )
    np.testing.assert_allclose(matrix[3, :, 3, :], 0.2 * np.eye(8) + 0.8 * along_circle, atol=1e-10)
    np.testing.assert_allclose(matrix[:, 4, :, 4], 0.2 * np.eye(7) + 0.8 * along_meridian, atol=1e-3)


def test_a_singular_correlation_has_a_root_but_no_solve():
    covariance = OnGrid(Gaussian(3000e3, 3000e3), LAT, LON)
    np.testing.assert_allclose(np.sum(covariance.root.dense() ** 2, axis=1), 1.0, atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        covariance.solve(np.ones(56))


def test_the_dot_product_test_finds_a_fault_in_a_small_variable():
    matrix = np.random.default_rng(0).random((6, 4)) * [1e5, 1e5, 1e-9, 1e-9]
    faulty = LinearOperator((6, 4), lambda x: x @ matrix.T, lambda y: y @ matrix * [1, 1, 1.1, 1.1])
    generator = np.random.default_rng(1)
    assert adjoint_error(faulty, generator, slice(0, 2)) < 1e-12
    assert adjoint_error(faulty, generator, slice(2, 4)) > 0.05
