"""The variables of result.nc."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.assimilation import Estimate
from chemda.assimilation.outcome import Outcome
from chemda.grids.projected import MAPPING
from chemda.io.extras import EXTRA, extra_names

_COORDINATES = {
    "time": {"standard_name": "time"},
    "snapshot": {"standard_name": "time"},
    "end": {"long_name": "end of the average"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat_corners": {"long_name": "latitude of the pixel's corners", "units": "degrees"},
    "lon_corners": {"long_name": "longitude of the pixel's corners", "units": "degrees"},
    "pressure": {"standard_name": "air_pressure", "units": "Pa"},
    "height": {"standard_name": "height", "units": "m"},
    "altitude": {"standard_name": "altitude", "units": "m"},
    "site": {"long_name": "site"},
    "label": {"long_name": "name of the point"},
    "row": {"long_name": "position among the observations as read, counted from 0"},
    "level": {"long_name": "level of the profile, counted from 0 at its lowest"},
    "members": {"long_name": "number of observations in the super-observation", "units": "1"},
    "sounding": {"long_name": "number of the profile, shared by its levels and its modes"},
    "dofs": {"long_name": "degrees of freedom of the mode in its retrieval", "units": "1"},
}
_NUMBERS = {
    "cost_prior": "J at the background",
    "cost_posterior": "J at the analysis",
    "iterations": "iterations of the minimisation",
    "converged": "1 if the minimisation converged",
    "negatives": "values that the analysis made negative, and that were set to zero",
    "dofs": "degrees of freedom for signal",
}


def of_cycles(outcome: Outcome) -> xr.Dataset:
    """Describe the course of the run: window by window, and step by step in an inversion."""
    dataset, times = xr.Dataset(), outcome.cycling.model.times
    if times is not None:
        dataset.coords["cycle"] = "cycle", times, {"long_name": "time of the analysis"}
        for name, values in outcome.numbers.items():
            kind = int if name in ("iterations", "negatives") and np.isfinite(values).all() else float
            dataset[name] = "cycle", values.astype(kind), {"long_name": _NUMBERS.get(name, name.replace("_", " "))}
    if outcome.solution:
        minimum = outcome.solution.minimum
        for name, axis, series, what in (
            ("cost", "iteration", minimum.costs, "J at the prior and after each step"),
            ("step_length", "iteration", [np.nan, *minimum.step_lengths], "from the line search"),
            ("eigenvalue", "mode", minimum.hessian.eigenvalues, "squared signal-to-noise ratio"),
        ):
            dataset[name] = axis, series, {"long_name": what, "units": "1"}
    return dataset


def of_estimates(outcome: Outcome) -> dict[str, xr.Dataset]:
    """Describe each source, estimated parameter and bias. `joined` puts their names before their variables'."""
    layout = outcome.layout
    estimates = [source.estimate for source in layout.sources] + [one for one in layout.parameters if one.block]
    groups = {estimate.name: _estimate(estimate, outcome) for estimate in estimates + layout.biases}
    for source in layout.sources:
        attributes = {"long_name": f"what a value of {source.estimate.name} adds to its total, per unit"}
        groups[source.estimate.name]["weight"] = source.estimate.given.dims, source.weights, attributes
    return groups


def of_observations(outcome: Outcome, simulated: Mapping[str, Floats]) -> Iterator[xr.Dataset]:
    """Describe each set, with the model's values at each stage."""
    rows = {
        f"simulated_{stage}": (values, f"{stage} model, with any offset or bias") for stage, values in simulated.items()
    }
    biases = {
        name.replace("bias", "correction"): (values, "bias of the observation, included in the simulated value")
        for name, values in outcome.by_observation("bias_prior", "bias_posterior").items()
    }
    cycles = outcome.by_observation("cycle")["cycle"].astype(int)
    for group in outcome.layout.sets:
        data, own = group.data, outcome.layout.rows[group.name]
        dataset = xr.Dataset(coords={name: data[name] for name in _COORDINATES if name in data})
        dataset.coords.update({name.removeprefix(EXTRA): data[name].variable for name in extra_names(data)})
        if outcome.cycling.model.times is not None:
            dataset.coords["cycle"] = "observation", cycles[own], {"long_name": "counted from 0"}
        columns = {
            "observed": (data["value"].values, f"{group.name}, observed"),
            "error": (data["error"].values, "standard deviation of the error"),
        } | {name: (values[own], what) for name, (values, what) in (rows | (biases if group.bias else {})).items()}
        units = {"units": data.attrs["units"]} if data.attrs["units"] else {}
        dataset.update(
            {name: ("observation", one, {"long_name": what, **units}) for name, (one, what) in columns.items()}
        )
        names = {name: f"{group.name}_observed_{name}" for name in dataset.coords}
        yield _described(dataset).rename(names | {name: f"{group.name}_{name}" for name in (*columns, "observation")})


