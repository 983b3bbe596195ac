"""Sect. 2.3 runs L95-GRS without assimilation."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from chemda.chemistry.grs import Hour
from chemda.models.interface import State, integrate
from chemda.models.low_order.lorenz import DAYS_PER_UNIT, Lorenz95Chemistry
from chemda.report.drawing import OBSERVED, POSTERIOR, log_axis, panels
from chemda.report.twins import field, labelled
from chemda.studies.findings import Findings
from chemda.studies.sweeping import run
from chemda.trees import Numeric

VARIABLES = ("wind", "ROC", "NO", "NO2", "O3", "SGN")
_ROC, _NOX, _SCAVENGING = 0.0235, 0.27, 0.02
_PARAMETERS = {"forcing": 8, "alpha": 1, "beta": 1, "scavenging": _SCAVENGING}


def _free_run(days: int, interval: int = 1, **model: object) -> xr.Dataset:
    """Return the truth of a twin without observations, every `interval` hours, with its time in days."""
    twin = {"cycles": 24 * days // interval, "interval": f"{interval} h", "trajectory": True, "seed": 1}
    result = run(model={"kind": "l95-grs", **model}, twin=twin, method={"members": 2})
    states = xr.Dataset({name: result[f"{name}_truth"] for name in VARIABLES})
    return states.assign_coords(time=("time", states["time"].values * DAYS_PER_UNIT, {"long_name": "days"}))


def _at_one_point(states: xr.Dataset) -> Figure:
    figure, axes = panels(len(VARIABLES), 1.9, 2, sharex=True)
    for panel, name in zip(axes, VARIABLES, strict=True):
        panel.plot(states["time"], states[name].isel(point=0), color=POSTERIOR, lw=1)
        panel.set_title(labelled(name, states[name]))
    for panel in axes[-2:]:
        panel.set_xlabel("Days")
    return figure


def _memory(values: xr.DataArray) -> int:
    """Return the hours after which the autocorrelation first falls below 1/e."""
    anomalies = values - values.mean()
    return next(lag for lag in range(1, 500) if (anomalies * anomalies.shift(time=lag)).mean() < anomalies.var() / np.e)


def daily_cycles(findings: Findings, full: bool) -> None:
    slow, fast = _free_run(100), _free_run(100, alpha=20)
    shown = {"reference": slow.sel(time=slice(0, 20)), "fast": fast.sel(time=slice(0, 10))}
    findings.data |= shown
    findings.figure("1", _at_one_point(shown["reference"]), "A free run of L95-GRS at one grid point.")
    findings.figure("4", _at_one_point(shown["fast"]), "The same with winds 20 times as quick to change (α = 20).")
    midnight = slow.isel(time=slice(None, None, 24)).median()
    findings.claim(
        "At midnight NO is gone (its median is under 0.01 ppb), while ozone stays above half of its overall median.",
        "Only NO reaches zero at night (Sect. 2.3).",
        f"Medians at midnight: NO {midnight['NO']:.1g} ppb, ozone {midnight['O3']:.1f} ppb; "
        f"at all hours, ozone {slow['O3'].median():.1f} ppb.",
        midnight["NO"] < 0.01 and midnight["O3"] > slow["O3"].median() / 2,
    )
    memory = [_memory(states[name]) for states in (slow, fast) for name in ("wind", "O3")]
    findings.claim(
        "With α = 20 the wind changes more than twice as fast as ozone; in the reference run it does not.",
        "The winds fluctuate at a higher rate than the concentrations (Fig. 4).",
        "Hours until the autocorrelation is 1/e: wind {} and ozone {} at α = 1; {} and {} at α = 20.".format(*memory),
        2 * memory[2] < memory[3] and 2 * memory[0] >= memory[1],
    )
    complete = _free_run(100, steady_radicals=False)
    changes = ((complete - slow) ** 2).mean() ** 0.5 / slow.mean()
    change = max(float(changes[name]) for name in VARIABLES[1:])
    findings.claim(
        "The steady state of the radical pool changes no species by more than 1% of its mean.",
        "Little to no impact (Sect. 2.1).",
        f"The largest root-mean-square change over 100 days is {change:.2%}.",
        change < 0.01,
    )


def _climates(roc: np.ndarray, nox: np.ndarray, days: int) -> dict[str, np.ndarray]:
    """Return each species' mean after five lifetimes of spin-up, for these multiples of the reference emissions."""
    model, spin_up = Lorenz95Chemistry(Hour()), 24 * 250
    wind = 2 + np.random.default_rng(1).normal(size=40)

    def add(state: State, means: State, level: jax.Array) -> tuple[State, State]:
        counted = level > spin_up
        return state, {name: mean + counted * state[name].mean() / (24 * days) for name, mean in means.items()}

    def climate(roc: jax.Array, nox: jax.Array) -> State:
        sources: dict[str, Numeric] = {"ROC": roc, "NO": 0.0, "NO2": nox, "O3": nox, "SGN": 0.0}
        first = {name: jnp.full(40, source / _SCAVENGING, float) for name, source in sources.items()}
        parameters = _PARAMETERS | {"roc_emission": roc, "nox_emission": nox}
        means = {name: jnp.zeros(()) for name in first}
        return integrate(model, {"wind": jnp.asarray(wind)} | first, parameters, spin_up + 24 * days, add, means)[1]

    means = jax.jit(jax.vmap(climate))(_ROC * roc.ravel(), _NOX * nox.ravel())
    return {name: np.reshape(values, roc.shape) for name, values in means.items()}


