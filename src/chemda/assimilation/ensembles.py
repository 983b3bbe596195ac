"""An ensemble of states and unknowns: its first draw, its inflation and its runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.assimilation.model import AnalysisModel, WindowModel
from chemda.assimilation.state import State
from chemda.methods.cycling.ensemble_space import centred, inflated
from chemda.methods.cycling.sampling import unit_draws


class Members(NamedTuple):
    state: State
    gaussian: Floats  # (member, unknown): the Gaussian variables of the unknowns' prior

    @property
    def states(self) -> list[State]:
        return [{name: field[member] for name, field in self.state.items()} for member in range(len(self.gaussian))]

    @property
    def mean(self) -> State:
        return {name: field.mean(axis=0) for name, field in self.state.items()}

    def with_states(self, states: Sequence[State]) -> "Members":
        return self._replace(state={name: np.stack([one[name] for one in states]) for name in states[0]})


@dataclass(frozen=True, eq=False)
class Ensembles:
    """The operations on a model's ensembles that need no observations."""

    model: AnalysisModel

    def values(self, members: Members) -> Floats:
        """Take the members' variables, shaped (member, row, *plane)."""
        variables, count = self.model.variables, len(members.gaussian)
        return variables.take(members.state) if variables.layers else np.zeros((count, 0, *variables.plane))

    def coordinates(self, members: Members) -> tuple[Floats, Booleans]:
        """Return the values in which members are mixed, and which are logarithms: none where one is not positive."""
        values = self.values(members)
        logarithmic = self.model.variables.in_logarithm & np.all(values > 0, axis=0)
        return np.log(values, where=logarithmic, out=values), logarithmic

    def with_coordinates(self, members: Members, coordinates: Floats, logarithmic: Booleans) -> tuple[State, int]:
        """Write the coordinates back into the state; return it, and how many negative values were set to zero."""
        values = np.exp(coordinates, where=logarithmic, out=coordinates)
        values, negatives = self.model.variables.floored(values, self.values(members))
        return self.model.variables.put(members.state, values), negatives

    def anomalies(self, members: Members) -> Floats:
        """Return the members minus their mean, as increments of the variables."""
        coordinates, logarithmic = self.coordinates(members)
        return centred(coordinates)[1] * (logarithmic == self.model.variables.in_logarithm)

    def first(self, state: State, generator: np.random.Generator) -> Members:
        """Make the first ensemble: the user's own, or else draws from the prior around a state."""
        given, prior = self.model.members, self.model.layout.prior
        if given:
            controls = generator.normal(size=(len(next(iter(given.values()))), prior.root.shape[1]))
            return self.inflated(Members(given, centred(prior.root.apply(controls))[1]), generator)
        count = self.model.method.members
        alike = Members({}, np.zeros((count, len(prior.median)))).with_states([state] * count)
        return self._perturbed(alike, 1.0, generator, restart=self.model.layout.uncertain_model)

    def _perturbed(
        self, members: Members, size: float, generator: np.random.Generator, restart: bool = False
    ) -> Members:
        """Add draws from the prior that sum to zero. Enough members get exactly the prior's covariance.

        With `restart`, each member's state is first the initial one of its own unknowns.
        """
        variables, root, values = self.model.variables, self.model.layout.prior.root, self.values(members)
        count, widths = len(values), (root.shape[1], variables.controls(mean := values.mean(axis=0)))
        if count > sum(widths) > 0:
            of_unknowns, of_state = np.split(unit_draws(count, sum(widths), generator), [widths[0]], axis=1)
        else:
            of_unknowns, of_state = (generator.normal(size=(count, width)) for width in widths)
        members = members._replace(gaussian=members.gaussian + size * centred(root.apply(of_unknowns))[1])
        if restart:
            values = self.values(members := members.with_states(list(map(self.model.initial, self.unknowns(members)))))
        moved, _ = variables.moved(values, size * centred(variables.perturbations(mean, of_state))[1])
        return members._replace(state=variables.put(members.state, moved))

    def inflated(self, members: Members, generator: np.random.Generator) -> Members:
        """Widen an ensemble by the method's factor, to at most the case's own uncertainty, and add its noise."""
        method, variables = self.model.method, self.model.variables

        def widened(values: Floats, ceilings: Floats) -> Floats:
            mean, anomalies = centred(values)
            return mean + inflated(anomalies, method.inflation or 1.0, ceilings, least=1.0)

        if method.inflation not in (1.0, None):
            (coordinates, logarithmic), std = self.coordinates(members), variables.std(variables.take(members.mean))
            ceilings = np.where((std > 0) & (self.model.members is None), std, np.inf)
            state, _ = self.with_coordinates(members, widened(coordinates, ceilings), logarithmic)
            members = Members(state, widened(members.gaussian, np.sqrt(self.model.layout.prior.variances)))
        return self._perturbed(members, method.additive_inflation, generator) if method.additive_inflation else members

    def around(self, members: Members, state: State, gaussian: Floats) -> Members:
        """Centre the same anomalies on another analysis."""
        variables = self.model.variables
        values, _ = variables.moved(variables.take(state), self.anomalies(members))
        return Members(variables.put(members.state, values), centred(members.gaussian)[1] + gaussian)

    def unknowns(self, members: Members) -> list[Floats]:
        return list(self.model.layout.prior.of_gaussian(members.gaussian.copy()))

    def run(self, window: WindowModel, members: Members) -> tuple[Members, Members, Floats]:
        """Run through a window; return the members at the time of its analysis and at its end, and what they see."""
        runs, moment = window.run_members(members.states, self.unknowns(members)), self.model.method.moment
        last = members.with_states([run.last for run in runs])
        middles = [run.middle for run in runs if run.middle]
        now = members.with_states(middles) if middles else last if moment else members
        return now, last, np.array([run.simulated for run in runs])

    def to_the_end(self, window: WindowModel, members: Members) -> Members:
        """Run from the time of the analysis to the window's end."""
        if not self.model.method.moment:
            return self.run(window, members)[1]
        return members.with_states(list(map(window.from_middle, members.states, self.unknowns(members))))
