"""Coefficients of linearised ozone from a full mechanism, by a box model (McLinden et al. 2000)."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.chemistry import built_in, linoz, sunlight
from chemda.chemistry.mechanism import Mechanism, Reaction
from chemda.chemistry.scheme import Scheme, air_density
from chemda.constants import DAY
from chemda.errors import InputError, RunError
from chemda.trees import Numeric

_PIECES = 48  # in a day
_COUNTER = "net ozone"
# The corners of the US Standard Atmosphere (1976): Pa, and K.
_STANDARD_AIR = np.array(
    [[3.96, 214.65], [66.9, 270.65], [110.9, 270.65], [868, 228.65], [5475, 216.65], [22632, 216.65], [101325, 288.15]]
)


def standard_temperature(pressure: Numeric) -> Floats:
    return np.interp(np.log(pressure), np.log(_STANDARD_AIR[:, 0]), _STANDARD_AIR[:, 1])


def _counting(mechanism: Mechanism, ozone: int) -> Mechanism:
    """Return a mechanism in which ozone stays as it is, and a last species collects what it would have gained."""
    reactions = []
    for reaction, (_, change) in zip(mechanism.reactions, mechanism.indexed, strict=True):
        gain = change.get(ozone, 0.0)
        products = *reaction.products, (mechanism.species[ozone], -gain), (_COUNTER, gain)
        reactions.append(Reaction(reaction.reactants, products))
    return Mechanism((*mechanism.species, _COUNTER), tuple(reactions))


def linearise(
    scheme: Scheme,
    time: float,
    lat: Numeric,
    pressure: Numeric,
    ozone: Numeric,
    temperature: Numeric,
    column: Numeric,
    days: int = 10,
) -> linoz.Coefficients:
    """Linearise a scheme's production of ozone about a climatology.

    The fields broadcast together, in the units of `linoz`, with the pressure in Pa. With ozone held, the day that
    starts at `time` (s since 1970 UTC) is repeated, so that the other species adjust from their initial values. The
    last day's mean production is differentiated through all of them. The rates are given TEMP, PRESSURE, AIR_DENSITY,
    O3_COLUMN, COSZEN and SUN.
    """
    names = [name.upper() for name in scheme.species]
    if "O3" not in names:
        raise InputError("to be linearised, a mechanism needs the variable species O3")
    row = names.index("O3")
    held = replace(scheme, mechanism=_counting(scheme.mechanism, row))
    lat, pressure, *climatology = np.broadcast_arrays(lat, pressure, ozone, temperature, column)

    def production(departures: Array) -> tuple[Array, Array]:
        ozone, temperature, column = (
            field + departure for field, departure in zip(climatology, departures, strict=True)
        )
        air = air_density(pressure, temperature)
        conditions = {"TEMP": temperature, "PRESSURE": pressure, "AIR_DENSITY": air, "O3_COLUMN": column}
        conditions |= sunlight.at_place(lat, 0.0)

        def advance(piece: Array, state: Array) -> Array:
            state = state.at[-1].multiply(piece % _PIECES > 0)
            return held.advance(state, conditions, time + piece % _PIECES * DAY / _PIECES, DAY / _PIECES)

        start = jnp.stack([jnp.broadcast_to(value, lat.shape) for value in held.start(conditions)])
        mean = jax.lax.fori_loop(0, days * _PIECES, advance, start.at[row].set(ozone * air))[-1] / (air * DAY)
        return mean, mean

    slopes, mean = map(np.asarray, jax.jit(jax.jacfwd(production, has_aux=True))(jnp.zeros(3)))
    if (failed := ~np.isfinite(slopes).all(axis=-1)).any():
        raise RunError(f"the chemistry could not be followed at {lat[failed][0]:g}°N and {pressure[failed][0]:g} Pa")
    return linoz.Coefficients._make([*climatology, mean, *np.moveaxis(slopes, -1, 0)])


def default_coefficients(time: float, lat: Numeric, pressure: Numeric) -> linoz.Coefficients:
    """Linearise the built-in stratosphere about one profile of ozone and temperature for all latitudes and seasons."""
    scheme, edges = built_in.stratosphere(), np.geomspace(1.1e5, 0.1, 400)
    levels = np.sqrt(edges[1:] * edges[:-1])
    temperature = standard_temperature(levels)
    ozone = scheme.start({"PRESSURE": levels, "AIR_DENSITY": 1.0})[scheme.species.index("O3")]
    column, at = linoz.overhead_column(ozone, -np.diff(edges)), partial(np.interp, -np.log(pressure), -np.log(levels))
    return linearise(scheme, time, lat, pressure, at(ozone), at(temperature), at(column))
