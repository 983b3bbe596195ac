"""`chemda stats nmc`, `quick` and `ensemble`: background errors from a model's output."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.commands.stats.outcome import Row, StatsResult, rows_of, span
from chemda.covariance.balance import Pair
from chemda.covariance.spectral_transform import area_weights, finest_truncation, is_global
from chemda.errors import InputError, located, suggest
from chemda.io.amounts import units_factor
from chemda.io.samples import Fields
from chemda.io.statistics import DiagnosedErrors, Statistics, dataset_of, read_statistics
from chemda.notes import Notes
from chemda.statistics.background import BackgroundStatistics, VariableErrors, estimate

_FEWEST_SAMPLES, _FEW_SAMPLES = 3, 20
_CAUTIONS = {
    "nmc": "Differences between forecasts say little where nothing is observed, and their variances need scaling.",
    "quick": "Changes in a free run show its tendencies, not its errors. Use the correlations, and other variances.",
    "ensemble": "The statistics are as good as the ensemble's spread, which is usually too small.",
}


@dataclass(frozen=True)
class Choices:
    balance: Sequence[str] = ()  # variables, in order
    skip: Sequence[str] = ()  # pairs, as 'target:source'
    full: Sequence[str] = ()
    truncation: int | None = None
    window: float = 0.0  # degrees of latitude
    ridge: float | None = None
    scale: float = 1.0
    variances: Path | None = None


def background_statistics(
    method: str, variables: dict[str, str], samples_of: Callable[[str], Fields], choices: Choices, notes: Notes
) -> StatsResult:
    """Estimate background error statistics from samples.

    `samples_of` gives the errors of a variable, by the files' name for it.
    """
    pairs, full = _pairs(choices, list(variables))
    as_chosen = partial(
        estimate, pairs=pairs, full=full, truncation=choices.truncation, window=choices.window, ridge=choices.ridge
    )
    sizes = _diagnosed(choices.variances, list(variables))
    parts: list[BackgroundStatistics] = []
    counts, shares, first = {}, {}, None
    # Only variables that are balanced together need to be in memory together.
    alone = [[name] for name in variables if name not in choices.balance]
    batches = [list(choices.balance), *alone] if choices.balance else alone
    with progress.task("Estimating the statistics", len(batches)) as advance:
        for batch in batches:
            fields = {}
            for name in batch:
                with located(f"'{name}'"):
                    fields[name] = own = samples_of(variables[name])
                    first = first or replace(own, values=np.zeros(0))
                    _require_usable(name, own, first, fields[batch[0]], choices, notes)
                    fields[name].values[...] *= choices.scale * _rescaling(name, own, sizes.get(name), notes)
                counts[name], shares[name] = len(own.records), own.ground_share
            samples = {name: each.values for name, each in fields.items()}
            pressures = {name: each.pressure for name, each in fields.items()}
            units = {name: each.units for name, each in fields.items()}
            balanced = batch if len(batch) > 1 else ()
            parts.append(as_chosen(samples, own.lat, own.lon, pressures, units, balanced=balanced))
            advance(batch[0])
    found = {name: replace(one, ground_share=shares[name]) for part in parts for name, one in part.variables.items()}
    found = dict(sorted(found.items()))
    background = replace(parts[0], variables=found)
    answer = [_sentence(name, variable, counts[name], background, notes) for name, variable in found.items()]
    tables = {name: _rows(variable, background.lat) for name, variable in found.items()}
    return StatsResult(dataset_of(Statistics(background)), answer, _CAUTIONS[method], list(found), tables)


def _pairs(choices: Choices, names: list[str]) -> tuple[list[Pair], list[Pair]]:
    order = list(choices.balance)
    for name in order:
        if name not in names:
            raise InputError(f"--balance: '{name}' is not among the variables. {suggest(name, names)}")
    if len(order) == 1 or len(set(order)) < len(order):
        raise InputError("--balance: name two or more different variables, in order, as in psi,T,O3")
    every = {f"{target}:{source}": (target, source) for index, target in enumerate(order) for source in order[:index]}
    for option, entries in (("--skip", choices.skip), ("--full", choices.full)):
        for entry in entries:
            if entry not in every:
                raise InputError(
                    f"{option}: '{entry}' is no variable of --balance with an earlier one. {suggest(entry, every)}"
                )
    return [pair for key, pair in every.items() if key not in choices.skip], [every[key] for key in choices.full]


def _diagnosed(path: Path | None, names: list[str]) -> dict[str, DiagnosedErrors]:
    if path is None:
        return {}
    errors = read_statistics(path).errors
    if not set(errors) & set(names):
        raise InputError(
            f"--variances: {path} has errors for {', '.join(errors) or 'no set'}, and none is a variable's name. "
            "Give a variable its set's name, as in --variable SET=NAME_IN_THE_FILES."
        )
    return errors


def _rescaling(name: str, fields: Fields, errors: DiagnosedErrors | None, notes: Notes) -> Floats | float:
    """Return the factors that give each level the background variance from departures (Ménard et al. 2019, Table 1)."""
    if errors is None:
        return 1.0
    known = np.isfinite(errors.background_std)
    if errors.by == "channel" or not known.any() or (errors.by and fields.pressure is None):
        raise InputError("--variances: the file has no background errors on levels like this variable's")
    wanted = errors.background_std[known] * units_factor(errors.units, fields.units, notes, name)
    if errors.by and fields.pressure is not None:
        wanted = np.interp(-np.log(fields.pressure), -np.log(errors.levels[known]), wanted)
    variances = np.ma.masked_invalid(fields.values).var(axis=0, ddof=1).mean(axis=-1)
    own = np.sqrt(np.ma.filled(np.ma.average(variances, axis=1, weights=area_weights(fields.lat)), 0.0))
    return (wanted / np.where(own > 0, own, np.inf))[:, None, None]


def _require_usable(name: str, fields: Fields, first: Fields, mate: Fields, choices: Choices, notes: Notes) -> None:
    count, lat, lon = len(fields.records), fields.lat, fields.lon
    if count < _FEWEST_SAMPLES:
        raise InputError(f"the files give {count} samples, and at least {_FEWEST_SAMPLES} are needed; give more times")
    if not fields.like(first, levels=False):
        raise InputError("it has another grid than the first variable; regrid it, or treat it in a run of its own")
    if not fields.records[["time", "member"]].equals(mate.records[["time", "member"]]):
        raise InputError(
            "its times or members are not those of the variables that it is balanced with; make them agree"
        )
    if len(lat) * lon.shape[-1] < 2:
        raise InputError("it has one column only, so no horizontal correlation; give a larger domain")
    if choices.truncation and not is_global(lat, lon):
        raise InputError("--truncation needs a global grid; remove the option")
    if choices.truncation and choices.truncation > (most := finest_truncation(lat, lon)):
        raise InputError(f"--truncation: this grid allows at most {most}")
    if lat.ndim == 2:
        notes.assume("The grid is a map projection, so each level has one set of statistics for the whole domain.")
    if not is_global(lat, lon):
        notes.warn("The grid is not global, so there are no spectra. A case takes one Gaussian length for all levels.")
    if count < _FEW_SAMPLES:
        remedy = "Give more, or smooth with --window." if lat.ndim == 1 and not choices.window else "Give more."
        notes.warn(f"There are only {count} samples, so the statistics are noisy. {remedy}")
    if not fields.units:
        notes.warn(f"'{name}' has no units attribute, so its statistics have none either.")
    if (missing := float(np.isnan(fields.values).mean())) == 1:
        raise InputError("all its values are missing; check the files")
    if missing:
        effect = " Its lengths come out too short near the gaps." * is_global(lat, lon)
        notes.warn(f"{missing:.1%} of the values of '{name}' are missing.{effect}")


def _profile(std: Floats, lat: Floats) -> Floats:
    return np.sqrt(std**2 @ area_weights(lat))


def _shares(variable: VariableErrors, lat: Floats) -> Floats:
    total, rest = (_profile((each or variable.total).std, lat) for each in (variable.total, variable.unbalanced))
    return 1 - (rest / np.where(total > 0, total, np.nan)) ** 2


def _rows(variable: VariableErrors, lat: Floats) -> list[Row]:
    columns: dict[str, Floats] = {} if variable.pressure is None else {"pressure_hpa": variable.pressure / 100}
    columns |= {"std": _profile(variable.total.std, lat), "length_km": variable.total.lengths / 1e3}
    if variable.unbalanced:
        columns["balanced_share"] = _shares(variable, lat)
    return rows_of(columns)


def _sentence(name: str, variable: VariableErrors, count: int, background: BackgroundStatistics, notes: Notes) -> str:
    std, moments = _profile(variable.total.std, background.lat), variable.total
    if steady := np.sum(std == 0):
        notes.warn(f"'{name}' does not vary on {steady} of its {len(std)} levels, so no analysis can change those.")
    if not std.any():
        return f"{name} does not vary in the {count:,} samples."
    if moments.captured < 0.9:
        notes.warn(
            f"The truncation holds {moments.captured:.0%} of the variance of '{name}', so its lengths are too long."
        )
    size = f"{span(std[std > 0])} {variable.units}".strip()
    lengths = span(moments.lengths[std > 0] / 1e3, ",.0f")
    sentence = f"{name}, from {count:,} samples: standard deviation {size}, correlation length {lengths} km."
    if variable.unbalanced:
        shares = np.round(_shares(variable, background.lat), 2) + 0.0
        sentence += f" Balance explains {span(shares, '.0%')} of its variance."
    return sentence
