"""The transport model of a case, as JAX functions of its unknowns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.case.gridded.instrument import Observer, Samples
from chemda.case.gridded.species import Species
from chemda.case.kinds.transport.sources import Rates
from chemda.case.kinds.transport.splitting import Part
from chemda.methods.checkpointing import Segment
from chemda.models.interface import State, resume
from chemda.models.reacting import Reacting
from chemda.models.transport.model import Ageing, Parameters, Tracer, Transport, hydrophobic
from chemda.observations.operator import Operator
from chemda.scratch import Shelf
from chemda.trees import Tensor

Inputs = tuple[Array, dict[str, Array]]  # the unknowns, and the sources' rates
Progress = tuple[State, Samples]
Segments = Sequence[Segment] | Shelf


class Arrays(NamedTuple):
    """Everything large, which is passed to the compiled program, so that it is not compiled into it."""

    model: Transport | Reacting | None  # None for a long window, whose segments each have their own
    operators: dict[str, Operator]  # of the sets that are not empty
    rates: dict[str, Rates]
    fixed: Mapping[str, Tensor]  # each estimate's values, flat, and zero where they are unknown
    unknown: dict[str, Tensor]
    initial_patterns: dict[str, Floats]

    @property
    def dynamics(self) -> Transport | Reacting:
        assert self.model is not None
        return self.model


@dataclass(frozen=True, eq=False)
class Simulation:
    """The three stages of a run, as `methods.checkpointing` takes them: begin, advance and finish."""

    columns: dict[str, slice]  # of each estimate, among the unknowns
    species: dict[str, Species]
    observer: Observer
    steps: int
    parts: dict[str, Part]  # by emitter
    rate_values: list[str]  # the chemistry's estimates

    def value(self, arrays: Arrays, unknowns: Array, name: str) -> Array:
        part, fixed = self.columns[name], jnp.asarray(arrays.fixed[name])
        if part.start == part.stop:  # kept apart from the unknowns, so that no derivative is carried for it
            return fixed
        return fixed.at[arrays.unknown[name]].add(unknowns[part], unique_indices=True)

    def start(self, arrays: Arrays, unknowns: Array, forms: bool = False) -> tuple[State, Parameters]:
        """Return the first state and the model's parameters.

        With `forms`, the state holds the hydrophobic form even where the observed sum does not depend on it.
        """
        state, tracers = {}, {}
        for name, species in self.species.items():
            given = {
                key: self.value(arrays, unknowns, item.estimate.name)[0] * item.scale
                for key, item in species.properties.items()
            }
            boundary = given.get("background", 0.0)
            tracers[name] = Tracer(1 / given.get("lifetime", np.inf), given.get("deposition_velocity", 0.0), boundary)
            initial = given.get("initial", boundary) * arrays.initial_patterns.get(name, 1.0)
            state[name] = jnp.broadcast_to(jnp.asarray(initial, float), arrays.dynamics.shape)
            if table := species.ageing:
                loss = 1 / given["hydrophilic_lifetime"] if "hydrophilic_lifetime" in given else None
                tracers[name] = tracers[name]._replace(ageing=Ageing(1 / table.time, table.hydrophobic, loss))
                if forms or loss is not None:
                    state[hydrophobic(name)] = jnp.zeros(arrays.dynamics.shape)
            if not species.transported:
                del tracers[name]
        rates = {name: rates.given(self.value(arrays, unknowns, name)) for name, rates in arrays.rates.items()}
        rates = {name: part.scale * rates[part.source] for name, part in self.parts.items()}
        values = {name: self.value(arrays, unknowns, name)[0] for name in self.rate_values}
        return state, Parameters(tracers, rates, values)

    def first(self, arrays: Arrays, segments: Segments, unknowns: Floats) -> tuple[State, Parameters]:
        """Return the start of a run that shows every field."""
        return jax.jit(partial(self.start, forms=True))(arrays._replace(model=segments[0].data), unknowns)

    def __call__(self, arrays: Arrays, unknowns: Array) -> Array:
        whole = Segment(self.steps, 0, arrays.model)
        inputs, progress = self.begin(arrays, whole, unknowns)
        return self.finish(arrays, inputs, self.advance(arrays, whole, inputs, progress))

    def begin(self, arrays: Arrays, segment: Segment, unknowns: Array) -> tuple[Inputs, Progress]:
        state, parameters = self.start(arrays._replace(model=segment.data), unknowns)
        nothing = {name: jnp.zeros(len(operator.sampler)) for name, operator in arrays.operators.items()}
        return (unknowns, parameters.rates), self.observer.observe(arrays.operators, state, nothing, jnp.asarray(0))

    def _parameters(self, arrays: Arrays, segment: Segment, inputs: Inputs) -> Parameters:
        """Make the parameters anew, but for the large rates: an input has a derivative, and a fixed value must not."""
        return self.start(arrays._replace(model=segment.data), inputs[0])[1]._replace(rates=inputs[1])

    def advance(self, arrays: Arrays, segment: Segment, inputs: Inputs, progress: Progress) -> Progress:
        parameters, levels = self._parameters(arrays, segment, inputs), segment.first + jnp.arange(segment.steps)
        return resume(segment.data, *progress, parameters, levels, partial(self.observer.observe, arrays.operators))

    def finish(self, arrays: Arrays, inputs: Inputs, progress: Progress) -> Array:
        return self.observer.simulated(arrays.operators, inputs[0], progress[1])

    def snapshots(
        self, arrays: Arrays, segments: Segments, unknowns: Floats, levels: Integers
    ) -> Iterator[tuple[State, State]]:
        """Yield the state at each time level, and its lowest layer (kg kg-1) and column (kg), (2, lat, lon)."""

        @jax.jit
        def advance(model: Transport, state: State, parameters: Parameters, start: Array, stop: Array) -> Progress:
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
                    yield state, views
