"""One step: dinosaur moves the air and its species, and then forcing, chemistry and ozone's heating act."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.chemistry import linoz
from chemda.constants import DAY
from chemda.models.coupled.climate import LONG_LIVED, Climate
from chemda.models.coupled.core import DYNAMICS, Core, flipped
from chemda.models.coupled.heating import dobson_units, ozone_heating
from chemda.models.coupled.mechanism import CHEMISTRY_BOTTOM, UpperChemistry
from chemda.models.interface import State
from chemda.trees import Numeric, tree_of_fields

_PPB = 1e9
_TROPOSPHERIC_OZONE, _ITS_RENEWAL = 40e-9, 10 * DAY
_UNIFORM = float(np.sqrt(4 * np.pi))  # the first coefficient of a field of ones


class Switches(NamedTuple):
    """The switches of the model's couplings, each 1 or 0.

    They are data, so that runs which differ in them share their compiled programs.
    """

    interactive: Numeric = 1.0  # whether the model's own ozone heats the air, or the climatology's
    active: Numeric = 1.0  # whether derivatives see the chemistry and the heating, or take species as passive tracers


class Response(NamedTuple):
    """A change over one step that is linear in the ozone, the temperature and the column above."""

    constant: Array
    by_ozone: Array
    by_temperature: Array
    by_column: Array

    def __call__(self, ozone: Array, temperature: Array, column: Array) -> Array:
        return self.constant + self.by_ozone * ozone + self.by_temperature * temperature + self.by_column * column


def with_troposphere(coefficients: linoz.Coefficients, pressure: Floats) -> linoz.Coefficients:
    """Change coefficients (layer, lat) so that ozone relaxes to one value below the chemistry."""
    low = dict.fromkeys(("production", "by_temperature", "by_column"), 0.0)
    low |= {"ozone": _TROPOSPHERIC_OZONE, "by_ozone": -1 / _ITS_RENEWAL}
    aloft = pressure[:, None] < CHEMISTRY_BOTTOM
    changed = {name: np.where(aloft, getattr(coefficients, name), one) for name, one in low.items()}
    return coefficients._replace(**changed)


def _column(ozone: Floats, core: Core) -> Floats:
    amounts = ozone * dobson_units(core.thickness)[:, None]
    return np.cumsum(amounts[::-1], axis=0)[::-1] - amounts / 2


@tree_of_fields
@dataclass(frozen=True)
class Coupled:
    """The coupled model of dynamics and chemistry.

    The state is the core's, with species in ppb. Those that stay where they are are values on the grid.
    """

    core: Core = field(metadata={"static": True})
    mechanism: UpperChemistry | None = field(metadata={"static": True})
    damping: dict[str, Array]  # factors on the coefficients, for the winds, the long-lived gases and "others"
    sources: dict[str, Array]  # of the long-lived gases, as coefficients
    forcing: Array  # K in a step, before the relaxation
    relaxation: Array
    overhead: Array  # (layer, layer), DU for each ppb
    chemistry: Response
    heating: Response

    @classmethod
    def of(
        cls, climate: Climate, coefficients: linoz.Coefficients, mechanism: UpperChemistry | None = None
    ) -> "Coupled":
        """Build the model, which has no interactive heating until it is given a climatology."""
        core, step = climate.core, climate.core.time_step
        smoothing = np.exp(-step * climate.diffusion(core.grid.modal_axes[1]))
        rates = dict.fromkeys(DYNAMICS[:2], climate.drag) | {name: climate.long_lived(name)[1] for name in LONG_LIVED}
        damping = {name: np.exp(-step * rate[::-1, None, None]) * smoothing for name, rate in rates.items()}
        damping["divergence"] *= np.exp(-step * climate.divergence_damping(core.grid.modal_axes[1]))[::-1, None]
        sources = {name: np.zeros((core.layers, *core.grid.modal_shape)) for name in LONG_LIVED}
        for name, source in sources.items():
            steady = climate.long_lived(name)[2] / rates[name]
            source[:, 0, 0] = -np.expm1(-step * rates[name][::-1]) * steady[::-1] * _UNIFORM
        overhead = (np.tri(core.layers) - np.eye(core.layers) / 2) * dobson_units(core.thickness)[::-1]
        damping, sources, overhead = jax.tree.map(
            lambda one: jnp.asarray(one.astype(core.dtype)), (damping | {"others": smoothing}, sources, overhead)
        )
        share = -np.expm1(-step * climate.relaxation)
        forcing = core.laid_out((share * climate.equilibrium)[:, :, None] + step * climate.wave_heating)
        chemistry, nothing = _linear_ozone(coefficients, core), core.laid_out(0 * share)
        heating = Response(nothing, nothing, nothing, nothing)
        return cls(core, mechanism, damping, sources, forcing, core.laid_out(share), overhead, chemistry, heating)

    def with_climatology(self, ozone: Floats, time: float) -> "Coupled":
        """Return the model with heating linearised about a climatology of ozone.

        The equilibrium temperature stands for this ozone's heating, so only departures from it heat further. It is
        (layer, lat) in ppb, and the sun is that of `time`, in s since 1970.
        """
        core = self.core
        _, by_ozone, by_column = ozone_heating(ozone, core.thickness, core.lat, time)
        rates = -by_ozone * ozone - by_column * _column(ozone, core), by_ozone, 0 * ozone, by_column
        return replace(self, heating=Response(*(core.laid_out(core.time_step * rate) for rate in rates)))

    @property
    def time_step(self) -> float:
        return self.core.time_step

    @property
    def staying(self) -> tuple[str, ...]:
        return self.mechanism.staying if self.mechanism else ()

    @property
    def tracers(self) -> tuple[str, ...]:
        species = self.mechanism.scheme.species if self.mechanism else ()
        return tuple(name for name in dict.fromkeys(("O3", *LONG_LIVED, *species)) if name not in self.staying)

    def carried(self, state: State) -> State:
        return {name: values for name, values in state.items() if name not in self.staying}

    def step(self, state: State, parameters: Switches, time: Array) -> State:
        core, staying = self.core, {name: state[name] for name in self.staying}
        interactive, active = (jnp.asarray(one, core.dtype) for one in parameters)
        state = core.step(self.carried(state))
        temperature, ozone = core.temperature(state), core.to_grid(state["O3"])
        column = jnp.tensordot(self.overhead, ozone, 1)
        changes = {"O3": self.chemistry(ozone, temperature, column)}
        if mechanism := self.mechanism:
            moved = {name: core.to_grid(state[name]) for name in mechanism.scheme.species if name in state}
            linear = changes["O3"].at[: mechanism.layers].set(0)
            changes = mechanism.changes(moved | staying, temperature, column, time)
            changes["O3"] += linear
        changes = {name: _seen(change, active) for name, change in changes.items()}
        heating = interactive * _seen(self.heating(ozone, temperature, column), active)
        changes["temperature_variation"] = self.forcing - self.relaxation * temperature + heating
        for name in set(state) - {"log_surface_pressure"}:
            if name in changes:
                state[name] += core.to_coefficients(changes[name])
            state[name] *= self.damping.get(name, self.damping["others"])
            if name in self.sources:
                state[name] += self.sources[name]
        return state | {name: values + changes[name] for name, values in staying.items()}

    def fields(self, state: State, change: bool = False) -> State:
        return self.core.fields(self.carried(state), change) | {name: flipped(state[name]) for name in self.staying}

    def completed(self, state: State) -> State:
        """Return a state with this model's species. Those that it lacks take the mechanism's initial values."""
        core = self.core
        if self.mechanism:
            column = jnp.tensordot(self.overhead, core.to_grid(state["O3"]), 1)
            start = self.mechanism.start(core.temperature(state), column)
            start = {name: one if name in self.staying else core.to_coefficients(one) for name, one in start.items()}
            state = start | state
        return {name: state[name] for name in (*DYNAMICS, *self.tracers, *self.staying)}


def _seen(change: Array, active: Array) -> Array:
    """Return the same values, with their derivative times `active`."""
    fixed = jax.lax.stop_gradient(change)
    return fixed + active * (change - fixed)


def _linear_ozone(table: linoz.Coefficients, core: Core) -> Response:
    """Express `linoz.step` as a response, with all that is constant worked out once."""
    decay = np.minimum(table.by_ozone * core.time_step, -1e-12)
    duration = core.time_step * np.expm1(decay) / decay
    at_zero = linoz.tendency(table, 0.0, 0.0, table.column - _column(_PPB * table.ozone, core))
    rates = _PPB * at_zero, table.by_ozone, _PPB * table.by_temperature, _PPB * table.by_column
    return Response(*(core.laid_out(duration * rate) for rate in rates))
