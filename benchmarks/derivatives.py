"""The cost of the whole model's tangent and adjoint, beside its forward run."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import take_turns, verdict

from chemda.case.preparation import prepare
from chemda.studies.synthetic import weather

TARGET = 3.0
HOURS = 12
CASE = """
start = 2024-06-22T12:00:00Z
end = 2024-06-23T00:00:00Z
[model]
kind = "transport"
meteorology = "weather.nc"
resolution = "0.16 deg"
layers = 42
[species.BC]
lifetime = {lifetime}
deposition_velocity = "0.1 cm s-1"
background = "0.02 ug kg-1"
[sources.land]
species = "BC"
file = "flux.nc"
variable = "flux"
interval = "1 h"
uncertainty = {{ factor = 3, length = "36 km", time = "4 h" }}
[observations.sites]
file = "sites.csv"
species = "BC"
error = {{ absolute = "0.1 ug m-3" }}
"""
LIFETIMES = {"emissions": '"5 d"', "emissions and lifetime": '{ value = "5 d", uncertainty = { factor = 2 } }'}


def write_inputs(folder):
    generator = np.random.default_rng(0)
    times = np.datetime64("2024-06-22T12:00", "s") + np.arange(HOURS + 1) * np.timedelta64(1, "h")
    lat, lon = np.linspace(30, 42.8, 41), np.linspace(-126, -113.2, 41)
    weather(times, lat, lon, (1000, 950, 900, 850, 700, 500, 400, 300, 200, 100)).to_netcdf(folder / "weather.nc")
    flux = (("lat", "lon"), 1e-12 * generator.lognormal(size=(41, 41)), {"units": "kg m-2 s-1"})
    xr.Dataset({"flux": flux}, {"lat": lat, "lon": lon}).to_netcdf(folder / "flux.nc")
    places = zip(generator.uniform(31, 42, 35), generator.uniform(-125, -114, 35), strict=True)
    sites = [pd.DataFrame({"time": times[:-1], "end": times[1:], "lat": north, "lon": east}) for north, east in places]
    pd.concat(sites).assign(height=10, value=1.0, units="ug m-3").to_csv(folder / "sites.csv", index=False)


def measure(case):
    """Nanoseconds per cell and step."""
    model = prepare(case).inversion
    values, generator = model.problem.prior.median, np.random.default_rng(0)
    simulated, jacobian = model.forward.linearize(values)
    direction, weights = values * generator.normal(size=len(values)), generator.normal(size=len(simulated))
    runs = {
        "forward": lambda: model.forward(values),
        "tangent": lambda: jacobian.apply(direction),
        "adjoint": lambda: jacobian.transpose(weights),
    }
    size = model.description["cells"] * model.description["steps"]
    return {name: seconds / size * 1e9 for name, seconds in take_turns(runs).items()}


def main():
    print("The whole model on 80 x 80 x 42 cells in float64, with 35 sites, in ns/cell/step")
    print(f"  {'unknowns':24}{'forward':>9}{'tangent':>9}{'adjoint':>9}{'(tangent + adjoint) / forward':>32}")
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        case = Path(scratch) / "case.toml"
        write_inputs(case.parent)
        for unknowns, lifetime in LIFETIMES.items():
            case.write_text(CASE.format(lifetime=lifetime))
            cost = measure(case)
            ratios.append((cost["tangent"] + cost["adjoint"]) / cost["forward"])
            print(f"  {unknowns:24}{''.join(f'{value:9.1f}' for value in cost.values())}{ratios[-1]:32.2f}")
    print(f"  The target of at most {TARGET:g} is {verdict(max(ratios) <= TARGET)}")
    return max(ratios) <= TARGET
