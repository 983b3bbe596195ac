"""The totals of a case: weighted sums of its unknowns, by source, species and region."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from chemda.arrays import Floats
from chemda.assimilation.estimates import Estimate
from chemda.assimilation.layout import Layout
from chemda.methods.posterior import Distribution
from chemda.tables import Json

Regions = Mapping[str, Mapping[str, Floats]]
"""The share of each source's values in each region."""


class WeightedSum(NamedTuple):
    """The total weights @ unknowns + constant."""

    name: str
    group: str  # "sources", "species" or "parameters"
    region: str  # empty for the whole
    weights: Floats
    constant: float  # what the fixed values add
    units: str
    distribution: str  # of its unknowns: "normal", "log-normal", "mixed" or "fixed"

    def at(self, unknowns: Floats) -> float:
        return float(self.weights @ unknowns + self.constant)


def totals_of(layout: Layout, regions: Regions) -> Iterator[WeightedSum]:
    """Yield the total of each source and species, in all and in each region, and each estimated parameter."""
    whole = {source.estimate.name: np.ones(()) for source in layout.sources}
    for region, shares in {"": whole, **regions}.items():
        chosen = [source for source in layout.sources if source.estimate.name in shares]
        terms = [(source.estimate, source.weights * shares[source.estimate.name]) for source in chosen]
        for source, term in zip(chosen, terms, strict=True):
            yield _sum(layout, (source.estimate.name, "sources", region), [term], source.total_units)
        for species, units in {source.species: source.total_units for source in chosen if source.species}.items():
            own = [term for source, term in zip(chosen, terms, strict=True) if source.species == species]
            yield _sum(layout, (species, "species", region), own, units)
    for estimate in (one for one in layout.parameters if one.block):
        yield _sum(layout, (estimate.name, "parameters", ""), [(estimate, np.ones(()))], estimate.units)


def _sum(
    layout: Layout, label: tuple[str, str, str], terms: Sequence[tuple[Estimate, Floats]], units: str
) -> WeightedSum:
    row, constant = np.zeros(len(layout.prior.median)), 0.0
    for estimate, weights in terms:
        row[layout.columns[estimate.name]] = weights.ravel()[estimate.unknown]
        constant += float(np.sum(weights * estimate.filled(np.zeros(1))))
    kinds = {"log-normal" if estimate.block.lognormal else "normal" for estimate, _ in terms if estimate.block}
    return WeightedSum(*label, row, constant, units, "mixed" if len(kinds) > 1 else kinds.pop() if kinds else "fixed")


def describe_totals(
    totals: Sequence[WeightedSum], given: Floats, prior: Distribution, posterior: Distribution, truth: Floats | None
) -> Json:
    """Give each total its distribution before and after the observations, in one pass over any samples."""
    summary: Json = {"sources": {}, "species": {}, "regions": {}, "parameters": {}}
    if not totals:
        return summary
    weights, constants = np.array([one.weights for one in totals]), np.array([one.constant for one in totals])
    before, after = (one.totals(weights, constants) for one in (prior, posterior))
    for total, first, found, reduction in zip(
        totals, before, after, posterior.error_reduction_of(weights), strict=True
    ):
        place = summary["regions"].setdefault(total.region, {"sources": {}, "species": {}}) if total.region else summary
        place[total.group][total.name] = {
            "prior": total.at(given),
            "posterior": total.at(posterior.best),
            "std": found.std,
            "units": total.units,
            "distribution": total.distribution,
            "prior_total": asdict(first) | {"interval_90": list(first.interval_90)},
            "posterior_total": asdict(found) | {"interval_90": list(found.interval_90)},
            "error_reduction": float(reduction),
        } | ({} if truth is None else {"truth": total.at(truth)})
    return summary
