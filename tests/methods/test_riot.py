"""RIOT and the measures of its accuracy, against dense formulas and the exact solver."""

import jax.numpy as jnp
import numpy as np
import pytest
from builders import kalman

import chemda
from chemda.covariance.correlations import in_time
from chemda.covariance.operators import Identity
from chemda.linalg.operators import LinearOperator
from chemda.methods import gauss_newton
from chemda.methods.accuracy import bayes_risk, range_error
from chemda.methods.exact import exact_hessian
from chemda.methods.forward import FunctionForward, MatrixForward
from chemda.methods.hessian import Hessian
from chemda.methods.observation_errors import IndependentErrors
from chemda.methods.prior import Block, Prior
from chemda.methods.problem import Problem
from chemda.methods.sketches import Sketch, increment, sketch
from chemda.methods.variational import Settings, choose_solver, solve
from chemda.studies.examples import write_example

VARIANTS = ["56", "51", "51T"]


def generator(seed=0):
    return np.random.default_rng(seed)


def with_spectrum(eigenvalues, columns):
    left, right = (np.linalg.qr(generator(size).normal(size=(size, size)))[0] for size in (len(eigenvalues), columns))
    return (left * np.sqrt(eigenvalues)) @ right[: len(eigenvalues)]


MATRIX = with_spectrum(500 * 0.7 ** np.arange(40), 60)
JACOBIAN, CURVATURE = LinearOperator.of_matrix(MATRIX), MATRIX.T @ MATRIX
RIGHT_SIDE = generator(1).normal(size=40) @ MATRIX
EXACT = exact_hessian(JACOBIAN)


def dense(hessian):
    return (hessian.modes.T * hessian.eigenvalues) @ hessian.modes


@pytest.mark.parametrize("iterations", [0, 2])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_sketch_equals_its_dense_formula(variant, iterations):
    matrix = MATRIX.T if variant == "51T" else MATRIX
    random = generator().normal(size=(8, matrix.shape[1])).T
    basis = np.linalg.qr(np.linalg.matrix_power(matrix @ matrix.T, iterations) @ matrix @ random)[0]
    projector = basis @ basis.T
    expected = projector @ CURVATURE @ projector if variant == "51T" else MATRIX.T @ projector @ MATRIX
    model = MatrixForward(MATRIX)
    found = sketch(model.linearize(np.zeros(60))[1], variant, 8, generator(), iterations)
    np.testing.assert_allclose(dense(found.hessian), expected, atol=1e-8)
    assert model.effort.sequential == 1 + 2 * (1 + iterations)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_hybrid_basis_beats_the_leading_exact_modes(variant):
    """Guerrette (2016), Fig. 4.4."""

    def mean_risk(right_side):
        found = (sketch(JACOBIAN, variant, 12, generator(seed), 2, right_side) for seed in range(10))
        return np.mean([bayes_risk(EXACT, RIGHT_SIDE, increment(one, RIGHT_SIDE, "approximation")) for one in found])

    truncated = Sketch(Hessian(EXACT.eigenvalues[:12], EXACT.modes[:12]), EXACT.modes[:12])
    limit = bayes_risk(EXACT, RIGHT_SIDE, increment(truncated, RIGHT_SIDE, "approximation"))
    assert mean_risk(RIGHT_SIDE) < limit < mean_risk(None)


def test_both_increments_agree_when_the_gradient_is_in_the_basis():
    found = sketch(JACOBIAN, "51T", 8, generator(), 1, RIGHT_SIDE)
    np.testing.assert_allclose(*(increment(found, RIGHT_SIDE, form) for form in ("update", "approximation")))


