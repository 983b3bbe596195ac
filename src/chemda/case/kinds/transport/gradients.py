"""The gradient of a weighted sum of simulated values, to every rate of emission and to the meteorology.

These are not the case's unknowns, so this takes an adjoint run of its own, one segment at a time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.case.kinds.transport.assembly import Assembly
from chemda.case.kinds.transport.segments import segments_of
from chemda.case.kinds.transport.stages import Arrays, Inputs, Progress, Segments
from chemda.linalg.kernels import team
from chemda.methods.checkpointing import Segment
from chemda.methods.independent import allowed_threads
from chemda.models.transport.airflow import FLUXES, fluxes_of
from chemda.models.transport.atmosphere import Atmosphere
from chemda.scratch import Shelf
from chemda.tables import Json
from chemda.trees import Tensor

METEOROLOGY = ("eastward_wind", "northward_wind", "temperature")
_MOST_STEPS = 24  # whose states are in memory at once, for the meteorology


_Fields = dict[str, Array]
_Point = tuple[_Fields, Progress, _Fields]  # the emitters' rates, the progress, and the air's fluxes


class Gradient(NamedTuple):
    """The gradient of a weighted sum of the simulated values. Times are in s after the start."""

    edges: dict[str, Floats]  # (period + 1,) for each source; whole hours are among them
    rates: dict[str, Floats]  # (period, ...), kg s-1
    to_rates: dict[str, Floats]
    records: Floats  # the times of the meteorology
    to_meteorology: dict[str, Floats]  # shaped like the fields of `Atmosphere`


@dataclass(frozen=True, eq=False)
class Gradients:
    parts: Assembly
    arrays: Arrays
    segments: Segments
    threads: int

    def __call__(self, unknowns: Floats, weights: Floats, meteorology: bool) -> Gradient:
        arrays = self.arrays
        atmosphere = self.parts.atmosphere
        (begin, advance, finish, back, to_fields) = self._programs
        segments = self._short_segments() if meteorology else self.segments
        fields = {name: np.zeros(getattr(atmosphere, name).shape) for name in METEOROLOGY if meteorology}

        def segment(index: int) -> Segment:
            own = segments[index]
            return replace(own, data=self.parts.model_of(own.data)) if meteorology else own

        value = partial(self.parts.simulation.value, arrays, jnp.asarray(unknowns))
        rates = {name: np.asarray(one.given(value(name))) for name, one in arrays.rates.items()}
        (inputs, progress), pull_back = begin(arrays, segment(0), unknowns)
        checkpoints = Shelf()
        with team(allowed_threads(self.threads)):
            for index in range(len(segments)):
                checkpoints.append(progress)
                progress = jax.block_until_ready(advance(arrays, segment(index), inputs, progress))
            of_progress, of_rates = finish(arrays, inputs, progress, weights), jax.tree.map(jnp.zeros_like, inputs[1])
            for index in reversed(range(len(segments))):
                own = segment(index)
                fluxes = {name: getattr(own.data.air, name) for name in FLUXES if meteorology}
                point = inputs[1], checkpoints[index], fluxes
                more, of_progress, of_fluxes = jax.block_until_ready(back(arrays, own, unknowns, point, of_progress))
                of_rates = jax.tree.map(jnp.add, of_rates, more)
                if meteorology:
                    records = segments[index].data
                    for name, values in to_fields(atmosphere.part(records).records, of_fluxes).items():
                        fields[name][records] += np.asarray(values)
        of_sources = jax.tree.map(np.asarray, pull_back(of_rates)[0])
        return Gradient(self.parts.edges, rates, of_sources, atmosphere.times, fields)

    def _short_segments(self) -> list[Segment]:
        """Cut segments that hold only the slice of their few records, since every step has a gradient to them all."""
        atmosphere, step = self.parts.atmosphere, self.parts.step
        most = min(_MOST_STEPS, round(np.median(np.diff(atmosphere.times)) / step))
        return list(segments_of(lambda records: records, atmosphere, self.parts.simulation.steps, step, most))

    @cached_property
    def _programs(self) -> list[jax.stages.Wrapped]:
        simulation, grid, layers = self.parts.simulation, self.parts.atmosphere.grid, self.parts.atmosphere.layers

        def begin(arrays: Arrays, segment: Segment, unknowns: Array) -> tuple[tuple[Inputs, Progress], object]:
            """Return the start, and the way back from the emitters' rates to the sources', which may feed several."""

            def emitted(bases: _Fields) -> tuple[_Fields, tuple[Inputs, Progress]]:
                rates = {name: arrays.rates[name]._replace(base=base) for name, base in bases.items()}
                inputs, progress = simulation.begin(arrays._replace(rates=rates), segment, unknowns)
                return inputs[1], (inputs, progress)

            _, pull_back, start = jax.vjp(emitted, {name: one.base for name, one in arrays.rates.items()}, has_aux=True)
            return start, pull_back

        def finish(arrays: Arrays, inputs: Inputs, progress: Progress, weights: Array) -> Progress:
            return jax.grad(lambda end: weights @ simulation.finish(arrays, inputs, end))(progress)

        def back(arrays: Arrays, segment: Segment, unknowns: Array, point: _Point, of_progress: Progress) -> _Point:
            def advance(rates: _Fields, progress: Progress, fluxes: _Fields) -> Progress:
                if not fluxes:
                    return simulation.advance(arrays, segment, (unknowns, rates), progress)
                model = replace(segment.data, air=replace(segment.data.air, **fluxes))

                @jax.checkpoint  # or each step would keep dozens of fields
                def step(now: Progress, level: Array) -> tuple[Progress, None]:
                    return simulation.advance(arrays, Segment(1, level, model), (unknowns, rates), now), None

                return jax.lax.scan(step, progress, segment.first + jnp.arange(segment.steps))[0]

            return jax.vjp(advance, *point)[1](of_progress)

        def to_fields(records: Json, of_fluxes: _Fields) -> _Fields:
            def fluxes(fields: _Fields) -> Mapping[str, Tensor]:
                return fluxes_of(Atmosphere(grid, layers, **{**records, **fields}), *self.parts.physics)

            return jax.vjp(fluxes, {name: records[name] for name in METEOROLOGY})[1](of_fluxes)[0]

        return [jax.jit(begin), jax.jit(simulation.advance), jax.jit(finish), jax.jit(back), jax.jit(to_fields)]
