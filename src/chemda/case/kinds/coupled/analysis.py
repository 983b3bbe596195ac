"""The coupled model in one window, with the costs of 3D-Var, FGAT and 4D-Var, weakly or strongly coupled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.assimilation import Forecast, Simulator, State, WindowAnalysis, WindowModel
from chemda.assimilation.model import Background, Component
from chemda.case.kinds.coupled.errors import from_model_units, in_model_units
from chemda.case.kinds.coupled.points import SURFACE
from chemda.case.kinds.coupled.windows import ObservedWindow, Run
from chemda.covariance.balance import Multivariate
from chemda.covariance.splitting import split
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import Effort
from chemda.methods.prior import Block
from chemda.models import interface
from chemda.models.coupled.programs import Fields, Runner


class Coupling(NamedTuple):
    """The networks and the variables that are analysed together."""

    networks: list[int]
    errors: Multivariate
    minimised: Multivariate  # the part of `errors` that the networks can see


@dataclass(eq=False)
class WindowForward:
    """The map from `count` unknowns, which it ignores, and the increments of some variables to a window's values.

    With a `background` run, the increments hold throughout the window. Otherwise they are at its start.
    """

    runner: Runner
    window: ObservedWindow
    state: interface.State
    errors: Multivariate
    count: int
    effort: Effort
    background: Run | None = None
    costly: bool = True
    linear: bool = False

    def _change(self, values: Floats) -> interface.State:
        return self.runner.change(in_model_units(self.errors.fields(values[self.count :])))

    def _run(self, values: Floats, linearized: bool) -> tuple[Floats, Run]:
        self.effort.count("forward", 1)
        if self.background:
            return self.background.simulated + self._tangent(self.background, values), self.background
        run = self.window.run(self.runner, self.runner.add(self.state, self._change(values)), linearized)
        return run.simulated, run

    def __call__(self, values: Floats) -> Floats:
        return self._run(values, False)[0]

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        simulated, run = self._run(values, True)

        def on_block(kind: str, function: Callable[[Run, Floats], Floats], block: Floats) -> Floats:
            self.effort.count(kind, int(np.prod(block.shape[:-1])))
            return np.apply_along_axis(partial(function, run), -1, block)

        tangent, adjoint = partial(on_block, "tangent", self._tangent), partial(on_block, "adjoint", self._adjoint)
        return simulated, LinearOperator((len(simulated), len(values)), tangent, adjoint, costly=True)

    def _tangent(self, run: Run, values: Floats) -> Floats:
        runner, change = self.runner, self._change(values)
        total = run.tangent(runner.fields(change, True), 0 if run.derivatives else None)
        for step, derivative in enumerate(run.derivatives, 1):
            change = runner.tangent(derivative, change)
            total += run.tangent(runner.fields(change, True), step)
        return total

    def _adjoint(self, run: Run, weights: Floats) -> Floats:
        runner = self.runner
        total = runner.fields_transposed(run.adjoint(weights, len(run.derivatives) or None))
        for step, derivative in reversed(list(enumerate(run.derivatives))):
            total = runner.add(runner.adjoint(derivative, total), runner.fields_transposed(run.adjoint(weights, step)))
        fields = from_model_units(runner.change_transposed(total))
        return np.concatenate([np.zeros(self.count), *(fields[name].ravel() for name in self.errors.parts)])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Background(Background):
    run: Run


def _forecast(runner: Runner, window: ObservedWindow, state: State, unknowns: Floats) -> Forecast:
    run = window.run(runner, jax.device_put(state))
    return Forecast(jax.device_get(run.states[-1]), run.simulated)


@dataclass(frozen=True, eq=False)
class CoupledWindow(WindowModel):
    runner: Runner
    observed: ObservedWindow
    couplings: Sequence[Coupling]
    splitting: bool  # whether what is not minimised gets its increment from the balance

    @property
    def simulator(self) -> Simulator:
        return partial(_forecast, self.runner, self.observed)

    def background(self, state: State, unknowns: Floats, anomalies: Floats | None = None) -> Background:
        run, effort, components = self.observed.run(self.runner, jax.device_put(state)), self.model.effort, []
        effort.count("forward", 1)
        for chosen, _, errors in self.couplings:
            forward = WindowForward(
                self.runner, self.observed.only(chosen), run.states[0], errors, len(unknowns), effort
            )
            if self.model.method.kind != "4dvar":
                forward = replace(
                    forward, background=run._replace(seen=[run.seen[index] for index in chosen]), linear=True
                )
            size = sum(part.root.shape[0] for part in errors.parts.values())
            prior = Block(np.zeros(size), np.ones(size), errors, lognormal=False) if size else None
            components.append(Component(forward, prior, np.r_[*(self.observed.places[index] for index in chosen)]))
        now, last = jax.device_get((run.states[int(self.model.method.moment * self.observed.steps)], run.states[-1]))
        return _Background(now, components, run.simulated, last, run=run)

    def analysed(self, background: Background, unknowns: Floats, increments: Sequence[Floats]) -> WindowAnalysis:
        assert isinstance(background, _Background)
        runner, run, fields = self.runner, background.run, Fields()
        for coupling, flat in zip(self.couplings, increments, strict=True):
            found = coupling.minimised.fields(flat)
            fields |= split(coupling.errors, found) if self.splitting else found
        if not fields:
            return WindowAnalysis(
                background.state, background.state, background.last, run.simulated + self.correction(unknowns)
            )
        change, middle = runner.change(in_model_units(fields)), self.observed.steps // 2
        state = runner.add(background.state, change)
        if self.model.method.kind == "4dvar":
            return WindowAnalysis(background.state, state, *self.run(state, unknowns)[:2])
        simulated = run.simulated + run.tangent(runner.fields(change, True)) + self.correction(unknowns)
        return WindowAnalysis(
            background.state, state, jax.device_get(runner.run(state, self.observed.first + middle, middle)), simulated
        )

    def sensed(self, state: State) -> Floats:
        fields = self.runner.fields(jax.device_put(state))
        run = Run([], [view([fields] * (self.observed.steps + 1)) for view in self.observed.views], [])
        units = np.eye(self.runner.model.core.layers)[:, :, None, None]
        ones = {name: np.ones(one.shape) for name, one in fields.items()}
        changes = ({name: one * (0.0 if name == SURFACE else unit) for name, one in ones.items()} for unit in units)
        sensed = np.abs([run.tangent(change) for change in changes]).T
        sensed[~sensed.any(axis=1), 0] = 1.0  # the surface pressure counts as in the lowest layer
        return sensed
