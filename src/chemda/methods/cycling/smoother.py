"""The IEnKS is an iterative smoother (Bocquet and Sakov 2014; Haussaire and Bocquet 2015, Algorithm 1)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemda.methods.cycling.ensemble import EnsembleMethod, moments
from chemda.methods.cycling.ensemble_space import Iterate, centred, gauss_newton_step, still_moving
from chemda.methods.cycling.sweep import Weight, sweep
from chemda.methods.cycling.system import CycleAnalysis, CycleWindow, System, Tally, static
from chemda.trees import tree_of_fields

_BUNDLE = 1e-4  # the size of the finite differences, in anomalies


class _WeightsSearch(NamedTuple):
    weights: Array  # (member,)
    transform: Array  # (member, member), from the prior anomalies to those of the analysis
    inverse: Array
    at_end: Array  # the members at the window's end, and
    to_analysis: Array  # the matrix that turns their anomalies into increments, as far as the model is linear
    progress: Array  # the count of steps, 1 while they go on, and the `innovation_sums` before the first


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class IterativeSmoother(EnsembleMethod):
    """The IEnKS minimises by Gauss-Newton over the weights of the members at the window's start."""

    multiple: bool = static(default=False)  # share each observation among all windows that hold it
    bundle: bool = static(default=False)  # finite differences, in place of the whole transformed ensemble
    iterations: int = 20
    tolerance: float = 1e-3  # for the length of a step in the weights

    def analyse(self, system: System, ensemble: Array, window: CycleWindow) -> tuple[Array, CycleAnalysis]:
        if not self.multiple:
            return self._solve(system, ensemble, window, window.previous_end + 1, lambda time: 1.0)
        length = jnp.maximum(self.lag, self.shift)
        end = window.previous_end + self.shift  # as planned: the last window may stop short of it

        def ends_before(time: Array) -> Array:
            return -(-time // self.shift)

        def share(time: Array) -> Array:
            return 1 / (ends_before(time + length) - ends_before(time))

        def remainder(time: Array) -> Array:
            return 1 - share(time) * (ends_before(end) - ends_before(time))

        # The ensemble that is carried on has seen the recent observations only in part. The estimates
        # therefore come from a second analysis that gives each the rest of its weight.
        first = jnp.maximum(end - length + 1, 1)
        carried, partial = self._solve(system, ensemble, window, first, share)
        _, whole = self._solve(system, ensemble, window, first, remainder)
        tally = whole.tally._replace(iterations=whole.tally.iterations + partial.tally.iterations)
        return carried, whole._replace(tally=tally)

    def _solve(
        self, system: System, ensemble: Array, window: CycleWindow, first: Array, weight: Weight
    ) -> tuple[Array, CycleAnalysis]:
        mean, anomalies = centred(ensemble)
        identity = jnp.eye(len(ensemble))

        def observe(members: Array, time: Array) -> tuple[Array, Array]:
            return centred(system.departures(members, time))

        def iterate(search: _WeightsSearch) -> _WeightsSearch:
            shape, undo = search.transform, search.inverse
            if self.bundle:
                shape, undo = _BUNDLE * identity, identity / _BUNDLE
            members = mean + (search.weights + shape) @ anomalies
            at_end, sums = sweep(system.advance, observe, members, window.start(self.lag), first, window, weight)
            update = gauss_newton_step(sums.gram, -sums.gradient, self.certainty, Iterate(search.weights, undo))
            step, transform, count = update.weights - search.weights, update.transform(), search.progress[0]
            innovations = jnp.where(count > 0, search.progress[2:], sums.innovations)
            progress = jnp.concatenate([jnp.stack([count + 1, still_moving(step, self.tolerance)]), innovations])
            inverse = identity if self.bundle else update.transform(-1)
            return _WeightsSearch(update.weights, transform, inverse, at_end, (step + transform) @ undo, progress)

        def unfinished(search: _WeightsSearch) -> Array:
            return (search.progress[1] > 0) & (search.progress[0] < self.iterations)

        unstarted = jnp.array([0.0, 1, 0, 0, 0])
        start = _WeightsSearch(jnp.zeros(len(ensemble)), identity, identity, ensemble, identity, unstarted)
        found = jax.lax.while_loop(unfinished, iterate, start)
        analysed = mean + (found.weights + found.transform) @ anomalies
        last_mean, last_anomalies = centred(found.at_end)
        steps, _, observations, squares, spread = found.progress
        tally = Tally(observations, squares, spread / (len(ensemble) - 1) / (_BUNDLE**2 if self.bundle else 1), steps)
        filtered = last_mean + found.to_analysis @ last_anomalies
        return analysed, CycleAnalysis(moments(filtered), moments(analysed), tally)
