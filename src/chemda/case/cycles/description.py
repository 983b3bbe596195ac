"""The departures and costs of all cycles, as a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.case.cycles.loop import Cycle
from chemda.case.dataset import corrections_of, observations_of
from chemda.case.doubts import doubts_of_chi2
from chemda.case.observations.screening import ObservationSet
from chemda.case.summary import coverage
from chemda.methods.prior import consecutive
from chemda.statistics.fit import fit

_NUMBERS = {
    "cost_prior": "J at the background",
    "cost_posterior": "J at the analysis",
    "iterations": "iterations of the minimisation",
    "converged": "1 if the minimisation converged",
    "negatives": "values that the analysis made negative, and that were set to zero",
    "dofs": "degrees of freedom for signal",
}


def describe(
    sets: Sequence[ObservationSet], cycles: Sequence[Cycle], times: Times
) -> tuple[xr.Dataset, dict[str, Any]]:
    """`times` are those at which the analyses are valid. Every row of the sets must be in one of the cycles."""
    dataset = xr.Dataset(coords={"cycle": ("cycle", times, {"long_name": "time of the analysis"})})
    for name in cycles[0].numbers:
        attributes = {"long_name": _NUMBERS.get(name, name.replace("_", " "))}
        dataset[name] = "cycle", [cycle.numbers[name] for cycle in cycles], attributes
    parts = list(_by_set(sets, cycles))
    observations = coverage([group for group, _ in parts])
    for group, values in parts:
        index = values.pop("cycle").astype(int)
        biases = {stage: values.pop(f"bias_{stage}") for stage in ("prior", "posterior") if f"bias_{stage}" in values}
        own = observations_of(group, slice(None), values).assign(corrections_of(group, biases if group.bias else {}))
        own.coords[f"{group.name}_observed_cycle"] = f"{group.name}_observation", index, {"long_name": "counted from 0"}
        dataset = dataset.merge(own, compat="override", join="exact")
        observations[group.name] |= {stage: fit(one, group.data["value"].values) for stage, one in values.items()}
    count = sum(len(group) for group, _ in parts if group.assimilated)
    cost = {stage: float(dataset[f"cost_{stage}"].sum()) for stage in ("prior", "posterior")}
    summary = {
        "kind": "analysis",
        "converged": bool(dataset["converged"].all()),
        "chi2": 2 * cost["posterior"] / count if count else None,
        "cost": cost,
        "cycles": len(cycles),
        "iterations": int(dataset["iterations"].sum()),
        "observations": observations,
    }
    return dataset, summary | {"warnings": list(_doubts(dataset, summary["chi2"], count))}


def _by_set(
    sets: Sequence[ObservationSet], cycles: Sequence[Cycle]
) -> Iterator[tuple[ObservationSet, dict[str, Floats]]]:
    whole = {name: np.full(sum(map(len, sets)), np.nan) for name in (*cycles[0].values, "cycle")}
    for index, cycle in enumerate(cycles):
        for name, values in (cycle.values | {"cycle": np.array(index)}).items():
            whole[name][cycle.rows] = values
    for group, rows in zip(sets, consecutive([len(group) for group in sets]), strict=True):
        own = {name: values[rows] for name, values in whole.items()}
        if "observed" in own:
            group = replace(group, data=group.data.assign(value=group.data["value"].copy(data=own.pop("observed"))))
        failed = own.pop("rejected", np.zeros(len(group))) > 0
        kept = group.without(failed, "background check") if failed.any() else group
        yield kept, {name: values[~failed] for name, values in own.items()}


def _doubts(dataset: xr.Dataset, chi2: Any, count: int) -> Iterator[str]:
    if not count:
        yield "No observation is left to assimilate, so the result is the background."
        return
    if failed := int((dataset["converged"] == 0).sum()):
        yield (
            f"In {failed:,} of {dataset.sizes['cycle']:,} cycles the minimisation stopped without converging. "
            "Raise method.inner_iterations or outer_iterations, unless the limit is meant."
        )
    if negatives := int(dataset["negatives"].sum()) if "negatives" in dataset else 0:
        yield (
            f"The analyses made {negatives:,} values negative, which were set to zero. An uncertainty given as a "
            'factor, or solver = "lbfgs" with a nugget, would keep them positive.'
        )
    yield from doubts_of_chi2(chi2, count)