@pytest.mark.parametrize(("rank", "better"), [(6, "approximation"), (25, "update")])
def test_the_form_of_the_increment_and_its_risk(rank, better):
    modes, whole = EXACT.modes[:rank], np.eye(60) + CURVATURE
    truncated = Sketch(Hessian(EXACT.eigenvalues[:rank], modes), modes)
    left_out = EXACT.eigenvalues[rank:]
    expected = {"update": np.sum(left_out**3), "approximation": np.sum(left_out)}  # Eqs. 4.14 and 4.15
    assert min(expected, key=expected.get) == better
    np.testing.assert_array_equal(increment(truncated, RIGHT_SIDE), increment(truncated, RIGHT_SIDE, better))
    # The expectation is the sum over the columns of a root of the innovations' covariance.
    sides = np.linalg.cholesky(np.eye(40) + MATRIX @ MATRIX.T).T @ MATRIX
    for form, value in expected.items():
        assert sum(bayes_risk(EXACT, side, increment(truncated, side, form)) for side in sides) == pytest.approx(value)
    error = np.ones(60) - np.linalg.solve(whole, RIGHT_SIDE)
    assert bayes_risk(EXACT, RIGHT_SIDE, np.ones(60)) == pytest.approx(error @ whole @ error)
    assert range_error(EXACT, modes) == pytest.approx(500 * 0.7**rank)
    basis = sketch(JACOBIAN, "51", rank, generator()).basis
    assert range_error(EXACT, basis) == pytest.approx(np.linalg.norm(CURVATURE - basis.T @ basis @ CURVATURE, 2))


def plumes(lognormal=True, model=MatrixForward):
    """300 observations that each see a stretch upwind, among 600 correlated sources."""
    distance = np.linspace(0, 600, 300)[:, None] - np.arange(600)
    matrix = np.where(distance > 0, np.exp(-np.abs(distance) / 25), 0) * generator().lognormal(size=(300, 1)) / 25
    prior = Prior([Block(np.ones(600), np.ones(600), in_time(np.arange(600.0), 60), lognormal)])
    observed = matrix @ prior.values(generator(1).normal(size=600)) + generator(2).normal(size=300)
    return Problem(model(matrix), prior, observed, IndependentErrors.of(np.ones(300)))


def solved(problem, **settings):
    return solve(problem, Settings(intervals="laplace", **settings))


def assert_near(solution, exact):
    assert not solution.warnings
    assert np.abs((solution.posterior.best - exact.posterior.best) / exact.posterior.std).max() < 0.01
    ratios = solution.posterior.std / exact.posterior.std
    assert 0.995 < ratios.min() <= ratios.max() < 1.02


@pytest.mark.parametrize("lognormal", [False, True])
def test_recycling_needs_fewer_runs_than_the_jacobian_and_few_in_sequence(lognormal):
    riot, lanczos = plumes(lognormal), plumes(lognormal)
    solution = solved(riot, solver="riot")
    assert_near(solution, solved(plumes(lognormal), solver="exact"))
    assert np.all(np.diff(solution.minimum.costs) <= 0)
    assert solution.minimum.costs[-1] == pytest.approx(plumes(lognormal).cost(solution.minimum.control), rel=1e-12)
    solved(lanczos, solver="lanczos")
    assert sum(riot.forward.effort.runs.values()) < 200
    assert riot.forward.effort.sequential < lanczos.forward.effort.sequential / 10


def test_a_nonlinear_model_starts_each_loop_from_the_last_modes():
    def model(matrix):
        return FunctionForward(lambda data, values: 20 * jnp.tanh(data @ values / 20), matrix)

    problem = plumes(model=model)
    solution = solved(problem, solver="riot")
    assert_near(solution, solved(plumes(model=model), solver="exact"))
    runs = problem.forward.effort.runs
    assert runs["tangent"] < runs["adjoint"] / 2  # a mode that is kept needs no tangent run


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_published_variants_reach_the_kalman_formula(variant):
    observed = generator().normal(size=40) * 5
    mean, covariance, _ = kalman(MATRIX, np.zeros(60), np.eye(60), observed, np.ones(40))
    prior, std = chemda.Normal(np.zeros(60), 1), np.sqrt(np.diag(covariance))
    posterior = chemda.invert(MATRIX, observed, 1, prior, solver="riot", variant=variant, subspace_iterations=1)
    assert not posterior.warnings
    np.testing.assert_allclose((posterior.best - mean) / std, 0, atol=1e-3)
    np.testing.assert_allclose(posterior.std, std, rtol=0.01)