def joined(groups: dict[str, xr.Dataset], fields: xr.Dataset, others: list[xr.Dataset]) -> xr.Dataset:
    """Join the estimates' variables under their names, the model's fields, and what is named already."""
    groups = {name: _described(group) for name, group in groups.items()}
    dataset = xr.merge([*_named(groups, _described(fields)), *others], compat="override", join="exact")
    return _mapped(dataset) if MAPPING in dataset.coords else dataset


def _mapped(dataset: xr.Dataset) -> xr.Dataset:
    """Name the projection in each field on it, since in CF it is not a coordinate."""
    dataset = dataset.reset_coords(MAPPING)
    for variable in dataset.data_vars.values():
        if {"y", "x"} <= set(variable.dims):
            variable.attrs["grid_mapping"] = MAPPING
    return dataset


def _described(dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in dataset.coords.items():
        coordinate.attrs = _COORDINATES.get(str(name), {}) | coordinate.attrs
    return dataset


def _estimate(estimate: Estimate, outcome: Outcome) -> xr.Dataset:
    prior, posterior, lognormal = outcome.prior, outcome.posterior, bool(estimate.block and estimate.block.lognormal)
    fitted = ", of a Gaussian fitted at the best fit; for totals see summary.json" * lognormal

    def filled(values: Floats, elsewhere: float | None = None) -> Floats:
        return estimate.filled(values[outcome.layout.columns[estimate.name]], elsewhere)

    rows = [
        ("prior", "as the case gives it", estimate.given.values),
        ("posterior", f"best fit: the {'median' if lognormal else 'mean'}", filled(posterior.best)),
        ("prior_std", "prior standard deviation", filled(prior.std, 0.0)),
    ]
    if lognormal:
        rows.append(("prior_median", "prior median", filled(prior.best)))
    if outcome.cycling.analysis.finds_variances:
        rows.append(("std", f"posterior standard deviation{fitted}", filled(posterior.std, 0.0)))
        if lognormal:
            rows.append(("mean", f"posterior mean{fitted}", filled(posterior.mean)))
        if estimate.block:
            what = "1 - posterior / prior variance" + " of the logarithm" * lognormal
            rows.append(("error_reduction", what, filled(posterior.error_reduction, np.nan)))
    if estimate.block and outcome.solution:
        aggregate = filled(outcome.solution.aggregate_error_reduction, np.nan)
        rows.append(("aggregate_error_reduction", "the same over all outer loops; qualitative", aggregate))
    if outcome.truth is not None:
        rows.append(("truth", "synthetic truth", filled(outcome.truth)))
    dataset = xr.Dataset(coords=estimate.given.coords)
    for key, what, values in rows:
        units = "1" if key.endswith("reduction") else estimate.units
        dataset[key] = estimate.given.dims, values, {"long_name": f"{estimate.name}, {what}", "units": units}
    return dataset


def _named(groups: dict[str, xr.Dataset], shared: xr.Dataset) -> Iterator[xr.Dataset]:
    """Prefix each group's variables with its name, and its axes too where others use their names differently."""

    def meaning(dataset: xr.Dataset, name: str) -> xr.Variable:
        return dataset[name].variable.to_base_variable()

    def agree(name: str, own: xr.Dataset, other: xr.Dataset) -> bool:
        if name not in other.coords and name not in other.dims:
            return True
        dimensions = [str(dimension) for dimension in own[name].dims if dimension != name]
        return meaning(own, name).equals(meaning(other, name)) and all(agree(axis, own, other) for axis in dimensions)

    yield shared
    for prefix, group in groups.items():
        infix = "source_" * (
            f"{prefix}_prior" in shared
        )  # a source that is named as its species gives way to the field
        names = {str(name): f"{prefix}_{infix * (name != 'weight')}{name}" for name in group.data_vars}
        for name in map(str, {*group.dims, *group.coords}):
            # The model's grid keeps its names, whatever a list of points calls its own places.
            rivals = [shared] if name in shared.coords else groups.values()
            if name in ("iteration", "mode", "corner") or not all(agree(name, group, other) for other in rivals):
                names[name] = f"{prefix}_{name}"
        # Points are the source's own, even where another has as many.
        for coordinate in group.coords.values():
            if coordinate.name in shared.coords and coordinate.name not in names:  # as on a projected grid
                continue
            labels = (coordinate.name, *coordinate.dims)
            names |= {str(key): f"{prefix}_{key}" for key in labels if key not in group.indexes}
        yield group.rename(names)
