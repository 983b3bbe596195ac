"""What a kind of model gives the engine: the model over the whole run, and the model in one window."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Floats, Integers, Times
from chemda.assimilation.layout import Correction, Layout
from chemda.assimilation.method import Method
from chemda.assimilation.state import NO_STATE, State, StateVariables
from chemda.errors import BreakdownError
from chemda.methods.forward import Effort, Forward
from chemda.methods.independent import MOST_THREADS, on_one_core, run_each
from chemda.methods.prior import Block
from chemda.methods.resuming import RestartState
from chemda.methods.wrappers import Corrected
from chemda.tables import Json


class Forecast(NamedTuple):
    """A run through one window."""

    last: State  # at its end
    simulated: Floats
    middle: State | None = None  # halfway, which only a hybrid 3D-Var needs


Simulator = Callable[[State, Floats], Forecast]


class Component(NamedTuple):
    """What one minimisation estimates: the unknowns, followed by the increments that `prior` describes."""

    forward: Forward  # from those to the values of `rows`
    prior: Block | None
    rows: Integers | slice = slice(None)  # among the window's observations


@dataclass(frozen=True, eq=False)
class Background:
    """The start of a variational analysis. A weakly coupled model has several components, and others have one."""

    state: State  # at the time of the analysis
    components: Sequence[Component]
    simulated: Floats | None = None  # if it is known already
    last: State = field(default_factory=dict)  # at the window's end, if it is known already


@dataclass(frozen=True, eq=False)
class WindowAnalysis:
    """What the observations of one window have made of the state."""

    prior: State  # at the time of the analysis
    posterior: State
    last: State  # the analysed run, at the window's end
    simulated: Floats  # by that run
    negatives: int = 0  # values that were set to zero
    forecast: State = field(default_factory=dict)  # the background at the window's end, if it is known
    spreads: dict[str, Floats] = field(default_factory=dict)  # of the variables' increments: prior_std, and any std


class WindowRecord(NamedTuple):
    """What a model adds to the results of one window."""

    fields: xr.Dataset
    numbers: dict[str, float]
    carried: RestartState  # to the next window


class Ending(NamedTuple):
    """What a model is given to describe, after the last window."""

    unknowns: Floats
    carried: RestartState
    numbers: Mapping[str, Floats]  # of each window
    fields: xr.Dataset  # that it recorded of the last


@dataclass(eq=False, kw_only=True)
class AnalysisModel(ABC):
    """A model with its observation sets, over a run of one window or several."""

    layout: Layout
    description: Json  # for the summary: at least `kind`, `text`, `cells` and `steps`
    method: Method
    variables: StateVariables = NO_STATE
    windows: int = 1
    times: Times | None = None  # of the analyses, if the result shows a state in each window
    members: State | None = None  # an ensemble that the user brings
    working: float = 0.0  # the values that the model's runs hold
    extra_runs: float = 0.0  # the windows that it runs besides those of the method, as in a spin-up
    effort: Effort = field(default_factory=Effort)
    corrects_free_run = False  # whether the free run is compared with observations under the latest biases

    @abstractmethod
    def window(self, index: int) -> "WindowModel": ...

    def initial(self, unknowns: Floats) -> State:
        """Return the state at the start."""
        return {}

    @property
    def busiest(self) -> int:
        """The window that has the most observations."""
        return 0

    def free_run(self, unknowns: Floats) -> Floats:
        """Simulate all observations, without assimilating any."""
        state, simulated = self.initial(unknowns), np.empty(len(self.layout.observed))
        for window in map(self.window, range(self.windows)):
            state, simulated[window.rows], _ = window.run(state, unknowns)
        return simulated

    def record(self, index: int, analysis: WindowAnalysis, carried: RestartState) -> WindowRecord:
        """Describe a window that is done. `carried` holds the states at its end, as `Cycling` names them."""
        return WindowRecord(xr.Dataset(), {}, {})

    def describe(self, ending: Ending) -> tuple[xr.Dataset, Json]:
        """Return the model's own variables and summary."""
        return ending.fields, {}

    def write_to(self, folder: Path | None, replacing: bool) -> None:  # noqa: B027
        """Learn where the run keeps its results, and refuse before the work starts if its own files cannot go there."""

    def upgraded(self, carried: RestartState) -> RestartState:
        """Return the arrays of a restart file of any released format, as they are named today."""
        return carried


