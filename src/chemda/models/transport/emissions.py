"""Where and when sources put their mass into the model."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from chemda.arrays import Floats, Integers
from chemda.errors import InputError
from chemda.grids.weights import overlap
from chemda.models.transport.airflow import padded, padded_cells
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.spreading import spread
from chemda.trees import tree_of_fields


@tree_of_fields
@dataclass(frozen=True)
class GridRelease:
    """A release from every column, at the same heights above its ground."""

    profile: Array  # (layers reached, lat + 2, lon + 2): share of the emission over share of the air

    @classmethod
    def at(cls, atmosphere: Atmosphere, heights: ArrayLike, shares: Sequence[float] = (1.0,)) -> "GridRelease":
        """Build a release at `heights`: a pair in m above the ground, or one pair for each share of the emission."""
        faces = np.moveaxis(atmosphere.mean(atmosphere.face_heights), 0, -1)
        spans = zip(np.atleast_2d(heights), shares, strict=True)
        in_layers = sum(share * _layer_shares(faces, span) for span, share in spans)
        profile = np.moveaxis(in_layers / atmosphere.layers.shares, -1, 0)
        reached = np.flatnonzero(profile.any(axis=(1, 2)))[-1] + 1
        return cls(jnp.asarray(padded(profile[:reached])))

    def add(self, tracer: Array, emitted: Array, column_mass: Array) -> Array:
        """Add an emission in kg, (lat, lon), to the tracer."""
        return spread((tracer, jnp.pad(emitted, 1) / column_mass), self.profile)[0]


@tree_of_fields
@dataclass(frozen=True)
class PointRelease:
    """A release from points, each shared among the four columns around it so that its position is kept."""

    points: Array  # (entry,)
    columns: Array  # (entry,), flat
    layers: Array  # (entry,)
    weights: Array  # (entry,): share of the point's emission over share of the column's air

    @classmethod
    def at(cls, atmosphere: Atmosphere, cells: Integers, weights: Floats, heights: Floats) -> "PointRelease":
        """Build a release from points.

        `cells` and `weights` are (point, 4), and `heights` is (point, 2), in m above the ground.
        """
        faces = atmosphere.mean(atmosphere.face_heights).reshape(len(atmosphere.layers) + 1, -1).T[cells]
        shares = weights[..., None] * _layer_shares(faces, heights[:, None]) / atmosphere.layers.shares
        point, corner, layer = np.nonzero(shares)
        columns = padded_cells(cells[point, corner], atmosphere.grid.shape[1])
        return cls(*map(jnp.asarray, (point, columns, layer, shares[point, corner, layer])))

    def add(self, tracer: Array, emitted: Array, column_mass: Array) -> Array:
        """Add an emission in kg, (point,), to the tracer."""
        rows, columns = jnp.divmod(self.columns, tracer.shape[2])
        gain = emitted[self.points] * (self.weights / column_mass[rows, columns])
        return tracer.at[self.layers, rows, columns].add(gain)


def _layer_shares(faces: Floats, heights: Floats) -> Floats:
    """Return the share of a release, even between two heights (..., 2), that falls in each layer (..., layer)."""
    if np.any(heights[..., 1] >= faces[..., -1]):
        raise InputError(
            f"a height of {heights.max():g} m is above the model's top, {faces[..., -1].min():.0f} m over the "
            "ground. Lower it, or use meteorology that reaches higher."
        )
    span = np.stack([heights[..., 0], np.maximum(heights[..., 1], heights[..., 0] + 1e-3)], axis=-1)
    shared = overlap(span, faces)[..., 0, :]
    return shared / shared.sum(axis=-1, keepdims=True)


@tree_of_fields
@dataclass(frozen=True)
class Emitter:
    """A source whose rates are steady within periods. The rates themselves are parameters."""

    release: GridRelease | PointRelease
    edges: Array  # (period + 1,), s after the start
    species: str = field(metadata={"static": True})
    periods_per_step: int = field(metadata={"static": True})

    @classmethod
    def of(cls, species: str, release: GridRelease | PointRelease, edges: Floats, time_step: float) -> "Emitter":
        crossed = np.searchsorted(edges, edges[1:] + time_step) - np.arange(1, len(edges))
        return cls(release, jnp.asarray(edges), species, min(int(crossed.max()) + 1, len(edges) - 1))

    def emitted(self, rates: Array, start: Array, stop: Array) -> Array:
        """Return the kg emitted between two times, exactly, from rates in kg s-1 shaped (period, ...)."""
        first = jnp.clip(jnp.sum(self.edges <= start) - 1, 0, len(rates) - self.periods_per_step)
        periods = first + jnp.arange(self.periods_per_step)
        seconds = jnp.minimum(self.edges[periods + 1], stop) - jnp.maximum(self.edges[periods], start)
        chosen = jnp.asarray(rates)[periods]
        return sum((jnp.maximum(seconds[i], 0.0) * chosen[i] for i in range(len(periods))), jnp.zeros(()))
