"""The gradient of a weighted sum of simulated values, to every rate of emission and to the meteorology.

These are not the case's unknowns, so this takes an adjoint run of its own, one segment at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chemda.arrays import Floats
from chemda.case.kinds.transport.segments import segments_of
from chemda.case.setup import Gradient
from chemda.linalg.kernels import team
from chemda.methods.checkpointing import Segment
from chemda.methods.independent import allowed_threads
from chemda.models.transport.airflow import FLUXES, fluxes_of
from chemda.models.transport.atmosphere import Atmosphere
from chemda.scratch import Shelf

METEOROLOGY = ("eastward_wind", "northward_wind", "temperature")
_MOST_STEPS = 24  # whose states are in memory at once, for the meteorology


@dataclass(frozen=True, eq=False)
class Gradients:
    simulation: Any  # it and its arrays are those of `stages`
    arrays: Any
    segments: Any
    model_of: Callable[[slice], Any]  # the model for some of the records
    atmosphere: Atmosphere
    physics: tuple[Any, ...]  # the other arguments of `fluxes_of`
    edges: dict[str, Floats]  # of each source's periods
    threads: int

    def __call__(self, unknowns: Floats, weights: Floats, meteorology: bool) -> Gradient:
        arrays, (begin, advance, finish, back, to_fields) = self.arrays, self._programs
        stretches = self._stretches() if meteorology else self.segments
        fields = {name: np.zeros(getattr(self.atmosphere, name).shape) for name in METEOROLOGY if meteorology}

        def segment(index: int) -> Segment:
            own = stretches[index]
            return replace(own, data=self.model_of(own.data)) if meteorology else own

        rates = {
            name: np.asarray(one.given(self.simulation.value(arrays, unknowns, name)))
            for name, one in arrays.rates.items()
        }
        (inputs, progress), pull_back = begin(arrays, segment(0), unknowns)
        checkpoints = Shelf()
        for index in range(len(stretches)):
            checkpoints.append(progress)
            progress = self._run(advance, arrays, segment(index), inputs, progress)
        of_progress, of_rates = finish(arrays, inputs, progress, weights), jax.tree.map(jnp.zeros_like, inputs[1])
        for index in reversed(range(len(stretches))):
            own = segment(index)
            fluxes = {name: getattr(own.data.air, name) for name in FLUXES if meteorology}
            point = inputs[1], checkpoints[index], fluxes
            more, of_progress, of_fluxes = self._run(back, arrays, own, unknowns, point, of_progress)
            of_rates = jax.tree.map(jnp.add, of_rates, more)
            if meteorology:
                records = stretches[index].data
                for name, values in to_fields(self.atmosphere.part(records).records, of_fluxes).items():
                    fields[name][records] += np.asarray(values)
        of_sources = jax.tree.map(np.asarray, pull_back(of_rates)[0])
        return Gradient(self.edges, rates, of_sources, self.atmosphere.times, fields)

    def _stretches(self) -> list[Segment]:
        """Segments that hold only the slice of their few records, since every step has a gradient to all of those."""
        step = self.segments[0].data.time_step
        most = min(_MOST_STEPS, round(np.median(np.diff(self.atmosphere.times)) / step))
        return list(segments_of(lambda records: records, self.atmosphere, self.simulation.steps, step, most))

    def _run(self, program: Callable[..., Any], *arguments: Any) -> Any:
        with team(allowed_threads(self.threads)):
            return jax.block_until_ready(program(*arguments))

    @cached_property
    def _programs(self) -> list[Callable[..., Any]]:
        simulation, grid, layers = self.simulation, self.atmosphere.grid, self.atmosphere.layers

        def begin(arrays: Any, segment: Segment, unknowns: Any) -> Any:
            """Also the way back from the emitters' rates to the sources', which may each feed several species."""

            def emitted(bases: dict[str, Any]) -> Any:
                rates = {name: arrays.rates[name]._replace(base=base) for name, base in bases.items()}
                inputs, progress = simulation.begin(arrays._replace(rates=rates), segment, unknowns)
                return inputs[1], (inputs, progress)

            _, pull_back, start = jax.vjp(emitted, {name: one.base for name, one in arrays.rates.items()}, has_aux=True)
            return start, pull_back

        def finish(arrays: Any, inputs: Any, progress: Any, weights: Any) -> Any:
            return jax.grad(lambda end: weights @ simulation.finish(arrays, inputs, end))(progress)

        def back(arrays: Any, segment: Segment, unknowns: Any, point: Any, of_progress: Any) -> Any:
            def advance(rates: Any, progress: Any, fluxes: dict[str, Any]) -> Any:
                if not fluxes:
                    return simulation.advance(arrays, segment, (unknowns, rates), progress)
                model = replace(segment.data, air=replace(segment.data.air, **fluxes))

                @jax.checkpoint  # or each step would keep dozens of fields
                def step(now: Any, level: Any) -> Any:
                    return simulation.advance(arrays, Segment(1, level, model), (unknowns, rates), now), None

                return jax.lax.scan(step, progress, segment.first + jnp.arange(segment.steps))[0]

            return jax.vjp(advance, *point)[1](of_progress)

        def to_fields(records: dict[str, Any], of_fluxes: dict[str, Any]) -> Any:
            def fluxes(fields: dict[str, Any]) -> dict[str, Any]:
                return fluxes_of(Atmosphere(grid, layers, **records | fields), *self.physics)

            return jax.vjp(fluxes, {name: records[name] for name in METEOROLOGY})[1](of_fluxes)[0]

        return [jax.jit(function) for function in (begin, simulation.advance, finish, back, to_fields)]
