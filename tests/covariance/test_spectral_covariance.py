"""The spectral covariance, balance operators and analysis splitting, against dense formulas."""

import numpy as np
import pytest
from scipy import linalg, special
from spectral_samples import GRIDS, HEIGHTS, coupled, draw

from chemda.constants import EARTH_RADIUS
from chemda.covariance import splitting
from chemda.covariance.balance import linoz_operator
from chemda.covariance.balance_regression import regress
from chemda.covariance.spectral import Spectral, correlation_at
from chemda.covariance.spectral_transform import finest_truncation
from chemda.linalg.operators import adjoint_error
from chemda.statistics.background import moments_of


def cosines(lat, lon):
    phi, lam = (np.radians(each).ravel() for each in np.meshgrid(lat, lon, indexing="ij"))
    points = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=1)
    return np.clip(points @ points.T, -1, 1)


def dense(covariance):
    root = covariance.root.dense()
    return root @ root.T


@pytest.mark.parametrize("grid", GRIDS)
def test_variances_are_prescribed_and_correlations_depend_on_distance_alone(grid):
    lat, lon = GRIDS[grid]
    generator = np.random.default_rng(0)
    factors, std = generator.normal(size=(9, 2, 2)), generator.uniform(1, 3, (2, len(lat), len(lon)))
    spectra = factors @ factors.swapaxes(1, 2)
    covariance = Spectral(lat, lon, spectra, std)
    expected = sum(np.kron(matrix, special.eval_legendre(n, cosines(lat, lon))) for n, matrix in enumerate(spectra))
    scale = std.ravel() / np.sqrt(np.diag(expected))
    np.testing.assert_allclose(dense(covariance), expected * np.outer(scale, scale), atol=1e-11)
    np.testing.assert_allclose(covariance.variances, std.ravel() ** 2)
    assert adjoint_error(covariance.root, generator) < 1e-13


@pytest.mark.parametrize(("shape", "tolerance"), [("gaussian", 1e-9), ("soar", 1e-3)])
def test_a_pole_is_one_point_with_the_asked_correlation_all_round(shape, tolerance):
    lat, lon = GRIDS["poles"]
    covariance = Spectral.from_lengths(lat, lon, HEIGHTS, 1.0, 2e6, 1.5, truncation=42, shape=shape)
    impulse = np.zeros(covariance.shape)
    impulse[0, -1, 7] = 1
    response = covariance.root.apply(covariance.root.transpose(impulse.ravel())).reshape(covariance.shape)
    across = correlation_at(2 * EARTH_RADIUS * np.sin(np.radians(90 - lat) / 2), 2e6, shape)
    assert np.ptp(response, axis=-1).max() < 1e-13
    np.testing.assert_allclose(response[..., 0], np.outer(np.exp(-((HEIGHTS / 1.5) ** 2)), across), atol=3 * tolerance)
    if shape == "gaussian":
        np.testing.assert_allclose(covariance.lengths, 2e6, rtol=1e-6)


@pytest.mark.parametrize("grid", ["gaussian", "poles", "half cells"])
def test_samples_give_back_non_separable_spectra(grid):
    lat, lon = GRIDS[grid]
    std = np.outer([1, 2, 1e-9], 2 + np.sin(np.radians(lat)))
    power = np.einsum("nkk->nk", Spectral.from_lengths(lat, lon, HEIGHTS, std, [1.5e6, 2e6, 3e6], 1.5).spectra)
    assert len(power) == finest_truncation(lat, lon) + 1
    wavenumbers = np.arange(1.0, len(power) + 1)
    depths = 1.5 * np.average(wavenumbers, weights=power.sum(axis=1)) / wavenumbers  # small scales are shallower
    vertical = correlation_at(HEIGHTS[:, None] - HEIGHTS, depths[:, None, None])
    truth = Spectral(lat, lon, vertical * np.sqrt(power[:, :, None] * power[:, None, :]), std)
    samples = draw(truth, 400)
    fields, harmonics = (samples[0].reshape(truth.shape) / std[:, :, None]), truth.harmonics
    np.testing.assert_allclose(harmonics.synthesise(harmonics.analyse(fields)), fields, atol=1e-9)
    found = moments_of(5 * std[:, :, None] + samples.reshape(-1, *truth.shape), lat, lon)
    np.testing.assert_allclose(found.std, std, rtol=0.12)
    np.testing.assert_allclose(found.lengths, truth.lengths, rtol=0.03)
    true, estimate = (
        each.spectra[:, 0, 1] / np.sqrt(each.spectra[:, 0, 0] * each.spectra[:, 1, 1]) for each in (truth, found)
    )
    assert true[1] - true[12] > 0.6
    np.testing.assert_allclose(estimate[1:13], true[1:13], atol=0.04)


@pytest.fixture(scope="module")
def small():
    return coupled(np.linspace(-60, 60, 4), np.arange(5) * 72.0, 8)


