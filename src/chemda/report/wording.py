"""Put the numbers of a summary into phrases, which the terminal and the report share."""

import math
from collections.abc import Callable

from chemda.tables import Json

_MASSES = ((1e9, "Tg"), (1e6, "kt"), (1e3, "t"), (1.0, "kg"))
_DURATIONS = ((3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"))


def _unit_for(value: float, units: tuple[tuple[float, str], ...]) -> tuple[float, str]:
    """Return the size and name of the largest unit that the value reaches, or else of the smallest."""
    return next((unit for unit in units if value >= unit[0]), units[-1])


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    if value == 0 or not 1e-3 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def duration(seconds: float) -> str:
    size, units = _unit_for(seconds, _DURATIONS)
    return f"{number(seconds / size, 2)} {units}"


def scale_of(entry: Json) -> tuple[Callable[[float], str], str]:
    """Return a writer of a total's values and their units, with digits enough to tell its interval's ends apart."""
    total, units, size = entry["posterior_total"], entry["units"], 1.0
    if units == "kg":
        size, units = _unit_for(abs(total["median"]), _MASSES)
    width = total["interval_90"][1] - total["interval_90"][0]
    digits = min(max(3, math.ceil(math.log10(abs(total["median"]) / width)) + 2), 7) if width and total["median"] else 3
    return lambda value: number(value / size, digits), "" if units == "1" else units


def interval(entry: Json, key: str) -> str:
    """Write a total's median with its own interval."""
    write, _ = scale_of(entry)
    low, high = entry[key]["interval_90"]
    return write(entry[key]["median"]) + (f" ({write(low)} to {write(high)})" if high > low else "")


def _estimate(name: str, entry: Json, seconds: float | None = None) -> str:
    write, units = scale_of(entry)
    prior, posterior = entry["prior_total"], entry["posterior_total"]
    amount = f"{write(posterior['median'])} {units}".strip()
    if entry["distribution"] == "fixed":
        return f"{name}: {amount}, fixed."
    low, high = map(write, posterior["interval_90"])
    sentence = f"{name}: {amount} (median; 90% interval {low} to {high})"
    if seconds:
        sentence += f", or {number(posterior['median'] / seconds)} {entry['units']}/s on average"
    truth = f", and the truth is {write(entry['truth'])}" if "truth" in entry else ""
    return f"{sentence}. The prior's median was {write(prior['median'])} {units}".strip() + f"{truth}."


def _estimates(summary: Json) -> list[str]:
    """Tell each total. The analyses of format 1 gave them no intervals."""
    model, sentences = summary["model"], []
    duration = model["steps"] * model["time_step"] if "time_step" in model else None
    for group, label, seconds in (("sources", "Total of ", duration), ("parameters", "", None)):
        for name, entry in summary.get(group, {}).items():
            plain = f"{label}{name}: {number(entry['posterior'])} {entry['units']}."
            sentences.append(_estimate(label + name, entry, seconds) if "posterior_total" in entry else plain)
    return sentences


def answer(summary: Json) -> list[str]:
    """Tell the result in a few sentences."""
    kinds = {
        "inversion": _of_inversion,
        "twin": _of_twin,
        "sweep": _of_sweep,
        "reproduction": _of_reproduction,
        "analysis": _of_analysis,
        "statistics": lambda summary: list(summary["answer"]),
    }
    return kinds[kind_of(summary)](summary)


def kind_of(summary: Json) -> str:
    """Return the kind of report. An inversion that names its window is told like any other."""
    return "inversion" if "plans" in summary else summary.get("kind", "inversion")


def score(entry: Json, stage: str) -> str:
    """Write a twin's RMSE, with its interval."""
    bounds = entry[f"{stage}_interval_90"]
    return number(entry[stage]) + (f" ({number(bounds[0])} to {number(bounds[1])})" if bounds else "")


def _of_twin(summary: Json) -> list[str]:
    sentences = []
    for name, entry in summary["scores"].items():
        smoother = f"; smoother {score(entry, 'smoother')}" * (entry["smoother"] != entry["filter"])
        label = name + f" ({entry['units']})" * bool(entry["units"]) + ", DIVERGED" * entry["diverged"]
        spread = number(entry["filter_spread"])
        sentences.append(f"{label}: filter RMSE {score(entry, 'filter')}, spread {spread}{smoother}.")
    for name, entry in summary["parameters"].items():
        if not isinstance(entry["estimate"], list) and not isinstance(entry["truth"], list):
            found = f"{number(entry['estimate'], 4)} ± {number(entry['std'], 2)} {entry['units']}".strip()
            start, truth = entry["prior"], entry["truth"]
            sentences.append(f"{name}: {found} at the end, from {start:.4g}; the truth is {truth:.4g}.")
    first, last = summary["cycles"]["burn_in"] + 1, summary["cycles"]["done"]
    if last < first:
        return [*sentences, "The run stopped before the end of its burn-in, so it has no scores."]
    return [*sentences, f"Means over the synthetic cycles {first:,} to {last:,}, with 90% confidence intervals."]


def names_in(runs: list[Json], section: str) -> list[str]:
    """List the names that any run of a sweep has in one section of its summary."""
    return list(dict.fromkeys(name for run in runs for name in run.get(section, ())))


def _of_sweep(summary: Json) -> list[str]:
    keys, runs = summary["sweep"]["keys"], summary["sweep"]["runs"]
    sentences = [f"{len(runs):,} runs over {', '.join(keys)}."]
    groups: dict[str, list[Json]] = {}  # runs that differ only in their seeds
    for run in runs:
        unseeded = {key: value for key, value in run["settings"].items() if not key.endswith("seed")}
        groups.setdefault(settings(unseeded), []).append(run)
    sound = {label: group for label, group in groups.items() if all(run.get("converged") for run in group)}
    cycled = any(run.get("kind") == "analysis" for run in runs)
    stage, word = ("posterior", "analysis") if cycled else ("filter", "filter")
    for name in names_in(runs, "scores"):
        means = {
            label: sum(run["scores"][name][stage] for run in group) / len(group)
            for label, group in sound.items()
            if all(name in run["scores"] for run in group)
        }
        if means:
            best = min(means, key=means.__getitem__)
            which = f"The lowest {word} RMSE of {name}, with {best}," if best else f"The mean {word} RMSE of {name}"
            sentences.append(f"{which} is {number(means[best])}.")
    for name in names_in(runs, "sources"):
        entries = [run["sources"][name] for run in runs if name in run.get("sources", ())]
        (write, units), medians = scale_of(entries[0]), [entry["posterior_total"]["median"] for entry in entries]
        span = f"{write(min(medians))} to {write(max(medians))} {units}".strip()
        sentences.append(f"Total of {name}: medians from {span}.")
    return sentences


def settings(values: Json) -> str:
    """List settings as key = value. A table that was swept whole already names its keys."""
    return ", ".join(str(value) if " = " in str(value) else f"{key} = {value}" for key, value in values.items())


def _of_reproduction(summary: Json) -> list[str]:
    claims = summary["claims"]
    failed = [f"Does not hold: {claim['claim']} Found: {claim['measured']}" for claim in claims if not claim["holds"]]
    return [f"{len(claims) - len(failed)} of {len(claims)} claims hold in these synthetic experiments.", *failed]


def _of_inversion(summary: Json) -> list[str]:
    sentences = _estimates(summary)
    for name, group in summary["observations"].items():
        if group["use"] == "plan":
            sentences.append(_plan(name, group["used"], summary["plans"][name]))
        elif group["used"]:
            before, after = group["prior"], group["posterior"]
            purpose = ", not assimilated" * (group["use"] == "validate")
            misfit = f"RMSE {number(before['rmse'])} before and {number(after['rmse'])} {group['units']}".strip()
            correlation = "" if after["r"] is None else f", with r = {after['r']:.2f}"
            sentences.append(f"Fit to {name} ({group['used']:,} values{purpose}): {misfit} after{correlation}.")
            if "withheld" in group and group["use"] == "assimilate":
                sentences[-1] += f" In cross-validation it is {number(group['withheld']['rmse'])}."
    sentences += [_sensitivity(entry) for entry in summary.get("sensitivities", {}).values()]
    if summary["chi2"] is not None:
        dofs = f"The observations give {number(summary['dofs'])} degrees of freedom, and "
        sentences.append(f"{'' if summary['dofs'] is None else dofs}χ² is {summary['chi2']:.2f}.")
    seen, everything = (summary.get("truth", {}).get(key, {}) for key in ("observable", "all"))
    if everything.get("prior") and not seen["prior"]:
        change = 1 - everything["posterior"] / everything["prior"]
        sentences.append(f"Against the synthetic truth the error fell by {change:.0%}; no unknown is well observed.")
    elif everything.get("prior"):
        sentences.append(
            f"Against the synthetic truth, made by the same model, the error of the {seen['unknowns']} "
            f"observable unknowns ({seen['share_of_emission']:.0%} of the emission) "
            f"fell by {1 - seen['posterior'] / seen['prior']:.0%}, "
            f"and that of all {everything['unknowns']} by {1 - everything['posterior'] / everything['prior']:.0%}."
        )
    return sentences


def estimated(summary: Json) -> Json:
    """Return the sources that have an uncertainty."""
    return {name: entry for name, entry in summary.get("sources", {}).items() if entry.get("distribution") != "fixed"}


def _of_analysis(summary: Json) -> list[str]:
    stages = {"free": "without assimilation", "prior": "in the background", "posterior": "in the analysis"}

    def listed(errors: Json, units: str) -> str:
        parts = [f"{number(errors[stage])} {words}" for stage, words in stages.items() if stage in errors]
        return f"RMSE {', '.join(parts)}{f' ({units})' * bool(units)}."

    sentences = _estimates(summary | {"sources": estimated(summary)})
    for name, group in sorted(summary["observations"].items(), key=lambda item: item[1]["use"] != "validate"):
        if group["used"]:
            purpose = ", not assimilated" * (group["use"] == "validate")
            errors = {stage: group[stage]["rmse"] for stage in stages if stage in group}
            sentences.append(f"Fit to {name} ({group['used']:,} used{purpose}): {listed(errors, group['units'])}")
    for name, entry in summary.get("scores", {}).items():
        sentences.append(f"{name} against the synthetic truth: {listed(entry, entry['units'])}")
    sentences += [f"Wrote {name}, for your model to start from." for name in summary.get("files", ())[:3]]
    chi2 = "" if summary["chi2"] is None else f", with a χ² of {summary['chi2']:.2f}"
    cycles = f"{summary['cycles']:,} cycle{'s' * (summary['cycles'] > 1)}"
    return [*sentences, f"{cycles} of {summary['method']['kind']}{chi2}."]


def receptor(entry: Json) -> str:
    """Say what a sensitivity is of."""
    part = "the mean" if entry["row"] is None else f"row {entry['row']}"
    subject = "the observations' cost" if entry["of"] == "cost" else f"{part} of {entry['of']}"
    return f"{subject} at the {entry['at']}"


def _sensitivity(entry: Json) -> str:
    value = f"{number(entry['value'])} {entry['units']}".removesuffix(" 1")
    changes = [f"{number(share)}% for {name}" for name, share in entry["sources"].items() if share is not None]
    response = f" For 1% more emission it changes by {', '.join(changes)}." * bool(changes)
    subject = receptor(entry)
    return f"{subject[0].upper()}{subject[1:]} is {value}.{response}"


def _plan(name: str, count: int, plan: Json) -> str:
    cuts = [
        f"{total} by {1 - entry['std_with'] / entry['std_without']:.0%}"
        for total, entry in plan["totals"].items()
        if entry["std_without"]
    ]
    effect = f", and narrow the total of {', '.join(cuts)}" * bool(cuts)
    return f"The plan {name} ({count:,} values) would add {number(plan['dofs_gained'])} degrees of freedom{effect}."


def rejected(group: Json) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in group["rejected"].items()) or "none"


def model(description: Json) -> str:
    return description.get("text") or f"{description['kind']}, with {description['cells']:,} values"  # as in format 1
