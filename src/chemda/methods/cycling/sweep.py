"""A sweep runs through a window once, and keeps only the sums that Gauss-Newton needs.

No array has the window's length, so the lag can change without compiling again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemda.methods.cycling.system import CycleWindow, innovation_sums
from chemda.trees import Tree

Weight = Callable[[Array], Array | float]  # of the observations at a time


class Sums(NamedTuple):
    """These are sums over a window's times, of the sensitivities Y (direction, observation) and the departures d."""

    gram: Array  # Y Yᵀ
    gradient: Array  # Y d
    misfit: Array  # dᵀd
    innovations: Array  # `innovation_sums` of the new observations, with the sum of Y² as their variance


def sweep(
    advance: Callable[[Tree, Array], Tree],
    observe: Callable[[Tree, Array], tuple[Array, Array]],
    states: Tree,
    start: Array,
    first: Array,
    window: CycleWindow,
    weight: Weight = lambda time: 1.0,
) -> tuple[Tree, Sums]:
    """Take `states` from `start` to the window's end. From `first` on, `observe` gives d and Y at each time."""

    def sums_at(states: Tree, time: Array) -> Sums:
        departures, sensitivities = observe(states, time)
        return Sums(
            weight(time) * (sensitivities @ sensitivities.T),
            weight(time) * (sensitivities @ departures),
            weight(time) * (departures @ departures),
            (time > window.previous_end) * innovation_sums(departures, jnp.sum(sensitivities**2, axis=0)),
        )

    def add(time: Array, carry: tuple[Tree, Sums]) -> tuple[Tree, Sums]:
        states = advance(carry[0], time)
        return states, jax.tree.map(jnp.add, carry[1], sums_at(states, time + 1))

    states = jax.lax.fori_loop(start, first, lambda time, now: advance(now, time), states)
    return jax.lax.fori_loop(first, window.end, add, (states, sums_at(states, first)))