@dataclass(frozen=True, eq=False)
class WindowModel(ABC):
    """A model and its observations in one window. Subclasses leave offsets and biases to this class."""

    model: AnalysisModel
    index: int
    rows: Integers  # of its observations, among those of all sets

    @property
    @abstractmethod
    def simulator(self) -> Simulator:
        """The run from a state at the window's start, with some unknowns. It is pickled for workers."""

    def forward(self, state: State, unknowns: Floats) -> tuple[State, Forward]:
        """Bring a state to the time of the analysis; return it, and the map that a variational cost needs.

        That map takes the unknowns, followed by the flat increments of the variables, to the simulated values. In the
        first window it starts from the `initial` state of those unknowns.
        A model with several components overrides `background` and `analysed` instead.
        """
        raise NotImplementedError

    def from_middle(self, state: State, unknowns: Floats) -> State:
        """Run the second half of the window, for the methods that analyse at its middle."""
        raise NotImplementedError

    def sensed(self, state: State) -> Floats:
        """Return how much each observation responds to each layer, (observation, layer), for vertical localisation."""
        raise NotImplementedError

    def background(self, state: State, unknowns: Floats, anomalies: Floats | None = None) -> Background:
        """Set up a variational analysis of a state at the window's start. `anomalies` are a hybrid's."""
        (state, forward), variables = self.forward(state, unknowns), self.model.variables
        return Background(state, [Component(forward, variables.prior(variables.take(state), anomalies))])

    def analysed(self, background: Background, unknowns: Floats, increments: Sequence[Floats]) -> WindowAnalysis:
        """Apply the increments of each component, and run to the window's end."""
        anew = self.model.layout.uncertain_model and not self.index
        start = self.model.initial(unknowns) if anew else background.state
        variables, before = self.model.variables, self.model.variables.take(start)
        found = increments[0].reshape(before.shape)
        values, negatives = variables.moved(before, found)
        state = variables.put(start, values)
        if self.model.method.moment:
            applied = np.append(unknowns, np.where(variables.in_logarithm, found, values - before))
            simulated = background.components[0].forward(applied) + self.correction(unknowns)
            return WindowAnalysis(background.state, state, self.from_middle(state, unknowns), simulated, negatives)
        return WindowAnalysis(background.state, state, *self.run(state, unknowns)[:2], negatives)

    @cached_property
    def _correction(self) -> Correction:
        matrix, constant = self.model.layout.correction
        return matrix[self.rows], constant[self.rows]

    def correction(self, unknowns: Floats) -> Floats:
        """Return what offsets and biases add to each simulated value."""
        return self._correction[0] @ unknowns + self._correction[1]

    def corrected(self, component: Component) -> Forward:
        """Return a component's forward model, with the offsets and biases."""
        matrix, constant = self._correction[0][component.rows], self._correction[1][component.rows]
        if not (matrix.nnz or constant.any()):
            return component.forward
        increments = sparse.csr_array((len(constant), len(component.prior.median) if component.prior else 0))
        return Corrected(component.forward, sparse.hstack([matrix, increments], format="csr"), constant)

    def run(self, state: State, unknowns: Floats) -> Forecast:
        """Run through the window, on all the cores."""
        return self._counted([self.simulator(state, unknowns)], [unknowns])[0]

    def run_members(self, states: Sequence[State], unknowns: Sequence[Floats]) -> list[Forecast]:
        """Run an ensemble through the window, with a member to each thread or worker."""
        runs = [partial(_member, number, *pair) for number, pair in enumerate(zip(states, unknowns, strict=True))]
        return self._counted(run_each(runs, "", MOST_THREADS, self.simulator), unknowns)

    def _counted(self, runs: Sequence[Forecast], unknowns: Sequence[Floats]) -> list[Forecast]:
        self.model.effort.count("forward", len(runs))
        return [
            run._replace(simulated=run.simulated + self.correction(own))
            for run, own in zip(runs, unknowns, strict=True)
        ]


def _member(number: int, state: State, unknowns: Floats, simulator: Simulator) -> Forecast:
    try:
        with on_one_core():
            return simulator(state, unknowns)
    except BreakdownError as error:
        raise BreakdownError(f"in member {number}, {error}") from None
