"""`chemda stats split`: the increments of unobserved variables, from a file of the observed ones'."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from chemda.case.stored_statistics.covariance import covariance_of
from chemda.commands.stats.outcome import StatsResult
from chemda.commands.stats.records import chosen_variables, load
from chemda.covariance.splitting import split
from chemda.errors import InputError, located
from chemda.io.samples import field_names
from chemda.io.statistics import Statistics, dataset_of, described, put_places, put_pressure, read_statistics
from chemda.notes import Notes

_MOST_LEFT = 0.01  # of the given increments' size
_LARGEST = 5.0  # background standard deviations


def split_increments(statistics: Path, paths: Sequence[Path], asked: Sequence[str], notes: Notes) -> StatsResult:
    """Infer the increments of unobserved variables from those of the observed.

    Unobserved variables keep the levels of their statistics.
    """
    background = read_statistics(statistics).background
    if background is None or background.balance is None:
        raise InputError(f"{statistics} holds no balance, so no variable depends on another; make it with --balance")
    balanced = list(background.balance.levels)
    if not (asked := asked or [name for name in field_names(paths) if name in balanced]):
        raise InputError(
            f"the increments hold none of {', '.join(balanced)}; name them, as in --variable {balanced[0]}=NAME"
        )
    given = {name: load(paths, theirs, notes) for name, theirs in chosen_variables(paths, asked).items()}
    first, others = next(iter(given.values())), [name for name in balanced if name not in given]
    if first.lat.ndim == 2:
        raise InputError(
            "the increments are on a map projection; regrid them to one-dimensional latitudes and longitudes"
        )
    if not others:
        raise InputError("every balanced variable has an increment already; name the observed ones with --variable")
    for name, fields in given.items():
        if not fields.like(first, levels=False) or not fields.records["time"].equals(first.records["time"]):
            raise InputError(f"'{name}' has another grid or other times than the first variable; make them agree")
        if not np.isfinite(fields.values).all():
            raise InputError(f"'{name}' has missing values; fill them with zeros")
    variables = given | {name: background.variables[name] for name in others}
    pressures = {name: each.pressure for name, each in variables.items()}
    units = {name: each.units for name, each in variables.items()}
    with located(statistics):
        covariance = covariance_of(background, pressures, first.lat, first.lon, notes, units=units)
    records = zip(*(each.values.astype(float) for each in given.values()), strict=True)
    found = [split(covariance, dict(zip(given, record, strict=True))) for record in records]

    dataset, rows = dataset_of(Statistics()), []
    put_places(dataset, first.lat, first.lon)
    if first.records["time"].notna().all():
        dataset.coords["time"] = "record", first.records["time"].to_numpy(), {"standard_name": "time"}
    for name, std in covariance.fields(np.sqrt(covariance.variances)).items():
        values, scale = np.array([each[name] for each in found]), np.where(std > 0, std, np.inf)
        if name in given:
            left, whole = (np.linalg.norm(each / scale) for each in (given[name].values - values, given[name].values))
            if left > _MOST_LEFT * whole:
                notes.warn(
                    f"These statistics cannot give {left / whole:.0%} of the increment of '{name}', which is ignored."
                )
            values = given[name].values.astype(float)
        elif (size := np.sqrt(np.mean((values / scale) ** 2))) > _LARGEST:
            notes.warn(
                f"'{name}' changes by {size:.3g} times its standard deviation. Were the increments made with another B?"
            )
        put_pressure(dataset, name, pressures[name])
        origin = "given" if name in given else "inferred"
        attributes = described(f"{origin} increment of {name}", units[name])
        dataset[f"{name}_increment"] = ("record", f"{name}_level", "lat", "lon"), values, attributes
        sizes = {"rms": np.sqrt(np.mean(values**2)), "largest": np.abs(values).max()}
        rows.append({"variable": name, "origin": origin, "units": units[name], **sizes})
    answer = []
    for row in rows[len(given) :]:
        rms = f"{row['rms']:.3g} {row['units']}".strip()
        answer.append(f"{row['variable']}: the inferred increment has a root mean square of {rms}.")
    caution = "This equals a joint analysis if the given increments came from these statistics, and not from 4D-Var."
    return StatsResult(dataset, answer, caution, list(pressures), {"Increments": rows})
