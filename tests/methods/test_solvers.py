"""The solvers and the posterior, through the public `invert`, against dense formulas and quadrature."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from builders import kalman
from scipy import optimize

import chemda
from chemda.covariance.operators import Identity
from chemda.linalg.operators import LinearOperator
from chemda.methods import forward
from chemda.methods.exact import Exact
from chemda.methods.forward import FunctionForward, MatrixForward
from chemda.methods.gauss_newton import minimize
from chemda.methods.lanczos import Lanczos
from chemda.methods.observation_errors import IndependentErrors
from chemda.methods.prior import Block, Prior, log_spread
from chemda.methods.problem import Problem
from chemda.methods.variational import Settings, solve

SOLVERS = ["exact", "lanczos", "riot"]


def linear_problem(rows, columns):
    generator = np.random.default_rng(rows)
    matrix = generator.normal(size=(rows, columns)) * np.logspace(1, -1, columns)
    correlation = np.exp(-np.abs(np.subtract.outer(np.arange(columns), np.arange(columns))) / 3)
    prior = chemda.Normal(generator.normal(size=columns), generator.uniform(0.5, 2, columns), correlation)
    return matrix, 5 * generator.normal(size=rows), generator.uniform(0.5, 2, rows), prior


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("shape", [(12, 40), (60, 9), (1, 1)])
def test_posterior_equals_the_kalman_formula(solver, as_function, shape):
    matrix, observed, error, prior = linear_problem(*shape)
    covariance = np.outer(prior.std, prior.std) * prior.correlation
    mean, expected, dofs = kalman(matrix, prior.mean, covariance, observed, error)
    posterior = chemda.invert((lambda x: matrix @ x) if as_function else matrix, observed, error, prior, solver=solver)
    std, innovation = np.sqrt(np.diag(expected)), observed - matrix @ prior.mean

    assert posterior.converged
    assert posterior.variances_converged
    assert np.abs((posterior.best - mean) / std).max() < (4e-3 if as_function and solver == "lanczos" else 1e-6)
    np.testing.assert_allclose(posterior.std, std, rtol=1e-7)
    np.testing.assert_allclose(posterior.error_reduction, 1 - std**2 / prior.std**2, atol=1e-7)
    assert posterior.dofs == pytest.approx(dofs, rel=1e-7)
    chi2 = innovation @ np.linalg.solve(matrix @ covariance @ matrix.T + np.diag(error**2), innovation) / len(observed)
    assert posterior.chi2 == pytest.approx(chi2, rel=1e-5)
    total, width = posterior.total(), 1.644853627 * np.sqrt(expected.sum())
    assert total.interval_90 == pytest.approx((posterior.best.sum() - width, posterior.best.sum() + width))
    whitened = np.linalg.solve(np.linalg.cholesky(expected), (posterior.sample(20_000) - mean).T)
    np.testing.assert_allclose(np.atleast_2d(np.cov(whitened)), np.eye(shape[1]), atol=0.05)


@pytest.mark.parametrize("observed", [[1.0, 1.0, 1.0], [0.0, 0.0, 0.0]], ids=["repeated eigenvalues", "no gradient"])
def test_lanczos_finds_modes_that_the_gradient_misses(observed):
    posterior = chemda.invert(10 * np.eye(3, 5), observed, 1.0, chemda.Normal(np.zeros(5), 1.0), solver="lanczos")
    np.testing.assert_allclose(posterior.std, [101**-0.5] * 3 + [1, 1])


def test_lanczos_stopped_early_says_so_and_claims_too_little():
    problem = linear_problem(30, 40)
    exact, early = (
        chemda.invert(*problem, solver="exact"),
        chemda.invert(*problem, solver="lanczos", inner_iterations=8),
    )
    assert not early.converged
    assert not early.variances_converged
    assert len(early.warnings) == 2
    assert (early.std >= exact.std).all()


def test_lanczos_stops_before_the_rank_when_the_rest_is_negligible():
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 400)))[0] * 30 * 0.85 ** np.arange(400)
    model = MatrixForward(matrix)
    problem = Problem(
        model,
        Prior([Block(np.zeros(400), np.ones(400), Identity(400), False)]),
        np.ones(400),
        IndependentErrors.of(np.ones(400)),
    )
    posterior = solve(problem, Settings(solver="lanczos")).posterior
    assert posterior.hessian.complete
    assert model.effort.runs["adjoint"] < 100
    np.testing.assert_allclose(posterior.std, np.diag(np.linalg.inv(np.eye(400) + matrix.T @ matrix)) ** 0.5, rtol=0.01)


def test_a_faulty_adjoint_is_reported():
    matrix = np.random.default_rng(0).normal(size=(5, 5))
    faulty = LinearOperator((5, 5), lambda x: x @ matrix.T, lambda y: y @ (matrix + 0.01))
    with pytest.raises(chemda.RunError, match="not symmetric"):
        Lanczos().solve(faulty, np.ones(5), 1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_lognormal_minimum_far_from_the_prior(solver):
    """An undamped step would multiply the unknowns by about e^29."""
    matrix = np.random.default_rng(0).random((15, 6))
    observed = matrix @ np.array([30.0, 25, 40, 20, 35, 30])

    def residuals(logarithms):
        return np.append(logarithms / np.log(3), (matrix @ np.exp(logarithms) - observed) / 0.5)

    expected = optimize.least_squares(residuals, np.full(6, 3.0), xtol=1e-14, ftol=1e-14, jac="3-point")
    posterior = chemda.invert(
        matrix, observed, 0.5, chemda.LogNormal(np.ones(6), 3), solver=solver, intervals="laplace"
    )
    variances = np.diag(np.linalg.inv(expected.jac.T @ expected.jac))
    assert posterior.converged
    np.testing.assert_allclose(posterior.best, np.exp(expected.x), rtol=1e-6)
    np.testing.assert_allclose(
        posterior.std, posterior.best * np.sqrt(np.exp(variances) * np.expm1(variances)), rtol=1e-5
    )


def test_aggregate_error_reduction_multiplies_the_outer_loops():
    """One unknown observed directly: each loop's variance ratio is 1 / (1 + (σ x / error)²) at its own x."""
    prior = Prior([Block(np.ones(1), np.ones(1), Identity(1), True)])
    problem = Problem(MatrixForward(np.eye(1)), prior, np.array([3.0]), IndependentErrors.of(np.array([2.0])))
    solution = solve(problem, Settings(outer_iterations=1, intervals="laplace"))
    last = 1 / (1 + solution.posterior.best**2 / 4)
    assert solution.posterior.error_reduction == pytest.approx(1 - last)
    assert solution.aggregate_error_reduction == pytest.approx(1 - last / 1.25)
    assert np.all(np.diff(minimize(problem, Exact(), 50).costs) < 0)


