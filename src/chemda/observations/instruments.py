"""Each instrument of a cycled method gives an ensemble's departures, (simulated - observed) / error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.trees import Tensor, tree_of_fields

Record = Tensor | tuple["Record", ...]
"""A record is a tree of arrays that holds what an instrument observed at one time."""

_Record = TypeVar("_Record", contravariant=True)


class CycledInstrument(Protocol[_Record]):
    """An instrument compares an ensemble (member, state), in the model's units, with one time's record."""

    def departures(self, values: Array, record: _Record) -> Array:
        """Return (simulated - observed) / error as (member, observation), and zero for one that is missing."""


def vertical_taper_of(instrument: CycledInstrument[_Record], values: Array, record: _Record) -> Array:
    """Return how much each observation may say about each layer, or (observation, 1) ones if all count alike."""
    if taper := getattr(instrument, "vertical_taper", None):
        return taper(values, record)
    return jnp.ones((jax.eval_shape(instrument.departures, values, record).shape[1], 1))


class Measured(NamedTuple):
    """This record holds values with independent errors. Both arrays are zero where one is missing."""

    values: Tensor
    weights: Tensor  # 1 / error

    @classmethod
    def of(cls, values: Floats, errors: Floats | float) -> "Measured":
        present = ~np.isnan(values)
        return cls(np.where(present, values, 0.0), np.where(present, 1 / np.where(present, errors, 1.0), 0.0))

    def departures(self, simulated: Array) -> Array:
        return jnp.where(self.weights > 0, (simulated - self.values) * self.weights, 0.0)


@tree_of_fields
@dataclass(frozen=True)
class Direct:
    """This instrument sees some values of the state as they are."""

    places: Tensor

    def departures(self, values: Array, record: Measured) -> Array:
        return record.departures(values[:, self.places])


@tree_of_fields
@dataclass(frozen=True)
class Through:
    """This instrument sees a function of one state and the time."""

    operator: Callable[[Array, Array], Array] = field(metadata={"static": True})

    def departures(self, values: Array, record: tuple[Measured, Array]) -> Array:
        measured, time = record
        return measured.departures(jax.vmap(self.operator, (0, None))(values, time))


@tree_of_fields
@dataclass(frozen=True)
class BiasCorrected:
    """This instrument adds predictors times coefficients to what another simulates. The coefficients are in the state.

    Its record is the other's, and the predictors (observation, term) divided by the observations' errors.
    """

    instrument: CycledInstrument[Any]
    places: Tensor  # (observation, term), of the coefficients

    def departures(self, values: Array, record: tuple[Record, Array]) -> Array:
        return self.instrument.departures(values, record[0]) + jnp.sum(values[:, self.places] * record[1], axis=2)

    def vertical_taper(self, values: Array, record: tuple[Record, Array]) -> Array:
        return vertical_taper_of(self.instrument, values, record[0])


@tree_of_fields
@dataclass(frozen=True)
class Together:
    """This instrument puts several others side by side, each with its own record."""

    instruments: tuple[CycledInstrument[Any], ...]

    def departures(self, values: Array, record: tuple[Record, ...]) -> Array:
        parts = [one.departures(values, own) for one, own in zip(self.instruments, record, strict=True)]
        return jnp.concatenate(parts, axis=1)

    def vertical_taper(self, values: Array, record: tuple[Record, ...]) -> Array:
        tapers = [vertical_taper_of(one, values, own) for one, own in zip(self.instruments, record, strict=True)]
        return jnp.concatenate([one * jnp.ones(max(one.shape[1] for one in tapers)) for one in tapers])
