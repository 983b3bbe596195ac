"""The analysis of one window, by a variational method or by an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.assimilation.background_check import failing, prior_variances
from chemda.assimilation.ensembles import Ensembles, Members
from chemda.assimilation.inverse_problem import InverseProblem
from chemda.assimilation.local_analysis import LocalAnalysis, Weights
from chemda.assimilation.model import AnalysisModel, Component, WindowAnalysis, WindowModel
from chemda.assimilation.state import State
from chemda.assimilation.totals import WeightedSum
from chemda.methods.cycling.ensemble_space import still_moving
from chemda.methods.gauss_newton import Minimum
from chemda.methods.hessian import Hessian
from chemda.methods.observation_errors import ObservationErrors
from chemda.methods.prior import Prior
from chemda.methods.problem import Problem
from chemda.methods.resuming import FORGETFUL, Checkpointer
from chemda.methods.variational import Solution, cheapest, choose_solver, find_minimum, solve

_FEW_UNKNOWNS = 16  # beside a state, so many get their whole covariance; more get that of their totals


@dataclass(frozen=True, eq=False)
class WindowObservations:
    """The observations of one window, beside the background."""

    observed: Floats
    background: Floats
    rejected: Booleans  # by the background check
    errors: ObservationErrors

    def whitened(self, simulated: Floats) -> Floats:
        """Whiten the simulated minus the observed values, keeping those that are fitted."""
        return self.errors.whitening.apply(simulated - self.observed)


@dataclass(frozen=True, eq=False)
class Update:
    """All that the analysis of one window has found."""

    analysis: WindowAnalysis
    observations: WindowObservations
    gaussian: Floats  # the Gaussian variables of the unknowns' prior
    numbers: dict[str, float]  # cost_prior, cost_posterior, iterations, converged, and any others
    members: Members | None = None  # at the window's end
    hessians: Sequence[Hessian] = ()  # of each minimisation
    solution: Solution | None = None  # of an inversion


@dataclass(frozen=True, eq=False)
class AnalysisStep:
    """A model's method, applied to one window at a time."""

    model: AnalysisModel
    totals: Sequence[WeightedSum]

    @property
    def inverts(self) -> bool:
        """Whether the run is an inversion, whose one minimum describes the whole posterior."""
        return isinstance(self.model, InverseProblem) and self.model.method.variational

    @property
    def finds_variances(self) -> bool:
        """Whether the variance of every unknown is found, and not only those of the totals."""
        return self._keeps_modes or not self.model.method.variational or self._follows_every_unknown

    @property
    def _keeps_modes(self) -> bool:
        return self.inverts or self.model.method.settings.solver not in ("auto", "lbfgs")

    @cached_property
    def _weights(self) -> Floats:
        """The different rows (total, unknown) of the totals that are estimated."""
        rows = {total.weights.tobytes(): total.weights for total in self.totals if total.weights.any()}
        return np.array(list(rows.values()))

    @property
    def _follows_every_unknown(self) -> bool:
        return bool(len(self._weights)) and self.model.layout.prior.root.shape[1] <= _FEW_UNKNOWNS

    def _directions(self, unknowns: Floats, controls: int) -> Floats | None:
        """Return the directions in a window's control space whose variances the result needs."""
        if self._keeps_modes or not len(self._weights):
            return None
        tangent = self.model.layout.prior.tangent(unknowns)
        own = np.eye(tangent.shape[1]) if self._follows_every_unknown else tangent.transpose(self._weights)
        return np.pad(own, ((0, 0), (0, controls - own.shape[1])))

    def problem(self, window: WindowModel, component: Component, unknowns: Floats) -> Problem:
        """Set up a component's cost, with the prior's errors around the latest unknowns."""
        layout, rows = self.model.layout, window.rows[component.rows]
        prior = layout.prior.centred_on(unknowns) if window.index else layout.prior
        prior = Prior([*prior.blocks, component.prior]) if component.prior else prior
        return Problem(window.corrected(component), prior, layout.observed[rows], layout.errors(rows))

    def _checked(
        self, window: WindowModel, observed: Floats, background: Floats, variances: partial[Floats]
    ) -> WindowObservations:
        layout, errors = self.model.layout, self.model.layout.errors(window.rows)
        if any(group.departures for group in layout.sets):
            observed = observed + background
        rejected = failing(layout, window.rows, observed - background, variances)
        return WindowObservations(observed, background, rejected, errors.fitting(errors.fitted & ~rejected))

    def variational(
        self,
        window: WindowModel,
        state: State,
        gaussian: Floats,
        observed: Floats,
        members: Members | None = None,
        memo: Checkpointer = FORGETFUL,
    ) -> Update:
        """Minimise the window's cost. A hybrid's members take an LETKF's analysis, and are then centred on this one."""
        prior, settings, ensembles = self.model.layout.prior, self.model.method.settings, Ensembles(self.model)
        unknowns, count, anomalies = prior.of_gaussian(gaussian.copy()), len(gaussian), None
        if members:
            members, _, of_members = ensembles.run(window, members)
            anomalies = ensembles.anomalies(members)
        background = window.background(state, unknowns, anomalies)
        problems = [(one.rows, self.problem(window, one, unknowns)) for one in background.components]
        if background.simulated is None:
            simulated = problems[0][1].forward(problems[0][1].prior.median)
        else:
            simulated = background.simulated + window.correction(unknowns)
        seen = self._checked(window, observed, simulated, partial(self._variances, window, problems, simulated))

        minima, increments, spreads, solution = [], [], {}, None
        for rows, problem in problems:
            errors = problem.errors.fitting(seen.errors.fitted[rows])
            problem = replace(problem, observed=seen.observed[rows], errors=errors)
            if self.inverts:
                minima.append((solution := solve(problem, settings, memo)).minimum)
            else:
                solver = choose_solver(problem, settings, self._directions(unknowns, problem.shape[1]))
                minima.append(find_minimum(cheapest(problem, solver), solver, settings))
                spreads = self._spreads(problem.prior, minima[-1].hessian, count) if len(problems) == 1 else {}
            found = problem.prior.root.apply(minima[-1].control)
            gaussian = gaussian + found[:count]
            increments.append(found[count:])
        analysis = window.analysed(background, prior.of_gaussian(gaussian.copy()), increments)

        if members:
            local = LocalAnalysis(ensembles, window, members.mean)
            members, _ = local.mixed(members, local.improved({}, seen.whitened(of_members), seen.errors.fitted))
            members = ensembles.to_the_end(window, ensembles.around(members, analysis.posterior, gaussian))
        analysis = replace(analysis, forecast=background.last, spreads=spreads)
        hessians = [one.hessian for one in minima]
        return Update(analysis, seen, gaussian, self._numbers(minima), members, hessians, solution)

    def _variances(
        self, window: WindowModel, problems: Sequence[tuple[np.ndarray | slice, Problem]], simulated: Floats
    ) -> Floats:
        """Return the background's variance at each observation. One that no component sees passes any check."""
        variances, seed = np.full(len(simulated), np.inf), self.model.method.settings.seed
        for rows, problem in problems:
            variances[rows] = prior_variances(problem, simulated[rows], seed, None if self.inverts else window.index)
        return variances

    def _spreads(self, prior: Prior, hessian: Hessian, count: int) -> dict[str, Floats]:
        """Return the flat standard deviations of the increments, which follow `count` unknowns."""
        variances = {"prior_std": prior.variances}
        if self._keeps_modes:
            variances["std"] = np.maximum(prior.variances - hessian.explained(prior.root), 0.0)
        return {key: np.sqrt(one[count:]) for key, one in variances.items()}

    def _numbers(self, minima: Sequence[Minimum]) -> dict[str, float]:
        numbers = {
            "cost_prior": sum(one.costs[0] for one in minima),
            "cost_posterior": sum(one.costs[-1] for one in minima),
            "iterations": sum(one.inner_iterations or len(one.step_lengths) for one in minima),
            "converged": all(one.converged for one in minima),
        }
        if self._keeps_modes:
            numbers["dofs"] = sum(one.hessian.degrees_of_freedom for one in minima)
        if self._keeps_modes or len(self._weights):
            numbers["variances_converged"] = all(one.hessian.complete for one in minima)
        return {key: float(value) for key, value in numbers.items()}

    def ensemble(self, window: WindowModel, members: Members, observed: Floats) -> Update:
        """Mix the members. The LETKF does so at the window's end; the IEnKS at its start, and runs them again."""
        ensembles, settings = Ensembles(self.model), self.model.method.settings
        members, forecast, simulated = ensembles.run(window, members)
        seen = self._checked(window, observed, simulated.mean(axis=0), partial(simulated.var, axis=0, ddof=1))
        local = LocalAnalysis(ensembles, window, members.mean)
        mixings, iterations, converged = local.improved({}, seen.whitened(simulated), seen.errors.fitted), 1, True
        while True:
            analysis, negatives = local.mixed(members, mixings)
            if self.model.method.kind == "letkf":
                # An observation sees a state nearby, but may see unknowns anywhere: without a state, run them again.
                last, stateless = analysis, not members.state
                after = ensembles.run(window, analysis)[2] if stateless else local.mixed_values(simulated, mixings)
                break
            _, last, after = ensembles.run(window, analysis)
            better = local.improved(mixings, seen.whitened(after), seen.errors.fitted)
            step, tolerance = _weights(better) - _weights(mixings), np.sqrt(settings.tolerance or 0.0)
            converged = not still_moving(step, tolerance, _weights(mixings))
            if converged or iterations == settings.outer_iterations:
                break
            mixings, iterations = better, iterations + 1

        # At the minimum of a quadratic cost, 2J is the product of these two (Desroziers and Ivanov 2001). Local
        # analyses may overshoot, but the cost is never less than its term of the observations.
        innovation, residual = seen.whitened(seen.background), seen.whitened(after.mean(axis=0))
        cost = max(float(innovation @ residual), float(residual @ residual)) / 2
        numbers = {"cost_prior": float(innovation @ innovation) / 2, "cost_posterior": cost}
        numbers |= {"iterations": iterations, "converged": float(converged)}
        stages = {"prior_std": members, "std": analysis}
        spreads = {key: ensembles.anomalies(one).std(axis=0, ddof=1).ravel() for key, one in stages.items()}
        found = WindowAnalysis(
            members.mean, analysis.mean, last.mean, after.mean(axis=0), negatives, forecast.mean, spreads
        )
        return Update(found, seen, analysis.gaussian.mean(axis=0), numbers, last)


def _weights(mixings: Weights) -> Floats:
    return np.concatenate([one.weights.ravel() for one in mixings.values()])
