"""`chemda stats bias`: a set's bias against a run that did not assimilate it (Ménard et al. 2019, Sect. 4)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from chemda.arrays import Floats
from chemda.commands.stats.outcome import StatsResult, rows_of
from chemda.commands.stats.strata import Sets, complete, stage_of
from chemda.errors import InputError, located
from chemda.io.statistics import Statistics, dataset_of, described
from chemda.notes import Notes
from chemda.statistics.bias import CONSTANT, columns_needed, regress

_MOST_GROUPS = 2000
_VALUES_PER_TERM = 10
_BINS = 12
_SPREADS = ("std_before", "std_after")


def bias_statistics(
    sets: Sets, predictors: Sequence[str], by: str | None, stage: str | None, notes: Notes, named: bool = False
) -> StatsResult:
    """Estimate the bias of each set by regression on its departures.

    Unless the sets were `named`, those that a run assimilated beside monitored ones are anchors, and get no bias.
    """
    monitored = {name: each for name, each in sets.items() if named or not each.assimilated}
    biases, extra, answer, tables = {}, dict[str, tuple[object, ...]](), [], {}
    chosen, needed = monitored or sets, {*columns_needed(predictors, by)} - {"value"}
    suited = {name: each for name, each in chosen.items() if named or needed <= set(each.table)} or chosen
    for name in sorted(chosen.keys() - suited.keys()):
        notes.warn(f"'{name}' has no column '{min(needed - set(chosen[name].table))}', and is left out.")
    for name, departures in suited.items():
        if departures.assimilated:
            notes.warn(
                f"The run assimilated '{name}', so part of its bias is in the run and is missed. Use an anchor run."
            )
        own = stage_of(departures, stage)
        table = complete(name, departures, ["observed", own], notes)
        if departures.corrected and f"{own}_correction" not in table:
            notes.warn(f"The run corrected '{name}' already, so these coefficients are only for the bias that is left.")
        before = (table["observed"] - table[own] + table.get(f"{own}_correction", 0.0)).to_numpy()
        columns = {str(key): table[key].to_numpy() for key in table} | {"value": table["observed"].to_numpy()}
        with located(f"'{name}'"):
            if by in table and (distinct := table[by].nunique()) > _MOST_GROUPS:
                raise InputError(f"--by: '{by}' has {distinct:,} different values; make it a predictor instead")
            bias = biases[name] = replace(regress(before, columns, predictors, by), units=departures.units)
            terms = bias.design.values(columns)
            if not (used := np.isfinite(terms).all(axis=1)).any():
                raise InputError("no row has all the predictors; choose others")
        if not used.all():
            notes.warn(f"In '{name}', {np.sum(~used):,} rows lack a predictor, and are left out.")
        stages = pd.DataFrame({"before": before, "after": before - bias(columns)})[used]
        groups = stages.groupby(bias.design.group_of(columns)[used]).agg(["mean", "std", "size"])
        groups = groups.reindex(range(len(bias.design.groups)))
        counts = groups["before", "size"].fillna(0).to_numpy(int)
        if few := int(np.sum(counts < _VALUES_PER_TERM * len(bias.design.terms))):
            notes.warn(
                f"In '{name}', {few} groups have under {_VALUES_PER_TERM} values a predictor, and are overfitted."
            )
        columns = {f"{key}_{when}": groups[when, key].to_numpy() for when in stages for key in ("mean", "std")}
        for key, values in columns.items():
            attributes = described(f"departures, {key.replace('_', ' ')} correction", "")
            extra[f"{name}_{key}"] = f"{name}_group", values, attributes
        extra |= _dependence(name, terms[used], stages)
        headings = [term if term == CONSTANT else f"per {term}" for term in bias.design.terms]
        shown = {by or "group": bias.design.groups, "count": counts} | {key: columns[key] for key in _SPREADS}
        tables[name] = rows_of(shown | dict(zip(headings, bias.coefficients.T, strict=True)))
        rms = [f"{np.sqrt(np.mean(stages[when] ** 2)):.3g} {departures.units}".strip() for when in stages]
        answer.append(
            f"{name}: the correction takes the root-mean-square departure from the {own} from {rms[0]} to {rms[1]}."
        )
    caution = (
        "Whatever bias the anchor run has is put down to the observations. The standard errors take the residuals "
        "to be independent, so they are too small."
    )
    return StatsResult(dataset_of(Statistics(biases=biases)).assign(extra), answer, caution, list(biases), tables)


def _dependence(name: str, terms: Floats, stages: pd.DataFrame) -> dict[str, tuple[object, ...]]:
    """Return mean departures in equally filled bins of each term, over all groups."""
    means = []
    for values in terms.T:
        index = np.searchsorted(np.quantile(values, np.linspace(0, 1, _BINS + 1)[1:-1]), values)
        means.append(stages.assign(term=values).groupby(index).mean().reindex(range(_BINS)))
    axes, variables = (f"{name}_predictor", f"{name}_quantile"), dict[str, tuple[object, ...]]()
    for key in ("term", "before", "after"):
        binned = np.array([each[key] for each in means])
        variables[f"{name}_binned_{key}"] = axes, binned, described(f"mean in a bin of the term: {key}", "")
    return variables
