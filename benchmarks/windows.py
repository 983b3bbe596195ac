"""Time and peak memory for a window and for one ten times longer, each in a fresh process."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import take_turns, verdict

from chemda.case.kinds import kinds
from chemda.case.preparation import prepare
from chemda.studies.synthetic import wrf_weather

HOURS, SHAPE, LAYERS = (8, 80), (60, 60), 30
MOST_TIME, MOST_MEMORY = 13.0, 2.0  # times those of the short window
START = np.datetime64("2024-06-22T00:00", "s")
CASE = """
start = {start}Z
end = {end}Z
[model]
kind = "transport"
meteorology = "wrfout_*"
layers = {layers}
memory = "{memory}"
[species.BC]
lifetime = {lifetime}
deposition_velocity = "0.1 cm s-1"
[sources.land]
species = "BC"
file = "flux.nc"
variable = "flux"
interval = "6 h"
uncertainty = {{ factor = 3 }}
[observations.sites]
file = "sites.csv"
species = "BC"
error = {{ absolute = "0.1 ug m-3" }}
"""
LIFETIMES = {"linear": '"5 d"', "nonlinear": '{ value = "5 d", uncertainty = { factor = 2 } }'}
COLUMNS = ("preparing", "forward", "tangent", "adjoint", "memory")


def write_inputs(folder):
    """Hourly records in a file for every 12 hours, each with the same weather."""
    generator, times = np.random.default_rng(0), START + np.arange(12 * (HOURS[1] // 12 + 1)) * np.timedelta64(1, "h")
    weather = wrf_weather(times[:12], (36.5, -119.5), SHAPE, 18e3, LAYERS)
    for index, own in enumerate(times.reshape(-1, 12)):
        weather["Times"].values = np.char.replace(own.astype(str), "T", "_").astype("S19")
        weather.to_netcdf(folder / f"wrfout_{index:02d}")
    flux = (("lat", "lon"), 1e-12 * generator.lognormal(size=(41, 41)), {"units": "kg m-2 s-1"})
    places = {"lat": np.linspace(29, 44, 41), "lon": np.linspace(-129, -110, 41)}
    xr.Dataset({"flux": flux}, places).to_netcdf(folder / "flux.nc")
    places = zip(generator.uniform(33, 40, 35), generator.uniform(-123, -116, 35), strict=True)
    sites = [pd.DataFrame({"time": times[:-1], "end": times[1:], "lat": north, "lon": east}) for north, east in places]
    pd.concat(sites).assign(height=10, value=1.0, units="ug m-3").to_csv(folder / "sites.csv", index=False)


def peak_megabytes():
    """On Linux, `getrusage` would count what the parent held when it started this process."""
    if (status := Path("/proc/self/status")).exists() and "VmHWM:" in (text := status.read_text()):
        return int(text.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(case):
    """Seconds without compilation, and the process's peak in MB with it."""
    kinds()  # imports the models, which is no part of preparing a case
    start = time.perf_counter()
    model = prepare(case).inversion
    preparing, values = time.perf_counter() - start, model.problem.prior.median
    simulated, jacobian = model.forward.linearize(values)
    runs = {
        "forward": lambda: model.forward(values),
        "tangent": lambda: jacobian.apply(values),
        "adjoint": lambda: jacobian.transpose(np.ones(len(simulated))),
    }
    seconds = take_turns(runs, turns=1 if model.description["steps"] > 200 else 5)
    return {"preparing": preparing, **seconds, "memory": peak_megabytes(), "segments": model.description["segments"]}


def row(case, kind, hours, memory="1 GB"):
    end = START + np.timedelta64(hours, "h")
    case.write_text(CASE.format(start=START, end=end, layers=LAYERS, memory=memory, lifetime=LIFETIMES[kind]))
    found = json.loads(subprocess.check_output([sys.executable, __file__, case]))
    values = np.array([found[name] for name in COLUMNS])
    print(f"  {kind:10}{hours:4} h{memory:>8}{found['segments']:10}{''.join(f'{value:11.2f}' for value in values)}")
    return values


def compare(label, short, long):
    """The ratios of the three runs' time together, as an inversion needs them, and of the memory."""
    together = long[1:4].sum() / short[1:4].sum()
    print(f"  {label:>34}{''.join(f'{value:11.2f}' for value in long / short)}   runs together: {together:.1f}")
    return together, long[-1] / short[-1]


def main():
    print(f"Long windows on {SHAPE[0]} x {SHAPE[1]} x {LAYERS} cells with hourly meteorology, in s and peak MB")
    print(f"  {'budget':>24}{'segments':>10}{''.join(f'{name:>11}' for name in COLUMNS)}")
    with tempfile.TemporaryDirectory() as scratch:
        case = Path(scratch) / "case.toml"
        write_inputs(case.parent)
        linear = compare("ratio", *(row(case, "linear", hours) for hours in HOURS))
        whole, cut = (row(case, "nonlinear", HOURS[0], memory) for memory in ("1 GB", "120 MB"))
        long = row(case, "nonlinear", HOURS[1])
        # In segments, each derivative of a nonlinear model repeats the forward run, however long the window.
        memory = compare("ratio to the window in memory", whole, long)[1]
        nonlinear = compare("ratio to the window in segments", cut, long)
    met = max(linear[0], nonlinear[0]) <= MOST_TIME and max(linear[1], nonlinear[1], memory) < MOST_MEMORY
    print(f"  The target of {MOST_TIME:g} times the time and {MOST_MEMORY:g} times the memory is {verdict(met)}")
    print("  (for the nonlinear model's time, against the window in segments)")
    return bool(met)


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]))))
