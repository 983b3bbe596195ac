"""The numbers of summary.json."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from chemda.arrays import Floats
from chemda.case.estimates import Estimate, Source
from chemda.case.observations.bias import described
from chemda.case.observations.screening import ObservationSet
from chemda.case.preparation import Prepared
from chemda.case.setup import Layout
from chemda.methods.variational import Solution
from chemda.statistics.fit import fit


class _Totals:
    """Collects weighted sums, so that one pass over the samples describes them all."""

    def __init__(self, layout: Layout, solution: Solution) -> None:
        self.layout, self.solution = layout, solution
        self.pending: list[tuple[dict[str, Any], Floats, float]] = []

    def entry(self, terms: Sequence[tuple[Estimate, Floats]], units: str) -> dict[str, Any]:
        """The sum of these estimates' values times their weights. `complete` adds its distributions."""
        row, constant = np.zeros(len(self.solution.posterior.best)), 0.0
        for estimate, weights in terms:
            row[self.layout.columns[estimate.name]] = weights.ravel()[estimate.unknown]
            constant += float(np.sum(weights * estimate.filled(np.zeros(1))))
        entry = {
            "prior": float(row @ self.layout.given + constant),
            "posterior": float(row @ self.solution.posterior.best + constant),
            "units": units,
            "distribution": _distribution([estimate for estimate, _ in terms]),
        }
        self.pending.append((entry, row, constant))
        return entry

    def of_sources(self, sources: Sequence[Source], shares: dict[str, Floats]) -> dict[str, Any]:
        terms = {
            source.estimate.name: (source.estimate, source.weights * shares[source.estimate.name])
            for source in sources
            if source.estimate.name in shares
        }
        chosen = [source for source in sources if source.estimate.name in terms]
        species = {source.species: source.total_units for source in chosen if source.species}
        return {
            "sources": {one.estimate.name: self.entry([terms[one.estimate.name]], one.total_units) for one in chosen},
            "species": {
                name: self.entry([terms[one.estimate.name] for one in chosen if one.species == name], units)
                for name, units in species.items()
            },
        }

    def complete(self) -> None:
        if not self.pending:
            return
        entries, rows, constants = zip(*self.pending, strict=True)
        weights = np.array(rows)
        for key, distribution in (("prior_total", self.solution.prior), ("posterior_total", self.solution.posterior)):
            for entry, total in zip(entries, distribution.totals(weights, np.array(constants)), strict=True):
                entry[key] = asdict(total) | {"interval_90": list(total.interval_90)}
        for entry, reduction in zip(entries, self.solution.posterior.error_reduction_of(weights), strict=True):
            entry["error_reduction"] = float(reduction)


def _distribution(estimates: Sequence[Estimate]) -> str:
    kinds = {"log-normal" if estimate.block.lognormal else "normal" for estimate in estimates if estimate.block}
    return "mixed" if len(kinds) > 1 else kinds.pop() if kinds else "fixed"


def summarise(prepared: Prepared, solution: Solution, simulated: dict[str, Floats]) -> dict[str, Any]:
    """`simulated` holds the model's values for the prior and the posterior."""
    layout, minimum = prepared.setup.layout, solution.minimum
    totals = _Totals(layout, solution)
    whole = totals.of_sources(layout.sources, {source.estimate.name: np.ones(()) for source in layout.sources})
    regions = {name: totals.of_sources(layout.sources, shares) for name, shares in prepared.regions.items()}
    parameters = {
        estimate.name: totals.entry([(estimate, np.ones(()))], estimate.units)
        for estimate in layout.parameters
        if estimate.block
    }
    totals.complete()
    observations = coverage(layout.sets)
    for group in layout.sets:
        if group.bias and f"{group.name}_bias" == group.bias.estimate.name:
            own, posterior = layout.columns[group.bias.estimate.name], solution.posterior
            observations[group.name]["bias"] = described(group.bias.estimate, posterior.best[own], posterior.std[own])
        for stage, values in simulated.items():
            observations[group.name][stage] = fit(values[layout.rows[group.name]], group.data["value"].values)
    return {
        "converged": bool(minimum.converged),
        "variances_converged": bool(minimum.hessian.complete),
        "dofs": minimum.hessian.degrees_of_freedom,
        "chi2": solution.chi2,
        "cost": {"prior": minimum.costs[0], "posterior": minimum.costs[-1]},
        **whole,
        "regions": regions,
        "parameters": parameters,
        "observations": observations,
        "model": prepared.setup.description,
        "method": {
            "solver": solution.solver,
            "unknowns": len(solution.posterior.best),
            "outer_iterations": len(minimum.step_lengths),
            "intervals": solution.intervals,
        },
    }


def coverage(sets: Sequence[ObservationSet]) -> dict[str, dict[str, Any]]:
    return {
        group.name: {
            "use": "assimilate" if group.assimilated or group.by_modes else "plan" if group.planned else "validate",
            "units": group.data.attrs["units"],
            "used": group.used,
            "rejected": group.rejected,
        }
        for group in sets
    }
