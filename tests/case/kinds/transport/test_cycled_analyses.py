"""Cycled analyses with the transport model, against the Kalman formula and analytic solutions."""

import json

import numpy as np
import pytest
import xarray as xr
from builders import METRES_PER_DEGREE, hours, kalman, simulate, steady_weather, write_flux, write_transport_case

import chemda
from chemda.assimilation.cycling import Cycling
from chemda.assimilation.model import Ending
from chemda.case.preparation import prepare
from chemda.io.retrievals import stored
from chemda.studies.singh.instruments import survey
from chemda.studies.synthetic import in_wrf_layout
from chemda.studies.synthetic import weather as synthetic_weather

pytestmark = pytest.mark.usefixtures("quick_compilation")

STILL = 'layers = 2\nhorizontal_diffusivity = "0 m2 s-1"\nvertical_diffusivity = "0 m2 s-1"\ntime_step = "30 min"'
SITES = '[observations.sites]\nfile = "sites.csv"\nspecies = "CO"\nerror = { absolute = "2 ppb" }\n'


def sites(at, value, lon=0.625, lat=0.125):
    return {"time": hours(at), "lat": lat, "lon": lon, "height": 0, "value": value, "units": "ppb"}


def carbon_monoxide(uncertainty='std = "10 ppb"', more=""):
    return f'[species.CO]\nbackground = "100 ppb"\nuncertainty = {{ {uncertainty} }}\n{more}\n'


@pytest.fixture(scope="module")
def cycled(tmp_path_factory):
    """Three windows in still air. The times 2 h and 4 h lie on their borders."""
    folder = tmp_path_factory.mktemp("cycled")
    observed = sites([1, 2, 2.2, 4, 5.5, 6], [110.0, 95, 120, 104, 90, 300], [0.625, 0.875, 0.625, 1.375, 0.875, 0.125])
    method = '[method]\nkind = "3dvar"\nwindow = "2 h"\ntolerance = 1e-16'
    tables = carbon_monoxide('std = "10 ppb", length = "40 km"') + SITES + "background_check = 5\n" + method
    case = write_transport_case(folder, tables, model=STILL, sites=observed)
    return case, observed, chemda.run(case, folder / "out")


def test_cycles_equal_repeated_kalman_analyses_and_use_each_observation_once(cycled):
    _, observed, result = cycled
    lon = result.dataset["lon"].values
    covariance = 100 * np.exp(-((np.subtract.outer(lon, lon) * METRES_PER_DEGREE / 4e4) ** 2))
    state, backgrounds = np.full(len(lon), 100.0), []
    for rows in ([0, 1], [2, 3], [4]):
        matrix = np.isclose(np.array(observed["lon"])[rows, None], lon) * 1.0
        backgrounds += list(matrix @ state)
        state, _, _ = kalman(matrix, state, covariance, np.array(observed["value"])[rows], np.full(len(rows), 2.0))
    np.testing.assert_allclose(result.dataset["CO_final"][0].sel(lat=0.125), state, rtol=1e-5)
    np.testing.assert_allclose(result.dataset["sites_simulated_prior"], backgrounds, rtol=1e-5)
    np.testing.assert_allclose(result.dataset["CO_final"][1], 100)
    np.testing.assert_allclose(result.dataset["sites_simulated_free"], 100)
    assert result.dataset["sites_observed_cycle"].values.tolist() == [0, 0, 1, 1, 2]
    assert result.summary["observations"]["sites"]["rejected"] == {"background check": 1}


def test_each_cycle_is_saved_and_a_stopped_run_resumes_to_the_same_answer(cycled, monkeypatch):
    case, _, whole = cycled
    out, step, taken = case.parent / "stopped", Cycling.step, []

    def counted(self, index, *arguments):
        taken.append(index)
        if taken == [0, 1]:
            raise KeyboardInterrupt
        return step(self, index, *arguments)

    monkeypatch.setattr(Cycling, "step", counted)
    with pytest.raises(KeyboardInterrupt):
        chemda.run(case, out)
    with pytest.raises(chemda.InputError, match=r"unfinished run.*--resume"):
        chemda.run(case, out)
    table = (case.parent / "sites.csv").read_text()
    (case.parent / "sites.csv").write_text(table.replace("110", "111"))
    with pytest.raises(chemda.InputError, match=r"sites\.csv has changed"):
        chemda.run(case, out, resume=True)
    (case.parent / "sites.csv").write_text(table)
    resumed = chemda.run(case, out, resume=True)
    assert taken == [0, 1, 1, 2]
    xr.testing.assert_identical(resumed.dataset, whole.dataset)
    assert json.loads((out / "summary.json").read_text())["kind"] == "analysis"
    with xr.open_dataset(out / "cycles" / "00001.nc") as first:
        assert first["analysis_time"] == hours(1)
        assert first["CO_prior"].max() == pytest.approx(100) and first["CO_posterior"].max() > 105


