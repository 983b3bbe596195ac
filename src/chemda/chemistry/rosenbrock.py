"""Rosenbrock integrators for stiff kinetics, in the form of Hairer and Wanner (1996), Sect. IV.7."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array

from chemda.chemistry.elimination import factorise, solve
from chemda.chemistry.mechanism import Scalars, Sparse, accumulate
from chemda.trees import Numeric

MOST_STEPS = 32**3  # accepted or not
FIRST_STEP = 0.01  # of the duration
SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.9, 0.2, 6.0

_Progress = tuple[Array, Array, Array, list[Array]]  # the time, the next step, the attempts, and the concentrations


class Kinetics(Protocol):
    def tendency(self, concentrations: Scalars, time: Numeric) -> Scalars: ...

    def jacobian(self, concentrations: Scalars, time: Numeric) -> Sparse: ...


@dataclass(frozen=True)
class RosenbrockStage:
    """One stage of a Rosenbrock method, which solves for a slope k.

    (I / (h γ) - J) k = f(t + h × time, y + Σ argument × k) + Σ correction × k / h + h × drift × ∂f/∂t.
    """

    time: float
    drift: float
    argument: tuple[float, ...] = ()
    correction: tuple[float, ...] = ()


@dataclass(frozen=True)
class Tableau:
    gamma: float
    stages: tuple[RosenbrockStage, ...]
    solution: tuple[float, ...]
    error: tuple[float, ...]
    order: int


_GAMMA = 1 + 1 / math.sqrt(2)
ROS2 = Tableau(  # Verwer et al. (1999)
    _GAMMA,
    (RosenbrockStage(0, _GAMMA), RosenbrockStage(1, -_GAMMA, (1 / _GAMMA,), (-2 / _GAMMA,))),
    solution=(1.5 / _GAMMA, 0.5 / _GAMMA),
    error=(0.5 / _GAMMA, 0.5 / _GAMMA),
    order=2,
)
RODAS3 = Tableau(  # Sandu et al. (1997)
    0.5,
    (
        RosenbrockStage(0, 0.5),
        RosenbrockStage(0, 1.5, (0,), (4,)),
        RosenbrockStage(1, 0, (2, 0), (1, -1)),
        RosenbrockStage(1, 0, (2, 0, 1), (1, -1, -8 / 3)),
    ),
    solution=(2, 0, 1, 1),
    error=(0, 0, 0, 1),
    order=3,
)


def step(
    tableau: Tableau, kinetics: Kinetics, start: Scalars, time: Numeric, length: Numeric
) -> tuple[Scalars, Scalars]:
    """Return the concentrations after one step, and an estimate of their error."""
    matrix = {key: -entry for key, entry in kinetics.jacobian(start, time).items()}
    for index in range(len(start)):
        accumulate(matrix, (index, index), 1 / (length * tableau.gamma))
    pivots = factorise(matrix)
    return through_stages(tableau, kinetics.tendency, lambda right: solve(pivots, right), start, time, length)


def through_stages(
    tableau: Tableau,
    tendency: Callable[[Scalars, Numeric], Scalars],
    divide: Callable[[Scalars], Scalars],
    start: Scalars,
    time: Numeric,
    length: Numeric,
) -> tuple[Scalars, Scalars]:
    """Take one step, given a function that solves with I / (h γ) - J; return the concentrations and their error."""
    _, drift = jax.jvp(lambda time: tendency(start, time), (time,), (jnp.ones_like(time),))
    slopes: list[Scalars] = []
    for stage in tableau.stages:
        right = tendency(_added(start, stage.argument, slopes), time + stage.time * length)
        right = _added(_added(right, stage.correction, slopes, 1 / length), (stage.drift,), [drift], length)
        slopes.append(divide(right))
    return _added(start, tableau.solution, slopes), _added([0.0] * len(start), tableau.error, slopes)


def _added(base: Scalars, weights: tuple[float, ...], terms: list[Scalars], scale: Numeric = 1.0) -> Scalars:
    for weight, term in zip(weights, terms, strict=True):
        if weight:
            base = [value + weight * scale * part for value, part in zip(base, term, strict=True)]
    return base


def growth(excess: Numeric, order: int) -> Array:
    """Return the ratio of the next step to this one, from the mean square of its errors over their tolerances."""
    factor = SAFETY * excess ** (-0.5 / order)
    return jnp.where(factor > LEAST_GROWTH, jnp.minimum(factor, MOST_GROWTH), LEAST_GROWTH)


def not_negative(values: Numeric) -> Array:
    """Set negative values, at which kinetics are unstable, to zero.

    A step can undershoot a species that vanishes. Unlike a maximum, this passes on the whole derivative at zero.
    """
    return jnp.where(values < 0, 0.0, values)


def in_equal_steps(tableau: Tableau, kinetics: Kinetics, start: Scalars, duration: float, steps: int) -> Scalars:
    """Integrate from time zero to `duration` in equal steps, which is smooth enough for finite differences."""

    def advance(carry: tuple[Array, list[Array]], _: None) -> tuple[tuple[Array, list[Array]], None]:
        time, now = carry
        after = step(tableau, kinetics, now, time, duration / steps)[0]
        return (time + duration / steps, list(map(not_negative, after))), None

    return jax.lax.scan(advance, (jnp.zeros(()), list(map(jnp.asarray, start))), length=steps)[0][1]


def to_tolerance(
    tableau: Tableau, kinetics: Kinetics, start: Scalars, duration: float, relative: float, absolute: float
) -> Scalars:
    """Integrate from time zero to `duration` in steps that keep within the tolerances; give NaN where that fails."""

    def unfinished(carry: _Progress) -> Array:
        time, length, attempts, _ = carry
        return (time < duration) & (attempts < MOST_STEPS) & (length > 1e-14 * duration)

    def attempt(carry: _Progress) -> _Progress:
        time, length, attempts, now = carry
        last = time + length >= duration
        length = jnp.where(last, duration - time, length)
        after, errors = step(tableau, kinetics, now, time, length)
        squares = [
            (error / (absolute + relative * jnp.maximum(jnp.abs(new), jnp.abs(old)))) ** 2
            for error, new, old in zip(errors, after, now, strict=True)
        ]
        excess = jax.lax.stop_gradient(sum(squares) / len(squares))
        good = excess <= 1
        return (
            jnp.where(good, jnp.where(last, duration, time + length), time),
            length * growth(excess, tableau.order),
            attempts + 1,
            [jnp.where(good, not_negative(new), old) for new, old in zip(after, now, strict=True)],
        )

    zero = jnp.zeros(())
    first = zero, zero + FIRST_STEP * duration, zero, list(map(jnp.asarray, start))
    time, _, _, end = jax.lax.while_loop(unfinished, attempt, first)
    return [jnp.where(time < duration, jnp.nan, value) for value in end]
