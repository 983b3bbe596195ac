"""The horizontal sweeps of `transport.globe`, with the limiter. Fields here have no outside cells."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.models.monotone.sweeps import SweepAir, sweep
from chemda.models.transport.advection import convergence
from chemda.models.transport.globe import Global, Swept, in_turn, moved_air, substeps
from chemda.models.transport.pressure_fixer import capped

_HALO = 2  # cells repeated at each end of a row, inside one of outside air


def advect_globally(tracer: Array, given: Global, most: tuple[int, ...]) -> Swept:
    """Make both sweeps; return the tracer in its usual layout, and the air per unit of σ in its inside cells."""
    return in_turn(partial(_eastward, given, np.array(most)), partial(_northward, given), tracer, given)


def _around(values: Array, outside: float = 0.0) -> Array:
    end = jnp.full((*values.shape[:-1], 1), outside)
    return jnp.concatenate([end, values[..., -_HALO:], values, values[..., :_HALO], end], axis=-1)


def _substep(tracer: Array, mass: Array, flux: Array, diffusion: Array) -> Array:
    exchange = diffusion * (mass + jnp.roll(mass, 1, -1)) / 2
    air = SweepAir(_around(flux), _around(exchange), _around(mass, np.inf), jnp.asarray(1))
    return sweep(_around(tracer), air)[..., _HALO + 1 : -_HALO - 1]


def _eastward(given: Global, most: np.ndarray, now: Swept) -> Swept:
    (tracer, mass), flux, diffusion = now, moved_air(given, 0), given.flow.diffusion[0, 1:-1, 1:-1]
    counts, gain = substeps(flux, mass, diffusion, most), convergence(flux, -1)
    tracer = _substep(tracer, mass, flux / counts, diffusion / counts)
    if len(polar := np.flatnonzero(most > 1)):  # only these rows go on
        count, air, moved, gained = (values[:, polar] for values in (counts, mass, flux, gain))

        def onward(index: Array, rows: Array) -> Array:
            share = (index < count) / count
            return _substep(rows, air + jnp.minimum(index / count, 1) * gained, share * moved, share * diffusion[polar])

        tracer = tracer.at[:, polar].set(_repeated(onward, tracer[:, polar], count.max(), int(most.max())))
    return tracer, mass + gain


def _repeated(step: Callable[[Array, Array], Array], rows: Array, count: Array, most: int) -> Array:
    """Take steps 1 to count - 1 in a loop of fixed length.

    A loop whose length depends on the wind could not be differentiated in reverse.
    """

    @partial(jax.checkpoint, prevent_cse=False)
    def maybe(rows: Array, index: Array) -> tuple[Array, None]:
        return jax.lax.cond(index < count, step, lambda _, same: same, index, rows), None

    return jax.lax.scan(maybe, rows, jnp.arange(1, most))[0]


def _northward(given: Global, now: Swept) -> Swept:
    """Make the northward sweep.

    Each column of a cap is swept as if it held all of the cap's air, and their gains are then added up.
    """
    (tracer, mass), ring = now, partial(jnp.pad, pad_width=((0, 0), (1, 1), (0, 0)))
    (rows, columns), flux = tracer.shape[1:], moved_air(given, 1)
    sharing = np.pad(np.ones(rows - 2), 1, constant_values=columns)[:, None]
    exchange = given.flow.diffusion[1, 1:-1, 1:-1] * (mass + jnp.roll(mass, 1, 1)) / 2
    air = SweepAir(ring(flux), ring(exchange), ring(sharing * mass, constant_values=np.inf), jnp.asarray(columns))
    gain, change = convergence(flux, 1), sweep(ring(tracer), air)[:, 1:-1] - tracer
    after = mass + capped(gain)
    return tracer + capped(change * (sharing * mass + gain)) / after, after