def regimes(findings: Findings, full: bool) -> None:
    step = 0.5 if full else 1.0
    multiples = {"roc": 2 ** np.arange(-3, 4.1, step), "nox": 2 ** np.arange(-7, 2.1, step)}
    means = _climates(*np.meshgrid(multiples["roc"], multiples["nox"], indexing="ij"), 500 if full else 100)
    climate = xr.Dataset({name: (("roc", "nox"), values, {"units": "ppb"}) for name, values in means.items()})
    for name, values in multiples.items():
        climate[name] = name, values, {"long_name": "emission over the reference"}
    findings.data["regimes"] = climate
    nox = climate["NO"] + climate["NO2"]
    figure, (panel,) = panels(1, 6.0)
    log_axis(panel, "xy")
    panel.set(xlabel="Mean ROC (ppb)", ylabel="Mean NO + NO2 (ppb)", title="Mean ozone (ppb)")
    panel.set(xlim=(climate["ROC"].min(), climate["ROC"].max()), ylim=(0.01, 50))
    levels = [1, 2, 5, 10, 20, 30, 50, 100, 200]
    panel.clabel(panel.contour(climate["ROC"], nox, climate["O3"], levels, colors=POSTERIOR), fmt="%g")
    panel.plot(climate["ROC"].sel(roc=1, nox=1), nox.sel(roc=1, nox=1), "o", color=OBSERVED)
    panel.set_xticks([0.2, 0.5, 1, 2, 5, 10])
    findings.figure("2", figure, "Ozone isopleths over many emissions. The dot is the reference case.")

    def on_halving(nox: float) -> tuple[float, float]:
        ozone = climate["O3"]
        base = ozone.sel(roc=1, nox=nox)
        return float(ozone.sel(roc=1, nox=nox / 2) / base - 1), float(ozone.sel(roc=0.5, nox=nox) / base - 1)

    (urban_nox, urban_roc), (remote_nox, remote_roc) = on_halving(1), on_halving(2**-6)
    findings.claim(
        "There are two ozone regimes. In the reference case less NOx gives more ozone, and less ROC gives less. With "
        "1/64 of its NOx, less NOx gives less ozone, and ROC matters under half as much.",
        "A ROC-limited regime, which holds the reference case, and a NOx-limited one (Fig. 2).",
        f"Halving NOx or ROC changes ozone by {urban_nox:+.0%} or {urban_roc:+.0%} in the first, and by "
        f"{remote_nox:+.0%} or {remote_roc:+.0%} in the second.",
        urban_nox > 0 > urban_roc and remote_nox < 0 and abs(remote_roc) < abs(remote_nox) / 2,
    )


def continent_and_ocean(findings: Findings, full: bool) -> None:
    land = np.arange(40) < 20
    emissions = {"roc_emission": (_ROC * land).tolist(), "nox_emission": (_NOX * land).tolist()}
    states = _free_run(2000 if full else 500, 3, **emissions)
    findings.data["ocean"] = shown = states.sel(time=slice(0, 40))
    figure, axes = panels(len(VARIABLES), 2.5, 2, sharex=True, sharey=True)
    for panel, name in zip(axes, VARIABLES, strict=True):
        field(panel, shown[name], labelled(name, shown[name]), name == "wind", "Days" * (name in VARIABLES[-2:]))
        panel.axhline(19.5, color="white", ls=":", lw=1)
    axes[2].set_ylabel("Grid point")
    findings.figure("3", figure, "A continent (points 0 to 19) emits, and an ocean (20 to 39) does not.")
    continent, ocean = (float(states["O3"].isel(point=where).mean()) for where in (land, ~land))
    findings.claim(
        "Ozone is higher over the ocean than over the continent.",
        "Higher above the ocean, in the absence of NO emissions (Sect. 2.3).",
        f"{ocean:.1f} ppb over the ocean, and {continent:.1f} ppb over the continent.",
        ocean > continent,
    )
