"""L95, L95-T and L95-GRS. Time is in Lorenz's unit of five days, and starts at midnight.

A state that holds only the wind may be stepped by any of them, since nothing feeds back on it.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from chemda.chemistry import grs
from chemda.linalg.cellwise import cellwise
from chemda.models.interface import State
from chemda.models.low_order.ring import RingRates, advance
from chemda.trees import Numeric

DAYS_PER_UNIT = 5
HOUR = 1 / (24 * DAYS_PER_UNIT)
NO_SHARE = 0.9  # of the emission of NOx

Parameters = dict[str, Numeric]


def _moved(state: State, sources: dict[str, Numeric], rates: RingRates, time_step: float, steps: int = 1) -> State:
    """Advance the wind and the fields that it carries.

    `sources` names the fields that move, the wind first. A field of several layers has its source in the lowest.
    """
    rows = {name: jnp.atleast_2d(state[name]) for name in sources if name in state}
    emitted = [jnp.zeros(field.shape).at[0].set(sources[name]) for name, field in rows.items()]
    fields = advance(jnp.concatenate(list(rows.values())), jnp.concatenate(emitted), rates, time_step, steps)
    moved = {}
    for name, field in rows.items():
        moved[name], fields = fields[: len(field)].reshape(state[name].shape), fields[len(field) :]
    return state | moved


@dataclass(frozen=True)
class Lorenz95:
    """The Lorenz-95 model of the field `wind`, with the parameters `forcing`, `alpha` and `beta` of Eq. 15."""

    time_step: float = 0.05

    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        rates = RingRates(parameters["alpha"], parameters["beta"])
        return _moved(state, {"wind": parameters["forcing"]}, rates, self.time_step)


@dataclass(frozen=True)
class Lorenz95Tracer:
    """Lorenz-95 with a `tracer`, (point,) or (layer, point), its `emission` and the rest of `RingRates` (Eq. 2)."""

    time_step: float = 0.05

    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        rates = RingRates(**{name: parameters[name] for name in RingRates._fields if name in parameters})
        return _moved(state, {"wind": parameters["forcing"], "tracer": parameters["emission"]}, rates, self.time_step)


@dataclass(frozen=True)
class Lorenz95Chemistry:
    """Lorenz-95 with the species of GRS in ppb, and `roc_emission`, `nox_emission` and `scavenging` per day (Eq. 12).

    A step is an hour of transport and then an hour of chemistry (Sect. 2.2).
    """

    chemistry: grs.Hour
    transport_steps: int = 1

    @property
    def time_step(self) -> float:
        return HOUR

    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        roc, nox, scavenging = (
            parameters[name] * DAYS_PER_UNIT for name in ("roc_emission", "nox_emission", "scavenging")
        )
        species = self.chemistry.species
        sources = {"wind": parameters["forcing"], "ROC": roc} | dict.fromkeys(species, 0.0)
        sources |= {"NO": NO_SHARE * nox, "NO2": (1 - NO_SHARE) * nox}
        rates = RingRates(parameters["alpha"], parameters["beta"], scavenging)
        state = _moved(state, sources, rates, HOUR / self.transport_steps, self.transport_steps)
        if "ROC" not in state:
            return state
        light = grs.photolysis(jnp.round(time / HOUR) + jnp.arange(2))
        reacted = cellwise(self.chemistry, *(state[name] for name in species), state["ROC"], *light)
        return state | dict(zip(species, reacted, strict=True))
