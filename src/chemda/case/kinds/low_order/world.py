"""A low-order model is made ready to run here, and gives its climate."""

import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.case.kinds.low_order.parameters import Parameter
from chemda.case.kinds.low_order.schema import ChemistryModelTable, TracerModelTable, WindModelTable
from chemda.case.memory import require_memory
from chemda.case.values import Number
from chemda.chemistry.grs import Hour
from chemda.errors import InputError, RunError, located
from chemda.methods.cycling.layout import StateLayout, StateVariable
from chemda.methods.cycling.system import Dynamics
from chemda.models.interface import Model
from chemda.models.low_order.lorenz import DAYS_PER_UNIT, HOUR, Lorenz95, Lorenz95Chemistry, Lorenz95Tracer

_USUAL_STEP = 0.05
_SPIN_UP = 100.0  # Lorenz units: ten lifetimes of the reference tracer, and a whole number of days
_MOST_STEPS_IN_INTERVAL = 100_000


@dataclass(frozen=True, eq=False)
class World:
    """A world is the model with one set of parameters, all of them fixed."""

    dynamics: Dynamics
    first_state: dict[str, float]  # near the climate's mean, so that the spin-up is short
    units: dict[str, str]

    @property
    def layout(self) -> StateLayout:
        return self.dynamics.layout

    @property
    def interval(self) -> float:
        return self.dynamics.steps * self.dynamics.model.time_step

    def states(self, state: Floats, time: int, count: int, steps: int | None = None) -> Floats:
        """Run from the state at `time`, and return the next `count` states, an interval or else `steps` apart."""
        dynamics = replace(self.dynamics, steps=steps or self.dynamics.steps)
        states = np.asarray(_trajectory(dynamics, state, time, count))
        if not np.isfinite(states).all():
            name = self.layout.marks("name")[np.argwhere(~np.isfinite(states))[0, 1]]
            advice = "Shorten model.time_step" + ", or give a chemistry_tolerance" * ("ROC" in self.units)
            raise RunError(
                f"the model is unstable with these parameters: '{name}' is not finite in a free run. {advice}."
            )
        return states

    def climate(self, generator: np.random.Generator, samples: int = 400) -> Floats:
        """Return the states (sample, state) of a free run after its spin-up. The last is at midnight."""
        state = self.layout.pack(self.first_state)
        wind = self.layout.parts["wind"]
        state[wind] += generator.normal(size=wind.stop) / self.dynamics.parameters["beta"]
        steps = max(round(_USUAL_STEP / self.dynamics.model.time_step), 1)
        spin_up = math.ceil(_SPIN_UP / _USUAL_STEP / samples)
        for block in range(spin_up + 1):
            states = self.states(state, block * samples, samples, steps)
            state = states[-1]
        return states


@jax.jit(static_argnames="count")
def _trajectory(dynamics: Dynamics, state: Array, time: Array, count: int) -> Array:
    def advance(now: Array, offset: Array) -> tuple[Array, Array]:
        later = dynamics.advance(now, time + offset)
        return later, later[0]

    return jax.lax.scan(advance, state[None], jax.numpy.arange(count))[1]


