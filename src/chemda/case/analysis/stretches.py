"""The model and the observations in one cycle. All cycles share their compiled programs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from chemda.arrays import Floats, Integers
from chemda.case.analysis.setting import Fields, Setting
from chemda.case.gridded.variables import INSIDE, Variables
from chemda.case.kinds.transport.stages import Arrays, Simulation
from chemda.case.observations.bias import Biased, response_of
from chemda.errors import BreakdownError
from chemda.io.cropping import Window
from chemda.linalg.kernels import team, threads_for
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import Effort, Forward, FunctionForward
from chemda.methods.independent import allowed_threads
from chemda.models.interface import resume
from chemda.observations.windows import Windows

Samples = dict[str, Any]  # what each set's sampler has gathered


class _Data(NamedTuple):
    arrays: Arrays
    first: Any  # the time level at which the cycle starts
    fields: Fields
    samples: Samples


@dataclass(frozen=True, eq=False)
class _Functions:
    """Pure JAX functions. Their `values` are the case's unknowns, followed by the increments of the variables."""

    simulation: Simulation
    variables: Variables
    steps: int
    lowest: dict[str, Integers]

    def advance(self, data: _Data, unknowns: Array, start: Array, stop: Array) -> tuple[Fields, Samples, Samples]:
        """The fields at `stop`, and the samples without and with that time level."""
        arrays, observe = data.arrays, self.simulation.observe
        parameters = self.simulation.start(arrays, unknowns)[1]

        def step(level: Array, progress: tuple[Fields, Samples]) -> tuple[Fields, Samples]:
            fields, samples = observe(arrays, *progress, level)
            return arrays.model.step(fields, parameters, (data.first + level) * arrays.model.time_step), samples

        fields, samples = jax.lax.fori_loop(start, stop, step, (data.fields, data.samples))
        return fields, samples, observe(arrays, fields, samples, stop)[1]

    def sampled(self, arrays: Arrays, fields: Fields) -> Samples:
        species, fields = self.simulation.observed_species, dict(fields)
        for name, lowest in self.lowest.items():  # an increment in a cell that the file lacks would be lost
            layers = jnp.maximum(jnp.arange(len(fields[name]))[:, None, None], lowest)
            fields[name] = jnp.take_along_axis(fields[name], layers, 0)
        return {name: operator.sampler.at_once(fields[species[name]]) for name, operator in arrays.operators.items()}

    def simulated(self, arrays: Arrays, unknowns: Array, samples: Samples) -> Array:
        return self.simulation.finish(arrays, (unknowns, {}), ({}, samples))

    def _split(self, data: _Data, values: Array) -> tuple[Array, Fields]:
        count = sum(len(estimate.unknown) for estimate in self.simulation.layout.estimates)
        return values[:count], self.variables.applied(data.fields, values[count:])

    def at_once(self, data: _Data, values: Array) -> Array:
        """Singh et al. (2011), Eq. 5. For FGAT, the data's samples turn the fields' into those of their trajectory."""
        unknowns, fields = self._split(data, values)
        return self.simulated(
            data.arrays, unknowns, jax.tree.map(jnp.add, data.samples, self.sampled(data.arrays, fields))
        )

    def through_model(self, data: _Data, values: Array) -> Array:
        """Eq. 9."""
        (unknowns, fields), arrays = self._split(data, values), data.arrays

        def observe(fields: Fields, samples: Samples, level: Array) -> tuple[Fields, Samples]:
            return self.simulation.observe(arrays, fields, samples, level - data.first)

        parameters, levels = self.simulation.start(arrays, unknowns)[1], data.first + jnp.arange(self.steps)
        _, samples = resume(arrays.model, *observe(fields, data.samples, data.first), parameters, levels, observe)
        return self.simulated(arrays, unknowns, samples)


class Stretches:
    def __init__(
        self, setting: Setting, windows: dict[str, Windows], variables: Variables, through_model: bool
    ) -> None:
        self.setting, self.windows, self.biases = setting, windows, response_of(setting.layout)
        self.functions = functions = _Functions(setting.simulation, variables, setting.steps, setting.lowest)
        linear = not variables.logarithmic and all(one.linear for one in setting.instruments.values())
        self.threads = threads_for(setting.description["cells"])
        function = functions.through_model if through_model else functions.at_once
        self.forward = FunctionForward(function, None, linear and (setting.linear or not through_model), self.threads)

    @property
    def effort(self) -> Effort:
        return self.forward.effort

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with team(allowed_threads(self.threads)):
            return jax.block_until_ready(self.forward.program(function.__name__, function, *arguments)(*arguments))

    def __getitem__(self, index: int) -> "Stretch":
        setting, operators, rows, slots, size = self.setting, {}, [np.zeros(0, int)], [np.zeros(0, int)], 0
        for name, windows in self.windows.items():
            operators[name], results = windows[index]
            rows.append(setting.layout.rows[name].start + results)
            slots.append(size + np.arange(len(results)))
            size += operators[name].means.count
        arrays = jax.device_put(setting.arrays._replace(model=setting.model_of(index), operators=operators))
        return Stretch(self, index, arrays, np.concatenate(rows), LinearOperator.selection(np.concatenate(slots), size))


