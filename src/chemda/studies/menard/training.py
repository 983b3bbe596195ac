"""Sect. 3 estimates error statistics, from weather that the experiments never meet."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.kinds.coupled import errors, output
from chemda.covariance.balance import Pair
from chemda.io.statistics import Statistics
from chemda.models.coupled.core import Core
from chemda.models.coupled.programs import Fields
from chemda.statistics import background
from chemda.statistics.background import BackgroundStatistics
from chemda.statistics.hollingsworth import along_track
from chemda.studies.menard.design import FIRST_GUESS, TRACERS, Twin, TwinRun
from chemda.tables import Json

_WINDOW = 10.0  # degrees of latitude over which samples are pooled
_BALANCED = (*errors.METEOROLOGY, "O3")
# Eq. 7, without the velocity potential as a source.
_AMONG_WINDS = [(name, "streamfunction") for name in _BALANCED[1:4]]
_OZONE = "O3", "temperature"
# Each file of statistics: the further pairs of its balance, and those of them that are fitted to the whole source.
_VARIANTS: dict[str, tuple[list[Pair], list[Pair]]] = {
    "univariate": ([], []),
    "full": ([_OZONE], [_OZONE]),
    "unbalanced": ([_OZONE], []),
    "streamfunction": ([_OZONE, ("O3", "streamfunction")], []),
}


def _stacked(records: list[Fields], name: str) -> Floats:
    return np.stack([record[name].reshape(-1, *record[name].shape[-2:]) for record in records])


def _estimate(samples: dict[str, Floats], core: Core, balance: Json) -> BackgroundStatistics:
    pressures = {name: None if name == "surface_pressure" else core.pressure for name in samples}
    units = {name: errors.units_of(name) for name in samples}
    options: Json = {"truncation": core.truncation, "window": _WINDOW, **balance}
    return background.estimate(samples, core.lat, core.lon, pressures, units, **options)


def _member(twin: Twin, member: int) -> tuple[TwinRun, list[Fields]]:
    """Run an assimilation with its own noise and first error. Return it, and its backgrounds after the burn-in."""
    experiment = twin.prepare(("nadir", *TRACERS), FIRST_GUESS, {"twin.member": member, "method.inner_iterations": 30})
    backgrounds: list[Fields] = []
    run = TwinRun.of(experiment, watch=lambda carried: backgrounds.append(experiment.fields(carried, "prior")))
    return run, backgrounds[twin.size.burn_in :]


def _hollingsworth(outcomes: list[TwinRun]) -> xr.Dataset:
    """Estimate errors along the limb sounder's track, with the members as one long record."""
    found = []
    for name in TRACERS:
        tables = [outcome.table(name) for outcome in outcomes]
        table = {key: np.concatenate([one[key] for one in tables]) for key in tables[0]}
        seconds = (table["time"] - table["time"].min()) / np.timedelta64(1, "s")
        seconds += 2 * seconds.max() * np.repeat(np.arange(len(tables)), len(tables[0]["time"]))
        pressures, rows = np.unique(table["pressure"])[::-1], []
        for pressure in pressures:
            own = {key: values[table["pressure"] == pressure] for key, values in (table | {"time": seconds}).items()}
            fit = along_track(own["value"] - own["background"], own["time"], own["lat"], own["lon"])
            true = [(own[key] - own["truth"]).std() for key in ("value", "background")]
            rows.append([[fit.observation_std, fit.background_std], true])
        found.append(rows)
    coordinates = {
        "tracer": list(TRACERS),
        "limb_pressure": pressures,
        "origin": ["estimated", "true"],
        "error": ["observation", "background"],
    }
    return xr.DataArray(found, coordinates, list(coordinates), attrs={"units": "ppb"}).to_dataset(name="std")


def _with_sizes(quick: BackgroundStatistics, sizes: xr.DataArray, core: Core) -> BackgroundStatistics:
    """Follow Table 1: correlations from the changes in a free run, and variances that depend on height alone."""
    variables = {}
    for name, variable in quick.variables.items():
        known = sizes.sel(tracer=name).dropna("limb_pressure")
        std = np.interp(-np.log(core.pressure), -np.log(known["limb_pressure"].values), known.values)
        variables[name] = replace(variable, total=replace(variable.total, std=np.outer(std, np.ones(len(core.lat)))))
    return replace(quick, variables=variables)


def train(twin: Twin) -> xr.Dataset:
    """Write each file of statistics, and return what Figs. 3 and 5 show."""
    outcomes, members = zip(*(_member(twin, member) for member in range(twin.size.members)), strict=True)
    nature = outcomes[0].experiment.nature
    assert nature.truth
    core, samples = nature.physics.core, {}
    for name in _BALANCED:
        samples[name] = background.ensemble(np.stack([_stacked(records, name) for records in members], axis=1))
    estimates = {}
    for name, (pairs, full) in _VARIANTS.items():
        estimates[name] = _estimate(samples, core, {"balanced": _BALANCED, "pairs": _AMONG_WINDS + pairs, "full": full})

    free = [output.shown(nature.truth.runner, nature.truth.at(edge)) for edge in range(4 * twin.size.free_days + 1)]
    changes = {name: background.quick(_stacked(free, name)) for name in ("temperature", *TRACERS)}
    found, temperature = _hollingsworth(list(outcomes)), changes.pop("temperature")
    sizes = found["std"].sel(origin="estimated", error="background")
    estimates["tracers"] = _with_sizes(_estimate(changes, core, {}), sizes, core)

    products = (changes["O3"], temperature), (changes["O3"], changes["O3"]), (temperature, temperature)
    across, first, second = (np.mean(one * other, axis=(0, 3)) for one, other in products)
    correlation, plain = across / np.sqrt(first * second), estimates["univariate"]
    ratio = correlation * plain.variables["O3"].total.std / plain.variables["temperature"].total.std  # Eq. 18
    assert plain.balance
    balance = plain.balance.with_operator(*_OZONE, ratio.T[:, :, None] * np.eye(core.layers))
    estimates["quick"] = replace(plain, balance=balance)
    for name, estimate in estimates.items():
        twin.save(f"{name}.nc", Statistics(estimate))

    ozone = {name: estimates[name].variables["O3"] for name in list(_VARIANTS)[1:]}
    explained = [1 - ((one.unbalanced or one.total).std / one.total.std) ** 2 for one in ozone.values()]
    found = found.merge(output.coordinates(core).drop_vars("lon")).assign_coords(balance=list(ozone))
    found["correlation"] = ("layer", "lat"), correlation
    return found.assign(explained=(("balance", "layer", "lat"), np.array(explained)))