def world_of(table: WindModelTable, interval: Number, parameters: dict[str, Parameter]) -> World:
    """Build the model with its true parameters."""
    truth = {name: parameter.truth for name, parameter in parameters.items()}
    with located("twin.interval"):
        length = _duration(interval)
    with located("model.time_step"):
        longest = _duration(table.time_step) if table.time_step else _stable_step(table, parameters)
        if length > _MOST_STEPS_IN_INTERVAL * longest:
            raise InputError(f"an interval would take {length / longest:.2g} steps; check it, and alpha and beta")
    first: dict[str, float] = {"wind": float(np.mean(truth["forcing"]) / truth["beta"] / 4)}
    shapes: dict[str, tuple[int, ...]] = {}
    model: Model
    if isinstance(table, ChemistryModelTable):
        if not math.isclose(length / HOUR, round(length / HOUR), rel_tol=1e-3):
            raise InputError('twin.interval: the chemistry takes steps of an hour; give whole hours, such as "6 h"')
        hour = Hour(table.steady_radicals, table.chemistry_steps, table.chemistry_tolerance)
        model = Lorenz95Chemistry(hour, _count(HOUR, longest))
        nox = _balance(truth, "nox_emission")
        first |= {"ROC": _balance(truth, "roc_emission")} | dict.fromkeys(hour.species, 0.0)
        first |= {"NO2": 0.9 * nox, "O3": 1.3 * nox, "SGN": 0.1 * nox}
    elif isinstance(table, TracerModelTable):
        model = Lorenz95Tracer(length / _count(length, longest))
        first["tracer"] = _balance(truth, "emission") / table.layers
        shapes["tracer"] = (table.layers, table.size) if table.layers > 1 else (table.size,)
    else:
        model = Lorenz95(length / _count(length, longest))
    chemical = isinstance(table, ChemistryModelTable)
    units = {name: "ppb" if chemical and name != "wind" else "" for name in first}
    variables = (StateVariable(name, shapes.get(name, (table.size,)), non_negative=bool(units[name])) for name in first)
    layout = StateLayout(tuple(variables))
    require_memory(2_000 * layout.size, f"model.size: a state of {layout.size:,} values", "Make it smaller.")
    ones, steps = np.ones(layout.size), round(length / model.time_step)
    dynamics = Dynamics(model=model, layout=layout, steps=steps, parameters=truth, scales=ones, ceilings=np.inf * ones)
    return World(dynamics, first, units)


def _duration(number: Number) -> float:
    """Convert a duration to Lorenz units, which a plain number is in already."""
    value = number.scalar("day") / DAYS_PER_UNIT if number.units else number.scalar("1")
    if value <= 0:
        raise InputError("it must be above zero")
    return value


def _count(length: float, longest: float) -> int:
    return max(math.ceil(length / longest - 1e-6), 1)


def _stable_step(table: WindModelTable, parameters: dict[str, Parameter]) -> float:
    """Shorten the usual step as far as the parameters make the model faster than the paper's."""
    most = {name: parameter.extremes.max() for name, parameter in parameters.items()}
    vigour = max(1.0, most["forcing"] / 10)
    speeds = [vigour * most["alpha"]]
    if "scavenging" in most:
        layers = table.layers if isinstance(table, TracerModelTable) else 1
        wind = vigour * (1 + most.get("shear", 0) * (layers - 1)) / max(parameters["beta"].extremes.min(), 0.01)
        loss = most["scavenging"] * (DAYS_PER_UNIT if isinstance(table, ChemistryModelTable) else 1)
        speeds += [wind, (loss + 4 * most.get("mixing", 0) * (layers > 1)) / 20]
    return _USUAL_STEP / max(1.0, *speeds)


def _balance(values: dict[str, Floats], emission: str) -> float:
    """Return the mean concentration at which scavenging removes what is emitted."""
    return float(np.mean(values[emission]) / values["scavenging"]) if values["scavenging"] else 0.0


def positions(layout: StateLayout, coefficients: dict[str, Parameter] | None = None) -> Floats:
    """Return where each value lies on the circle, in grid lengths, or NaN if nowhere. Tracers lie between the winds."""
    on_grid = {
        one.name: np.arange(one.shape[-1]) + 0.5 * (one.name not in ("wind", "forcing")) if one.shape else np.nan
        for one in layout.variables
    }
    return layout.pack(on_grid | {name: one.positions for name, one in (coefficients or {}).items()})


def layers(layout: StateLayout) -> np.ndarray:
    """Return the layer of each value, or -1 for a variable without layers."""
    layered = [one for one in layout.variables if len(one.shape) == 2 and not one.parameter]
    return layout.pack(
        dict.fromkeys(layout.parts, -1) | {one.name: np.arange(one.shape[0])[:, None] for one in layered}
    )