@dataclass(frozen=True, eq=False)
class Stretch:
    """Time levels count from the cycle's start."""

    owner: Stretches
    index: int
    arrays: Arrays
    rows: Integers  # of its observations, among those of all sets
    unpadded: LinearOperator

    @cached_property
    def nothing(self) -> Samples:
        return {name: np.zeros(len(operator.sampler)) for name, operator in self.arrays.operators.items()}

    @cached_property
    def _bias(self) -> tuple[sparse.csr_array, Floats]:
        matrix, constant = self.owner.biases
        return matrix[self.rows], constant[self.rows]

    def bias(self, unknowns: Floats) -> Floats:
        return self._bias[0] @ unknowns + self._bias[1]

    def _data(self, fields: Fields, samples: Samples) -> _Data:
        return _Data(self.arrays, np.asarray(self.index * self.owner.setting.steps), fields, samples)

    def advance(self, fields: Fields, unknowns: Floats, start: int, stop: int) -> Fields:
        return self._advance(fields, self.nothing, unknowns, start, stop)[0] if stop > start else fields

    def run(self, fields: Fields, unknowns: Floats, level: int = 0) -> tuple[Fields, Fields, Samples]:
        """Through the whole cycle: the fields at this time level and at the end, and the samples."""
        if not (steps := self.owner.setting.steps):
            return fields, fields, self.sampled(fields)
        between, samples, _ = self._advance(fields, self.nothing, unknowns, 0, level)
        last, _, samples = self._advance(between, samples, unknowns, level, steps)
        return between, last, samples

    def _advance(self, fields: Fields, samples: Samples, unknowns: Floats, start: int, stop: int) -> Any:
        levels = np.asarray(start), np.asarray(stop)
        results = self.owner.call(self.owner.functions.advance, self._data(fields, samples), unknowns, *levels)
        results = jax.tree.map(np.asarray, results)
        for name, field in results[0].items():
            if not np.isfinite(field[INSIDE]).all():
                raise BreakdownError(self._failure(name, np.argwhere(~np.isfinite(field[INSIDE]))[0]))
        return results

    def _failure(self, name: str, cell: Integers) -> str:
        setting = self.owner.setting
        lat, lon = setting.columns.reshape(*setting.grid.shape, 2)[cell[1], cell[2]]
        span = Window(*setting.window.times((self.index + np.arange(2)) * setting.window.duration / setting.cycles))
        return (
            f"{name} is not finite after the run from {span}, first at lon {lon:.6g}, lat {lat:.6g} in layer "
            f"{cell[0] + 1} from the ground. Check the emissions, the rates, and that the uncertainties are not too "
            f"wide."
        )

    def sampled(self, fields: Fields) -> Samples:
        """As if these fields held throughout."""
        return jax.tree.map(np.asarray, self.owner.call(self.owner.functions.sampled, self.arrays, fields))

    def simulated(self, samples: Samples, unknowns: Floats) -> Floats:
        padded = self.owner.call(self.owner.functions.simulated, self.arrays, unknowns, samples)
        return self.unpadded.apply(np.asarray(padded)) + self.bias(unknowns)

    def forward(self, fields: Fields, samples: Samples) -> Forward:
        """From the unknowns, and increments of these fields."""
        forward = self.owner.forward.with_data(jax.device_put(self._data(fields, samples)))
        count = len(self.owner.functions.variables.layer_of_row) * self.owner.setting.grid.area.size
        matrix = sparse.hstack([self._bias[0], sparse.csr_array((len(self.rows), count))], format="csr")
        return Biased(_Unpadded(forward, self.unpadded), matrix, self._bias[1])


class _Unpadded:
    def __init__(self, forward: Forward, selection: LinearOperator) -> None:
        self.forward, self.selection = forward, selection
        self.effort, self.linear, self.costly = forward.effort, forward.linear, forward.costly

    def __call__(self, values: Floats) -> Floats:
        return self._finite(self.forward(values))

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        simulated, jacobian = self.forward.linearize(values)
        return self._finite(simulated), self.selection @ jacobian

    def _finite(self, padded: Floats) -> Floats:
        if not np.isfinite(simulated := self.selection.apply(padded)).all():
            raise BreakdownError(
                "the model gave values that are not finite; check that the uncertainties are not too wide"
            )
        return simulated
