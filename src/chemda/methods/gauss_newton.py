"""Incremental 4D-Var: Gauss-Newton iterations with a line search (Guerrette 2016, Sect. 3.2.3)."""

from dataclasses import dataclass, replace

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.errors import RunError
from chemda.methods.conjugate_gradients import ConjugateGradients
from chemda.methods.hessian import Hessian, InnerSolver, error_reduction
from chemda.methods.line_search import line_search
from chemda.methods.problem import Problem
from chemda.methods.quasi_newton import descend
from chemda.methods.resuming import FORGETFUL, Checkpointer, RestartState, prefixed, under

_PRECISE, GOOD_ENOUGH = 1e-10, 1e-5  # see `step_tolerance`
_SMALL_JACOBIAN = 500_000  # entries
_SLOW_HESSIAN = 5_000_000  # entries of a stored Jacobian


@dataclass(frozen=True, eq=False)
class Minimum:
    control: Floats
    hessian: Hessian
    converged: bool
    costs: list[float]  # at the prior, and after each step
    step_lengths: list[float]
    variance_ratios: Floats  # posterior over prior variance, multiplied over the loops before the last
    inner_iterations: int = 0  # of a solver that stops short


@dataclass(frozen=True, eq=False)
class _Search:
    gradient: Floats
    increment: Floats
    direction: Floats

    @classmethod
    def after(cls, last: "_Search | None", gradient: Floats, increment: Floats) -> "_Search":
        """Make the Gauss-Newton increment conjugate to the last direction (Polak-Ribière), if near the minimum.

        Misfits that stay large add curvature that Gauss-Newton leaves out, and it then zigzags.
        """
        if last is None or -gradient @ increment > 10:
            return cls(gradient, increment, increment)
        share = max(float(increment @ (gradient - last.gradient) / (last.increment @ last.gradient)), 0.0)
        direction = increment + share * last.direction
        return cls(gradient, increment, direction if gradient @ direction < gradient @ increment / 2 else increment)


def minimize(problem: Problem, solver: InnerSolver, max_iterations: int, memo: Checkpointer = FORGETFUL) -> Minimum:
    """Find the minimum of the cost, by outer loops that each solve a linearised problem.

    Each loop is offered to `memo`, and those that it holds are not repeated. Where the inner solver stops short,
    so do the outer loops: they end with the first step that does what the linear model foresaw.
    """
    prior = problem.prior
    control: Floats = np.zeros(problem.shape[1])
    variance_ratios = np.ones(len(prior.median))
    costs: list[float] = []
    lengths: list[float] = []
    one_step = problem.quadratic and solver.precise
    stored = not problem.forward.costly and problem.shape[0] * problem.shape[1] > _SLOW_HESSIAN
    last: _Search | None = None
    share, inner = solver.share if isinstance(solver, ConjugateGradients) else 0.0, 0
    if memo.done:
        control, variance_ratios = memo.carried["control"], memo.carried["variance_ratios"]
        costs, lengths = memo.carried["costs"].tolist(), memo.carried["lengths"].tolist()
        last = _Search(**search) if (search := under("search", memo.carried)) else None

    def carried() -> RestartState:
        history = {"costs": np.array(costs), "lengths": np.array(lengths, float), "variance_ratios": variance_ratios}
        return {"control": control, **history} | prefixed(search=vars(last) if last else {})

    with progress.task("Gauss-Newton") as advance:
        while True:
            misfit, jacobian = problem.linearize(control)
            costs = costs or [float(misfit @ misfit) / 2]
            gradient = control + jacobian.transpose(misfit)
            if not np.isfinite(gradient).all():
                raise RunError("the model's derivative is not finite; check it at the prior with a small change")
            if isinstance(solver, ConjugateGradients):
                solver = replace(solver, gained=costs[0] - costs[-1])
            increment = solver.solve(jacobian, -gradient, 1e-16 if one_step else 1e-3)
            inner += increment.iterations
            if one_step:  # it is exact, and the Hessian is the same everywhere
                control, converged = increment.direction, increment.converged
                costs, lengths = [*costs, problem.cost(control)], [1.0]
                break
            remaining = -float(gradient @ increment.direction)
            tolerance = step_tolerance(problem, costs[-1])
            converged = remaining <= tolerance
            if converged or len(lengths) == max_iterations:
                break
            last = _Search.after(None if share else last, gradient, increment.direction)
            slope = float(gradient @ last.direction)
            length, cost = line_search(problem.cost, control, last.direction, costs[-1], slope, refine=not share)
            if length == 0:  # rounding hides any further gain
                converged = remaining <= GOOD_ENOUGH
                break
            control = control + length * last.direction
            if stored and solver.name == "exact":
                descent = descend(problem, control, increment.hessian, tolerance)
                control, cost, last = descent.control, descent.cost, None
            costs.append(cost)
            lengths.append(length)
            if share:
                converged = increment.converged and abs(cost - costs[-2] - slope / 2) <= share * (costs[0] - cost)
                if converged or len(lengths) == max_iterations:
                    break
            variance_ratios *= 1 - error_reduction(increment.hessian.explained(prior.root), prior.variances)
            memo.offer(len(lengths), carried)
            advance(f"iteration {len(lengths)}, cost {cost:.6g}")
            del jacobian, increment  # they hold the trajectory, and the next one is about to be made
    return Minimum(control, increment.finish(), converged, costs, lengths, variance_ratios, inner)


def step_tolerance(problem: Problem, cost: float) -> float:
    """Return the squared length, in posterior standard deviations, of a step that is no longer worth taking."""
    costly = problem.forward.costly or problem.shape[0] * problem.shape[1] > _SMALL_JACOBIAN
    return max(GOOD_ENOUGH if costly else _PRECISE, 1e-12 * cost)
