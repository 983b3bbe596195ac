"""The transport model in cycled analyses, one window at a time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.assimilation import Forecast, Layout, Simulator, State, WindowModel
from chemda.case.gridded.geometry import INSIDE
from chemda.case.gridded.instrument import Samples
from chemda.case.gridded.model import GriddedModel, WindowedInstruments, incrementing_of
from chemda.case.gridded.variables import Concentrations
from chemda.case.gridded.windows import AtOnce, GriddedWindow, Incrementing, Programs, WindowOperators
from chemda.case.kinds.transport.assembly import Assembly, assemble
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.kinds.transport.segments import records_between
from chemda.case.kinds.transport.stages import Arrays, Progress, Simulation
from chemda.errors import BreakdownError, InputError
from chemda.io.cropping import Window
from chemda.linalg.kernels import threads_for
from chemda.methods.forward import Forward, FunctionForward
from chemda.models import interface
from chemda.models.reacting import Reacting
from chemda.models.transport.model import Transport
from chemda.notes import Notes


class _Start(NamedTuple):
    """The data of a window's programs."""

    arrays: Arrays
    first: Array  # the time level at which the window starts
    state: interface.State
    samples: Samples


@dataclass(frozen=True, eq=False)
class _Stepping:
    """The JAX functions that step through a window. Time levels count from its start."""

    simulation: Simulation
    incrementing: Incrementing
    steps: int
    start_varies: bool

    def advance(self, data: _Start, unknowns: Array, start: Array, stop: Array) -> tuple[Progress, Samples]:
        """Return the state at `stop` with the samples before that time level, and the samples with it."""
        model, operators, observe = data.arrays.dynamics, data.arrays.operators, self.simulation.observer.observe
        parameters = self.simulation.start(data.arrays, unknowns)[1]

        def step(level: Array, progress: Progress) -> Progress:
            state, samples = observe(operators, *progress, level)
            return model.step(state, parameters, (data.first + level) * model.time_step), samples

        progress: Progress = jax.lax.fori_loop(start, stop, step, (data.state, data.samples))
        return progress, observe(operators, *progress, stop)[1]

    def __call__(self, data: _Start, values: Array) -> Array:
        """Simulate the observations for 4D-Var's cost (Singh et al. 2011, Eq. 9)."""
        arrays, observer, state = data.arrays, self.simulation.observer, data.state
        initial, parameters = self.simulation.start(arrays, values[: self.incrementing.count])
        if self.start_varies:
            state = {name: jnp.where(data.first == 0, initial[name], field) for name, field in state.items()}
        (unknowns, state), levels = self.incrementing(state, values), data.first + jnp.arange(self.steps)

        def observe(state: interface.State, samples: Samples, level: Array) -> Progress:
            return observer.observe(arrays.operators, state, samples, level - data.first)

        _, samples = interface.resume(
            arrays.dynamics, *observe(state, data.samples, data.first), parameters, levels, observe
        )
        return observer.simulated(arrays.operators, unknowns, samples)


@dataclass(frozen=True, eq=False)
class _WindowRun:
    """The run through one window. It holds no more than a worker needs."""

    stepping: _Stepping
    observing: WindowOperators
    arrays: Arrays
    first: int
    middle: int  # the time level of the analysis, if that lies within the window
    period: Window
    columns: Floats  # (lat, lon, 2)

    def data(self, state: State, samples: Samples | None = None) -> _Start:
        return _Start(self.arrays, *jax.device_put((np.asarray(self.first), state, samples or self.observing.nothing)))

    def advance(
        self, state: State, unknowns: Floats, start: int, stop: int, samples: Samples | None = None
    ) -> tuple[State, Samples, Samples]:
        """Return the state at `stop`, and the samples without and with that time level."""
        arguments = self.data(state, samples), unknowns, np.asarray(start), np.asarray(stop)
        (reached, samples), closed = self.observing.programs(self.stepping.advance, *arguments)
        for name, field in reached.items():
            if len(cells := np.argwhere(~np.isfinite(field[INSIDE]))):
                lat, lon = self.columns[*cells[0, 1:]]
                raise BreakdownError(
                    f"{name} is not finite after the run from {self.period}, first at lon {lon:.6g}, lat {lat:.6g} in "
                    f"layer {cells[0, 0] + 1} from the ground. Check the emissions, the rates, and that the "
                    "uncertainties are not too wide."
                )
        return jax.device_get(reached), samples, closed

    def sampled(self, state: State, unknowns: Floats) -> tuple[State, State, Samples]:
        """Return the states at the middle and at the end, and all the samples."""
        middle, samples, _ = self.advance(state, unknowns, 0, self.middle) if self.middle else (state, None, None)
        last, _, samples = self.advance(middle, unknowns, self.middle, self.stepping.steps, samples)
        return middle, last, samples

    def __call__(self, state: State, unknowns: Floats) -> Forecast:
        middle, last, samples = self.sampled(state, unknowns)
        return Forecast(last, self.observing.simulated(samples, unknowns), middle if self.middle else None)


