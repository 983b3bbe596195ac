"""A sampler gathers weighted sums of a field over space and time while the model runs."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.linalg.linear_map import LinearMap
from chemda.trees import Tensor, tree_of_fields

_LARGEST_CHUNK = 256
_AddChunk = Callable[[Array, Array, Array, Array], Array]  # to a total, given the rows, cells and weights of visits


@tree_of_fields
@dataclass(frozen=True)
class Sampler:
    """A sampler weighs, for each observation, some columns, their layers, and the time levels that it visits.

    Visits are sorted by time level and taken in chunks. A step therefore costs only what it sees,
    although a satellite puts all of its pixels into one step.
    """

    chunk: int = field(metadata={"static": True})
    cells: Tensor  # (observation, cell), flat indices of columns
    cell_weights: Tensor  # (observation, cell)
    layer_weights: Tensor  # (observation, layer), from the ground to the highest layer that is seen
    visitors: Tensor  # (visit,), observations
    visit_weights: Tensor  # (visit,)
    first_visits: Tensor  # (level + 1,)

    @classmethod
    def of(
        cls, cells: Integers, cell_weights: Floats, layer_weights: Floats, start: Floats, end: Floats, steps: int
    ) -> "Sampler":
        """Build a sampler from each observation's `start` and `end` in steps, which are equal for an instant."""
        visitors, levels, weights = _visits(start, end, steps)
        order = np.argsort(levels, kind="stable")
        first_visits = np.searchsorted(levels[order], np.arange(steps + 2))
        seen = np.flatnonzero(layer_weights.any(axis=0)).max(initial=0) + 1
        counts = np.diff(first_visits)
        chunk = min(int(np.ceil(counts[counts > 0].mean())), _LARGEST_CHUNK)
        arrays = (cells, cell_weights, layer_weights[:, :seen], visitors[order], weights[order], first_visits)
        return cls(chunk, *jax.device_put(arrays))

    def __len__(self) -> int:
        return len(self.cells)

    def observe(self, field: Array, values: Array, level: Array) -> tuple[Array, Array]:
        """Add to `values` what a field (layer, lat, lon) gives at one time level. The field is unchanged."""
        return _observe((field, values), (self, level))

    def at_once(self, field: Array) -> Array:
        """Return the values that would be observed, were the field the same at all times."""
        columns = field[: self.layer_weights.shape[1]].reshape(self.layer_weights.shape[1], -1).T
        return jnp.einsum("ock,oc,ok->o", columns[self.cells], self.cell_weights, self.layer_weights)


def _visits(start: Floats, end: Floats, steps: int) -> tuple[Integers, Integers, Floats]:
    """List each visit's observation, time level and weight, which is the mean of the level's hat function."""
    first = np.clip(np.floor(start).astype(int), 0, steps)
    counts = np.clip(np.ceil(end).astype(int), 0, steps) - first + 1
    visitors = np.repeat(np.arange(len(start)), counts)
    levels = first[visitors] + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    since, until = start[visitors] - levels, end[visitors] - levels

    def area(offset: Floats) -> Floats:
        offset = np.clip(offset, -1, 1)
        return offset - offset * np.abs(offset) / 2

    mean = (area(until) - area(since)) / np.where(until > since, until - since, 1.0)
    return visitors, levels, np.where(until > since, mean, np.maximum(1 - np.abs(since), 0))


def _over_chunks(sampler: Sampler, level: Array, body: _AddChunk, carry: Array) -> Array:
    first, stop = sampler.first_visits[level], sampler.first_visits[level + 1]

    def take(index: Array, carry: Array) -> Array:
        visits = first + index * sampler.chunk + jnp.arange(sampler.chunk)
        rows = sampler.visitors[jnp.minimum(visits, stop - 1)]
        in_time = jnp.where(visits < stop, sampler.visit_weights[visits], 0.0)
        weights = sampler.layer_weights[rows][:, :, None] * (in_time[:, None] * sampler.cell_weights[rows])[:, None]
        return body(carry, rows, sampler.cells[rows][:, None], weights)

    return jax.lax.fori_loop(0, -((first - stop) // sampler.chunk), take, carry)


def _places(field: Array, cells: Array, weights: Array) -> tuple[Array, ...]:
    return jnp.arange(weights.shape[1])[:, None], *jnp.divmod(cells, field.shape[2])


def _gather(inputs: tuple[Array, Array], coefficients: tuple[Sampler, Array]) -> tuple[Array, Array]:
    field, values = inputs

    def add(values: Array, rows: Array, cells: Array, weights: Array) -> Array:
        return values.at[rows].add(jnp.sum(weights * field[_places(field, cells, weights)], axis=(1, 2)))

    return field, _over_chunks(*coefficients, add, values)


def _scatter(inputs: tuple[Array, Array], coefficients: tuple[Sampler, Array]) -> tuple[Array, Array]:
    field, values = inputs

    def add(field: Array, rows: Array, cells: Array, weights: Array) -> Array:
        return field.at[_places(field, cells, weights)].add(weights * values[rows][:, None, None])

    return _over_chunks(*coefficients, add, field), values


_observe = LinearMap(_gather, _scatter)
