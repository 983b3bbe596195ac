"""The fields of analyses on a grid, as variables of a result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.assimilation import Ending, State, StateVariables, WindowAnalysis, WindowRecord
from chemda.case.gridded.geometry import INSIDE, Geometry
from chemda.grids.grid import Grid
from chemda.grids.weights import midpoints
from chemda.methods.resuming import RestartState, under
from chemda.tables import Json

_WORDS = {
    "prior": "background",
    "posterior": "analysis",
    "prior_std": "standard deviation of the background's error",
    "std": "standard deviation of the analysis's error",
    "final": "at the end of the run",
    "free": "at the end of the run, without assimilation",
    "truth": "synthetic truth at the end of the run",
    "mean_increment": "analysis minus background, mean over the cycles",
    "rms_increment": "analysis minus background, root mean square over the cycles",
}


@dataclass(frozen=True, eq=False)
class FieldOutput:
    """Describes the state in each window, and at the end of the run."""

    geometry: Geometry
    variables: StateVariables
    times: Times  # of the analyses

    def record(self, index: int, analysis: WindowAnalysis, carried: RestartState) -> WindowRecord:
        """Describe the species that are analysed, or all if none is."""
        variables, stages = self.variables, {"prior": analysis.prior, "posterior": analysis.posterior}
        fields = {
            stage: {name: values for name, values in self._inside(one).items() if name in (variables.layers or one)}
            for stage, one in stages.items()
        }
        before, after = map(variables.take, stages.values())
        for key, flat in analysis.spreads.items():
            spread, median = flat.reshape(before.shape), np.abs(before if key == "prior_std" else after)
            squared = (spread * variables.in_logarithm) ** 2
            std = np.where(variables.in_logarithm, median * np.sqrt(np.expm1(squared) * np.exp(squared)), spread)
            fields[key] = self._on_all_layers(std, np.nan)
        dataset, time = self._labelled(fields), self.times[index]
        dataset["analysis_time"] = (), time, {"long_name": "time of the background and the analysis"}
        dataset = _with_pressures(dataset, self.geometry, float(self.geometry.period.seconds(np.asarray(time))))
        increments = carried.get("increments", 0.0) + np.stack([after - before, (after - before) ** 2]) / len(
            self.times
        )
        return WindowRecord(
            dataset, self._scores(carried) if under("truth", carried) else {}, {"increments": increments}
        )

    def describe(self, ending: Ending, runs: bool = True) -> tuple[xr.Dataset, Json]:
        """Describe the end of the run, if the model `runs`, and a twin's errors over all cycles."""
        geometry, carried, cycles = self.geometry, ending.carried, ending.numbers
        roles = {"final": "analysis", "free": "free"} if runs else {}
        fields = {key: self._inside(under(role, carried)) for key, role in (roles | {"truth": "truth"}).items()}
        if len(self.times) > 1:
            mean, squared = carried["increments"]
            for key, values in (("mean_increment", mean), ("rms_increment", np.sqrt(squared))):
                fields[key] = self._on_all_layers(values, 0.0)
        dataset = _with_pressures(
            ending.fields.merge(self._labelled(fields), join="exact", compat="no_conflicts"),
            geometry,
            geometry.period.duration,
        )
        summary: Json = {"species": list(self.variables.layers or geometry.species)}
        for name, species in geometry.species.items() if "truth" in carried else ():
            series = {"free": f"{name}_rmse_free", "posterior": f"{name}_rmse_posterior", "spread": f"{name}_spread"}
            means = {key: float(cycles[own].mean()) for key, own in series.items() if own in cycles}
            summary.setdefault("scores", {})[name] = means | {"units": species.shown[0]}
        return dataset.assign(ground_of(geometry.grid, geometry.terrain)), summary

    def _scores(self, carried: RestartState) -> dict[str, float]:
        """Return root-mean-square errors at the window's end, over the layers that are analysed, by area."""
        truth, members, scores = under("truth", carried), under("members", carried), {}
        estimates = {"posterior": under("analysis", carried), "free": under("free", carried)}
        for name, species in self.geometry.species.items():
            layers = self.variables.layers.get(name, slice(None))
            errors = {f"rmse_{stage}": one[name] - truth[name] for stage, one in estimates.items() if one}
            errors |= {"spread": members[name].std(axis=0, ddof=1)} if members else {}
            for key, error in errors.items():
                mean = np.average(np.mean(error[INSIDE][layers] ** 2, axis=0), weights=self.geometry.grid.area)
                scores[f"{name}_{key}"] = float(np.sqrt(mean)) * species.shown[1]
        return scores

    def _inside(self, state: State) -> State:
        return {name: state[name][INSIDE] for name in self.geometry.species if name in state}

    def _on_all_layers(self, values: Floats, elsewhere: float) -> State:
        fields: State = {}
        for name, rows in self.variables.rows.items():
            fields[name] = np.full((len(self.geometry.heights), *self.geometry.grid.shape), elsewhere)
            fields[name][self.variables.layers[name]] = values[rows]
        return fields

    def _labelled(self, fields: Mapping[str, State]) -> xr.Dataset:
        """Label the species' values, which are given in the model's units for each ending of a name."""
        dataset = xr.Dataset(coords=self.geometry.grid.coordinates)
        for ending, species in fields.items():
            for name, values in species.items():
                units, scale = self.geometry.species[name].shown
                attributes = {"long_name": f"{name}, {_WORDS[ending]}", "units": units}
                dataset[f"{name}_{ending}"] = ("layer", *self.geometry.grid.dimensions), values * scale, attributes
        return dataset


def ground_of(grid: Grid, terrain: Floats) -> dict[str, tuple]:
    """Return the altitude and the area of each column, as variables of a dataset."""
    return {
        "surface_altitude": (grid.dimensions, terrain, {"standard_name": "surface_altitude", "units": "m"}),
        "cell_area": (grid.dimensions, grid.area, {"standard_name": "cell_area", "units": "m2"}),
    }


def _with_pressures(dataset: xr.Dataset, geometry: Geometry, seconds: float) -> xr.Dataset:
    """Add the pressures. The transport model's layers are CF's sigma levels, so that a field can start another case."""
    faces, across, pascals = geometry.face_pressure(seconds), geometry.grid.dimensions, {"units": "Pa"}
    dataset = dataset.assign(
        layer_pressure=("layer", geometry.pressures, {"long_name": "mean over the grid"} | pascals)
    )
    dataset["surface_pressure"] = across, faces[0], {"standard_name": "surface_air_pressure"} | pascals
    if not (layers := geometry.layers):
        attributes = {"standard_name": "air_pressure"} | pascals
        return dataset.assign(air_pressure=(("layer", *across), midpoints(faces), attributes))
    formula = {
        "standard_name": "atmosphere_sigma_coordinate",
        "formula_terms": "sigma: layer ps: surface_pressure ptop: top",
    }
    dataset["top"] = (), layers.top_pressure, {"long_name": "pressure at the model's top"} | pascals
    return dataset.assign_coords(layer=("layer", 1 - midpoints(layers.below), formula | {"positive": "down"}))
