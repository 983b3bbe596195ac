"""Forecasts from the analyses, and their skill against a twin's truth by lead time."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.case.kinds.coupled import output
from chemda.case.kinds.coupled.errors import units_of
from chemda.case.kinds.coupled.nature import Nature
from chemda.case.kinds.coupled.schema import CoupledCase, Forecasts
from chemda.constants import HOUR
from chemda.io.results import FORMAT, netcdf_writer, write_together
from chemda.io.run_folder import FORECASTS
from chemda.models.coupled.programs import Fields
from chemda.models.interface import State
from chemda.statistics.verification import REGIONS, anomaly_correlation, mean_correlation


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Runs and scores the forecasts. Times are counted in windows since the start."""

    case: CoupledCase
    table: Forecasts
    nature: Nature
    folder: Path | None = None

    @cached_property
    def starts(self) -> list[int]:
        every = round(self.table.every / self.case.method.window)
        return list(range(every, self.case.cycles + 1, every))

    @cached_property
    def leads(self) -> Integers:
        last, every = (round(span / self.case.method.window) for span in (self.table.length, self.table.output))
        return np.arange(0, last + 1, every)

    @property
    def no_scores(self) -> Floats:
        """Zeros for (forecast, lead, variable, the anomaly correlation and the RMSE, region, layer)."""
        return np.zeros(
            (len(self.starts), len(self.leads), len(output.SCORED), 2, len(REGIONS), self.case.model.layers)
        )

    def run(self, state: State, start: int, scores: Floats) -> Floats:
        """Return the scores, with those of this forecast filled in."""
        runner, steps, scores, kept = self.nature.runner, self.case.steps, scores.copy(), []
        for index, lead in enumerate(self.leads):
            if index:
                state = runner.run(state, (start + self.leads[index - 1]) * steps, self.leads[1] * steps)
            kept += [output.shown(runner, state)] if self.folder else []
            if truth := self.nature.truth:
                true = truth.runner.fields(truth.at(start + lead))
                scores[self.starts.index(start), index] = self._scores(runner.fields(state), true)
        if self.folder:
            write_together(self.folder / FORECASTS, {f"{start:05d}.nc": netcdf_writer(self._dataset(kept, start))})
        return scores

    @cached_property
    def _climate(self) -> Fields:
        truth = self.nature.truth
        assert truth
        first = truth.runner.fields(truth.at(0))
        return {name: one.mean(axis=-1, keepdims=True, dtype=float) for name, one in first.items()}

    def _scores(self, fields: Fields, true: Fields) -> Floats:
        lat, squares = self.nature.physics.core.lat, output.differences(fields, true)[:, 1]
        own, real, climate = (np.stack([one[name] for name in output.SCORED]) for one in (fields, true, self._climate))
        scores = []
        for south, north in REGIONS.values():
            inside = (lat >= south) & (lat <= north)
            rmse = output.root_mean(squares * inside, lat) / output.root_mean(1.0 * inside, lat)
            scores.append(np.stack([anomaly_correlation(own, real, climate, lat, (south, north)), rmse], axis=1))
        return np.stack(scores, axis=2)

    @property
    def _hours(self) -> tuple[str, Floats, dict[str, str]]:
        return "lead", self.leads * self.case.method.window / HOUR, {"standard_name": "forecast_period", "units": "h"}

    def _dataset(self, kept: list[Fields], start: int) -> xr.Dataset:
        fields = output.variables({name: np.stack([one[name] for one in kept]) for name in kept[0]}, ("lead",))
        times = self.case.start + ((start + self.leads) * self.case.method.window * 1e9).astype("timedelta64[ns]")
        dataset = output.coordinates(self.nature.physics.core).assign(fields).assign_attrs(format=FORMAT)
        return dataset.assign_coords(lead=self._hours, time=("lead", times, {"standard_name": "time"}))

    def described(self, scores: Floats) -> xr.Dataset:
        """Label the means over the forecasts."""
        dataset = xr.Dataset(coords={"lead": self._hours, "region": np.array(list(REGIONS), object)})
        axes = ("lead", "region", "layer")
        correlations, errors = mean_correlation(scores[:, :, :, 0]), np.sqrt(np.mean(scores[:, :, :, 1] ** 2, axis=0))
        for index, name in enumerate(output.SCORED):
            words = f"of the forecasts of {name}, against the synthetic truth"
            for key, values, what, units in (
                ("anomaly_correlation", correlations, "anomaly correlation", "1"),
                ("forecast_rmse", errors, "RMSE", units_of(name)),
            ):
                dataset[f"{name}_{key}"] = axes, values[:, index], {"long_name": f"{what} {words}", "units": units}
        return dataset