@pytest.mark.parametrize("linear", [True, False])
def test_too_few_modes_are_reported_and_claim_too_little(linear):
    problem = plumes(False, lambda matrix: FunctionForward(jnp.dot, matrix, linear))
    early = solved(problem, solver="riot", inner_iterations=6, outer_iterations=3)
    assert len(early.warnings) == 2
    assert (early.posterior.std >= solved(plumes(False), solver="exact").posterior.std).all()


@pytest.mark.parametrize(
    ("variant", "linear"), [*((name, True) for name in VARIANTS), ("adaptive", True), ("adaptive", False)]
)
def test_a_faulty_adjoint_is_reported(variant, linear):
    class Faulty(MatrixForward):
        def linearize(self, values):
            return self(values), LinearOperator(MATRIX.shape, JACOBIAN.apply, lambda block: block @ (MATRIX + 0.001))

    Faulty.linear = linear
    prior = Prior([Block(np.zeros(60), np.ones(60), Identity(60), False)])
    with pytest.raises(chemda.RunError, match="not symmetric"):
        solved(
            Problem(Faulty(MATRIX), prior, np.ones(40), IndependentErrors.of(np.ones(40))),
            solver="riot",
            variant=variant,
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"variant": "56"}, "needs solver"), ({"subspace_iterations": 1}, "needs variant"), ({"block_size": 1}, "block")],
)
def test_keys_that_do_not_suit_are_refused(keys, message):
    with pytest.raises(chemda.InputError, match=message):
        chemda.invert(np.eye(2), [1, 2], 1, chemda.Normal(np.ones(2), 1), **keys)


@pytest.mark.parametrize(
    ("shape", "linear", "name"),
    [((276, 299_568), True, "riot"), ((276, 5000), True, "exact"), ((276, 5000), False, "lanczos")],
)
def test_auto_chooses_by_size(shape, linear, name):
    prior = Prior([Block(np.ones(shape[1]), np.ones(shape[1]), Identity(shape[1]), True)])
    problem = Problem(
        FunctionForward(None, linear=linear), prior, np.ones(shape[0]), IndependentErrors.of(np.ones(shape[0]))
    )
    assert choose_solver(problem, Settings()).name == name


def test_the_shortcuts_for_large_matrices_change_nothing(monkeypatch):
    rows = generator().normal(size=(30, 40_000)) * np.logspace(1, -4, 30)[:, None]
    vector = rows.sum(axis=0)
    expected = vector - np.linalg.solve(np.eye(30) + rows @ rows.T, rows @ vector) @ rows
    np.testing.assert_allclose(Hessian.of_rows(rows).power(-1, vector), expected, atol=1e-9)
    plain = solved(plumes(), solver="exact")
    monkeypatch.setattr(gauss_newton, "_SLOW_HESSIAN", 0)
    quick = solved(plumes(), solver="exact")
    np.testing.assert_allclose(quick.posterior.best, plain.posterior.best, rtol=1e-5)
    assert len(quick.minimum.costs) < len(plain.minimum.costs)


@pytest.mark.parametrize(("example", "folder"), [("matimba", "matimba"), ("uk-methane", "uk_methane")])
def test_the_real_cases_agree_with_the_exact_solver(samples, tmp_path, example, folder):
    case = write_example(example, tmp_path, samples / folder, False)
    text, results = case.read_text(), {}
    for solver in ("exact", "riot"):
        case.write_text(f'{text}\n[method]\nsolver = "{solver}"\nintervals = "laplace"\n')
        results[solver] = chemda.run(case)
    exact, riot = results.values()
    assert riot.summary["converged"]
    assert riot.summary["variances_converged"]
    for name, expected in exact.summary["sources"].items():
        found = riot.summary["sources"][name]
        assert found["posterior"] == pytest.approx(expected["posterior"], rel=0.01)
        assert found["posterior_total"]["std"] == pytest.approx(expected["posterior_total"]["std"], rel=0.02)
        np.testing.assert_allclose(riot.dataset[f"{name}_std"], exact.dataset[f"{name}_std"], rtol=0.02)
