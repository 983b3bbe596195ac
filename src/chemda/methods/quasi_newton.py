"""Cheap steps between two Hessians, for a model that is a large stored matrix.

Forming the Hessian then costs as much as dozens of gradients. L-BFGS (Nocedal and Wright 2006, Algorithm 7.4)
starts from the last one, and also learns the curvature of the log-normal map that Gauss-Newton leaves out.
"""

from dataclasses import dataclass

from chemda.arrays import Floats
from chemda.methods.hessian import Hessian
from chemda.methods.line_search import line_search
from chemda.methods.problem import Problem

_MOST_STEPS = 15


@dataclass(frozen=True, eq=False)
class Descent:
    control: Floats
    cost: float
    first_gain: float  # the squared length of the Gauss-Newton step at the start, in posterior standard deviations


def descend(problem: Problem, control: Floats, hessian: Hessian, tolerance: float, share: float = 0.0) -> Descent:
    """Step until the gain left is well under `tolerance`, or under a `share` of the first."""
    cost, gradient = problem.cost_and_gradient(control)
    pairs: list[tuple[Floats, Floats]] = []
    direction = hessian.power(-1, -gradient)
    first_gain = gain = -float(gradient @ direction)
    for _ in range(_MOST_STEPS if first_gain > tolerance else 0):
        length, _ = line_search(problem.cost, control, direction, cost, -gain, refine=False)
        if length == 0:
            break
        control, last = control + length * direction, gradient
        cost, gradient = problem.cost_and_gradient(control)
        if direction @ (gradient - last) > 0:
            pairs.append((length * direction, gradient - last))
        direction = _inverse_hessian_times(-gradient, hessian, pairs)
        gain = -float(gradient @ direction)
        if gain <= max(tolerance / 10, share * first_gain):
            break
    return Descent(control, cost, first_gain)


def _inverse_hessian_times(vector: Floats, hessian: Hessian, pairs: list[tuple[Floats, Floats]]) -> Floats:
    """Apply L-BFGS's inverse Hessian. `pairs` holds each step, and the change of the gradient over it."""
    if not pairs:
        return hessian.power(-1, vector)
    step, change = pairs[-1]
    curvature = step @ change
    share = step @ vector / curvature
    inner = _inverse_hessian_times(vector - share * change, hessian, pairs[:-1])
    return inner + (share - change @ inner / curvature) * step