def test_fgat_takes_the_departure_at_its_time_and_the_increment_at_the_centre(tmp_path):
    tables = carbon_monoxide(more='lifetime = "10 h"') + SITES + '[method]\nkind = "fgat"'
    result = chemda.run(write_transport_case(tmp_path, tables, model=STILL, sites=sites(5, 70.0))).dataset
    increment = (70 - 100 * np.exp(-0.5)) * 100 / 104
    assert result["sites_simulated_prior"].item() == pytest.approx(100 * np.exp(-0.5))
    assert result["CO_final"].max() == pytest.approx((100 * np.exp(-0.3) + increment) * np.exp(-0.3))


def test_4dvar_puts_a_single_observation_upwind_by_the_factor_that_its_logarithm_needs(tmp_path):
    single = f'species = "CO"\nlat = 0.125\nlon = 1.375\npressure = "990 hPa"\ntime = {hours(6)}Z'
    tables = carbon_monoxide('factor = 1.5, length = "100 km", pressures = ["1000 hPa", "600 hPa"], depth = "30 km"')
    tables += f'[single_observation]\n{single}\ndeparture = "50 ppb"\nerror = "0.5 ppb"\n[method]\nsolver = "exact"'
    weather = steady_weather(eastward=0.75 * METRES_PER_DEGREE / 21600)
    case = write_transport_case(tmp_path, tables, weather, STILL)
    result = chemda.run(case).dataset
    peak = result["CO_posterior"][0].sel(lat=0.125)
    assert peak.idxmax().item() == 0.625
    assert result["single_simulated_posterior"].item() == pytest.approx(150, abs=0.02)
    assert peak.max() == pytest.approx(150, rel=0.02)
    assert np.log(peak.sel(lon=1.125) / 100) == pytest.approx(np.log(1.5) * np.exp(-((55.6 / 100) ** 2)), rel=0.06)
    np.testing.assert_allclose(result["CO_posterior"][1], 100)
    assert result["CO_std"][0].min() < 0.3 * result["CO_prior_std"][0].min()


EMITTING = (
    carbon_monoxide('relative = 0.05, length = "60 km"')
    + '[sources.city]\nspecies = "CO"\nfile = "flux.nc"\nvariable = "flux"\n'
    + 'uncertainty = { relative = 0.4, length = "3000 km" }\n'
)


@pytest.fixture(scope="module")
def emitting(tmp_path_factory):
    """Results by method for a linear model in a wind, with a source that the observations show to be too weak."""
    folder = tmp_path_factory.mktemp("emitting")
    write_flux(folder / "flux.nc", 1e-9)
    observed = sites(np.repeat([1, 3, 4.5, 6], 2), np.repeat([112.0, 135, 150, 160], 2), [1.125, 1.625] * 4)

    def run(method):
        tables = f'{EMITTING}{SITES}[method]\nwindow = "3 h"\n{method}'
        return chemda.run(write_transport_case(folder, tables, steady_weather(eastward=2.0), STILL, sites=observed))

    return run


def test_smoother_and_filter_agree_on_a_linear_model_and_approach_4dvar(emitting):
    variational = emitting('solver = "lbfgs"\ntolerance = 1e-10')
    smoother = emitting('kind = "ienks"\nmembers = 150')
    local = emitting('kind = "letkf"\nmembers = 150\nlocalisation = "1e8 km"')
    assert smoother.dataset["iterations"].values.tolist() == [1, 1]
    for name in ("CO_final", "city_posterior", "sites_simulated_posterior", "cost_posterior"):
        np.testing.assert_allclose(local.dataset[name], smoother.dataset[name], rtol=1e-6)
    # Only the first cycle has the same prior, and 150 members sample it with an error near 10%.
    total = variational.summary["sources"]["city"]["prior"]
    changes = [one.dataset["city_total"][0].item() - total for one in (variational, smoother)]
    assert abs(changes[0]) > 0.1 * total
    assert changes[1] == pytest.approx(changes[0], rel=0.15)
    assert 0 < smoother.summary["sources"]["city"]["std"] < 0.1 * total


def test_a_filter_changes_the_species_that_react_with_an_uncertain_one(tmp_path):
    (tmp_path / "decay.eqn").write_text("#DEFVAR\nCO = IGNORE; CO2 = IGNORE;\n#EQUATIONS\nCO = CO2 : 1e-4;")
    tables = '[chemistry]\nmechanism = "decay.eqn"\n' + carbon_monoxide() + SITES.replace("CO", "CO2")
    tables += '[method]\nkind = "letkf"\nmembers = 5\nlocalisation = "10 km"'
    result = chemda.run(write_transport_case(tmp_path, tables, None, STILL, 1, sites=sites(1, 40.0))).dataset
    here, formed = result.sel(lat=0.125, lon=0.625).isel(layer=0), 1 - np.exp(-0.36)
    variance = (here["CO_prior_std"].item() * formed / (1 - formed)) ** 2
    assert here["CO2_final"].item() == pytest.approx(40 - (40 - 100 * formed) * 4 / (variance + 4), rel=1e-3)


