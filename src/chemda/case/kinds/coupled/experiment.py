"""A coupled case made ready, and what it carries from one cycle to the next."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.case.cycles.loop import Cycle
from chemda.case.kinds.coupled import networks, output
from chemda.case.kinds.coupled.analysis import Analyst
from chemda.case.kinds.coupled.assembly import Physics
from chemda.case.kinds.coupled.errors import background_errors
from chemda.case.kinds.coupled.forecasts import Forecaster
from chemda.case.kinds.coupled.nature import Nature, nature_of
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.errors import InputError, located
from chemda.methods.prior import consecutive
from chemda.methods.resuming import RestartState, prefixed, under
from chemda.models.coupled.core import library
from chemda.models.coupled.programs import Fields
from chemda.notes import Notes


def _joined(parts: list[Any]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])


@dataclass(frozen=True, eq=False)
class Experiment:
    """States are carried as `prior`, `posterior` and `free`, each at the end of the last window."""

    case: CoupledCase
    nature: Nature
    analyst: Analyst
    forecaster: Forecaster | None

    @classmethod
    def of(cls, case: CoupledCase, notes: Notes, folder: Path | None = None, trial: bool = False) -> "Experiment":
        """A `trial` is quick: it has no spin-up, and one window of the truth."""
        library()
        with located("chemistry"):
            physics = Physics.of(case, case.chemistry, notes)
        model = physics.model
        screenings = networks.screened(case, physics.core, (*model.tracers, *model.staying), notes)
        # Bad keys are refused before the spin-up, which may be long.
        background_errors(case, physics, dict.fromkeys(model.tracers, np.ones((1, 1, 1))), notes)
        nature = nature_of(case, physics, notes, spin_up=not trial)
        if nature.truth and (lacking := _unknown_to_truth(case, nature)):
            raise InputError(f"the truth has no {lacking} to observe; give twin.chemistry a mechanism that has")
        sets = networks.closed(case, screenings, nature.truth, notes, trial)
        first = nature.runner.fields(nature.first)
        errors = background_errors(case, physics, {name: first[name] for name in model.tracers}, notes)
        seen = [networks.network_of(case, case.observations[group.name], group.data) for group in sets]
        for group, network in zip(sets, seen, strict=True):
            if group.assimilated and not errors.parts:
                raise InputError(
                    f"nothing has an uncertainty, so '{group.name}' can change nothing; add [uncertainty], or "
                    'use = "validate"'
                )
            if group.assimilated and networks.of_species(network) and network.field not in errors.parts:
                notes.warn(
                    f"'{group.name}' is assimilated, but {network.field} has no uncertainty and is not analysed."
                )
        forecaster = Forecaster(case, case.forecasts, nature, folder) if case.forecasts else None
        return cls(case, nature, Analyst(nature.runner, case.method, errors, sets, seen), forecaster)

    def time(self, windows: Any) -> Times:
        return self.case.start + np.round(np.asarray(windows) * self.case.method.window * 1e9).astype("timedelta64[ns]")

    @cached_property
    def _offsets(self) -> list[int]:
        return [place.start for place in consecutive([len(group) for group in self.analyst.sets])]

    def begin(self, free: bool = True) -> RestartState:
        """With `free`, a run without assimilation goes along."""
        carried = prefixed(
            posterior=self.nature.first, free=self.nature.first if free else {}, bias=self.analyst.first_biases
        )
        return carried | ({"forecasts": self.forecaster.no_scores} if self.forecaster else {})

    def fields(self, carried: RestartState, role: str) -> Fields:
        return output.shown(self.nature.runner, under(role, carried))

    def step(self, index: int, carried: RestartState) -> tuple[RestartState, Cycle]:
        analyst, runner = self.analyst, self.nature.runner
        window, biases = analyst.window(index, self.case.steps), under("bias", carried)
        background = window.run(runner, jax.device_put(under("posterior", carried)))
        analysis = analyst.analyse(window, background, biases)
        before, after = (_joined(analyst.corrections(window, one)) for one in (biases, analysis.biases))
        states = {"prior": background.states[-1], "posterior": analysis.last}
        values: dict[str, Floats] = {"prior": background.simulated + before, "posterior": analysis.simulated + after}
        if state := under("free", carried):
            free = window.run(runner, jax.device_put(state))
            states["free"], values["free"] = free.states[-1], free.simulated + before
        values |= {"correction_prior": before, "correction_posterior": after}
        carried, numbers = carried | prefixed(**states, bias=analysis.biases), dict(analysis.numbers)
        if self.case.twin and (truth := self.nature.truth):
            true, scored = truth.runner.fields(truth.at(index + 1)), self.case.cycles - self.case.twin.burn_in
            for stage, state in states.items():
                errors = output.differences(runner.fields(state), true)
                rmse = output.root_mean(errors[:, 1].mean(axis=1), runner.model.core.lat)
                numbers |= {f"{name}_rmse_{stage}": one for name, one in zip(output.SCORED, rmse, strict=True)}
                if index >= self.case.twin.burn_in:
                    carried[f"errors/{stage}"] = carried.get(f"errors/{stage}", 0.0) + errors / scored
        if self.forecaster and index + 1 in self.forecaster.starts:
            carried["forecasts"] = self.forecaster.run(analysis.last, index + 1, carried["forecasts"])
        rows = _joined([offset + view.rows for offset, view in zip(self._offsets, window.views, strict=True)])
        return carried, Cycle(rows.astype(int), values, numbers, self._record(carried, index))

    def _record(self, carried: RestartState, index: int) -> xr.Dataset:
        """The analysed run at the window's end, as `chemda stats` reads a model's output."""
        fields = {name: one[None] for name, one in self.fields(carried, "posterior").items()}
        dataset = output.coordinates(self.nature.physics.core).assign(output.variables(fields, ("time",)))
        return dataset.assign_coords(time=("time", self.time([index + 1]), {"standard_name": "time"}))


def _unknown_to_truth(case: CoupledCase, nature: Nature) -> str | None:
    assert nature.truth
    own, true = ({*model.tracers, *model.staying} for model in (nature.runner.model, nature.truth.runner.model))
    return next((table.quantity for table in case.observations.values() if table.quantity in own - true), None)
