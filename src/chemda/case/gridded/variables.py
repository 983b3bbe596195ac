"""The concentrations that an analysis may change."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Booleans, Floats, Integers
from chemda.case.analysis.setting import Fields
from chemda.methods.prior import consecutive

INSIDE = ..., slice(-1), slice(1, -1), slice(1, -1)  # the cells of a field, without the air around and above


@dataclass(frozen=True, eq=False)
class Variables:
    """Their values are shaped (row, lat, lon), where a row is one layer of one species."""

    layers: dict[str, range]
    logarithmic: frozenset[str]

    def _parts(self) -> Iterator[tuple[str, slice, tuple]]:
        """Each species, its rows, and its cells in a field."""
        rows = consecutive([len(layers) for layers in self.layers.values()])
        for (name, layers), own in zip(self.layers.items(), rows, strict=True):
            yield name, own, (..., slice(layers.start, layers.stop), *INSIDE[2:])

    @property
    def rows(self) -> dict[str, slice]:
        return {name: rows for name, rows, _ in self._parts()}

    @property
    def layer_of_row(self) -> Integers:
        return np.array([layer for layers in self.layers.values() for layer in layers], int)

    @property
    def in_logarithm(self) -> Booleans:
        """(row, 1, 1)."""
        flags = [name in self.logarithmic for name, layers in self.layers.items() for _ in layers]
        return np.array(flags, bool)[:, None, None]

    def take(self, fields: Fields) -> Floats:
        none = np.asarray(next(iter(fields.values())))[..., :0, 1:-1, 1:-1]
        return np.concatenate([none, *(np.asarray(fields[name])[cells] for name, _, cells in self._parts())], axis=-3)

    def put(self, fields: Fields, values: Floats) -> Fields:
        changed = {name: np.array(fields[name]) for name in self.layers}
        for name, rows, cells in self._parts():
            changed[name][cells] = values[..., rows, :, :]
        return fields | changed

    def moved(self, values: Floats, increments: Floats) -> Floats:
        """The increments are of the logarithm, for a species that is analysed so."""
        logarithmic = self.in_logarithm
        return np.where(logarithmic, values * np.exp(increments * logarithmic), values + increments)

    def applied(self, fields: Fields, increments: Array) -> Fields:
        """`moved` on whole fields, for JAX. The increments are flat."""
        fields = dict(fields)
        for name, rows, cells in self._parts():
            field = jnp.asarray(fields[name])
            own = increments.reshape(-1, field.shape[1] - 2, field.shape[2] - 2)[rows]
            fields[name] = field.at[cells].set(
                field[cells] * jnp.exp(own) if name in self.logarithmic else field[cells] + own
            )
        return fields


def not_negative(values: Floats, before: Floats) -> tuple[Floats, int]:
    """And how many were raised. An undershoot of the advection stays, since filling it would add mass."""
    lowest = np.minimum(before, 0.0)
    return np.maximum(values, lowest), int(np.sum(values < lowest - 1e-9 * np.abs(before)))
