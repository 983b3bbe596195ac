"""The variables of result.nc."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.estimates import Estimate
from chemda.case.observations.screening import ObservationSet
from chemda.case.preparation import Prepared
from chemda.grids.projected import MAPPING
from chemda.io.extras import EXTRA, extra_names
from chemda.methods.variational import Solution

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


def dataset_of(prepared: Prepared, solution: Solution, simulated: dict[str, Floats]) -> xr.Dataset:
    setup, minimum = prepared.setup, solution.minimum
    layout = setup.layout
    estimates = [source.estimate for source in layout.sources] + [one for one in layout.parameters if one.block]
    estimates += layout.biases
    groups = {estimate.name: _estimate(estimate, layout.columns[estimate.name], solution) for estimate in estimates}
    for source in layout.sources:
        attributes = {"long_name": f"what a value of {source.estimate.name} adds to its total, per unit"}
        groups[source.estimate.name]["weight"] = source.estimate.given.dims, source.weights, attributes
    observations = [observations_of(group, layout.rows[group.name], simulated) for group in layout.sets]
    for group, part in zip(layout.sets, observations, strict=True):
        if group.bias:
            own = layout.columns[group.bias.estimate.name]
            stages = {"prior": solution.prior.best[own], "posterior": solution.posterior.best[own]}
            part.update(corrections_of(group, {key: group.bias.values(group.data, one) for key, one in stages.items()}))
    dataset = joined(groups, setup.fields(solution.posterior.best), observations)
    dataset["cost"] = "iteration", minimum.costs, {"long_name": "J at the prior and after each step", "units": "1"}
    dataset["step_length"] = (
        "iteration",
        [np.nan, *minimum.step_lengths],
        {"long_name": "from the line search", "units": "1"},
    )
    dataset["eigenvalue"] = (
        "mode",
        minimum.hessian.eigenvalues,
        {"long_name": "squared signal-to-noise ratio", "units": "1"},
    )
    return dataset


def joined(groups: dict[str, xr.Dataset], fields: xr.Dataset, others: list[xr.Dataset]) -> xr.Dataset:
    """The estimates' variables under their names, the model's fields, and what is named already."""
    groups = {name: _described(group) for name, group in groups.items()}
    dataset = xr.merge([*_named(groups, _described(fields)), *others], compat="override", join="exact")
    return _mapped(dataset) if MAPPING in dataset.coords else dataset


def _mapped(dataset: xr.Dataset) -> xr.Dataset:
    """In CF a projection is not a coordinate, and each field on it names it."""
    dataset = dataset.reset_coords(MAPPING)
    for variable in dataset.data_vars.values():
        if {"y", "x"} <= set(variable.dims):
            variable.attrs["grid_mapping"] = MAPPING
    return dataset


def _described(dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in dataset.coords.items():
        coordinate.attrs = _COORDINATES.get(str(name), {}) | coordinate.attrs
    return dataset


def _estimate(estimate: Estimate, columns: slice, solution: Solution) -> xr.Dataset:
    posterior, lognormal = solution.posterior, bool(estimate.block and estimate.block.lognormal)
    fitted = ", of a Gaussian fitted at the best fit; for totals see summary.json" * lognormal
    rows = [
        ("prior", "as the case gives it", estimate.given.values),
        (
            "posterior",
            "best fit: the median" if lognormal else "best fit: the mean",
            estimate.filled(posterior.best[columns]),
        ),
        ("std", f"posterior standard deviation{fitted}", estimate.filled(posterior.std[columns], 0.0)),
        ("prior_std", "prior standard deviation", estimate.filled(solution.prior.std[columns], 0.0)),
    ]
    if lognormal:
        rows.append(("mean", f"posterior mean{fitted}", estimate.filled(posterior.mean[columns])))
        rows.append(("prior_median", "prior median", estimate.filled(solution.prior.best[columns])))
    if estimate.block:
        of = " of the logarithm" * lognormal
        for key, what, values in (
            ("error_reduction", f"1 - posterior / prior variance{of}", posterior.error_reduction),
            (
                "aggregate_error_reduction",
                "the same over all outer loops; qualitative",
                solution.aggregate_error_reduction,
            ),
        ):
            rows.append((key, what, estimate.filled(values[columns], np.nan)))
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
        names = {str(name): f"{prefix}_{name}" for name in group.data_vars}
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


def corrections_of(group: ObservationSet, biases: dict[str, Floats]) -> dict[str, tuple]:
    """The bias that each stage's simulated values include."""
    units = {"units": group.data.attrs["units"]} if group.data.attrs["units"] else {}
    attributes = {"long_name": "bias of the observation, included in the simulated value", **units}
    return {
        f"{group.name}_correction_{key}": (f"{group.name}_observation", one, attributes) for key, one in biases.items()
    }


def observations_of(group: ObservationSet, rows: slice, simulated: dict[str, Floats]) -> xr.Dataset:
    units = {"units": group.data.attrs["units"]} if group.data.attrs["units"] else {}
    dataset = xr.Dataset(coords={name: group.data[name] for name in _COORDINATES if name in group.data})
    dataset.coords.update({name.removeprefix(EXTRA): group.data[name].variable for name in extra_names(group.data)})
    dataset["observed"] = "observation", group.data["value"].values, {"long_name": f"{group.name}, observed", **units}
    dataset["error"] = (
        "observation",
        group.data["error"].values,
        {"long_name": "standard deviation of the error", **units},
    )
    for stage, values in simulated.items():
        dataset[f"simulated_{stage}"] = (
            "observation",
            values[rows],
            {"long_name": f"{stage} model, with any offset or bias", **units},
        )
    names = {name: f"{group.name}_observed_{name}" for name in dataset.coords}
    names |= {name: f"{group.name}_{name}" for name in (*dataset.data_vars, "observation")}
    return _described(dataset).rename(names)
