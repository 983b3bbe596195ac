"""SciPy's L-BFGS-B (Zhu et al. 1997), with lower bounds on the unknowns.

A bound on a correlated unknown is no box in the control, where the search is fast. So the search begins there, and
only if it ends out of bounds goes on in the unknowns themselves, as Singh et al. (2011) do. That takes B⁻¹.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from chemda import progress
from chemda.arrays import Floats
from chemda.covariance.operators import Identity
from chemda.errors import BreakdownError
from chemda.linalg.operators import LinearOperator
from chemda.methods.prior import Block, side_by_side
from chemda.methods.problem import Problem


class Found(NamedTuple):
    control: Floats
    costs: list[float]  # at the prior, and after each step
    iterations: int  # each takes a run of the adjoint
    converged: bool


def minimize_bounded(problem: Problem, iterations: int, tolerance: float) -> Found:
    """Stop when the cost could fall by less than the share `tolerance` of what it has fallen.

    The bounds of a block are not kept if its covariance is singular.
    """
    prior = problem.prior
    free = [np.full(block.correlation.root.shape[1], -np.inf) for block in prior.blocks]
    floors = [
        _floor(block) if isinstance(block.correlation, Identity) else none
        for block, none in zip(prior.blocks, free, strict=True)
    ]
    maps = [Identity(len(floor)).root for floor in floors]
    first = _search(problem, side_by_side(maps), np.zeros(problem.shape[1]), floors, iterations, tolerance, [])

    starts, broken = [first.control[part] for part in prior.control_parts], False
    for index, block in enumerate(prior.blocks):
        scaled = block.correlation.root.apply(starts[index])
        if np.isfinite(_floor(block)).any() and _invertible(block):
            broken |= bool(np.any(scaled < _floor(block)))
            root, solve = block.correlation.root, block.correlation.solve
            maps[index] = root.T @ LinearOperator((len(scaled),) * 2, solve, solve)
            starts[index], floors[index] = np.maximum(scaled, _floor(block)), _floor(block)
    if not broken:
        return first
    start = np.concatenate(starts)
    second = _search(problem, side_by_side(maps), start, floors, iterations, tolerance, first.costs[:1])
    return Found(second.control, second.costs, first.iterations + second.iterations, second.converged)


def _floor(block: Block) -> Floats:
    """Return the bounds, in standard deviations from the median."""
    bounded = (block.spread > 0) & (not block.lognormal)
    return np.where(bounded, (block.lowest - block.median) / np.where(bounded, block.spread, 1.0), -np.inf)


def _invertible(block: Block) -> bool:
    try:
        block.correlation.solve(np.ones(len(block.median)))
    except np.linalg.LinAlgError:
        return False
    return True


def _search(
    problem: Problem,
    to_control: LinearOperator,
    start: Floats,
    floors: list[Floats],
    iterations: int,
    tolerance: float,
    costs: list[float],
) -> Found:
    floor, last = np.concatenate(floors), {"converged": False, "runs": 0, "gain": np.inf}

    def cost_and_gradient(point: Floats) -> tuple[float, Floats]:
        control, last["runs"] = to_control.apply(point), last["runs"] + 1
        try:
            cost, gradient = problem.cost_and_gradient(control)
        except BreakdownError:
            if not costs:
                raise
            return 1e10 * costs[0], np.zeros_like(point)  # the line search steps back, but not from infinity
        costs[:1] = costs[:1] or [cost]
        gradient = to_control.transpose(gradient)
        projected = np.where((point <= floor) & (gradient > 0), 0.0, gradient)
        last["gain"] = projected @ projected / 2
        return cost, gradient

    with progress.task("L-BFGS-B") as advance:

        def stepped(intermediate_result: optimize.OptimizeResult) -> None:
            costs.append(float(intermediate_result.fun))
            advance(f"iteration {len(costs) - 1}, cost {costs[-1]:.6g}")
            if last["gain"] <= tolerance * (costs[0] - costs[-1]):
                last["converged"] = True
                raise StopIteration

        bounds = optimize.Bounds(floor, np.inf) if np.isfinite(floor).any() else None
        options = {"maxiter": iterations, "ftol": 1e-15, "gtol": 0.0}
        result = optimize.minimize(
            cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, callback=stepped, options=options
        )
    return Found(to_control.apply(result.x), costs, int(last["runs"]), bool(last["converged"] or result.success))
