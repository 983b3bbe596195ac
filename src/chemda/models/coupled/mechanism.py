"""A full mechanism in the coupled model's upper layers."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.chemistry import sunlight
from chemda.chemistry.rosenbrock import not_negative
from chemda.chemistry.scheme import Conditions, Scheme, air_density
from chemda.chemistry.solver import Solver
from chemda.models.coupled.core import Core
from chemda.trees import Numeric, Tensor

CHEMISTRY_BOTTOM = 23_700.0  # Pa, as in the LINOZ tables


@dataclass(frozen=True)
class UpperChemistry:
    """The chemistry of the upper layers. Species are in ppb, as values on the grid of the `layers` that react."""

    core: Core
    scheme: Scheme
    solver: Solver
    epoch: float  # the model's time zero, in s since 1970
    staying: tuple[str, ...]  # species too short-lived to be carried by the wind
    differentiable: bool = True

    @property
    def layers(self) -> int:
        return int(np.sum(self.core.pressure < CHEMISTRY_BOTTOM))

    def conditions(self, temperature: Tensor, column: Numeric) -> Conditions:
        """Return the conditions of the reactions, with the pressures that hold over 1000 hPa at the ground."""
        pressure = self.core.pressure[::-1][: len(temperature), None, None]
        air = {"TEMP": temperature, "PRESSURE": pressure, "AIR_DENSITY": air_density(pressure, temperature)}
        return air | {"O3_COLUMN": column} | sunlight.at_place(self.core.lat, self.core.lon[:, None])

    def start(self, temperature: Array, column: Array) -> dict[str, Array]:
        conditions = self.conditions(temperature.astype(float), column.astype(float))
        values = (1e9 * one / conditions["AIR_DENSITY"] for one in self.scheme.start(conditions))
        return {name: one.astype(self.core.dtype) for name, one in zip(self.scheme.species, values, strict=True)}

    def changes(self, species: dict[str, Array], temperature: Array, column: Array, time: Array) -> dict[str, Array]:
        """Return each species' change over one step.

        Spectral transport leaves small negative values, which are carried past the reactions.
        """
        before = jnp.stack([species[name][: self.layers] for name in self.scheme.species])
        inputs = [one.astype(float) for one in (before, temperature[: self.layers], column[: self.layers])]
        before, temperature, column = inputs if self.differentiable else jax.lax.stop_gradient(inputs)
        conditions = self.conditions(temperature, jnp.maximum(column, 0))
        scale, present = 1e-9 * conditions["AIR_DENSITY"], not_negative(before)
        after = self.scheme.advance(present * scale, conditions, self.epoch + time, self.core.time_step, self.solver)
        changes = (not_negative(after) / scale - present).astype(self.core.dtype)
        padded = jnp.pad(changes, ((0, 0), (0, self.core.layers - self.layers), (0, 0), (0, 0)))
        return dict(zip(self.scheme.species, padded, strict=True))
