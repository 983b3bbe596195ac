"""The sweeps of `transport.advection`, in its layout, with a limiter.

QUICKEST adds to the upwind value a weighted mean of two slopes: a behind the face, and b across it. Here that mean
is harmonic, as in van Leer (1974), and zero at an extreme:

    q_face = q_up + 3 (1 - c) / 2 × a b / ((2 - c) a + (1 + c) b)   where a b > 0.

The two agree to third order where the slopes are alike. c is the air that crosses the face, over what the upwind
cell has not lost in other ways. For any c < 1 a cell's new value then lies within those of itself and its neighbours.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from chemda.linalg import kernels
from chemda.linalg.linear_map import LinearMap
from chemda.models.monotone.kernel import ADJOINT, FORWARD, NOISE, TANGENT, TINY, limited_sweep


class SweepAir(NamedTuple):
    """The air along one axis. Fields are shaped like the tracer, in kg."""

    flux: Array  # across the face before each cell
    exchange: Array  # across it both ways, by diffusion
    mass: Array  # before the sweep; infinite outside
    stride: Array | np.integer  # between neighbours in the flattened field

    def shifted(self, field: Array, cells: int) -> Array:
        """Return the values so many cells further on."""
        return jnp.roll(field, -cells * self.stride)

    @property
    def new_mass(self) -> Array:
        return self.mass + self.flux - self.shifted(self.flux, 1)


def _frozen(values: Array, coefficients: tuple[Array, SweepAir]) -> Array:
    """Sweep the values with the limiter that a tracer sets."""
    tracer, air = coefficients
    forward, speed = air.flux > 0, abs(air.flux)

    def upwind(field: Array, before: int, after: int) -> Array:
        return jnp.where(forward, air.shifted(field, before), air.shifted(field, after))

    leaving = jnp.maximum(-jnp.sign(air.flux) * upwind(air.flux, -1, 1), 0)
    courant = speed / (upwind(air.mass, -1, 0) - leaving - air.exchange - upwind(air.exchange, -1, 1))
    inside = jnp.isfinite(air.mass + air.shifted(air.mass, -1) + upwind(air.mass, -2, 1))
    across = tracer - air.shifted(tracer, -1)
    behind, floor = upwind(across, -1, 1), jax.lax.stop_gradient(NOISE * abs(tracer) + TINY)
    share = abs(behind) / ((2 - courant) * abs(behind) + (1 + courant) * abs(across) + floor)
    weight = jnp.where(inside & (behind * across > 0), 1.5 * speed * (1 - courant) * share, 0.0)
    slope = values - air.shifted(values, -1)
    carried = (weight - air.exchange) * slope
    into, out_of = carried - jnp.maximum(air.flux, 0) * slope, carried + jnp.minimum(air.flux, 0) * slope
    return values + (into - air.shifted(out_of, 1)) / air.new_mass


def plain_sweep(tracer: Array, air: SweepAir) -> Array:
    return _frozen(tracer, (tracer, air))


def _compiled(mode: int, values: Array, coefficients: tuple[Array, SweepAir]) -> Array:
    tracer, air = coefficients
    return kernels.call(limited_sweep, 1, values, tracer, *air[:3], jnp.array([air.stride, mode]))[0]


def _plain_tangent(change: Array, coefficients: tuple[Array, SweepAir]) -> Array:
    return jax.jvp(partial(plain_sweep, air=coefficients[1]), coefficients[:1], (change,))[1]


def _frozen_transpose(values: Array, coefficients: tuple[Array, SweepAir]) -> Array:
    return jax.linear_transpose(partial(_frozen, coefficients=coefficients), values)(values)[0]


_forward = LinearMap(partial(_compiled, FORWARD), _frozen_transpose, _frozen)
_derivative = LinearMap(partial(_compiled, TANGENT), partial(_compiled, ADJOINT), _plain_tangent)


@jax.custom_jvp
def sweep(tracer: Array, air: SweepAir) -> Array:
    return _forward(tracer, (tracer, air))


@partial(sweep.defjvp, symbolic_zeros=True)
def _tangent(primals: tuple[Array, SweepAir], tangents: tuple[Array, SweepAir]) -> tuple[Array, Array]:
    if not all(isinstance(change, SymbolicZero) for change in tangents[1]):
        raise NotImplementedError("monotone advection has no derivative with respect to the winds")
    return sweep(*primals), _derivative(tangents[0], (primals[0], primals[1]))
