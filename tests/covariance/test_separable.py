"""Singh's covariance and its extensions, against dense matrices built from the paper's equations."""

import numpy as np
import pytest
from scipy import linalg

from chemda.covariance.correlations import Gaussian
from chemda.covariance.layered import Hybrid, Layered
from chemda.covariance.separable import Separable
from chemda.grids.latlon import LatLonGrid

RADIUS = 6.371e6
LAT = np.array([-90.0, -60, -25, 0, 30, 70, 88])


def factors(lat, lon, zonal, meridional, nugget):
    """Each Cx and Cy (Eqs. 13 to 16), with chords from Cartesian positions."""

    def on_circle(degrees, radius, length):
        points = radius * np.exp(1j * np.radians(degrees))
        return nugget * np.eye(len(degrees)) + (1 - nugget) * np.exp(
            -(np.abs(points[:, None] - points) ** 2) / length**2
        )

    return [on_circle(lon, RADIUS * np.cos(np.radians(one)), zonal) for one in lat], on_circle(lat, RADIUS, meridional)


def square_root(matrix):
    return linalg.sqrtm(matrix).real


def dense_root(lat, lon, zonal, meridional, nugget, root=square_root):
    """Eq. 27."""
    along, across = factors(lat, lon, zonal, meridional, nugget)
    return np.kron(root(across), np.eye(len(lon))) @ linalg.block_diag(*map(root, along))


def matrix_of(function, size):
    return function(np.eye(size)).T


