"""The loop of every run: one window after another, each saved as it ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from chemda import progress
from chemda.arrays import Floats, Integers
from chemda.assimilation.analysis_step import AnalysisStep
from chemda.assimilation.ensembles import Ensembles, Members
from chemda.assimilation.model import AnalysisModel, WindowModel
from chemda.assimilation.sequential import explained_after, hessian_of
from chemda.assimilation.totals import Regions, WeightedSum, totals_of
from chemda.methods.posterior import Distribution, EnsembleDistribution
from chemda.methods.resuming import FORGETFUL, Checkpointer, RestartState, prefixed, under
from chemda.methods.variational import Solution

_MEMBERS, _TRUTH, _NOISE = range(3)  # independent streams of random numbers


@dataclass(frozen=True, eq=False)
class Cycle:
    """The results of one window.

    `values` has what was `observed`, `rejected` (1 where the background check failed), and the simulated stages
    `prior` and `posterior`. It may have `free` (without any assimilation), and the `bias_prior` and
    `bias_posterior` that the stages include.
    """

    rows: Integers  # of its observations, among those of all sets end to end
    values: dict[str, Floats]  # on those rows
    numbers: dict[str, float]  # cost_prior, cost_posterior, iterations, converged, and any others
    fields: xr.Dataset = field(default_factory=xr.Dataset)
    solution: Solution | None = None  # of an inversion; it is not recorded

    def record(self) -> xr.Dataset:
        """Return the contents of the window's file."""
        rows = {"row": self.rows} | {f"row_{name}": values for name, values in self.values.items()}
        listed = {"numbers": ("number", np.array(list(self.numbers.values()), float))}
        record = self.fields.assign({name: ("row", values) for name, values in rows.items()} | listed)
        return record.assign_coords(number=np.array(list(self.numbers), object))

    @classmethod
    def of_record(cls, record: xr.Dataset) -> "Cycle":
        values = {str(name)[4:]: one.values for name, one in record.data_vars.items() if one.dims == ("row",)}
        values = {name.replace("correction_", "bias_"): one for name, one in values.items()}  # format 1's names
        numbers = dict(zip(map(str, record["number"].values), record["numbers"].values.tolist(), strict=True))
        return cls(record["row"].values, values, numbers, record.drop_dims(["row", "number"]).drop_attrs(deep=False))


class Progress(Protocol):
    """Where a run keeps what it has done, as `io.restarts.Store` does."""

    def begin(self, records: bool = False) -> tuple[int, RestartState]: ...

    def save(self, done: int, carried: RestartState, record: Callable[[], xr.Dataset] | None = None) -> None: ...

    def offer(self, done: int, carried: Callable[[], RestartState]) -> None: ...

    def record(self, number: int) -> xr.Dataset: ...


class Cycled(NamedTuple):
    """A run that is done. Only its last cycle keeps its fields."""

    carried: RestartState
    cycles: Sequence[Cycle]


