"""One window's analysis: 3D-Var, FGAT or incremental 4D-Var, weakly or strongly coupled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chemda.arrays import Floats
from chemda.case.cycles.solving import solve_window
from chemda.case.kinds.coupled.errors import METEOROLOGY, from_model_units, in_model_units, restricted, with_sources
from chemda.case.kinds.coupled.networks import of_species
from chemda.case.kinds.coupled.schema import CoupledMethodTable
from chemda.case.kinds.coupled.windows import Network, Run, Window
from chemda.case.observations.screening import ObservationSet
from chemda.covariance.balance import Multivariate
from chemda.covariance.operators import Identity
from chemda.covariance.splitting import split
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import Effort
from chemda.methods.prior import Block, Prior
from chemda.methods.problem import Problem
from chemda.models.coupled.programs import Fields, Runner
from chemda.models.interface import State
from chemda.observations.sigma import Sample

Biases = dict[str, Floats]  # each set's flat coefficients


def _on_blocks(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda block: function(block) if block.ndim == 1 else np.apply_along_axis(function, -1, block)


@dataclass(eq=False)
class WindowForward:
    """From the increments of some variables, and then changes of bias coefficients, to a window's values.

    With `samples` of the background, the increments hold throughout the window. Otherwise they are at its start.
    """

    runner: Runner
    window: Window
    state: State
    errors: Multivariate
    predictors: sparse.csr_array
    bias: Floats  # the background's, in each value
    samples: list[Sample] | None = None
    effort: Effort = field(default_factory=Effort)
    costly: bool = True
    linear: bool = False

    @cached_property
    def _size(self) -> int:
        return sum(int(np.prod(part.shape)) for part in self.errors.parts.values())

    def _change(self, values: Floats) -> State:
        return self.runner.change(in_model_units(self.errors.fields(values)))

    def _run(self, values: Floats, linearized: bool) -> tuple[Floats, Run]:
        if self.samples is not None:
            run = Run([], self.samples, [])
            return run.simulated + self.bias + self._tangent(run, values), run
        run = self.window.run(self.runner, self.runner.add(self.state, self._change(values)), linearized)
        return run.simulated + self.bias + self.predictors @ values[self._size :], run

    def __call__(self, values: Floats) -> Floats:
        return self._run(values, False)[0]

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        simulated, run = self._run(values, True)
        tangent, adjoint = (
            _on_blocks(lambda one: self._tangent(run, one)),
            _on_blocks(lambda one: self._adjoint(run, one)),
        )
        return simulated, LinearOperator((len(simulated), len(values)), tangent, adjoint, costly=True)

    def _tangent(self, run: Run, values: Floats) -> Floats:
        runner, change = self.runner, self._change(values)
        total = self.predictors @ values[self._size :]
        total += self.window.tangent(run.samples, runner.fields(change, True), 0 if run.derivatives else None)
        for step, derivative in enumerate(run.derivatives, 1):
            change = runner.tangent(derivative, change)
            total += self.window.tangent(run.samples, runner.fields(change, True), step)
        return total

    def _adjoint(self, run: Run, weights: Floats) -> Floats:
        runner, core = self.runner, self.runner.model.core

        def seen(step: int | None) -> State:
            return runner.fields_transposed(
                self.window.adjoint(run.samples, weights, (len(core.lat), len(core.lon)), step)
            )

        total = seen(len(run.derivatives) or None)
        for step, derivative in reversed(list(enumerate(run.derivatives))):
            total = runner.add(runner.adjoint(derivative, total), seen(step))
        fields = from_model_units(runner.change_transposed(total))
        return np.concatenate([*(fields[name].ravel() for name in self.errors.parts), weights @ self.predictors])


class Component(NamedTuple):
    """What is analysed together."""

    sets: list[int]
    errors: Multivariate
    minimised: Multivariate  # the part of it that the observations can see


class Analysis(NamedTuple):
    last: State  # at the window's end
    simulated: Floats  # without the biases
    biases: Biases
    numbers: dict[str, float]


@dataclass(frozen=True, eq=False)
class Analyst:
    runner: Runner
    method: CoupledMethodTable
    errors: Multivariate
    sets: Sequence[ObservationSet]
    networks: Sequence[Network]

    @cached_property
    def components(self) -> list[Component]:
        """Weak coupling analyses the meteorology and the species apart (Ménard et al. 2019, Sect. 2.1)."""
        used = [index for index, group in enumerate(self.sets) if group.assimilated and len(group)]
        found, method = [], self.method
        for kinds in [{False, True}] if method.coupling == "strong" else [{False}, {True}]:
            sets = [index for index in used if of_species(self.networks[index]) in kinds]
            names = {name for name in self.errors.parts if (name not in METEOROLOGY) in kinds}
            seen = names & {*METEOROLOGY, *(self.networks[index].field for index in sets)}
            errors = restricted(self.errors, names)
            seen = names if method.kind == "4dvar" and not method.passive else with_sources(errors, seen)
            if sets:
                found.append(Component(sets, errors, restricted(errors, seen)))
        return found

    def window(self, index: int, steps: int) -> Window:
        return Window.of(self.networks, self.runner.model.core, index, steps, self.method.kind == "3dvar")

    @cached_property
    def _predictors(self) -> list[sparse.csr_array]:
        return [one.bias.matrix(one.data) if one.bias else sparse.csr_array((len(one), 0)) for one in self.sets]

    @property
    def first_biases(self) -> Biases:
        return {one.name: one.bias.estimate.given.values.ravel() if one.bias else np.zeros(0) for one in self.sets}

    def corrections(self, window: Window, biases: Biases) -> list[Floats]:
        parts = zip(self._predictors, window.views, self.sets, strict=True)
        return [predictors[view.rows] @ biases[group.name] for predictors, view, group in parts]

    def _estimated(self, component: Component) -> dict[int, Block]:
        biases = {index: self.sets[index].bias for index in component.sets}
        return {index: bias.estimate.block for index, bias in biases.items() if bias and bias.estimate.block}

    def problem(self, component: Component, window: Window, background: Run, biases: Biases) -> Problem:
        errors, estimated, chosen = component.minimised, self._estimated(component), component.sets
        blocks = [Block(np.zeros(size := errors.root.shape[0]), np.ones(size), errors, False)] if errors.parts else []
        blocks += [Block(0 * one.median, one.spread, Identity(len(one.median)), False) for one in estimated.values()]
        rows, corrections = [window.views[index].rows for index in chosen], self.corrections(window, biases)
        matrices = [
            self._predictors[index][own][:, : None if index in estimated else 0]
            for index, own in zip(chosen, rows, strict=True)
        ]
        bias, predictors = np.concatenate([corrections[index] for index in chosen]), sparse.block_diag(matrices, "csr")
        forward = WindowForward(self.runner, window.only(chosen), background.states[0], errors, predictors, bias)
        if self.method.kind != "4dvar":
            forward.samples, forward.linear = [background.samples[index] for index in chosen], True
        observed, error = (
            np.concatenate([self.sets[index].data[key].values[own] for index, own in zip(chosen, rows, strict=True)])
            for key in ("value", "error")
        )
        return Problem(forward, Prior(blocks), observed, error)

    def analyse(self, window: Window, background: Run, biases: Biases) -> Analysis:
        increments: Fields = {}
        numbers, after = {"cost_prior": 0.0, "cost_posterior": 0.0, "iterations": 0.0, "converged": 1.0}, dict(biases)
        for component in self.components:
            problem = self.problem(component, window, background, biases)
            values, _, own = solve_window(problem, self.method)
            numbers = {
                key: min(one, own[key]) if key == "converged" else one + own[key] for key, one in numbers.items()
            }
            found = component.minimised.fields(values)
            increments |= split(component.errors, found) if self.method.splitting else found
            for index, place in zip(reversed(self._estimated(component)), reversed(problem.prior.parts), strict=False):
                after[self.sets[index].name] = biases[self.sets[index].name] + values[place]
        if not increments:
            return Analysis(background.states[-1], background.simulated, after, numbers)
        runner, change, middle = self.runner, self.runner.change(in_model_units(increments)), window.steps // 2
        if self.method.kind == "4dvar":
            run = window.run(runner, runner.add(background.states[0], change))
            return Analysis(run.states[-1], run.simulated, after, numbers)
        last = runner.run(runner.add(background.states[middle], change), window.first + middle, middle)
        return Analysis(
            last, background.simulated + window.tangent(background.samples, runner.fields(change, True)), after, numbers
        )
