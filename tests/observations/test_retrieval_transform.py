"""Hoffman's mathematics, against formulas written out in NumPy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from chemda.io.observations import read_observations
from chemda.notes import Notes
from chemda.observations.retrievals import pathways
from chemda.observations.retrievals.batches import transform_all
from chemda.observations.retrievals.eofs import Eofs, transform_in_eofs
from chemda.observations.retrievals.estimation import optimal_estimate
from chemda.observations.retrievals.interactive import ensemble_prior
from chemda.observations.retrievals.interpolation import fitted_coefficients, interpolation_matrix, through_eofs
from chemda.observations.retrievals.localisation import vertical_weights
from chemda.observations.retrievals.radiances import background_radiances, desroziers_covariance
from chemda.observations.retrievals.roots import SINGLE_ROUNDING
from chemda.observations.retrievals.sounder import Sounder, planck
from chemda.observations.retrievals.transform import Truncation, transform

LEVELS = 8
transform = jax.jit(transform, static_argnums=1)
transform_in_eofs = jax.jit(transform_in_eofs, static_argnums=(2, 3))
optimal_estimate = jax.jit(optimal_estimate, static_argnums=0)


def correlated(size, length):
    return np.exp(-np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / length)


class Linear:
    """A linear retrieval, whose levels have the sizes given."""

    def __init__(self, seed=0, channels=5, spread=1.0, length=2.0, sizes=1.0):
        generator = np.random.default_rng(seed)
        self.sizes = sizes = np.ones(LEVELS) * sizes
        self.jacobian = generator.normal(size=(channels, LEVELS)) / sizes
        self.errors = 0.3 * correlated(channels, 1.0)
        self.radiances = self.jacobian @ (sizes * generator.normal(5, size=LEVELS)) + generator.normal(size=channels)
        self.background = sizes * generator.normal(5, size=LEVELS)
        self.retrieve(sizes * generator.normal(5, size=LEVELS), spread**2 * correlated(LEVELS, length))

    def retrieve(self, prior, unscaled_covariance):
        self.prior, self.prior_covariance = prior, unscaled_covariance * np.outer(self.sizes, self.sizes)
        across = self.prior_covariance @ self.jacobian.T
        gain = across @ inv(self.jacobian @ across + self.errors)
        self.value = prior + gain @ (self.radiances - self.jacobian @ prior)
        self.kernel, self.noise = gain @ self.jacobian, gain @ self.errors @ gain.T
        self.posterior = self.prior_covariance - gain @ across.T

    def arguments(self, pathway):
        own = {
            "from_jacobian": (self.jacobian, self.prior_covariance, self.errors),
            "from_covariances": (self.posterior, self.prior_covariance),
            "from_kernel": (self.kernel, self.posterior),
            "from_noise": (self.kernel, self.noise),
        }
        return self.value, self.prior, *own[pathway]

    def by(self, pathway):
        return jax.jit(getattr(pathways, pathway))(*self.arguments(pathway))

    def analysis(self, operator, values, errors=None):
        """The Kalman filter's mean and covariance side by side, in units of the levels' sizes."""
        operator, covariance = np.asarray(operator) * self.sizes, 2 * correlated(LEVELS, 3.0)
        errors = np.eye(len(values)) if errors is None else errors
        gain = covariance @ operator.T @ inv(operator @ covariance @ operator.T + errors)
        mean = self.background / self.sizes
        return np.column_stack([mean + gain @ (values - operator @ mean), covariance - gain @ operator @ covariance])

    def misfit(self, modes):
        direct = self.analysis(self.jacobian, self.radiances, self.errors)
        return np.abs(self.analysis(modes.kernel, modes.values) - direct).max()


UNTRUNCATED = Truncation(keep=1.0)
PATHWAYS = ["from_jacobian", "from_covariances", "from_kernel", "from_noise"]


@pytest.mark.parametrize("pathway", PATHWAYS)
@pytest.mark.parametrize("channels", [5, 20])
def test_transformed_retrievals_are_worth_their_radiances(pathway, channels):
    for seed, (spread, length) in enumerate([(1, 2), (0.1, 0.1), (10, 5), (0.3, 20)]):
        case = Linear(seed, channels, spread, length)
        eofs = Eofs.of(np.random.default_rng(seed).normal(3, size=(30, LEVELS)))
        assert case.misfit(transform(case.by(pathway), UNTRUNCATED)) < 1e-8
        assert case.misfit(transform_in_eofs(case.by(pathway), eofs, UNTRUNCATED)) < 1e-8
        case = Linear(seed, channels, spread, length, sizes=np.logspace(-12, 3, LEVELS))
        assert case.misfit(transform(case.by(pathway), UNTRUNCATED)) < 1e-8


@pytest.mark.parametrize("pathway", PATHWAYS)
def test_levels_that_no_channel_sees_do_no_harm(pathway):
    case = Linear()
    case.jacobian[:, 5:] = 0
    case.retrieve(case.prior, correlated(LEVELS, 0.03))
    assert case.misfit(transform(case.by(pathway), UNTRUNCATED)) < 1e-8


def test_the_variance_rule_drops_the_best_mode_and_the_information_rule_the_worst():
    ratios = np.array([1e4, 30, 3, 1, 0.3, 0.01])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    jacobian = np.sqrt(ratios)[:, None] * turn
    retrieval = jax.jit(pathways.from_jacobian)(np.ones(6), np.zeros(6), jacobian, np.eye(6), np.ones(6))
    for truncation, kept in [
        (Truncation(), ratios),
        (Truncation(keep=0.99), ratios[:-1]),
        (Truncation("variance"), ratios[1:]),
    ]:
        modes = transform(retrieval, truncation)
        expected = np.pad(kept, (0, 6 - len(kept)))
        assert_allclose(modes.kernel @ modes.kernel.T, np.diag(expected), atol=1e-6)
        assert_allclose(modes.dofs, expected / (1 + expected), atol=1e-10)
        assert_array_equal(modes.kept, expected > 0)


@pytest.mark.parametrize("pathway", PATHWAYS[2:])
def test_rounding_to_single_precision_adds_no_modes(pathway):
    for seed in range(10):
        case = Linear(seed, channels=3)
        rounded = [np.float32(array).astype(float) for array in case.arguments(pathway)]
        modes = transform(jax.jit(getattr(pathways, pathway))(*rounded))
        assert modes.kept.sum() == 3
        assert case.misfit(modes) < 1e-3


@pytest.mark.parametrize("pathway", PATHWAYS)
def test_batches_with_absent_levels_equal_single_soundings(pathway, monkeypatch):
    monkeypatch.setattr("chemda.observations.retrievals.batches._CHUNK_VALUES", 300)
    cases = [Linear(seed) for seed in range(7)]
    padded = [
        [np.pad(array, [(0, 2)] * array.ndim, constant_values=np.nan) for array in case.arguments(pathway)]
        for case in cases
    ]
    arrays = [np.stack(parts) for parts in zip(*padded, strict=True)]
    basis = Eofs.of(np.random.default_rng(0).normal(size=(30, LEVELS + 2)))
    for eofs in (None, basis) if pathway == "from_noise" else (None,):
        rows = transform_all(getattr(pathways, pathway), arrays, UNTRUNCATED, eofs)
        assert_allclose(rows.kernel[:, LEVELS:], 0, atol=1e-12)
        for index, case in enumerate(cases):
            own = rows.sounding == index
            assert case.misfit(rows._replace(values=rows.values[own], kernel=rows.kernel[own, :LEVELS])) < 1e-8


def climate(count, size=400):
    sample = np.random.default_rng(1).multivariate_normal(np.full(LEVELS, 5.0), correlated(LEVELS, 4.0), size)
    return sample, Eofs.of(sample, count)


def test_eofs():
    sample, eofs = climate(3)
    variances, vectors = np.linalg.eigh(np.cov(sample.T))
    assert_allclose(eofs.variances, variances[::-1])
    filtered = sample.mean(axis=0) + (sample - sample.mean(axis=0)) @ vectors[:, -3:] @ vectors[:, -3:].T
    assert_allclose(eofs.reconstruct(eofs.project(sample)), filtered)
    assert_allclose(eofs.covariance(np.cov(eofs.project(sample).T)), np.cov(sample.T), atol=1e-12)


def test_the_truncated_eof_form_follows_the_paper():
    case, (_, eofs) = Linear(), climate(3)
    basis, mean = np.array(eofs.retained), np.array(eofs.mean)
    kernel = basis.T @ case.kernel @ basis
    values = basis.T @ (case.value - mean) - (np.eye(3) - kernel) @ basis.T @ (case.prior - mean)
    expected = case.analysis(kernel @ basis.T, values + kernel @ basis.T @ mean, basis.T @ case.noise @ basis)
    modes = transform_in_eofs(case.by("from_noise"), eofs, UNTRUNCATED)
    assert_allclose(case.analysis(modes.kernel, modes.values), expected, atol=1e-10)


def test_truncated_eofs_count_as_noise_on_request():
    case, (truths, eofs) = Linear(), climate(3, 4000)
    noise = np.random.default_rng(2).multivariate_normal(np.zeros(LEVELS), case.noise, len(truths))
    values = eofs.mean + (truths - eofs.mean) @ case.kernel.T + noise

    def departures(value, truth, counted):
        modes = transform_in_eofs(
            pathways.from_noise(value, eofs.mean, case.kernel, case.noise), eofs, UNTRUNCATED, counted
        )
        return modes.values - modes.kernel @ truth

    without, counted = (np.cov(jax.vmap(partial(departures, counted=flag))(values, truths).T) for flag in (False, True))
    assert_allclose(counted, np.eye(3), atol=0.07)
    assert np.trace(without) > 4


def test_interpolation_through_eofs():
    _, eofs = climate(3)
    levels, model = np.linspace(1000, 300, LEVELS), np.array([950.0, 820, 700, 560, 410, 100])
    matrix = np.array(interpolation_matrix(levels, model))
    profile = np.array(eofs.reconstruct(np.array([1.0, -2.0, 0.5])))
    on_model = np.append(np.interp(-model[:-1], -levels, profile), 1e6)  # the last lies above the retrieval's top
    assert_allclose(through_eofs(on_model, matrix, eofs), profile)
    design, variances = matrix[:2] @ eofs.retained, np.diag(eofs.variances[:3])  # two levels cannot fix three EOFs
    likeliest = variances @ design.T @ inv(design @ variances @ design.T) @ (on_model[:2] - matrix[:2] @ eofs.mean)
    assert_allclose(fitted_coefficients(on_model[:2], matrix[:2], eofs), likeliest)


def test_vertical_weights():
    kernel = np.array([[1.0, -4.0, 2.0], [0.0, 0.0, 0.0]])
    assert_allclose(vertical_weights(kernel), [[0.25, 1, 0.5], [0, 0, 0]])
    assert_allclose(vertical_weights(kernel, np.array([8.0, 1.0, 1.0]))[0], [1, 0.5, 0.25])


def test_background_radiances_recover_the_radiances_errors():
    case, generator = Linear(), np.random.default_rng(3)
    truths = generator.multivariate_normal(case.prior, case.prior_covariance, 20_000)
    observed = truths @ case.jacobian.T + generator.multivariate_normal(np.zeros(5), case.errors, len(truths))
    analyses = case.prior + (observed - case.jacobian @ case.prior) @ inv(case.errors) @ case.jacobian @ case.posterior
    background, analysis = (
        background_radiances(profiles, case.value, case.jacobian @ case.value, case.jacobian)
        for profiles in (case.prior, analyses)
    )
    assert_allclose(background, case.jacobian @ case.prior)
    assert_allclose(desroziers_covariance(observed, background, analysis), case.errors, atol=0.02)


def test_an_ensemble_must_be_regularised_to_serve_as_the_prior():
    case = Linear()
    members = np.random.default_rng(4).normal(5, size=(4, LEVELS))
    misfits, forward = [], partial(jnp.dot, case.jacobian)
    for shrinkage in (0.0, 0.1):
        mean, covariance = ensemble_prior(members, shrinkage)
        assert_allclose(np.diag(covariance), members.var(axis=0, ddof=1))
        estimate = optimal_estimate(forward, case.radiances, case.errors, mean, covariance)
        case.retrieve(np.array(mean), np.array(covariance))
        assert_allclose(estimate.value, case.value)
        assert_allclose(estimate.covariance, case.posterior, atol=1e-10)
        retrieval = jax.jit(pathways.from_covariances)(estimate.value, mean, estimate.covariance, covariance)
        misfits.append(case.misfit(transform(retrieval, UNTRUNCATED)))
    assert misfits[1] < 1e-8 < 0.1 < misfits[0]


def test_the_sounder():
    assert_allclose(planck(1000.0, 300.0), 99.24, rtol=1e-4)
    sounder, amounts = Sounder(layers=4, channels=4), np.array([2.0, -0.1, 0.5, 1.0])
    radiances = planck(1040.0, 300.0)
    for layer, temperature in enumerate([276.875, 260.625, 244.375, 228.125]):
        passed = np.exp(-sounder.absorption[:, layer] * amounts[layer])
        radiances = radiances * passed + planck(1040.0, temperature) * (1 - passed)
    assert_allclose(sounder(amounts), radiances)
    assert_array_equal(np.argmin(jax.jacfwd(sounder)(np.ones(4)), axis=1), np.arange(4))


def test_optimal_estimation_finds_the_minimum_from_far_away():
    sounder, prior, covariance = Sounder(layers=5), np.full(5, 4.0), 9 * correlated(5, 2.0)
    radiances = sounder(np.random.default_rng(5).lognormal(-0.5, 0.7, size=(20, 5)))

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None))
    def search(radiances, iterations):
        return optimal_estimate(sounder, radiances, jnp.full(8, 0.04), prior, covariance, iterations)

    found = search(radiances, 30)
    assert found.converged.all()
    whitening, forward = inv(np.linalg.cholesky(covariance)), jax.jit(sounder)
    best = least_squares(
        lambda x: np.append((forward(x) - radiances[0]) / 0.2, whitening @ (x - prior)), np.ones(5), ftol=1e-14
    )
    assert_allclose(found.value[0], best.x, atol=1e-4)
    assert_allclose(found.covariance[0], inv(best.jac.T @ best.jac), rtol=1e-3)
    assert not search(radiances, 2).converged.any()


@pytest.mark.parametrize(("pattern", "flags"), [("mopitt*", True), ("mopitt*", False), ("groundbased_ftir*", True)])
def test_every_real_sounding_is_transformed(samples, pattern, flags):
    data, _ = read_observations(list(samples.glob(f"retrievals/{pattern}")), Notes(), flags=flags)
    to_space = np.log10 if data.attrs["space"] == "log10" else np.asarray
    value, prior, kernel = to_space(data["value"].values), to_space(data["prior"].values), data["kernel"].values
    arrays = value, prior, kernel, data["noise_covariance"].values
    rows = transform_all(pathways.from_noise, arrays, Truncation(rounding=SINGLE_ROUNDING))
    assert_array_equal(np.unique(rows.sounding), np.arange(len(value)))
    assert all(np.isfinite(array).all() for array in rows)
    assert len(rows.values) < 0.4 * np.isfinite(value).sum()
    assert_allclose(np.bincount(rows.sounding, rows.dofs), np.nansum(np.diagonal(kernel, 0, 1, 2), axis=1), rtol=0.05)
