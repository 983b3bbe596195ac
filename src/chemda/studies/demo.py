"""The demo is a twin experiment: true emissions are drawn from the prior, and the same model observes them."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda import progress
from chemda.api.cases import Result, run
from chemda.arrays import Floats
from chemda.assimilation.inverse_problem import InverseProblem
from chemda.case.preparation import prepare
from chemda.case.truth import score
from chemda.io import netcdf, results
from chemda.io.results import OUTPUTS
from chemda.studies.case_texts import CASE, case_text
from chemda.studies.inputs import coordinates, flight, site_means, write_table
from chemda.studies.synthetic import weather

TRUTH = "truth.nc"
INPUTS = (CASE, "meteorology.nc", "cities.nc", "aircraft.csv", "sites.csv", "withheld.csv", TRUTH)

_START = np.datetime64("2024-06-22T09:00", "s")
_HOURS = 18
_CITIES = ((-122.0, 37.3, 0.05), (-120.3, 36.4, 0.03), (-118.9, 34.9, 0.08))  # lon, lat, kg s-1
_SITES = (
    *((lon + east, lat + north) for lon, lat, _ in _CITIES for east, north in ((-0.1, 0.1), (0.1, -0.1), (0.35, -0.2))),
    *((-121.9, 38.0), (-121.0, 38.1), (-119.9, 37.75), (-121.6, 35.9), (-118.9, 36.75)),
)
_WITHHELD = ((-121.2, 37.5), (-119.8, 36.1), (-118.3, 34.6))
_WAYPOINTS = (  # lon, lat: downwind of the fires, and flown twice
    *((-121.7, 37.6), (-121.7, 38.5), (-120.7, 38.5), (-120.7, 37.6), (-119.6, 38.2), (-119.6, 37.3)),
    *((-118.6, 37.1), (-118.6, 36.3), (-121.2, 35.4), (-121.3, 36.4), (-121.7, 37.6)),
)
_RELATIVE_ERROR, _DETECTION_LIMIT = 0.1, 0.02  # µg m-3


def run_demo(folder: Path, force: bool, seed: int = 0) -> Result:
    results.claim(folder, INPUTS + OUTPUTS, force)
    write_inputs(folder, seed)
    result = run(folder / CASE)
    keys, sources = ("weight", "prior", "posterior", "error_reduction"), {}
    for name, truth in netcdf.load_dataset(folder / TRUTH).items():
        own = {key: result.dataset[f"{name}_{key}"].variable for key in keys}
        sources[str(name)] = xr.Dataset(own | {"truth": own["prior"].copy(data=truth.values)})
    result.summary["truth"] = score(sources)
    result.save(folder, force=force)
    return result


def write_inputs(folder: Path, seed: int = 0) -> None:
    generator = np.random.default_rng(seed)
    times = _START + np.arange(_HOURS + 1) * np.timedelta64(1, "h")
    meteorology = weather(times, np.linspace(39, 34, 21), np.linspace(-123, -117, 25))
    results.write_together(folder, {"meteorology.nc": meteorology.to_netcdf, "cities.nc": _cities().to_netcdf})
    results.write_text(folder / CASE, case_text("fires"))
    tables = {"aircraft": _flight(), "sites": site_means(_SITES, times), "withheld": site_means(_WITHHELD, times, "W")}
    model, truth = observe_truth(folder, tables, generator, _RELATIVE_ERROR, float_format="%.7g")

    sources = xr.Dataset(attrs={"title": "The synthetic truth", "format": results.FORMAT})
    for estimate in (source.estimate for source in model.layout.sources):
        values = estimate.given.copy(data=estimate.filled(truth[model.layout.columns[estimate.name]]))
        sources[estimate.name] = values.drop_vars([key for key in values.coords if key not in values.dims])
    results.write_together(folder, {TRUTH: sources.to_netcdf})


def observe_truth(
    folder: Path,
    tables: dict[str, pd.DataFrame],
    generator: np.random.Generator,
    relative_error: float,
    fires: float = 1.0,
    float_format: str | None = None,
) -> tuple[InverseProblem, Floats]:
    """Draw a truth from the prior of the folder's case, and write the tables with noisy observations of it.

    The true fires are `fires` times their draw. Return the problem and its true unknowns.
    """

    def write(name: str, values: Floats | float, errors: Floats | float) -> None:
        table = tables[name].assign(value=values, error=errors, units="ug m-3")
        write_table(folder / f"{name}.csv", table, float_format)

    for name in tables:  # the model needs the places before it can supply their values
        write(name, 0.0, 1.0)
    model = prepare(folder / CASE).inversion
    with progress.task("Observing the truth"):
        truth = model.problem.prior.values(generator.normal(size=model.problem.shape[1]))
        truth[model.layout.columns["fires"]] *= fires
        simulated = model.forward(truth)
    for name, rows in model.layout.rows.items():
        errors = np.hypot(relative_error * simulated[rows], _DETECTION_LIMIT)
        write(name, simulated[rows] + errors * generator.normal(size=len(errors)), errors)
    return model, truth


def _cities() -> xr.Dataset:
    lat, lon = np.linspace(34.025, 38.975, 100), np.linspace(-122.975, -117.025, 120)
    radius, emission = 18e3, np.zeros((len(lat), len(lon)))  # m
    for east, north, rate in _CITIES:
        distance = 111.2e3 * np.hypot(lat[:, None] - north, (lon - east) * np.cos(np.radians(north)))
        emission += rate / (np.pi * radius**2) * np.exp(-((distance / radius) ** 2)) * (distance < 2.2 * radius)
    variables = {"emission": (("lat", "lon"), emission, {"units": "kg m-2 s-1"})}
    return xr.Dataset(variables, coordinates(lat, lon), {"title": "Synthetic emissions of black carbon"})


def _flight() -> pd.DataFrame:
    minutes = np.arange(0, 480, 2)
    times = _START + np.timedelta64(9, "h") + minutes * np.timedelta64(1, "m")
    return flight(_WAYPOINTS + _WAYPOINTS[1:], minutes / minutes[-1], times, 800 + 500 * np.sin(minutes / 7))
