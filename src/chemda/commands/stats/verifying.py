"""`chemda stats verify`: two runs, by level and region."""

from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats
from chemda.commands.stats.outcome import Row, StatsResult, rows_of
from chemda.commands.stats.records import keyed, load, with_leads
from chemda.commands.stats.strata import Bins, Sets, complete, stage_of, strata_of
from chemda.constants import HOUR
from chemda.errors import InputError, located
from chemda.io.amounts import units_factor
from chemda.io.departures import Departures
from chemda.io.samples import Fields
from chemda.io.statistics import Statistics, dataset_of, described, put_pressure
from chemda.notes import Notes
from chemda.statistics.verification import REGIONS, anomaly_correlation, compare, fisher_z, mean_correlation, p_of_mean

RUNS = ("first", "second")
SIGNIFICANT = 0.05
_IDENTITY = ("time", "lat", "lon", "pressure", "height", "altitude", "level", "channel", "site")
_BLOCKS = 10  # stretches of time, for the paired test
_TESTS = {"p_student": "Student's test of the means", "p_fisher": "Fisher's test of the variances"}
_TESTS["p_paired"] = "the paired test of the mean squares"


def _frame() -> xr.Dataset:
    return dataset_of(Statistics()).assign_coords(run=list(RUNS), region=list(REGIONS))


def _matched(name: str, runs: list[Departures], stage: str, notes: Notes) -> pd.DataFrame:
    """Return the observations that both runs have, with the departures `first` and `second`."""
    tables = [complete(name, run, ["observed", stage], notes) for run in runs]
    keys = [key for key in _IDENTITY if all(key in table for table in tables)]
    keys = keys or ["row" if all("row" in table for table in tables) else "observed"]
    scales, sides = (1.0, units_factor(runs[1].units, runs[0].units, notes)), []
    for label, table, scale in zip(RUNS, tables, scales, strict=True):
        # The pressure of a level may follow the run's own ground.
        own = [key for key in keys if key != "pressure" or "level" not in keys]
        repeat = table.groupby(own, dropna=False).cumcount()
        side = table[keys if label == RUNS[0] else own]
        sides.append(side.assign(repeat=repeat, **{label: (table["observed"] - table[stage]) * scale}))
    both = sides[0].merge(sides[1], on=[*own, "repeat"])
    if both.empty:
        raise InputError(f"the runs share no observation of '{name}'; verify both against the same ones")
    if alone := sum(map(len, tables)) - 2 * len(both):
        notes.warn(f"{alone:,} observations of '{name}' are in one run only, and are left out.")
    if "time" in both:
        ranks = both["time"].rank(method="dense", na_option="bottom") - 1
        both["block"] = ranks * _BLOCKS // (ranks.max() + 1)
    return both


def verify_departures(first: Sets, second: Sets, bins: Bins, stage: str | None, notes: Notes) -> StatsResult:
    if len(first) == len(second) == 1:
        second = dict(zip(first, second.values(), strict=True))
    if not (names := [name for name in first if name in second]):
        raise InputError(
            f"the runs share no observation set: one has {', '.join(first)}, the other {', '.join(second)}"
        )
    if alone := sorted(set(first) ^ set(second)):
        notes.warn(f'Only one run has {", ".join(alone)}. Add a set to the other with use = "validate" to compare it.')
    dataset, answer, tables = _frame(), [], {}
    for name in names:
        own, units = stage_of(first[name], stage), first[name].units
        if own == "analysis" and (first[name].assimilated or second[name].assimilated):
            notes.warn(f"An analysis has used '{name}', so a closer fit to it is no proof of skill.")
        both = _matched(name, [first[name], second[name]], own, notes)
        strata, rows = strata_of(name, both, bins, notes), []
        for (region, (south, north)), (index, table) in product(REGIONS.items(), enumerate(strata.tables)):
            inside = table
            if region != "global":
                inside = table[table["lat"].between(south, north)] if "lat" in table else table[:0]
            rows.append({"region": region, **strata.label(index), **_scores(inside)})
        scores, axes = pd.DataFrame(rows), ("region", f"{name}_bin")
        if strata.by:
            attributes = {"units": "Pa"} if strata.by == "pressure" else {}
            dataset.coords[f"{name}_bin_{strata.by}"] = axes[1], strata.levels, attributes
        for key in ("count", *_TESTS):
            values = scores[key].to_numpy().reshape(len(REGIONS), -1)
            dataset[f"{name}_{key}"] = axes, values, described(_TESTS.get(key, key), "")
        for key in ("mean", "std"):
            values = np.array([scores[f"{key}_{run}"] for run in RUNS]).reshape(2, len(REGIONS), -1)
            dataset[f"{name}_{key}"] = ("run", *axes), values, described(f"{key} of observation minus {own}", units)
        tables[name] = [row for row in rows if row["count"]]
        answer.append(_sentence(name, own, units, both, scores[scores["region"] == "global"]))
    caution = (
        "Student's and Fisher's tests take all departures to be independent. The paired test compares the runs on the "
        f"same observations in {_BLOCKS} stretches of time, and is the safer guide. "
        "Of many tests, one in twenty passes by chance."
    )
    return StatsResult(dataset, answer, caution, names, tables)


def _scores(table: pd.DataFrame) -> Row:
    keys = [f"{key}_{run}" for key in ("mean", "std") for run in RUNS] + list(_TESTS)
    if table.empty:
        return {"count": 0} | dict.fromkeys(keys, np.nan)
    blocks = table["block"].to_numpy() if "block" in table else None
    found = compare(table["first"].to_numpy(), table["second"].to_numpy(), blocks)
    values = *found.mean, *found.std, found.p_student, found.p_fisher, found.p_paired
    return {"count": len(table)} | dict(zip(keys, values, strict=True))