def test_the_balanced_covariance_is_equation_9(small):
    levels = {"psi": 0, "T": 3, "ps": 6, "O3": 7}
    matrix = np.eye(180).reshape(9, 4, 5, 9, 4, 5)
    for (target, source), blocks in small.balance.blocks.items():
        for (y, k, m), value in np.ndenumerate(blocks):
            matrix[levels[target] + k, y, :, levels[source] + m, y, :] = value * np.eye(5)
    matrix = matrix.reshape(180, 180)
    expected = matrix @ linalg.block_diag(*map(dense, small.parts.values())) @ matrix.T
    std = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(dense(small) / np.outer(std, std), expected / np.outer(std, std), atol=1e-12)
    np.testing.assert_allclose(small.variances, std**2)
    vector = np.random.default_rng(0).normal(size=180)
    np.testing.assert_allclose(small.solve(expected @ (vector / std)) * std, vector, atol=1e-9)
    np.testing.assert_allclose(small.flat(small.balance.apply(small.fields(np.eye(180)))).T, matrix)
    for transposed, scale in ((False, std), (True, 1 / std)):
        there = small.balance.apply(small.fields(vector * scale), transposed=transposed)
        back = small.balance.apply(there, inverse=True, transposed=transposed)
        np.testing.assert_allclose(small.flat(back) / scale, vector, atol=1e-12)
    for part in small.control_places.values():
        assert adjoint_error(small.root, np.random.default_rng(0), part) < 1e-12


def test_regression_recovers_the_balance_and_leaves_uncorrelated_parts(small):
    samples, lat = small.fields(draw(small, 3000)), small.parts["T"].lat
    for ridge in (None, 0.0):
        found = regress(samples, lat, ridge=ridge)
        for (target, source), matrices in small.balance.blocks.items():
            size = small.parts[target].std / small.parts[source].std
            np.testing.assert_allclose(found.blocks[target, source] / size, matrices / size, atol=0.1)
    parts = np.concatenate([each - each.mean(axis=0) for each in found.unbalanced(samples).values()], axis=1)
    correlations = np.corrcoef(parts[:, :, 1].swapaxes(0, 1).reshape(9, -1))
    assert np.abs(correlations[7:, :7]).max() < 1e-10 and np.abs(correlations[3:, :3]).max() < 1e-10


def test_the_authors_variant_regresses_on_the_whole_temperature(small):
    samples, lat = small.fields(draw(small, 50)), small.parts["T"].lat
    found = regress(samples, lat, pairs=[("T", "psi")], full=[("O3", "T")], ridge=0.0)
    ozone, temperature = ((samples[name] - samples[name].mean(axis=0))[:, :, 2].swapaxes(1, 2) for name in ("O3", "T"))
    expected = np.linalg.lstsq(temperature.reshape(-1, 3), ozone.reshape(-1, 2))[0].T
    assert set(found.blocks) == {("T", "psi"), ("O3", "T")}
    np.testing.assert_allclose(found.blocks["O3", "T"][2], expected)


def test_few_samples_of_unrelated_variables_give_almost_no_balance():
    generator = np.random.default_rng(0)
    samples = {name: generator.normal(size=(8, 12, 4, 3)) for name in "ab"}
    exact, careful = (regress(samples, np.linspace(-60, 60, 4), ridge=ridge).blocks["b", "a"] for ridge in (0.0, None))
    assert np.sum(careful**2) < 0.05 * np.sum(exact**2)


def test_the_linoz_operator_is_the_chemistrys_steady_state():
    from chemda.chemistry import linoz

    generator = np.random.default_rng(0)
    c2, c3, c4 = (-size * generator.uniform(1, 2, (4, 2)) for size in (1e-6, 1e-13, 1e-14))
    thickness, warming = np.array([4000.0, 2000, 900, 300]), generator.normal(size=(4, 2))
    ozone = np.einsum("ykl,ly->ky", linoz_operator(c2, c3, c4, thickness), warming)
    column = linoz.overhead_column(ozone, thickness[:, None])
    assert np.abs(linoz.tendency(linoz.Coefficients(0, 0, 0, 0, c2, c3, c4), ozone, warming, column)).max() < 1e-25
    np.testing.assert_allclose(np.einsum("ykk->ky", linoz_operator(c2, c3)), -c3 / c2)


def analyse(matrix, sensing, observed, nonlinear):
    """Gauss-Newton in observation space, with unit errors, for h(x) = s + s³ / 10 and s = `sensing` x."""
    increment = np.zeros(len(matrix))
    for _ in range(60):
        seen = sensing @ increment
        jacobian = (1 + 0.3 * nonlinear * seen**2)[:, None] * sensing
        departures = observed - seen - 0.1 * nonlinear * seen**3 + jacobian @ increment
        increment = (
            matrix @ jacobian.T @ np.linalg.solve(jacobian @ matrix @ jacobian.T + np.eye(len(seen)), departures)
        )
    return increment


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("names", [("psi", "T"), ("T", "O3")])
@pytest.mark.parametrize(("truncation", "most_dense"), [(8, 10**6), (2, 10**6), (8, 0)])
def test_the_split_analysis_equals_the_full_one(nonlinear, names, truncation, most_dense, monkeypatch):
    monkeypatch.setattr(splitting, "_MOST_DENSE", most_dense)
    covariance = coupled(np.linspace(-60, 60, 4), np.arange(5) * 72.0, truncation)
    matrix, std, generator = dense(covariance), np.sqrt(covariance.variances), np.random.default_rng(0)
    seen = np.concatenate([np.arange(180)[covariance.places[name]] for name in names])
    sensing, observed = np.zeros((15, 180)), 2 * generator.normal(size=15)
    sensing[:, seen] = generator.normal(size=(15, len(seen))) / std[seen] / 10
    full, alone = analyse(matrix, sensing, observed, nonlinear), np.zeros(180)
    alone[seen] = analyse(matrix[np.ix_(seen, seen)], sensing[:, seen], observed, nonlinear)
    found = covariance.flat(splitting.split(covariance, {name: covariance.fields(alone)[name] for name in names}))
    assert np.abs(np.delete(full / std, seen)).max() > 0.1
    np.testing.assert_allclose(found / std, full / std, atol=1e-10, rtol=0)
