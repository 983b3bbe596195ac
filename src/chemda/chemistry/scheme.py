"""A mechanism with its rate laws, in molecules cm-3 and seconds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.chemistry import sunlight
from chemda.chemistry.definitions import Definitions, Needs, value_name
from chemda.chemistry.expressions import Expression
from chemda.chemistry.mechanism import Mechanism
from chemda.chemistry.solver import Solver
from chemda.constants import BOLTZMANN
from chemda.errors import InputError
from chemda.trees import Numeric, Tensor

_USUAL = Solver()

Conditions = Mapping[str, Any]
"""Named values, such as TEMP and fixed species, which replace any definition.

Each is a field that broadcasts to the cells, or a JAX function from a time to such a field.
"""


def air_density(pressure: Numeric, temperature: Numeric) -> Numeric:
    """Return the density of air in molecules cm-3, from Pa and K."""
    return pressure / (1e6 * BOLTZMANN * temperature)


def concentration_name(species: str) -> str:
    """Return the name by which rate expressions refer to a species' concentration."""
    return f"C(IND_{species.upper()})"


@dataclass(frozen=True, eq=False)
class Scheme:
    mechanism: Mechanism
    rates: tuple[Expression, ...]  # each times its fixed reactants
    places: tuple[str, ...]  # where each was written, for messages
    definitions: Definitions  # the fixed species are among its values
    initial: Mapping[str, tuple[str, Expression]]  # each with its place; zero where absent
    fixed: tuple[str, ...] = ()
    atoms: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by species, as far as declared
    daylight: Callable[[Numeric], Array] = sunlight.idealised_day  # SUN, unless the conditions give it
    short_lived: tuple[str, ...] = ()  # species that need not be transported

    @property
    def species(self) -> tuple[str, ...]:
        return self.mechanism.species

    def needs(self, conditions: Conditions) -> Needs:
        given = {"SUN", "TIME", *map(value_name, conditions), *map(concentration_name, self.species)}
        return self.definitions.needs(zip(self.places, self.rates, strict=True), given)

    def start(self, conditions: Conditions) -> Array:
        """Return the initial concentrations, (species, *cells), where the conditions that they use set the cells."""
        given = {value_name(name): value for name, value in conditions.items() if not callable(value)}
        self.definitions.needs(self.initial.values(), given).refuse_unknown()
        evaluate = self.definitions.evaluator(given)
        values = [evaluate(self.initial[name][1]) if name in self.initial else 0.0 for name in self.species]
        return jnp.stack(jnp.broadcast_arrays(*values)).astype(float)

    def constants(self, concentrations: Tensor, conditions: Conditions, times: Sequence[Numeric]) -> list[Numeric]:
        """Return each reaction's rate constant. One that varies has an axis along `times` in front of the cells'."""
        needs = self.needs(conditions)
        needs.refuse_unknown()
        cells = np.shape(concentrations)[1:]
        given = {
            key: concentrations[row]
            for row, name in enumerate(self.species)
            if (key := concentration_name(name)) in needs.used
        }
        named = {value_name(name): value for name, value in conditions.items()}
        for name, value in ({"TIME": lambda time: time, "SUN": self.daylight} | named).items():
            if name in needs.used:
                given[name] = _at_times(name, value, times, cells) if callable(value) else _field(name, value, cells)
        return list(map(self.definitions.evaluator(given), self.rates))

    def advance(
        self,
        concentrations: Tensor,
        conditions: Conditions,
        time: Numeric,
        duration: Numeric,
        solver: Solver = _USUAL,
        emissions: Numeric = 0.0,
        factors: Numeric = 1.0,
    ) -> Array:
        """Return the concentrations, (species, *cells), at `time + duration`. All are NaN in a cell that fails.

        `emissions`, per second, broadcast to them. `factors` on the rate constants do to (reaction, *cells).
        Concentrations within rate expressions stay as they were at `time`.
        """
        constants = self.constants(concentrations, conditions, [time + node * duration for node in solver.nodes])
        return solver.integrate(self.mechanism, concentrations, constants, duration, emissions, factors)


def _at_times(
    name: str, function: Callable[[Numeric], Numeric], times: Sequence[Numeric], cells: tuple[int, ...]
) -> Numeric:
    return jax.vmap(lambda time: _field(name, function(time), cells))(jnp.asarray(times, dtype=float))


def _field(name: str, value: Numeric, cells: tuple[int, ...]) -> Numeric:
    """Give a value as many axes as the cells, but no longer ones, so that what is uniform is worked out once."""
    shape = (1,) * (len(cells) - np.ndim(value)) + np.shape(value)
    if len(shape) != len(cells) or any(size not in (1, whole) for size, whole in zip(shape, cells, strict=True)):
        raise InputError(f"{name} is shaped {np.shape(value)}, which does not fit cells shaped {cells}")
    return (value if isinstance(value, Array) else np.asarray(value)).astype(float).reshape(shape)