@dataclass(frozen=True, eq=False)
class Cycling:
    """The assimilation of all of a model's observations.

    From window to window it carries arrays by name: the states `analysis/`, `free/` (without assimilation),
    `members/` and `truth/`; the Gaussian variables of the unknowns as `gaussian`, and those of the `members`; the
    unknowns of the `truth`; and as `explained`, the rows of `sequential`.
    """

    model: AnalysisModel
    regions: Regions = field(default_factory=dict)
    twin_seed: int | None = None  # if given, the truth is drawn from the prior, and the observed values from it

    @cached_property
    def totals(self) -> list[WeightedSum]:
        return list(totals_of(self.model.layout, self.regions))

    @cached_property
    def analysis(self) -> AnalysisStep:
        return AnalysisStep(self.model, self.totals)

    def run(self, store: Progress) -> Cycled:
        """Analyse every window that the store does not hold. An inversion goes on from its last outer loop."""
        shown, windows, memo = self.model.times is not None, self.model.windows, FORGETFUL
        done, carried = store.begin(records=shown)
        if self.analysis.inverts:
            done, memo = 0, Checkpointer(done * ("control" in carried), carried, store.offer)
        carried, cycles = self.model.upgraded(carried) if done else self.begin(), []
        with progress.task("Cycling", windows) if shown else progress.unseen() as advance:
            for index in range(windows):
                if index < done:
                    cycle = Cycle.of_record(store.record(index + 1))
                else:
                    carried, cycle = self.step(index, carried, memo)
                    if shown:
                        store.save(index + 1, carried, cycle.record)
                cycles.append(cycle if index == windows - 1 else replace(cycle, fields=xr.Dataset()))
                advance("")
        return Cycled(carried, cycles)

    def _generator(self, stream: int, index: int) -> np.random.Generator:
        if stream == _MEMBERS:
            return np.random.default_rng([self.model.method.settings.seed, stream, index])
        if not self.analysis.inverts:
            return np.random.default_rng([self.twin_seed or 0, stream, index])
        # An inversion has one stream, in which the noise follows the truth.
        generator = np.random.default_rng(self.twin_seed)
        generator.normal(size=self.model.layout.prior.root.shape[1] * (stream == _NOISE))
        return generator

    def begin(self, free: bool = True) -> RestartState:
        """Return what is carried into the first window. With `free`, a run without assimilation goes along."""
        model, prior, variables = self.model, self.model.layout.prior, self.model.variables
        state = model.initial(prior.median)
        carried = prefixed(analysis=state, free=state if free and model.description["steps"] else {})
        carried["gaussian"] = np.zeros(len(prior.median))
        if model.method.has_ensemble:
            members = Ensembles(model).first(state, self._generator(_MEMBERS, 0))
            carried |= prefixed(members=members.state) | {"members": members.gaussian}
        if self.twin_seed is not None:
            generator, before = self._generator(_TRUTH, 0), variables.take(state)
            (errors,) = variables.perturbations(before, generator.normal(size=(1, variables.controls(before))))
            carried["truth"] = prior.values(generator.normal(size=prior.root.shape[1]))
            state = model.initial(carried["truth"])
            carried |= prefixed(truth=variables.put(state, variables.moved(variables.take(state), errors)[0]))
        return carried

    def unknowns(self, carried: RestartState) -> Floats:
        return self.model.layout.prior.of_gaussian(carried["gaussian"].copy())

    def observed(self, window: WindowModel, carried: RestartState) -> tuple[Floats, RestartState]:
        """Return the window's observed values, and a twin's true state at its end."""
        if self.twin_seed is None:
            return self.model.layout.observed[window.rows], {}
        truth = window.run(under("truth", carried), carried["truth"])
        noise = self.model.layout.errors(window.rows).draw(self._generator(_NOISE, window.index))
        return truth.simulated + noise, prefixed(truth=truth.last)

    def step(self, index: int, carried: RestartState, memo: Checkpointer = FORGETFUL) -> tuple[RestartState, Cycle]:
        """Analyse one window. It depends on nothing but its index and what is carried."""
        model, layout, window, values = self.model, self.model.layout, self.model.window(index), {}
        (observed, states), before = self.observed(window, carried), self.unknowns(carried)
        if state := under("free", carried):
            last, values["free"], _ = window.run(state, before if model.corrects_free_run else layout.prior.median)
            states |= prefixed(free=last)
        members = Members(under("members", carried), carried["members"]) if "members" in carried else None
        if members and index:
            members = Ensembles(model).inflated(members, self._generator(_MEMBERS, index))
        if members and not model.method.variational:
            update = self.analysis.ensemble(window, members, observed)
        else:
            update = self.analysis.variational(
                window, under("analysis", carried), carried["gaussian"], observed, members, memo
            )

        carried = carried | states | prefixed(analysis=update.analysis.last) | {"gaussian": update.gaussian}
        if update.members:
            carried |= prefixed(members=update.members.state) | {"members": update.members.gaussian}
        for hessian in () if update.solution else update.hessians:
            rows = carried.get("explained", np.empty((0, layout.prior.root.shape[1])))
            carried["explained"] = explained_after(rows, hessian)
        seen, after = update.observations, self.unknowns(carried)
        values |= {"free": seen.background} if self.analysis.inverts and model.times is not None else {}
        values |= {"prior": seen.background, "posterior": update.analysis.simulated}
        values |= {"observed": seen.observed, "rejected": seen.rejected * 1.0}
        for key, unknowns in {"bias_prior": before, "bias_posterior": after}.items() if layout.biases else ():
            values[key] = (layout.bias[0] @ unknowns + layout.bias[1])[window.rows]
        numbers = update.numbers | {"negatives": update.analysis.negatives}
        for total in self.totals:
            if total.group != "species" and not total.region and total.distribution != "fixed":
                numbers[f"{total.name}_total"] = total.at(after)
        own = model.record(index, update.analysis, carried)
        return carried | own.carried, Cycle(window.rows, values, numbers | own.numbers, own.fields, update.solution)

    def posterior(self, cycled: Cycled) -> Distribution:
        """Return what is known of the unknowns after the last window."""
        if solution := cycled.cycles[-1].solution:
            return solution.posterior
        carried, seed = cycled.carried, self.model.method.settings.seed
        around = Distribution.of_prior(self.model.layout.prior.centred_on(self.unknowns(carried)), seed)
        if not self.model.method.variational:
            last = carried["members"] - carried["gaussian"]
            first = self.begin(free=False)["members"] if last.size else last
            return EnsembleDistribution(**vars(around), anomalies=last, first_anomalies=first)
        complete = all(cycle.numbers.get("variances_converged", 1) for cycle in cycled.cycles)
        return replace(around, hessian=hessian_of(carried.get("explained", around.hessian.modes), complete))