@dataclass(frozen=True, eq=False)
class TransportWindow(GriddedWindow):
    running: _WindowRun

    @property
    def simulator(self) -> Simulator:
        return self.running

    def forward(self, state: State, unknowns: Floats) -> tuple[State, Forward]:
        kind, observing = self.model.method.kind, self.observing
        if kind == "4dvar":
            return state, observing.forward(self.running.data(state))
        self.model.effort.count("forward", 1)
        if kind == "3dvar":
            return super().forward(self.running.advance(state, unknowns, 0, self.running.middle)[0], unknowns)
        state, _, along = self.running.sampled(state, unknowns)
        samples = {name: along[name] - own for name, own in observing.sampled(state).items()}
        return state, observing.forward((observing.operators, state, samples))

    def from_middle(self, state: State, unknowns: Floats) -> State:
        return self.running.advance(state, unknowns, self.running.middle, self.running.stepping.steps)[0]


@dataclass(eq=False, kw_only=True)
class CycledTransport(GriddedModel):
    parts: Assembly
    stepping: _Stepping
    whole: Transport | Reacting | None  # the model for all records, if they fit in memory

    @cached_property
    def _edges(self) -> Floats:
        return np.arange(self.windows + 1) * self.parts.window.duration / self.windows

    @cached_property
    def _records(self) -> list[slice]:
        return records_between(self.parts.atmosphere.times, self._edges)

    def _arrays(self, index: int) -> Arrays:
        return self.parts.arrays._replace(model=self.whole or jax.device_put(self.parts.model_of(self._records[index])))

    def initial(self, unknowns: Floats) -> State:
        return jax.device_get(self.programs(self.stepping.simulation.start, self._arrays(0), unknowns)[0])

    def window(self, index: int) -> WindowModel:
        (rows, observing), steps = self.instruments.in_window(index, self.programs), self.stepping.steps
        arrays = self._arrays(index)._replace(operators=observing.operators)
        middle = int(self.method.moment % 1 * steps)
        period = Window(*self.parts.window.times(self._edges[index : index + 2]))
        running = _WindowRun(self.stepping, observing, arrays, index * steps, middle, period, self.variables.columns)
        return TransportWindow(self, index, rows, observing, running)


def cycled_model(case: TransportCase, windows: int, notes: Notes) -> CycledTransport:
    method, length = case.method.method(), Window(case.start, case.end).duration / windows
    parts = assemble(case, notes, length / 2 if method.moment == 0.5 else length)
    through_model, steps, geometry = method.kind == "4dvar", parts.simulation.steps // windows, parts.geometry
    _require_estimable(case, parts.layout)
    instruments = WindowedInstruments.of(parts.instruments, parts.layout, steps, windows)

    # Members that differ in anything differ in their fields, which must be mixed alike.
    linked = method.moment != 0.5 and (parts.reacting or bool(parts.layout.prior.blocks))
    variables = Concentrations.of(
        case, parts.species if linked and not method.variational else (), geometry, method, notes
    )
    incrementing = incrementing_of(parts.layout, variables)
    simulation = replace(parts.simulation, observer=instruments.observer)
    stepping = _Stepping(simulation, incrementing, steps, parts.layout.uncertain_model)
    linear = instruments.linear and not variables.logarithmic and not (through_model and parts.curved)
    function = stepping if through_model else AtOnce(instruments.observer, incrementing)
    whole = jax.device_put(parts.model_of(slice(None))) if parts.fits(0, case.model.memory) else None
    model = CycledTransport(
        layout=instruments.layout,
        description=parts.description,
        method=method,
        variables=variables,
        windows=windows,
        times=parts.window.times((np.arange(windows) + method.moment) * length),
        working=parts.working + through_model * parts.derivative(steps, whole is not None),
        instruments=instruments,
        programs=Programs(FunctionForward(function, None, linear, threads_for(parts.description["cells"]))),
        parts=parts,
        stepping=stepping,
        whole=whole,
    )
    model.review_uncertainties(case, linked, notes)
    return model


def _require_estimable(case: TransportCase, layout: Layout) -> None:
    estimated = [one.name for one in layout.of_the_model if one.block]
    for name in (name for name in case.species if f"{name}_initial" in estimated):
        raise InputError(
            f"species.{name}.initial: in cycled analyses it cannot have an uncertainty; give the species itself one"
        )
    if estimated and case.method.kind in ("3dvar", "fgat"):
        raise InputError(
            f"method.kind: {case.method.kind} does not run the model in its cost, so it cannot estimate "
            f"""'{estimated[0]}'. Use "4dvar", "letkf" or "ienks", or remove that uncertainty."""
        )
