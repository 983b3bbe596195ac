"""The minimisation in one window, by the solver that the case names."""

from typing import NamedTuple

import numpy as np

from chemda.arrays import Floats
from chemda.case.schema import MethodTable
from chemda.methods.bounded import minimize_bounded
from chemda.methods.gauss_newton import minimize
from chemda.methods.incremental import Found, minimize_incrementally
from chemda.methods.problem import Problem
from chemda.methods.variational import choose_solver

_OUTER_ITERATIONS, _INNER_ITERATIONS = 4, 100


class Solved(NamedTuple):
    values: Floats  # the unknowns
    variances: Floats | None  # of the prior's Gaussian variables, from the solvers that find them
    numbers: dict[str, float]  # as a `Cycle` has them


def outer_iterations(method: MethodTable) -> int:
    return method.outer_iterations if method.given("outer_iterations") else _OUTER_ITERATIONS


def solve_window(problem: Problem, method: MethodTable) -> Solved:
    inner = method.inner_iterations if method.given("inner_iterations") else _INNER_ITERATIONS
    prior, variances, more = problem.prior, None, {}
    if method.solver not in ("auto", "lbfgs"):
        variances, more = prior.variances, {"dofs": 0.0, "variances_converged": 1.0}
    if 0 in problem.shape:
        control = np.zeros(problem.shape[1])
        found = Found(control, [problem.cost(control) if problem.shape[0] else 0.0], 0, True)
    elif method.solver == "auto":
        found = minimize_incrementally(problem, outer_iterations(method), inner, method.tolerance)
    elif method.solver == "lbfgs":
        found = minimize_bounded(problem, inner, method.tolerance)
    else:
        minimum = minimize(problem, choose_solver(problem, method.settings), method.outer_iterations)
        found = Found(minimum.control, minimum.costs, len(minimum.step_lengths), minimum.converged)
        variances = np.maximum(prior.variances - minimum.hessian.explained(prior.root), 0.0)
        more = {"dofs": minimum.hessian.degrees_of_freedom, "variances_converged": float(minimum.hessian.complete)}
    numbers = {
        "cost_prior": found.costs[0],
        "cost_posterior": found.costs[-1],
        "iterations": found.iterations,
        "converged": float(found.converged),
    }
    return Solved(prior.values(found.control), variances, numbers | more)