@pytest.mark.parametrize("factorisation", ["fft", "eigen", "cholesky"])
@pytest.mark.parametrize("columns", [8, 9])
def test_every_operation_equals_the_dense_matrix(factorisation, columns):
    lon, lengths = np.arange(columns) * 360 / columns - 170, (5e6, 4e6, 0.2)
    root = dense_root(LAT, lon, *lengths, np.linalg.cholesky if factorisation == "cholesky" else square_root)
    dense, size = root @ root.T, len(root)
    covariance = Separable(Gaussian(*lengths), LAT, lon, factorisation)
    found, inverse = matrix_of(covariance.root.apply, size), matrix_of(covariance.inverse_root.apply, size)
    np.testing.assert_allclose(matrix_of(covariance.product, size), dense, atol=1e-12)
    np.testing.assert_allclose(matrix_of(covariance.solve, size), np.linalg.inv(dense), atol=1e-11)
    np.testing.assert_allclose(found @ found.T, dense, atol=1e-12)
    np.testing.assert_allclose(inverse @ found, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(matrix_of(covariance.root.transpose, size), found.T, atol=1e-13)
    np.testing.assert_allclose(matrix_of(covariance.inverse_root.transpose, size), inverse.T, atol=1e-13)
    np.testing.assert_allclose(covariance.variances, np.diag(dense), atol=1e-12)
    if factorisation != "fft":
        np.testing.assert_allclose(found, root, atol=1e-12)


@pytest.mark.parametrize("shape", [(46, 72), (43, 70), (24, 130), (49, 63)])
def test_the_compiled_form_of_large_grids_equals_that_by_eigenvectors(shape):
    lat, lon = np.linspace(-88, 88, shape[0]), np.arange(shape[1]) * 360 / shape[1]
    compiled, plain = (Separable(Gaussian(2e6, 1.5e6, 0.2), lat, lon, one) for one in ("fft", "eigen"))
    fields = np.random.default_rng(0).normal(size=(3, lat.size * lon.size))
    np.testing.assert_allclose(compiled.product(fields), plain.product(fields), atol=1e-11)
    np.testing.assert_allclose(compiled.solve(fields), plain.solve(fields), atol=1e-10)
    np.testing.assert_allclose(compiled.inverse_root.apply(compiled.root.apply(fields)), fields, atol=1e-11)
    assert fields[0] @ compiled.root.apply(fields[1]) == pytest.approx(compiled.root.transpose(fields[0]) @ fields[1])


def test_a_regional_grid_has_no_seam_and_no_fft():
    lat, lon = np.linspace(30, 50, 5), np.linspace(0, 30, 6)
    root = dense_root(lat, lon, 9e5, 7e5, 0.1)
    np.testing.assert_allclose(Separable(Gaussian(9e5, 7e5, 0.1), lat, lon).root.dense(), root, atol=1e-12)
    with pytest.raises(ValueError, match="all round"):
        Separable(Gaussian(9e5, 7e5), lat, lon, "fft")


@pytest.mark.parametrize("spacing", [(4, 5), (2, 2.5)])
@pytest.mark.parametrize("length", [5e5, 1.5e6, 3e6])
def test_it_is_positive_definite_up_to_the_poles(spacing, length):
    """C is block diagonal in the zonal waves, so its eigenvalues are those of one small matrix for each."""
    grid = LatLonGrid.globe(spacing)
    covariance, (rows, columns) = Separable(Gaussian(length, 0.8 * length, 0.2), grid.lat, grid.lon, "fft"), grid.shape
    impulses = np.zeros((rows, rows, columns))
    impulses[np.arange(rows), np.arange(rows), 0] = 1
    blocks = np.fft.rfft(covariance.product(impulses.reshape(rows, -1)).reshape(impulses.shape))
    assert np.abs(blocks.imag).max() < 1e-10
    assert np.linalg.eigvalsh(np.moveaxis(blocks.real, -1, 0)).min() > 0.2**2 - 1e-10
    field = np.random.default_rng(0).normal(size=rows * columns)
    np.testing.assert_allclose(covariance.solve(covariance.product(field)), field, atol=1e-9)


def test_only_the_cholesky_root_tells_the_hemispheres_apart():
    grid = LatLonGrid.globe((12, 15))
    impulses = np.zeros((2, *grid.shape))
    impulses[0, 2, 0] = impulses[1, -3, 0] = 1
    differences = {}
    for factorisation in ("fft", "cholesky"):
        covariance = Separable(Gaussian(3e6, 3e6, 0.2), grid.lat, grid.lon, factorisation)
        south, north = covariance.product(impulses.reshape(2, -1)).reshape(impulses.shape)
        differences[factorisation] = np.abs(south[2] - north[-3]).max()
    assert differences["fft"] < 1e-12 < 0.05 < differences["cholesky"]


def test_without_a_nugget_it_has_a_root_and_no_inverse():
    grid = LatLonGrid.globe((4, 5))
    covariance, impulse = Separable(Gaussian(3e6, 3e6), grid.lat, grid.lon, "fft"), np.eye(1, grid.area.size, 5)[0]
    assert covariance.product(impulse)[5] == pytest.approx(1, abs=1e-10)
    with pytest.raises(np.linalg.LinAlgError, match="nugget"):
        covariance.solve(impulse)


@pytest.fixture(scope="module")
def layered():
    """Three layers, of which the middle one has its own lengths, and their dense matrix."""
    lon, lengths = np.arange(6) * 60.0, [(5e6, 4e6, 0.2), (8e6, 3e6, 0.2)]
    short, long = (Separable(Gaussian(*one), LAT, lon, "fft") for one in lengths)
    between = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
    roots = [dense_root(LAT, lon, *lengths[index]) for index in (0, 1, 0)]
    dense = np.block([[between[i, j] * roots[i] @ roots[j].T for j in range(3)] for i in range(3)])
    return Layered([short, long, short], between), dense


def test_layers_with_lengths_of_their_own_equal_the_dense_matrix(layered):
    covariance, dense = layered
    root, inverse = (matrix_of(one.apply, len(dense)) for one in (covariance.root, covariance.inverse_root))
    np.testing.assert_allclose(root @ root.T, dense, atol=1e-12)
    np.testing.assert_allclose(covariance.root.dense(), root, atol=1e-13)
    np.testing.assert_allclose(inverse @ root, np.eye(len(dense)), atol=1e-11)
    np.testing.assert_allclose(matrix_of(covariance.solve, len(dense)), np.linalg.inv(dense), atol=1e-9)
    np.testing.assert_allclose(covariance.variances, np.diag(dense))


def test_a_hybrid_equals_the_dense_sum_with_a_schur_product(layered):
    covariance, dense = layered
    members = np.random.default_rng(1).normal(size=(4, len(dense)))
    hybrid = Hybrid(covariance, members - members.mean(axis=0), covariance, 0.3)
    expected, root = 0.7 * dense + 0.3 * dense * np.cov(members.T), matrix_of(hybrid.root.apply, 5 * len(dense))
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-12)
    np.testing.assert_allclose(hybrid.root.dense(), root, atol=1e-13)
    np.testing.assert_allclose(hybrid.variances, np.diag(expected))
