"""Each function runs the cases of one of Sects. 4-8 for one seed, and gives their errors against the truth."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chemda.case.kinds.coupled import output
from chemda.io.statistics import Statistics
from chemda.statistics.bias import regress
from chemda.studies.menard.design import FIRST_GUESS, METEOROLOGY, PREDICTORS, TRACERS, Twin, TwinRun, from_file
from chemda.tables import Json

_WEATHER = from_file("univariate.nc", *METEOROLOGY)
_WITH_OZONE = from_file("univariate.nc", *METEOROLOGY, "O3")
_TRUE_BIAS = {"constant": ["0.3 K", "-0.4 K", "0.5 K", "0.8 K", "-0.6 K"], "scan_angle^2": "-0.2 K"}
_PASSIVE_LEVELS = ["100 hPa", "60 hPa", "30 hPa", "15 hPa"]  # 4D-Var takes tracers below 10 hPa (Sects. 2.4 and 8)
_MECHANISM = {"mechanism": "stratosphere", "rtol": 0.01}


def _errors(runs: dict[str, TwinRun], stage: str) -> xr.Dataset:
    dataset = output.coordinates(next(iter(runs.values())).experiment.nature.physics.core).drop_vars("lon")
    words = f"mean square of {stage} minus truth, in the variable's units squared"
    squares = np.array([one.squares(stage) for one in runs.values()])
    dataset["squares"] = ("run", "variable", "layer", "lat"), squares, {"long_name": words}
    for key in ("iterations", "converged"):
        dataset[key] = "run", [np.mean([cycle.numbers[key] for cycle in one.cycles]) for one in runs.values()]
    return dataset.assign_coords(run=list(runs), variable=list(output.SCORED))


def radiances(twin: Twin) -> xr.Dataset:
    """Run Sects. 4 and 5, where the stratospheric channels are biased, and so is the model's upper stratosphere."""

    def run(limb: bool, **nadir: object) -> TwinRun:
        changes = {"twin.model_bias": "-6 K", "observations.nadir": {"true_bias": _TRUE_BIAS, **nadir}}
        return TwinRun.of(twin.prepare(("nadir", *("limb",) * limb), _WEATHER, changes))

    runs, corrections = {"limb": run(True, use="validate"), "neither": run(False, use="validate")}, {}
    for name, source in {"anchor run": "limb", "model alone": "neither"}.items():
        table = runs[source].table("nadir")
        bias = replace(regress(table["value"] - table["background"], table, PREDICTORS, "channel"), units="K")
        corrections[name] = bias(table)
        if source == "limb":
            anchored = {"statistics": twin.save(f"bias-{twin.seed}.nc", Statistics(biases={"nadir": bias}))}
    runs |= {"nadir": run(False, bias=anchored), "both": run(True, bias=anchored)}
    for name, limb in {"variational with limb": True, "variational alone": False}.items():
        runs[name] = run(limb, bias={"predictors": PREDICTORS, "by": "channel", "std": "0.2 K"})
        corrections[name] = runs[name].table("nadir")["correction"]
    channels = np.unique(table["channel"])
    # Over thousands of values the noise averages out, and leaves the bias that was put in.
    left = [
        [np.mean((table["value"] - table["truth"] - one)[table["channel"] == each]) for each in channels]
        for one in corrections.values()
    ]
    dataset = _errors(runs, "prior").assign_coords(correction=list(corrections), channel=channels)
    return dataset.assign(bias_left=(("correction", "channel"), np.array(left), {"units": "K"}))


def heating(twin: Twin) -> xr.Dataset:
    """Run Sect. 6, where the truth has the full mechanism, and its ozone heats the air."""
    size = twin.size
    forecasts = {"length": f"{size.forecast_days} d", "every": f"{6 * size.cycles // size.forecasts} h"}
    models: dict[str, Json] = {
        "climatological": {"model.ozone_heating": "climatological"},
        "linear": {},
        "full": {"chemistry": _MECHANISM},
    }
    runs, skill, shared = {}, [], {"twin.chemistry": _MECHANISM, "forecasts": forecasts}
    for name, changes in models.items():
        experiment = twin.prepare(("limb", "O3"), _WITH_OZONE, changes | shared)
        runs[name] = TwinRun.of(experiment)
        assert experiment.forecaster
        skill.append(experiment.forecaster.described(runs[name].carried["forecasts"]))
    kept = ["temperature_anomaly_correlation", "temperature_forecast_rmse"]
    return _errors(runs, "prior").merge(xr.concat([one[kept] for one in skill], "run"))


def balance(twin: Twin) -> xr.Dataset:
    """Run Sect. 7, on nadir radiances and limb ozone. Every run makes one minimisation, so they differ in B alone."""
    runs = {}
    for name in ("univariate", "quick", "linoz", "full", "unbalanced", "streamfunction"):
        errors = _WITH_OZONE if name == "linoz" else from_file(f"{name}.nc", *METEOROLOGY, "O3")
        method = {"coupling": "strong"} | ({"ozone_balance": "linoz"} if name == "linoz" else {})
        runs[name] = TwinRun.of(twin.prepare(("nadir", "O3"), errors, {"method": method}))
    return _errors(runs, "prior")


def winds(twin: Twin) -> xr.Dataset:
    """Run Sect. 8. All runs of 4D-Var go on from one of FGAT, in which the tracers have left the winds alone."""
    size, estimated = twin.size, from_file("tracers.nc", *TRACERS)
    start = TwinRun.of(twin.prepare(("nadir", *TRACERS), _WEATHER | estimated, {})).carried
    method = {"kind": "4dvar", "coupling": "strong", "outer_iterations": 1, "inner_iterations": 20}
    choices = {"none": {}, **{name: {name: estimated[name]} for name in TRACERS}, "three": estimated}
    runs = {}
    for name, errors in (choices | {"three, first guess": {name: FIRST_GUESS[name] for name in TRACERS}}).items():
        changes = {"method": method, "twin.burn_in": size.cycles}
        changes |= {f"observations.{tracer}.pressures": _PASSIVE_LEVELS for tracer in errors}
        experiment = twin.prepare(("nadir", *errors), _WEATHER | errors, changes, size.cycles + size.cycles_of_4dvar)
        runs[name] = TwinRun.of(experiment, start, size.cycles)
    return _errors(runs, "posterior")


SECTIONS = {"radiances": radiances, "heating": heating, "balance": balance, "winds": winds}
