"""The transport model of a case, as JAX functions of its unknowns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.case.kinds.transport.sources import Rates
from chemda.case.kinds.transport.species import Species
from chemda.case.kinds.transport.splitting import Part
from chemda.case.setup import Layout
from chemda.methods.checkpointing import Segment
from chemda.models.interface import State, resume
from chemda.models.transport.model import Ageing, Parameters, Tracer, Transport, hydrophobic
from chemda.observations.operator import Operator

_Inputs = tuple[Array, dict[str, Array]]  # the unknowns, and the sources' rates
_Progress = tuple[State, dict[str, Array]]  # the state, and what each sampler has gathered


class Arrays(NamedTuple):
    """Everything large. It is passed to the compiled program, so that it is not compiled into it."""

    model: Any  # a `Transport`; None for a long window, whose segments each have their own
    operators: dict[str, Operator]  # of the sets that are not empty
    rates: dict[str, Rates]
    fixed: dict[str, Any]  # each estimate's values, flat, and zero where they are unknown
    unknown: dict[str, Any]
    initial_patterns: dict[str, Array]

    @classmethod
    def of(cls, layout: Layout) -> "Arrays":
        """With only the estimates."""
        fixed = {estimate.name: estimate.filled(np.zeros(1)).ravel() for estimate in layout.estimates}
        return cls(None, {}, {}, fixed, {estimate.name: estimate.unknown for estimate in layout.estimates}, {})


@dataclass(frozen=True, eq=False)
class Simulation:
    layout: Layout
    species: dict[str, Species]
    observed_species: dict[str, str]
    steps: int
    parts: dict[str, Part]  # by emitter
    rate_values: list[str]  # the chemistry's estimates

    def value(self, arrays: Arrays, unknowns: Array, name: str) -> Array:
        part = self.layout.columns[name]
        if part.start == part.stop:  # kept apart from the unknowns, so that no derivative is carried for it
            return arrays.fixed[name]
        return arrays.fixed[name].at[arrays.unknown[name]].add(unknowns[part], unique_indices=True)

    def start(self, arrays: Arrays, unknowns: Array, forms: bool = False) -> tuple[State, Parameters]:
        """With `forms`, the state holds the hydrophobic form even where the observed sum does not depend on it."""
        state, tracers = {}, {}
        for name, species in self.species.items():
            given = {
                key: self.value(arrays, unknowns, item.estimate.name)[0] * item.scale
                for key, item in species.properties.items()
            }
            boundary = given.get("background", 0.0)
            tracers[name] = Tracer(1 / given.get("lifetime", np.inf), given.get("deposition_velocity", 0.0), boundary)
            initial = given.get("initial", boundary) * arrays.initial_patterns.get(name, 1.0)
            state[name] = jnp.broadcast_to(jnp.asarray(initial, float), arrays.model.shape)
            if table := species.ageing:
                loss = 1 / given["hydrophilic_lifetime"] if "hydrophilic_lifetime" in given else None
                tracers[name] = tracers[name]._replace(ageing=Ageing(1 / table.time, table.hydrophobic, loss))
                if forms or loss is not None:
                    state[hydrophobic(name)] = jnp.zeros(arrays.model.shape)
            if not species.transported:
                del tracers[name]
        rates = {name: rates.given(self.value(arrays, unknowns, name)) for name, rates in arrays.rates.items()}
        rates = {name: part.scale * rates[part.source] for name, part in self.parts.items()}
        values = {name: self.value(arrays, unknowns, name)[0] for name in self.rate_values}
        return state, Parameters(tracers, rates, values)

    def first(self, arrays: Arrays, segments: Any, unknowns: Floats) -> tuple[State, Parameters]:
        """The start of a run that shows every field."""
        return jax.jit(partial(self.start, forms=True))(arrays._replace(model=segments[0].data), unknowns)

    def __call__(self, arrays: Arrays, unknowns: Array) -> Array:
        whole = Segment(self.steps, 0, arrays.model)
        inputs, progress = self.begin(arrays, whole, unknowns)
        return self.finish(arrays, inputs, self.advance(arrays, whole, inputs, progress))

    def observe(self, arrays: Arrays, state: State, values: dict[str, Array], level: Array) -> _Progress:
        state, values = dict(state), dict(values)
        for name, operator in arrays.operators.items():
            species = self.observed_species[name]
            state[species], values[name] = operator.sampler.observe(state[species], values[name], level)
        return state, values

    def begin(self, arrays: Arrays, segment: Segment, unknowns: Array) -> tuple[_Inputs, _Progress]:
        state, parameters = self.start(arrays._replace(model=segment.data), unknowns)
        nothing = {name: jnp.zeros(len(operator.sampler)) for name, operator in arrays.operators.items()}
        return (unknowns, parameters.rates), self.observe(arrays, state, nothing, jnp.asarray(0))

    def _parameters(self, arrays: Arrays, segment: Segment, inputs: _Inputs) -> Parameters:
        """Only the rates, which are large, are handed on. Any input has a derivative, and a fixed lifetime must not."""
        return self.start(arrays._replace(model=segment.data), inputs[0])[1]._replace(rates=inputs[1])

    def advance(self, arrays: Arrays, segment: Segment, inputs: _Inputs, progress: _Progress) -> _Progress:
        parameters, levels = self._parameters(arrays, segment, inputs), segment.first + jnp.arange(segment.steps)
        return resume(segment.data, *progress, parameters, levels, partial(self.observe, arrays))

    def finish(self, arrays: Arrays, inputs: _Inputs, progress: _Progress) -> Array:
        unknowns, values = inputs[0], progress[1]
        parts = [jnp.zeros(0)]
        for group in self.layout.sets:
            if group.name in arrays.operators:  # an operator gives the modes of its set too, which follow it
                offset = self.value(arrays, unknowns, group.offset.name) if group.offset else 0.0
                parts.append(arrays.operators[group.name](values[group.name], offset))
        return jnp.concatenate(parts)

    def snapshots(self, arrays: Arrays, segments: Any, unknowns: Floats, levels: Integers) -> Iterator[dict[str, Any]]:
        """Each species' lowest layer (kg kg-1) and column (kg) at each of the time levels, (2, lat, lon)."""

        @jax.jit
        def advance(model: Transport, state: State, parameters: Parameters, start: Array, stop: Array) -> _Progress:
            state = jax.lax.fori_loop(
                start, stop, lambda level, now: model.step(now, parameters, level * model.time_step), state
            )
            air = jnp.diff(model.air.below)[:, None, None] * model.column_mass(stop * model.time_step)
            views = {name: jnp.stack([field[0], jnp.sum(air * field[:-1], axis=0)]) for name, field in state.items()}
            return state, {name: view[:, 1:-1, 1:-1] for name, view in views.items()}

        state, parameters = self.first(arrays, segments, unknowns)
        for segment in segments:
            first, last = int(segment.first), int(segment.first) + segment.steps
            for start, stop in pairwise([first, *levels[(levels > first) & (levels < last)].tolist(), last]):
                state, views = jax.block_until_ready(advance(segment.data, state, parameters, start, stop))
                if stop in levels:
                    yield views
