"""The solvers that find no variances, against dense answers."""

import numpy as np
import pytest
from builders import kalman
from scipy import optimize

from chemda.covariance.operators import Dense, Identity
from chemda.methods.bounded import minimize_bounded
from chemda.methods.forward import MatrixForward
from chemda.methods.observation_errors import IndependentErrors
from chemda.methods.prior import Block, Prior
from chemda.methods.problem import Problem
from chemda.methods.variational import Settings, choose_solver, find_minimum, solve

SIZE = 12
CORRELATION = 0.2 * np.eye(SIZE) + 0.8 * np.exp(-(np.subtract.outer(np.arange(SIZE), np.arange(SIZE)) ** 2) / 6)
MATRIX = np.random.default_rng(0).uniform(size=(8, SIZE)) ** 4
OBSERVED, ERROR = MATRIX @ np.linspace(-2, 3, SIZE), np.full(8, 0.1)


def problem_of(correlation, lowest=-np.inf, lognormal=False):
    block = Block(np.ones(SIZE), np.full(SIZE, 0.8), correlation, lognormal, lowest=lowest)
    return Problem(MatrixForward(MATRIX), Prior([block]), OBSERVED, IndependentErrors.of(ERROR))


def minimize_incrementally(problem, outer, inner, tolerance):
    settings = Settings(outer_iterations=outer, inner_iterations=inner, tolerance=tolerance)
    return find_minimum(problem, choose_solver(problem, settings), settings)


def test_both_find_the_kalman_analysis_and_its_cost():
    problem = problem_of(Dense(CORRELATION))
    mean, covariance, _ = kalman(MATRIX, np.ones(SIZE), 0.64 * CORRELATION, OBSERVED, ERROR)
    for found in (minimize_incrementally(problem, 1, 50, 1e-18), minimize_bounded(problem, 500, 1e-14)):
        assert found.converged
        np.testing.assert_allclose(problem.prior.values(found.control), mean, atol=1e-5)
        assert found.costs[-1] == pytest.approx(problem.cost(found.control))
    solution = solve(problem, Settings(solver="lbfgs"))
    np.testing.assert_allclose(solution.posterior.std, np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert not minimize_incrementally(problem, 1, 2, 1e-6).converged
    assert not minimize_bounded(problem, 2, 1e-6).converged


def test_outer_loops_reach_the_minimum_of_a_log_normal_cost():
    problem = problem_of(Dense(CORRELATION), lognormal=True)
    found = minimize_incrementally(problem, 200, 50, 1e-9)
    assert found.costs[-1] == pytest.approx(optimize.minimize(problem.cost, np.zeros(SIZE)).fun, rel=1e-5)


@pytest.mark.parametrize("correlated", [False, True])
def test_bounds_give_the_answer_of_non_negative_least_squares(correlated):
    matrix = CORRELATION if correlated else np.eye(SIZE)
    whitening = np.linalg.inv(np.linalg.cholesky(0.64 * matrix))
    expected, _ = optimize.nnls(np.vstack([whitening, MATRIX / 0.1]), np.append(whitening.sum(axis=1), OBSERVED / 0.1))
    problem = problem_of(Dense(matrix) if correlated else Identity(SIZE), lowest=0.0)
    found = minimize_bounded(problem, 500, 1e-14)
    assert np.sum(expected == 0) >= 2
    np.testing.assert_allclose(problem.prior.values(found.control), expected, atol=1e-4)
