"""Satellite retrievals with their kernels, through the operators that every model on a grid has.

Like the chemistry, they take each layer's pressure to be that over ground at 1000 hPa.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.assimilation import ObservationSet
from chemda.case.gridded.instruments import instrument_of, require_fitting
from chemda.case.gridded.places import Places, Snapshot
from chemda.case.gridded.species import Species
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.kinds.coupled.windows import Seen
from chemda.case.schema import RetrievalKeys, SpeciesObservations
from chemda.constants import AIR_GAS_CONSTANT, AIR_MOLAR_MASS, GRAVITY, MOLAR_MASSES
from chemda.errors import InputError
from chemda.grids.latlon import LatLonGrid
from chemda.io.cropping import Window
from chemda.models.coupled.core import SCALE_HEIGHT, SURFACE, Core
from chemda.models.coupled.programs import Fields
from chemda.notes import Notes
from chemda.observations.operator import Operator
from chemda.observations.windows import Windows

_MOMENT = np.timedelta64(1, "ms")  # by which the period is moved back, so that a window holds its start and not its end
_TOP = 1e-3  # of the highest layer's pressure; its true top, at zero, has no height


def retrievals_of(
    name: str, case: CoupledCase, core: Core, data: xr.Dataset, rejected: Counter[str], notes: Notes
) -> tuple[list[ObservationSet], "Retrievals | None"]:
    """Make the sets of a table that holds retrievals, and their network if any are left."""
    table = case.observations[name]
    smoothed = "kernel" in data and "level" in data.dims
    if keys := table.given("noise", "true_bias", *["offset"] * smoothed):
        raise InputError(f"{keys[0]} does not apply to these retrievals; remove it. They take an error and a bias.")
    shared = {key: getattr(table, key) for key in RetrievalKeys.model_fields}
    own = SpeciesObservations.model_construct(set(table.given(*shared)), species=table.quantity, **shared)
    require_fitting(data, own)
    species = Species(table.quantity, MOLAR_MASSES.get(table.quantity), {}, transported=False, unit="mol")
    places = Places(_air(core), Window(case.start - _MOMENT, case.end - _MOMENT), case.steps * case.cycles, data)
    found = instrument_of(name, own, species, places, rejected, notes)
    found, windows = found.in_windows(case.steps, case.cycles)
    return found.sets, Retrievals(table.quantity, windows) if windows else None


def _air(core: Core) -> Snapshot:
    grid = LatLonGrid.globe_around(core.lat, core.lon)
    faces = np.maximum(SURFACE * core.edges, _TOP * core.pressure[-1])
    isothermal = np.full(core.layers, SCALE_HEIGHT * GRAVITY / AIR_GAS_CONSTANT)
    profiles = faces, SCALE_HEIGHT * np.log(SURFACE / faces), core.heights, isothermal
    pressure, heights, centres, temperature = (one[:, None, None] * np.ones(grid.shape) for one in profiles)
    return Snapshot(grid, pressure, heights, centres, temperature, np.zeros(grid.shape))


@dataclass(frozen=True, eq=False)
class Retrievals:
    field: str
    windows: Windows

    @property
    def cycles(self) -> Integers:
        return self.windows.of_result

    @property
    def contents(self) -> tuple[Hashable, object]:
        return self.field, self.windows.operator

    def view(self, index: int, centred: bool) -> "RetrievalView":
        operator, rows = self.windows[index]
        return RetrievalView(self.field, rows, jax.device_put(operator), centred)


@jax.jit
def _gathered(operator: Operator, field: Array, step: Array | None) -> Array:
    """Sample a field in ppb at one step, or as if it held throughout."""
    padded = jnp.pad(field.astype(float), ((0, 1), (1, 1), (1, 1)), "edge") * (1e-9 / AIR_MOLAR_MASS)
    sampler = operator.sampler
    return sampler.at_once(padded) if step is None else sampler.observe(padded, jnp.zeros(len(sampler)), step)[1]


@jax.jit
def _tangent(operator: Operator, samples: Array, change: Array, step: Array | None) -> tuple[Array, Array]:
    return jax.jvp(lambda own: operator(own, 0.0), (samples,), (_gathered(operator, change, step),))


@jax.jit
def _adjoint(operator: Operator, samples: Array, like: Array, step: Array | None, weights: Array) -> Array:
    return jax.vjp(lambda change: _tangent(operator, samples, change, step)[1], like.astype(float))[1](weights)[0]


@dataclass(frozen=True, eq=False)
class RetrievalView:
    field: str
    rows: Integers
    operator: Operator  # padded to the shapes that all windows share
    centred: bool

    def __call__(self, trajectory: Sequence[Fields]) -> Seen:
        fields, operator, count = [one[self.field] for one in trajectory], self.operator, len(self.rows)
        parts = {None: fields[len(fields) // 2]} if self.centred else dict(enumerate(fields))
        samples = sum(_gathered(operator, field, step) for step, field in parts.items())

        def tangent(change: Fields, step: int | None) -> Floats:
            return np.asarray(_tangent(operator, samples, change[self.field], step)[1])[:count]

        def adjoint(weights: Floats, step: int | None) -> Fields:
            padded = np.pad(weights, (0, operator.means.count - count))
            return {self.field: np.asarray(_adjoint(operator, samples, fields[0], step, padded))}

        return Seen(np.asarray(_tangent(operator, samples, fields[0], None)[0])[:count], tangent, adjoint)
