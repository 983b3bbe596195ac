"""Adjoint sensitivities as results: by place and hour, and summed as in Guerrette (2016, Eqs. 2.29 and 2.30)."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from chemda import progress
from chemda.arrays import Floats
from chemda.assimilation import InverseProblem, Stage
from chemda.case.kinds.transport.clocks import is_weekend, local_hours, offsets_of, whole_hours
from chemda.case.kinds.transport.gradients import Gradient
from chemda.case.kinds.transport.receptors import COST, ENDINGS, value_and_weights
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.kinds.transport.sources import longitudes_of
from chemda.grids.weights import midpoints
from chemda.io.cropping import Window
from chemda.notes import Notes
from chemda.tables import Json


def add_sensitivities(
    dataset: xr.Dataset,
    case: TransportCase,
    inversion: InverseProblem,
    gradient_of: Callable[[Floats, Floats, bool], Gradient],
    stages: Mapping[str, Stage],
    notes: Notes,
) -> Json:
    """Add a case's sensitivities to its dataset, and return their summary."""
    summary: Json = {}
    for name, table in case.diagnostics.sensitivities.items():
        window, (unknowns, simulated) = Window(case.start, case.end), stages[table.at]
        value, weights = value_and_weights(inversion, table, simulated)
        with progress.task(f"Finding the sensitivities '{name}'"):
            gradient = gradient_of(unknowns, weights, table.meteorology)
        for kind in ("forward", "adjoint"):
            inversion.effort.count(kind, 1)
        if not value:
            notes.warn(f"'{name}' is the sensitivity of a value that is zero, so it has no normalised form.")
        units = next((group.data.attrs["units"] for group in inversion.layout.sets if group.name == table.of), "1")
        summary[name] = table.model_dump() | {"value": value, "units": units, "sources": {}}
        for source in inversion.layout.sources:
            own, given = source.estimate.name, source.estimate.given
            labels = given.isel(time=0, missing_dims="ignore")
            profile = None if case.sources[own].fires else case.sources[own].profile
            offsets, places = offsets_of(profile, longitudes_of(labels)), dataset[f"{own}_weight"].dims[-labels.ndim :]
            results = _to_emission(gradient, own, value, window, xr.DataArray(offsets, dims=places), units)
            dataset.update({f"{name}_to_{own}{ending}": one for ending, one in zip(ENDINGS, results, strict=True)})
            summary[name]["sources"][own] = float(results[1].sum()) if value else None
        for field, values in _to_meteorology(gradient, dataset, window, units).items():
            dataset[f"{name}_to_{field}"] = values
        subject = "cost" if table.of == COST else f"mean of {table.of}" if table.row is None else f"value of {table.of}"
        for key in (key for key in map(str, dataset.data_vars) if key.startswith(f"{name}_to_")):
            if what := dataset[key].attrs.pop("to", None):
                dataset[key].attrs["long_name"] = f"sensitivity of the {subject} at the {table.at} to {what}"
    return summary


def _per(units: str, other: str) -> str:
    return other if units == "1" else f"{units} {other}"


def _times(name: str, times: np.ndarray, meaning: str) -> dict[str, tuple]:
    return {name: (name, times.astype("datetime64[ns]"), {"long_name": meaning})}


def _to_emission(
    gradient: Gradient, source: str, value: float, window: Window, clocks: xr.DataArray, units: str
) -> list[xr.DataArray]:
    """Return a source's results, in the order of `ENDINGS`. `clocks` are ahead of UTC by so many s at each place."""
    edges, hours, offsets, places = gradient.edges[source], whole_hours(window), clocks.values, clocks.dims
    firsts = np.searchsorted(midpoints(edges), hours[:-1])
    per_kilogram = np.add.reduceat(gradient.to_rates[source], firsts) / np.diff(hours).reshape(-1, *[1] * offsets.ndim)
    normalised = gradient.to_rates[source] * gradient.rates[source] / (value or np.nan)

    local, shares = local_hours(window, edges, offsets)
    parts, days = shares * normalised, local // 24
    dates = np.unique(days[shares > 0])
    by_day = np.array([np.sum(parts, axis=(0, 1), where=days == date) for date in dates])
    by_hour, on_weekends = (
        np.bincount(local.ravel() % 24, one.ravel(), 24) for one in (parts, parts * is_weekend(days))
    )

    hour = _times("emission_hour", window.times(hours[:-1]), "start of the hour")
    day = _times(f"{source}_local_day", dates.astype("datetime64[D]"), "day by the source's local clock")
    clock = {"local_hour": ("local_hour", np.arange(24.0), {"long_name": "start of the local hour", "units": "h"})}
    rows = [
        (per_kilogram, hour, f"mass added to {source}", _per(units, "kg-1")),
        (np.add.reduceat(normalised, firsts), hour, f"{source}, d ln J / d ln E", "1"),
        (by_day, day, f"{source}, d ln J / d ln E, by local day", "1"),
        (by_hour, clock, f"{source}, d ln J / d ln E, by local hour", "1"),
        (on_weekends, clock, f"{source}, d ln J / d ln E, by local hour on weekends", "1"),
    ]
    return [
        xr.DataArray(values, axis, (*axis, *places)[: values.ndim], attrs={"to": what, "units": own})
        for values, axis, what, own in rows
    ]


def _to_meteorology(gradient: Gradient, dataset: xr.Dataset, window: Window, units: str) -> dict[str, xr.DataArray]:
    """Label the gradients to the meteorology. The winds lie on the cells' faces."""
    rows, columns = dataset["cell_area"].dims
    record = _times("record", window.times(gradient.records), "time of the meteorology")
    layouts = {
        "eastward_wind": (rows, f"{columns}_face", "s m-1", f"the wind along {columns}"),
        "northward_wind": (f"{rows}_face", columns, "s m-1", f"the wind along {rows}"),
        "temperature": (rows, columns, "K-1", "the temperature"),
    }
    return {
        name: xr.DataArray(values, record, ("record", "layer", y, x), attrs={"to": what, "units": _per(units, per)})
        for name, (y, x, per, what) in layouts.items()
        if (values := gradient.to_meteorology.get(name)) is not None
    }