def test_the_spread_of_the_thesis():
    assert log_spread(np.array(2.8), of_mean=False) == pytest.approx(1.0988, abs=1e-4)
    assert np.sqrt(np.expm1(log_spread(np.array(2.8), of_mean=True) ** 2)) == pytest.approx(2.8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_information_leaves_the_lognormal_prior(solver):
    one = chemda.invert(np.zeros((1, 1)), [5.0], 1.0, chemda.LogNormal([1.0], 2), solver=solver)
    assert (one.dofs, one.best[0]) == (0, 1)
    assert one.mean[0] == pytest.approx(1.272, abs=1e-3)
    assert one.total().mean / one.total().median == pytest.approx(1.272, abs=1e-3)
    hundred = chemda.invert(np.zeros((1, 100)), [5.0], 1.0, chemda.LogNormal(np.ones(100), 3), solver=solver)
    assert hundred.total().interval_90 == pytest.approx((140, 235), rel=0.03)


def quantiles(values, log_density):
    order, weights = np.argsort(values.ravel()), np.exp(log_density - log_density.max()).ravel()
    return np.interp([0.05, 0.5, 0.95], np.cumsum(weights[order]) / weights.sum(), values.ravel()[order])


def test_a_sum_seen_only_together_has_its_true_interval():
    first, second = np.exp(np.log(3) * np.array(np.meshgrid(*[np.linspace(-5, 3, 1500)] * 2)))
    log_density = -(np.log(first) ** 2 + np.log(second) ** 2) / (2 * np.log(3) ** 2) - (first + second - 4) ** 2 / (
        2 * 0.2**2
    )
    arguments = (np.ones((1, 2)), [4.0], 0.2, chemda.LogNormal(np.ones(2), 3))
    sampled, laplace = chemda.invert(*arguments), chemda.invert(*arguments, intervals="laplace")
    for weights, values, tolerance in (([1, 1], first + second, 0.03), ([1, 0], first, 0.2)):
        total = sampled.total(weights)
        np.testing.assert_allclose(
            [total.interval_90[0], total.median, total.interval_90[1]], quantiles(values, log_density), atol=tolerance
        )
    assert laplace.total().interval_90[1] > 2 * sampled.total().interval_90[1]


def test_a_lifetime_that_trades_against_a_source_is_sampled_truly():
    ages, observed = np.array([3.0, 4.0]), np.array([1.3, 1.0])
    source, lifetime = np.meshgrid(np.exp(np.linspace(-3, 5, 1200)), 4 * np.exp(np.linspace(-3, 3.5, 1200)))
    misfits = (source[..., None] * np.exp(-ages / lifetime[..., None]) - observed) / 0.1
    log_density = (
        -((np.log(source) / np.log(3)) ** 2 + (np.log(lifetime / 4) / np.log(2)) ** 2 + (misfits**2).sum(-1)) / 2
    )
    blocks = [
        Block(np.ones(1), np.log([3.0]), Identity(1), True),
        Block(np.full(1, 4.0), np.log([2.0]), Identity(1), True, False),
    ]
    model = FunctionForward(lambda _, x: x[0] * jnp.exp(-ages / x[1]))
    solution = solve(Problem(model, Prior(blocks), observed, IndependentErrors.of(np.full(2, 0.1))), Settings())
    assert solution.intervals == "sampled"
    for total, values in zip(solution.posterior.totals(np.eye(2), np.zeros(2)), (source, lifetime), strict=True):
        np.testing.assert_allclose(
            [total.interval_90[0], total.median, total.interval_90[1]], quantiles(values, log_density), rtol=0.06
        )


def test_a_function_too_curved_to_sample_says_so():
    prior = {"source": chemda.LogNormal(1.0, 3), "lifetime": chemda.LogNormal(4.0, 2)}
    posterior = chemda.invert(lambda x: x["source"] * jnp.exp(-jnp.array([4.0]) / x["lifetime"]), [1.0], 0.02, prior)
    assert posterior.best["source"] * np.exp(-4 / posterior.best["lifetime"]) == pytest.approx(1.0, abs=0.01)
    assert "too far from linear" in posterior.warnings[0]


def test_intervals_of_totals_hold_the_truth_nine_times_in_ten():
    """Twins with eight overlapping log-normal sources and five observations, and four totals each."""
    generator, held = np.random.default_rng(0), []
    matrix = np.exp(-((np.linspace(0, 7, 5)[:, None] - np.arange(8)) ** 2) / 4)
    for twin in range(100):
        truth = np.exp(np.log(2.5) * generator.normal(size=8))
        observed = matrix @ truth + 0.5 * generator.normal(size=5)
        posterior = chemda.invert(matrix, observed, 0.5, chemda.LogNormal(np.ones(8), 2.5), seed=twin)
        for weights in (np.ones(8), np.arange(8) < 3, np.arange(8) >= 5, np.arange(8) % 2):
            low, high = posterior.total(weights).interval_90
            held.append(low <= weights @ truth <= high)
    assert 0.85 <= np.mean(held) <= 0.95


def test_many_observations_need_no_square_matrix_of_them():
    generator = np.random.default_rng(0)
    matrix, truth = generator.normal(size=(100_000, 100)), generator.normal(size=100)
    observed = matrix @ truth + generator.normal(size=100_000)
    tracemalloc.start()
    posterior = chemda.invert(matrix, observed, 1.0, chemda.Normal(np.zeros(100), 1.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 2
    np.testing.assert_allclose(posterior.best, np.linalg.solve(np.eye(100) + matrix.T @ matrix, matrix.T @ observed))


def test_a_function_of_1600_unknowns_with_100000_observations_stays_in_bounded_memory():
    generator = np.random.default_rng(0)
    seen, observed = np.arange(100_000) % 1600, generator.normal(size=100_000)
    tracemalloc.start()
    posterior = chemda.invert(lambda x: x[seen], observed, 1.0, chemda.Normal(np.zeros(1600), 1.0), inner_iterations=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(posterior.best, np.bincount(seen, observed) / (1 + np.bincount(seen)), atol=1e-6)
    assert peak < 8 * 1600 * 100_000 / 5
    assert not posterior.variances_converged


def test_the_size_of_a_block_changes_nothing():
    problem = linear_problem(12, 40)
    small, large = (
        chemda.invert(*problem, solver="riot", block_size=size, variance_tolerance=1e-12) for size in (4, 16)
    )
    np.testing.assert_allclose(small.best, large.best, rtol=1e-9)
    np.testing.assert_allclose(small.std, large.std, rtol=1e-9)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    matrix, *rest = linear_problem(12, 40)
    results = []
    for cores in (1, 4):
        monkeypatch.setattr(forward, "MOST_THREADS", cores)
        results.append(chemda.invert(lambda x: jax.nn.softplus(matrix @ x), *rest).best)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forward": np.ones((3, 2))}, r"shaped \(3, 2\)"),
        ({"forward": lambda x: np.sin(x)}, "jax.numpy"),
        ({"forward": lambda x: x[:1]}, "returns the shape"),
        ({"observed": [1.0, np.nan]}, r"observed is not finite at index \(1,\)"),
        ({"error": 0.0}, "above zero"),
        ({"prior": chemda.LogNormal(np.ones(2), 0.5)}, "at least 1"),
        ({"prior": chemda.Normal(np.ones(2), 1, [[1, 2], [2, 1]])}, "negative eigenvalue"),
        ({"prior": np.ones(2)}, "chemda.Normal"),
        ({"solver": "lancsoz"}, "Did you mean 'lanczos'"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"forward": np.eye(2), "observed": [1.0, 2.0], "error": 1.0, "prior": chemda.Normal(np.ones(2), 1)}
    with pytest.raises(chemda.InputError, match=message):
        chemda.invert(**(arguments | change))
