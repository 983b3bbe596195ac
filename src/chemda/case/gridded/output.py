"""The fields and estimates of analyses, as variables of a result."""

from typing import Any

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.analysis.setting import Fields, Setting
from chemda.case.analysis.updates import Update
from chemda.case.estimates import Estimate
from chemda.case.gridded.variables import INSIDE, Variables
from chemda.grids.weights import midpoints
from chemda.methods.prior import Prior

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


def by_species(variables: Variables, values: Floats) -> dict[str, Floats]:
    return {name: values[rows] for name, rows in variables.rows.items()}


def on_all_layers(setting: Setting, variables: Variables, values: Floats, elsewhere: float) -> dict[str, Floats]:
    fields = {name: np.full((len(setting.heights), *setting.grid.shape), elsewhere) for name in variables.layers}
    for name, own in by_species(variables, values).items():
        fields[name][variables.layers[name]] = own
    return fields


def inside(fields: Fields, setting: Setting) -> dict[str, Floats]:
    return {name: fields[name][INSIDE] for name in setting.species if name in fields}


def labelled(setting: Setting, fields: dict[str, dict[str, Floats]]) -> xr.Dataset:
    """`fields` holds, for each ending of a name, the species' values in the model's units."""
    dataset = xr.Dataset(coords=setting.grid.coordinates)
    for ending, species in fields.items():
        for name, values in species.items():
            units, scale = setting.shown(name)
            attributes = {"long_name": f"{name}, {_WORDS[ending]}", "units": units}
            dataset[f"{name}_{ending}"] = ("layer", *setting.grid.dimensions), values * scale, attributes
    return dataset


def cycle_fields(setting: Setting, variables: Variables, update: Update, time: np.datetime64) -> xr.Dataset:
    """Of the species that are analysed, or of all if none is."""
    stages = {"prior": update.prior, "posterior": update.posterior}
    fields = {
        stage: {name: values for name, values in inside(one, setting).items() if name in (variables.layers or one)}
        for stage, one in stages.items()
    }
    for key, spread in update.spreads.items():
        median = np.abs(variables.take(update.prior if key == "prior_std" else update.posterior))
        squared = (spread * variables.in_logarithm) ** 2
        std = np.where(variables.in_logarithm, median * np.sqrt(np.expm1(squared) * np.exp(squared)), spread)
        fields[key] = on_all_layers(setting, variables, std, np.nan)
    dataset = labelled(setting, fields)
    dataset["analysis_time"] = (), time, {"long_name": "time of the background and the analysis"}
    return with_pressures(dataset, setting, float(setting.window.seconds(np.asarray(time))))


def with_pressures(dataset: xr.Dataset, setting: Setting, seconds: float) -> xr.Dataset:
    """The transport model's layers are described as CF's hybrid levels, so that a field can start another case."""
    faces, across, pascals = setting.face_pressure(seconds), setting.grid.dimensions, {"units": "Pa"}
    dataset = dataset.assign(layer_pressure=("layer", setting.pressures, {"long_name": "mean over the grid"} | pascals))
    dataset["surface_pressure"] = across, faces[0], {"standard_name": "surface_air_pressure"} | pascals
    if not (layers := setting.layers):
        attributes = {"standard_name": "air_pressure"} | pascals
        return dataset.assign(air_pressure=(("layer", *across), midpoints(faces), attributes))
    formula = {
        "standard_name": "atmosphere_sigma_coordinate",
        "formula_terms": "sigma: layer ps: surface_pressure ptop: top",
    }
    dataset["top"] = (), layers.top_pressure, {"long_name": "pressure at the model's top"} | pascals
    return dataset.assign_coords(layer=("layer", 1 - midpoints(layers.below), formula | {"positive": "down"}))


def _shown_estimates(setting: Setting) -> list[tuple[Estimate, Floats, str]]:
    """Each source and each parameter that is one value, with the weights and units of its total."""
    layout = setting.layout
    sources = [(one.estimate, one.weights, one.total_units) for one in layout.sources if one.estimate.block]
    return sources + [(one, np.ones(()), one.units) for one in layout.parameters if one.block and one.given.size == 1]


def totals(setting: Setting, unknowns: Floats) -> dict[str, float]:
    return {
        f"{estimate.name}_total": float(
            np.sum(weights * estimate.filled(unknowns[setting.layout.columns[estimate.name]]))
        )
        for estimate, weights, _ in _shown_estimates(setting)
    }


def summary_of_estimates(
    setting: Setting, unknowns: Floats, members: Floats | None, truth: Floats | None
) -> dict[str, Any]:
    """`members` are an ensemble's unknowns, whose spread gives that of each total."""
    names = {source.estimate.name for source in setting.layout.sources}
    stages = {"prior": totals(setting, setting.layout.given), "posterior": totals(setting, unknowns)}
    stages |= {} if truth is None else {"truth": totals(setting, truth)}
    drawn = [] if members is None else [totals(setting, member) for member in members]
    summary: dict[str, Any] = {"sources": {}, "parameters": {}}
    for estimate, _, units in _shown_estimates(setting):
        key = f"{estimate.name}_total"
        entry: dict[str, Any] = {stage: found[key] for stage, found in stages.items()} | {"units": units}
        entry["std"] = float(np.std([one[key] for one in drawn], ddof=1)) if drawn else None
        summary["sources" if estimate.name in names else "parameters"][estimate.name] = entry
    return summary


def estimates(setting: Setting, prior: Prior, unknowns: Floats, variances: Floats | None) -> dict[str, xr.Dataset]:
    groups, weights = {}, {source.estimate.name: source.weights for source in setting.layout.sources}
    stds = None if variances is None else prior.moments(unknowns, variances)[1]
    for estimate in (one for one in setting.layout.estimates if one.block):
        columns, given = setting.layout.columns[estimate.name], estimate.given
        rows = {"prior": ("as the case gives it", given.values)}
        rows["posterior"] = "after the last cycle", estimate.filled(unknowns[columns])
        if stds is not None:
            rows["std"] = "standard deviation in the last cycle", estimate.filled(stds[columns], 0.0)
        group = groups[estimate.name] = xr.Dataset(coords=given.coords)
        for key, (words, values) in rows.items():
            group[key] = given.dims, values, {"long_name": f"{estimate.name}, {words}", "units": estimate.units}
        if estimate.name in weights:
            group["weight"] = (
                given.dims,
                weights[estimate.name],
                {"long_name": "what a value adds to the total, per unit"},
            )
    return groups
