"""Cycled 3D-Var and strong-constraint 4D-Var keep a constant background covariance B = UᵀU.

The state is small, so the tangent runs along every row of U, and the Hessian gives the variances.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from chemda.methods.cycling.sweep import sweep
from chemda.methods.cycling.system import CycleAnalysis, CycleWindow, System, Tally, run, static
from chemda.trees import tree_of_fields

_Linearised = tuple[Array, Array]  # a state, and its tangents (direction, state)


class _ControlSearch(NamedTuple):
    control: Array  # the best so far
    cost: Array
    step: Array  # to try next
    factor: Array  # the lower Cholesky factor of the Hessian
    at_end: _Linearised
    tally: Tally


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class Variational:
    """This method minimises by Gauss-Newton, halving any step that raises the cost. It carries one background."""

    root: Array  # U, (direction, state)
    through_model: bool = static(default=False)  # false for 3D-Var, which needs no derivative of the model
    lag: int = 0
    shift: int = 1
    iterations: int = 20
    tolerance: float = 1e-3  # for the length of a step, in background standard deviations

    def begin(self, ensemble: Array) -> Array:
        return jnp.mean(ensemble, axis=0, keepdims=True)

    def cycle(self, system: System, carried: Array, window: CycleWindow, key: Array) -> tuple[Array, CycleAnalysis]:
        start = window.start(self.lag)
        (background,) = run(system, carried, window.previous_start(self.lag), start)
        identity = jnp.eye(len(self.root))

        def along(function: Callable[[Array, Array], Array], point: _Linearised, time: Array) -> _Linearised:
            def tangent(direction: Array) -> _Linearised:
                return jax.jvp(lambda state: function(state[None], time)[0], point[:1], (direction,))

            return jax.vmap(tangent, out_axes=(None, 0))(point[1])

        def iterate(search: _ControlSearch) -> _ControlSearch:
            control = search.control + search.step
            at_end, sums = sweep(
                lambda point, time: along(system.advance, point, time) if self.through_model else point,
                lambda point, time: along(system.departures, point, time),
                (background + control @ self.root, self.root),
                start,
                window.previous_end + 1,
                window,
            )
            cost, factor = (control @ control + sums.misfit) / 2, jnp.linalg.cholesky(identity + sums.gram)
            begun = search.tally.iterations > 0
            tally = jax.tree.map(lambda new, old: jnp.where(begun, old, new), Tally(*sums.innovations), search.tally)
            tally = tally._replace(iterations=search.tally.iterations + 1)
            better = _ControlSearch(
                control, cost, -cho_solve((factor, True), control + sums.gradient), factor, at_end, tally
            )
            shorter = search._replace(step=search.step / 2, tally=tally)
            return jax.tree.map(lambda new, old: jnp.where((cost <= search.cost) | ~begun, new, old), better, shorter)

        def unfinished(search: _ControlSearch) -> Array:
            count = search.tally.iterations
            return (count == 0) | ((jnp.linalg.norm(search.step) > self.tolerance) & (count < self.iterations))

        zero, nothing = jnp.zeros(len(self.root)), Tally(*jnp.zeros(len(Tally._fields)))
        found = jax.lax.while_loop(
            unfinished, iterate, _ControlSearch(zero, jnp.zeros(()), zero, identity, (background, self.root), nothing)
        )

        def moments(state: Array, tangents: Array) -> Array:
            variances = jnp.sum(solve_triangular(found.factor, tangents, lower=True) ** 2, axis=0)
            return jnp.stack([state + found.step @ tangents, variances])

        smoother = moments(background + found.control @ self.root, self.root)
        bounded = system.dynamics.bounded(smoother[:1])
        tally = found.tally._replace(negatives=jnp.sum(bounded > smoother[:1], dtype=float))
        return bounded, CycleAnalysis(moments(*found.at_end), smoother, tally)
