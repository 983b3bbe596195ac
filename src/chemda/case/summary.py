"""The numbers of summary.json."""

from collections.abc import Mapping, Sequence

import numpy as np

from chemda.arrays import Floats
from chemda.assimilation import Estimate, ObservationSet
from chemda.assimilation.outcome import Outcome
from chemda.assimilation.totals import describe_totals
from chemda.case.schema import MethodTable
from chemda.statistics.fit import fit
from chemda.tables import Json


def summarise(table: MethodTable, outcome: Outcome, simulated: Mapping[str, Floats]) -> Json:
    """Give the totals, the fit and the method. `simulated` holds the model's values at each stage."""
    model, layout, numbers = outcome.cycling.model, outcome.layout, outcome.numbers
    observations = coverage(layout.sets)
    for group in layout.sets:
        if group.bias and f"{group.name}_bias" == group.bias.estimate.name:
            observations[group.name]["bias"] = _bias(group.bias.estimate, outcome)
        for stage, values in simulated.items():
            observations[group.name][stage] = fit(values[layout.rows[group.name]], group.data["value"].values)
    cost = {stage: float(numbers[f"cost_{stage}"].sum()) for stage in ("prior", "posterior")}
    return {
        "kind": "inversion" if model.times is None else "analysis",
        "converged": bool(numbers["converged"].all()),
        "variances_converged": bool(np.all(numbers.get("variances_converged", True))),
        "dofs": float(numbers["dofs"].sum()) if "dofs" in numbers else None,
        "chi2": 2 * cost["posterior"] / outcome.assimilated if outcome.assimilated else None,
        "cost": cost,
        "cycles": model.windows,
        "iterations": int(numbers["iterations"].sum()),
        **describe_totals(outcome.cycling.totals, layout.given, outcome.prior, outcome.posterior, outcome.truth),
        "observations": observations,
        "model": model.description,
        "method": _method(table, outcome),
    }


def _method(table: MethodTable, outcome: Outcome) -> Json:
    """Give the keys that the case sets, in SI units, and what the run made of them."""
    method, solution = outcome.cycling.model.method, outcome.solution
    unused = table.unused(method, bool(solution))
    keys = ["solver"] * method.variational + [
        key for key in table.given(*type(table).model_fields) if key not in unused
    ]
    found = {"unknowns": len(outcome.prior.best), "intervals": "laplace" if method.variational else "ensemble"}
    if solution:
        loops = len(solution.minimum.step_lengths)
        found |= {"solver": solution.solver, "outer_iterations": loops, "intervals": solution.intervals}
    return {"kind": method.kind} | {key: getattr(table, key) for key in keys} | found


def _bias(estimate: Estimate, outcome: Outcome) -> Json:
    """Give a bias's coefficients, by group and predictor."""
    stages, columns = {"prior": estimate.given.values}, outcome.layout.columns[estimate.name]
    if estimate.block or not outcome.solution:
        stages["posterior"] = estimate.filled(outcome.posterior.best[columns])
    if estimate.block and outcome.cycling.analysis.finds_variances:
        stages["std"] = estimate.filled(outcome.posterior.std[columns])
    return {
        str(group): {
            str(term): {stage: float(values[row, column]) for stage, values in stages.items()}
            for column, term in enumerate(estimate.given["predictor"].values)
        }
        for row, group in enumerate(estimate.given["group"].values)
    }


def coverage(sets: Sequence[ObservationSet]) -> dict[str, Json]:
    return {
        group.name: {
            "use": "assimilate" if group.assimilated or group.by_modes else "plan" if group.planned else "validate",
            "units": group.data.attrs["units"],
            "used": group.used,
            "rejected": group.rejected,
        }
        for group in sets
    }
