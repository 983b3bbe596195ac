"""The length of a step, where Guerrette (2016, Sect. 3.2.3.5) damps it by hand."""

from collections.abc import Callable

import numpy as np

from chemda.arrays import Floats

_SUFFICIENT_DECREASE = 1e-4
_MOST_TRIALS = 40


def line_search(
    cost: Callable[[Floats], float],
    start: Floats,
    direction: Floats,
    start_cost: float,
    slope: float,
    refine: bool = True,
) -> tuple[float, float]:
    """Find a step length that meets Armijo's rule (Eq. 3.31), and the cost there. It is zero if none does.

    Each trial gives a parabola. Its minimum is the next trial after a failure. With `refine` it is also tried
    after a success if it lies well away, as it does when large misfits make Gauss-Newton creep or zigzag.
    """
    length = 1.0
    for _ in range(_MOST_TRIALS):
        trial = cost(start + length * direction)
        curvature = (trial - start_cost - slope * length) / length**2
        vertex = -slope / (2 * curvature) if 0 < curvature < np.inf else 0.0
        if trial <= start_cost + _SUFFICIENT_DECREASE * length * slope:
            other = min(vertex or np.inf, 4 * length)
            if refine and abs(other / length - 1) > 0.2 and (better := cost(start + other * direction)) < trial:
                return other, better
            return length, trial
        length = float(np.clip(vertex, 0.2 * length, 0.5 * length))
    return 0.0, start_cost