def test_a_hybrid_twin_comes_closer_to_its_truth(tmp_path):
    lon, lat, at = (one.ravel() for one in np.meshgrid([0.3, 0.9, 1.5], [-0.3, 0.3], [1, 3, 5]))
    method = 'kind = "3dvar"\nwindow = "2 h"\nhybrid = 0.5\nmembers = 6\nlocalisation = "60 km"\n'
    method += 'localisation_depth = "10 km"\ninflation = 1.05\nadditive_inflation = 0.1'
    tables = (
        carbon_monoxide('relative = 0.2, length = "80 km", depth = "20 km"') + SITES + f"[twin]\n[method]\n{method}"
    )
    case = write_transport_case(tmp_path, tables, model=STILL, sites=sites(at, 0.0, lon, lat))
    scores = chemda.run(case, tmp_path / "out").summary["scores"]["CO"]
    assert scores["posterior"] < 0.6 * scores["free"]
    assert scores["spread"] < 15


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (carbon_monoxide() + '[method]\nwindow = "4 h"', "no whole number of windows"),
        (EMITTING + '[method]\nkind = "3dvar"', "cannot estimate 'city'"),
        (carbon_monoxide() + '[method]\nkind = "letkf"', "localisation is missing"),
        (carbon_monoxide('std = "1 ppb", pressures = ["5 hPa", "1 hPa"]'), "no layer has its mean pressure"),
        (carbon_monoxide('std = "1 ppb", correlation = { C0 = 0.5 }'), "'C0' is no other species"),
        (carbon_monoxide("std = 1"), "needs units"),
        (carbon_monoxide() + "[diagnostics]\ncross_validation = 2", "that takes an inversion"),
        ('[species.CO]\n[method]\nkind = "3dvar"', "nothing has an uncertainty"),
        (EMITTING.replace("0.4,", "0.4, non_negative = true,"), 'non_negative.*"lbfgs"'),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(tmp_path, tables, message):
    write_flux(tmp_path / "flux.nc", 1e-9)
    with pytest.raises(chemda.InputError, match=message):
        chemda.run(write_transport_case(tmp_path, tables, model=STILL), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_windows_of_profiles_simulate_what_one_run_through_all_of_them_does(tmp_path):
    generator = np.random.default_rng(0)
    profiles = survey(hours(0), 1, generator).isel(observation=slice(0, 400, 30))
    for axis, (low, high) in {"lat": (-0.4, 0.4), "lon": (0.1, 1.9)}.items():
        profiles[axis] = "observation", generator.uniform(low, high, 14)
    stored.write(profiles, tmp_path / "profiles.nc")
    tables = '[observations.tes]\nfile = "profiles.nc"\nspecies = "O3"\n'
    tables += '[species.O3]\nbackground = "60 ppb"\nlifetime = "9 h"\n'
    weather = steady_weather(eastward=3.0)
    whole = simulate(write_transport_case(tmp_path, tables, weather, STILL))
    tables += 'uncertainty = { factor = 1.3 }\n[method]\nkind = "fgat"\nwindow = "1 h"'
    result = chemda.run(write_transport_case(tmp_path, tables, weather, STILL)).dataset
    assert len(set(result["tes_modes_observed_cycle"].values)) >= 4
    for name, values in whole.items():
        np.testing.assert_allclose(result[f"{name}_simulated_free"], values, rtol=1e-10, atol=1e-10)


def test_the_last_field_starts_another_case_unchanged(cycled, tmp_path):
    case, _, first = cycled
    tables = carbon_monoxide(more=f'initial = {{ file = "{case.parent}/out/result.nc", variable = "CO_final" }}')
    second = chemda.run(write_transport_case(tmp_path, tables, model=STILL)).dataset
    np.testing.assert_allclose(second["CO_prior"], first.dataset["CO_final"], rtol=1e-8)


def test_a_field_on_a_projected_grid_starts_a_case_on_the_same_grid_alone(tmp_path):
    def setting(more="", centre=(37.0, -120.0)):
        regular = synthetic_weather(hours([0, 6]), np.linspace(34, 40, 13), np.linspace(-124, -116, 13))
        lambert = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -100.0}
        files = in_wrf_layout(regular, lambert, centre, (4, 5), 30e3, 8)
        case = write_transport_case(tmp_path, carbon_monoxide(more=more), files, "layers = 3")
        return prepare(case).model

    first, field = setting(), np.random.default_rng(0).uniform(1e-7, 2e-7, (3, 4, 5))
    carried = {"analysis/CO": np.pad(field, ((0, 1), (1, 1), (1, 1)))}
    first.describe(Ending(np.zeros(0), carried, {}, xr.Dataset()))[0].to_netcdf(tmp_path / "last.nc")
    initial = 'initial = { file = "last.nc", variable = "CO_final" }'
    np.testing.assert_allclose(setting(initial).initial(np.zeros(0))["CO"][:-1, 1:-1, 1:-1], field)
    with pytest.raises(chemda.InputError, match="not this case's"):
        setting(initial, (37.1, -120.0))
