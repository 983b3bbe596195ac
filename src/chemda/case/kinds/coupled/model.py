"""The coupled model as the engine sees it, and what it adds to the results."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import jax
import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.assimilation import AnalysisModel, Ending, State, WindowAnalysis, WindowModel, WindowRecord
from chemda.case.kinds.coupled import output
from chemda.case.kinds.coupled.analysis import CoupledWindow, Coupling
from chemda.case.kinds.coupled.errors import METEOROLOGY, restricted, units_of, with_sources
from chemda.case.kinds.coupled.forecasts import Forecaster
from chemda.case.kinds.coupled.nature import Nature
from chemda.case.kinds.coupled.networks import of_species
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.kinds.coupled.variables import CoupledVariables
from chemda.case.kinds.coupled.windows import Network, ObservedWindow
from chemda.methods.resuming import RestartState, prefixed, under
from chemda.models.coupled.programs import Fields
from chemda.tables import Json

_STAGES = {  # the role under which each is carried, and its meaning
    "prior": ("prior", "background at the end of the last window"),
    "posterior": ("analysis", "analysed run at the end of the last window"),
    "free": ("free", "at the end of the run, without assimilation"),
}


def time_after(case: CoupledCase, windows: Floats) -> Times:
    return case.start + np.round(windows * case.method.window * 1e9).astype("timedelta64[ns]")


@dataclass(eq=False, kw_only=True)
class CoupledModel(AnalysisModel):
    """It carries the background at the end of each window as `prior/`, and a twin's mean `errors/` and `forecasts`."""

    variables: CoupledVariables
    case: CoupledCase
    nature: Nature
    networks: Mapping[str, Network]  # by table
    forecaster: Forecaster | None
    corrects_free_run = True

    @cached_property
    def _couplings(self) -> list[Coupling]:
        """Weak coupling analyses the meteorology and the species apart (Ménard et al. 2019, Sect. 2.1)."""
        method, whole, found = self.case.method, self.variables.errors, []
        tables, networks = self.case.observations, enumerate(self.networks.items())
        used = {index: network.field for index, (name, network) in networks if tables[name].use == "assimilate"}
        for kinds in [{False, True}] if method.coupling == "strong" else [{False}, {True}]:
            chosen = [index for index, field in used.items() if of_species(field) in kinds]
            names = {name for name in whole.parts if of_species(name) in kinds}
            errors, seen = restricted(whole, names), names & {*METEOROLOGY, *(used[index] for index in chosen)}
            seen = names if method.kind == "4dvar" and not method.passive else with_sources(errors, seen)
            if chosen:
                found.append(Coupling(chosen, errors, restricted(errors, seen)))
        return found

    def initial(self, unknowns: Floats) -> State:
        return jax.device_get(self.nature.first)

    @property
    def busiest(self) -> int:
        return int(np.bincount(np.concatenate([[0], *(one.cycles for one in self.networks.values())])).argmax())

    def window(self, index: int) -> WindowModel:
        observed = ObservedWindow.of(list(self.networks.values()), index, self.case.steps, self.method.kind == "3dvar")
        rows = (
            self.layout.rows[name].start + view.rows for name, view in zip(self.networks, observed.views, strict=True)
        )
        runner, splitting = self.nature.runner, self.case.method.splitting
        return CoupledWindow(
            self, index, np.concatenate([np.zeros(0, int), *rows]), runner, observed, self._couplings, splitting
        )

    def write_to(self, folder: Path | None, replacing: bool) -> None:
        self.forecaster = self.forecaster and replace(self.forecaster, folder=folder)

    def upgraded(self, carried: RestartState) -> RestartState:
        """Format 1 had the analysis as `posterior/`, and each set's coefficients as `bias/`."""
        if "gaussian" in carried:
            return carried
        biases = {group.bias.estimate: carried[f"bias/{group.name}"] for group in self.layout.sets if group.bias}
        unknowns = np.concatenate([np.zeros(0), *(values for estimate, values in biases.items() if estimate.block)])
        kept = {key: one for key, one in carried.items() if not key.startswith(("posterior/", "bias/"))}
        return kept | prefixed(analysis=under("posterior", carried)) | {"gaussian": unknowns - self.layout.prior.median}

    def fields(self, carried: RestartState, role: str) -> Fields:
        return output.shown(self.nature.runner, jax.device_put(under(role, carried)))

    def record(self, index: int, analysis: WindowAnalysis, carried: RestartState) -> WindowRecord:
        """Score the window, start any forecast, and give the analysed run's end as `chemda stats` reads a model's."""
        runner, truth, twin = self.nature.runner, self.nature.truth, self.case.twin
        own, numbers = prefixed(prior=analysis.forecast), dict[str, float]()
        if truth and twin:
            true = truth.runner.fields(truth.at(index + 1))
            for stage, (role, _) in _STAGES.items():
                if state := under(role, carried | own):
                    errors = output.differences(runner.fields(jax.device_put(state)), true)
                    rmse = output.root_mean(errors[:, 1].mean(axis=1), runner.model.core.lat)
                    numbers |= {f"{name}_rmse_{stage}": one for name, one in zip(output.SCORED, rmse, strict=True)}
                    if index >= twin.burn_in:
                        own[f"errors/{stage}"] = carried.get(f"errors/{stage}", 0.0) + errors / (
                            self.windows - twin.burn_in
                        )
        if self.forecaster and index + 1 in self.forecaster.starts:
            scores = carried.get("forecasts", self.forecaster.no_scores)
            own["forecasts"] = self.forecaster.run(jax.device_put(analysis.last), index + 1, scores)
        fields = {name: one[None] for name, one in self.fields(carried, "analysis").items()}
        dataset = output.coordinates(runner.model.core).assign(output.variables(fields, ("time",)))
        time = "time", time_after(self.case, np.array([index + 1.0])), {"standard_name": "time"}
        return WindowRecord(dataset.assign_coords(time=time), numbers, own)

    def describe(self, ending: Ending) -> tuple[xr.Dataset, Json]:
        carried, truth, method = ending.carried, self.nature.truth, self.case.method
        dataset = output.coordinates(self.nature.physics.core)
        for stage, (role, words) in _STAGES.items():
            if under(role, carried):
                dataset.update(output.variables(self.fields(carried, role), (), stage, words))
        summary: Json = {
            "species": ["u", "temperature", *filter(of_species, self.variables.errors.parts)],
            "method": {key: getattr(method, key) for key in ("coupling", *["passive"] * (method.kind == "4dvar"))},
        }
        if not truth:
            return dataset, summary
        true = output.shown(truth.runner, truth.at(self.windows))
        dataset.update(output.variables(true, (), "truth", "synthetic truth at the end of the run"))
        summary["scores"] = {name: {"units": units_of(name)} for name in output.SCORED}
        for stage, errors in under("errors", carried).items():
            for name, (mean, squares) in zip(output.SCORED, errors, strict=True):
                for key, values in {"mean": mean, "rms": np.sqrt(squares)}.items():
                    words = f"{key} of {stage} minus truth, along latitudes and over the cycles after the burn-in"
                    dataset.update(output.variables({name: values}, (), f"{key}_error_{stage}", words))
                summary["scores"][name][stage] = float(output.root_mean(squares.mean(axis=0), dataset["lat"].values))
        if self.forecaster:
            dataset.update(self.forecaster.described(carried["forecasts"]))
        return dataset, summary