def _sentence(name: str, stage: str, units: str, both: pd.DataFrame, scores: pd.DataFrame) -> str:
    rms = [f"{np.sqrt(np.mean(both[run] ** 2)):.3g} {units}".strip() for run in RUNS]
    sentence = f"{name}: the root-mean-square departure from the {stage} is {rms[0]} in the first run"
    sentence += f" and {rms[1]} in the second."
    test = "p_paired" if scores["p_paired"].notna().any() else "p_fisher"
    squares = [scores[f"std_{run}"] ** 2 + scores[f"mean_{run}"] ** 2 * (test == "p_paired") for run in RUNS]
    significant = scores[test] < SIGNIFICANT
    better, worse = np.sum(significant & (squares[1] < squares[0])), np.sum(significant & (squares[1] > squares[0]))
    verdict = f"the second is better on {better} of {len(scores)} levels and worse on {worse}"
    if len(scores) == 1:
        verdict = "the difference is significant" if better + worse else "that may be chance"
    return f"{sentence} By {_TESTS[test]}, {verdict}."


def verify_forecasts(variables: dict[str, str], paths: dict[str, list[Path]], notes: Notes) -> StatsResult:
    """Compare two runs' forecasts by their anomaly correlations.

    `paths` has 'first', 'second' and 'analyses', and perhaps 'second analyses' and 'climatology'.
    """
    dataset, answer, tables = _frame(), [], {}
    for name, theirs in variables.items():
        with located(f"'{name}'"):
            given = {key: load(files, theirs, notes) for key, files in paths.items()}
            if key := next((key for key, fields in given.items() if not fields.like(given["first"])), None):
                raise InputError(
                    f"the grid, levels or units of the {key} are not those of the first run; make them agree"
                )
            leads, counts, correlations, chances = _correlations(given, notes)
        axes, pressure = (f"{name}_lead", "region", f"{name}_level"), given["first"].pressure
        dataset.coords[axes[0]] = axes[0], leads / HOUR, {"standard_name": "forecast_period", "units": "h"}
        put_pressure(dataset, name, pressure)
        dataset[f"{name}_anomaly_correlation"] = ("run", *axes), correlations, described("mean over forecasts")
        dataset[f"{name}_p_paired"] = axes, chances, {"long_name": "paired test of the correlations' Fisher z"}
        dataset[f"{name}_count"] = axes[0], counts, {"long_name": "number of forecasts"}
        level, lead = np.indices((chances.shape[2], len(leads))).reshape(2, -1)
        columns = {"lead_h": leads[lead] / HOUR} | ({} if pressure is None else {"pressure_hpa": pressure[level] / 100})
        columns |= {"count": counts[lead], **dict(zip(RUNS, correlations[:, lead, 0, level], strict=True))}
        tables[name] = rows_of(columns | {"p_paired": chances[lead, 0, level]})
        last = np.ma.masked_invalid(correlations[:, -1, 0]).mean(axis=-1).filled(np.nan)
        answer.append(
            f"{name}: at {leads[-1] / HOUR:g} h the levels' mean anomaly correlation is {last[0]:.3f} in the "
            f"first run and {last[1]:.3f} in the second, from {counts[-1]:,} forecasts."
        )
    caution = (
        "The test takes successive forecasts to be independent. A run is flattered by its own analyses at short leads."
    )
    return StatsResult(dataset, answer, caution, list(variables), tables)


def _climate(given: dict[str, Fields], notes: Notes) -> Callable[[pd.Timestamp], Floats]:
    fields = given.get("climatology")
    if fields is None:
        notes.assume("Anomalies are from the mean of the analyses, which lowers the correlations. Give --climatology.")
        mean = np.ma.masked_invalid(given["analyses"].values).mean(axis=0, dtype=float).filled(np.nan)
        return lambda time: mean
    months = fields.records["time"].dt.month.tolist()
    if len(months) > 1 and sorted(months) != list(range(1, 13)):
        raise InputError("--climatology: give one field, or one for each of the twelve months")
    return lambda time: fields.values[months.index(time.month) if len(months) > 1 else 0].astype(float)


def _correlations(given: dict[str, Fields], notes: Notes) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the leads (s), their counts, the means (run, lead, region, level), and the test of their difference."""
    truths = dict(zip(RUNS, (given["analyses"], given.get("second analyses", given["analyses"])), strict=True))
    sides = []
    for run in RUNS:
        forecasts = keyed(with_leads(given[run], notes).records, ["time", "lead"]).rename(columns={"index": run})
        sides.append(forecasts.merge(keyed(truths[run].records, ["time"]).rename(columns={"index": f"{run} truth"})))
    cases, climate = sides[0].merge(sides[1]), _climate(given, notes)
    if cases.empty:
        raise InputError("no time and lead has a forecast from both runs and an analysis; check the files' times")
    if left := max(len(given[run].records) for run in RUNS) - len(cases):
        notes.warn(f"{left:,} forecast fields lack an analysis or their match in the other run, and are left out.")

    def of_case(case: pd.Series, run: str) -> list[Floats]:
        fields = given[run].values[case[run]], truths[run].values[case[f"{run} truth"]], climate(case["time"])
        return [anomaly_correlation(*fields, given[run].lat, region) for region in REGIONS.values()]

    means, chances, groups = [], [], cases.groupby("lead")
    for _, group in groups:
        values = np.array([[of_case(case, run) for run in RUNS] for _, case in group.iterrows()])
        means.append(mean_correlation(values))
        chances.append(np.apply_along_axis(p_of_mean, 0, fisher_z(values[:, 1]) - fisher_z(values[:, 0])))
    return groups.size().index.to_numpy(), groups.size().to_numpy(), np.stack(means, axis=1), np.array(chances)
