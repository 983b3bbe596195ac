"""One analysis of the fields of a user's own model, and the copies that hold it."""

import hashlib
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from builders import START, hours, kalman, write_table

import chemda
from chemda.case.preparation import prepare
from chemda.methods.cycling.localisation import gaspari_cohn
from chemda.studies.examples import write_example

pytestmark = pytest.mark.usefixtures("quick_compilation")

LAT, LON, LEVELS = np.array([60.0, 30, 0, -30, -60]), np.arange(0, 360, 45.0), np.array([200.0, 500, 900])
SONDES = '[observations.sondes]\nfile = "sondes.csv"\nspecies = "O3"\nerror = { absolute = "3 ppb" }\n'


def write_fields(path, ozone, **encoding):
    """Top first, north first and longitude before latitude. Carbon monoxide is a mass fraction."""
    coordinates = {"time": hours([0, 12]), "plev": ("plev", LEVELS, {"units": "hPa"}), "lon": LON, "lat": LAT}
    values, axes = np.stack([ozone, ozone + 7]).swapaxes(2, 3), ("time", "plev", "lon", "lat")
    fields = {"o3": (axes, values, {"units": "ppb"}), "co": (axes, 0 * values + 1e-7, {"units": "kg kg-1"})}
    dataset = xr.Dataset(fields | {"count": 17}, coordinates, {"history": "made up"})
    path.parent.mkdir(exist_ok=True)
    dataset.to_netcdf(path, encoding={"o3": encoding})


def write_case(folder, model, tables, start=START, **sondes):
    write_table(folder / "sondes.csv", **({"time": start, "units": "ppb"} | sondes))
    hour = np.timedelta64(1, "h")
    header = f'start = {start - hour}Z\nend = {start + hour}Z\n[model]\nkind = "fields"\n'
    (folder / "case.toml").write_text(f"{header}{model}\n{tables}")
    return folder / "case.toml"


def changed_variables(original, copy):
    """It also requires that nothing else about the two files differs."""
    with netCDF4.Dataset(original) as old, netCDF4.Dataset(copy) as new:
        assert (old.data_model, str(old.__dict__), str(old.dimensions)) == (
            new.data_model,
            str(new.__dict__),
            str(new.dimensions),
        )
        assert [str(one) for one in old.variables.values()] == [str(one) for one in new.variables.values()]
        return [
            name for name in old.variables if np.asarray(old[name][:]).tobytes() != np.asarray(new[name][:]).tobytes()
        ]


def test_one_observation_spreads_by_level_and_species_as_the_case_says(tmp_path):
    write_fields(tmp_path / "state.nc", np.full((3, 5, 8), 50.0))
    before = hashlib.sha256((tmp_path / "state.nc").read_bytes()).digest()
    tables = '[species.O3]\nuncertainty = { std = "4 ppb", correlation = { CO = -0.5 }, '
    tables += 'pressures = ["1000 hPa", "400 hPa"] }\n'
    tables += f"[species.CO]\nuncertainty = {{ relative = 0.1 }}\n{SONDES}"
    case = write_case(tmp_path, 'background = "state.nc"', tables, lat=30, lon=-45, pressure=900, value=60.0)
    result = chemda.run(case, tmp_path / "out")
    assert result.summary["files"] == ["analysis/state.nc"]
    assert hashlib.sha256((tmp_path / "state.nc").read_bytes()).digest() == before
    assert changed_variables(tmp_path / "state.nc", tmp_path / "out/analysis/state.nc") == ["o3", "co"]
    change = xr.load_dataset(tmp_path / "out/analysis/state.nc") - xr.load_dataset(tmp_path / "state.nc")
    here = change.isel(time=0).sel(plev=900, lat=30, lon=315)
    assert here["o3"] == pytest.approx(10 * 16 / 25)
    assert here["co"] == pytest.approx(-0.5 * 1e-8 * 4 * 10 / 25)
    assert np.abs(change["o3"]).sum() == pytest.approx(6.4)
    assert chemda.check(case)["adjoint_error"] < 1e-12


@pytest.fixture
def members(tmp_path):
    fields = 50 + 5 * np.random.default_rng(0).normal(size=(6, 3, 5, 8))
    for index, field in enumerate(fields):
        write_fields(tmp_path / f"member{index}" / "state.nc", field)
    return fields


def analysed_members(folder):
    copies = [xr.load_dataset(folder / f"out/analysis/member{index}/state.nc") for index in range(6)]
    return np.array([copy["o3"][0].transpose("plev", "lat", "lon") for copy in copies])


def test_the_letkf_equals_the_kalman_analysis_of_each_column_with_tapered_precision(tmp_path, members):
    places = {"lat": np.array([30, 0]), "lon": np.array([0, 315]), "pressure": 900, "value": np.array([60.0, 44])}
    method = '[method]\nlocalisation = "3000 km"\ninflation = 1.1'
    chemda.run(
        write_case(tmp_path, 'ensemble = "member*/state.nc"', f"[species.O3]\n{SONDES}{method}", **places),
        tmp_path / "out",
    )
    found, seen = analysed_members(tmp_path), np.column_stack([members[:, 2, 1, 0], members[:, 2, 2, 7]])

    def position(lat, lon):
        lat, lon = np.radians(lat), np.radians(lon)
        return 6.371e6 * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon], -1)

    for row, column in [(1, 0), (2, 0), (3, 7), (4, 3)]:
        distances = np.linalg.norm(position(places["lat"], places["lon"]) - position(LAT[row], LON[column]), axis=1)
        joint, error = (
            np.column_stack([members[:, :, row, column], seen]),
            3 / np.sqrt(gaspari_cohn(distances, 3e6) + 1e-30),
        )
        mean, covariance, _ = kalman(np.eye(5)[3:], joint.mean(axis=0), 1.21 * np.cov(joint.T), places["value"], error)
        np.testing.assert_allclose(found[:, :, row, column].mean(axis=0), mean[:3], rtol=1e-9)
        np.testing.assert_allclose(np.cov(found[:, :, row, column].T), covariance[:3, :3], atol=1e-7)


def test_vertical_localisation_spares_distant_layers(tmp_path, members):
    method = '[method]\nlocalisation = "3000 km"\nlocalisation_depth = "1.5 km"'
    sondes = {"lat": 30, "lon": 0, "pressure": 900, "value": 70.0}
    chemda.run(
        write_case(tmp_path, 'ensemble = "member*/state.nc"', f"[species.O3]\n{SONDES}{method}", **sondes),
        tmp_path / "out",
    )
    change, variance = (analysed_members(tmp_path) - members)[:, :, 1, 0], members[:, 2, 1, 0].var(ddof=1)
    assert change[:, 2].mean() == pytest.approx((70 - members[:, 2, 1, 0].mean()) * variance / (variance + 9))
    assert np.abs(change[:, 1]).max() > 1e-3 and np.abs(change[:, 0]).max() < 1e-12


def test_a_hybrid_takes_its_share_of_the_variance_from_the_members(tmp_path, members):
    write_fields(tmp_path / "state.nc", np.full((3, 5, 8), 50.0))
    tables = (
        f'[species.O3]\nuncertainty = {{ std = "4 ppb" }}\n{SONDES}[method]\nhybrid = 0.25\nlocalisation = "2000 km"'
    )
    model = 'background = "state.nc"\nensemble = "member*/state.nc"'
    result = chemda.run(write_case(tmp_path, model, tables, lat=30, lon=0, pressure=900, value=60.0), tmp_path / "out")
    covariances = 0.25 * np.cov(members[:, :, 1, 0].T)[2] + [0, 0, 0.75 * 16]
    expected = 50 + 10 * covariances / (covariances[2] + 9)
    np.testing.assert_allclose(result.dataset["O3_posterior"].sel(lat=30, lon=0)[::-1], expected)
    np.testing.assert_allclose(analysed_members(tmp_path).mean(axis=0)[:, 1, 0], expected)


def test_the_background_cannot_be_a_member_too(tmp_path, members):
    model = 'background = "member0/state.nc"\nensemble = "member*/state.nc"'
    with pytest.raises(chemda.InputError, match="is the background too"):
        chemda.run(write_case(tmp_path, model, "[species.O3]\n[method]\nhybrid = 0.5"))


def test_an_analysis_that_can_change_nothing_says_why(tmp_path):
    write_fields(tmp_path / "state.nc", np.zeros((3, 5, 8)))
    tables = f"[species.O3]\nuncertainty = {{ factor = 2 }}\n[species.CO]\n{SONDES.replace('O3', 'CO')}"
    case = write_case(tmp_path, 'background = "state.nc"', tables, lat=30, lon=0, pressure=900, value=60.0)
    notes = prepare(case).notes
    assert "O3 starts with no uncertainty" in " ".join(notes.warnings)
    assert "'sondes' cannot change the fields, as CO has no uncertainty" in " ".join(notes.warnings)


def test_packed_values_are_written_packed_or_refused(tmp_path):
    write_fields(tmp_path / "state.nc", np.full((3, 5, 8), 50.0), dtype="int16", scale_factor=0.002, _FillValue=-32767)
    tables = f'[species.O3]\nuncertainty = {{ std = "4 ppb" }}\n{SONDES}'
    place = {"lat": 30, "lon": 0, "pressure": 900}
    chemda.run(write_case(tmp_path, 'background = "state.nc"', tables, value=60.0, **place), tmp_path / "out")
    assert xr.load_dataset(tmp_path / "out/analysis/state.nc")["o3"][0].max() == pytest.approx(56.4, abs=0.002)
    with pytest.raises(chemda.InputError, match="packed integers"):
        chemda.run(write_case(tmp_path, 'background = "state.nc"', tables, value=90.0, **place), tmp_path / "over")
    assert not list((tmp_path / "over/analysis").iterdir())


def test_a_real_geos_chem_file_is_analysed_on_its_hybrid_levels(tmp_path, samples):
    original, edges = (next((samples / "models").glob(f"GEOSChem.{kind}*")) for kind in ("SpeciesConc", "StateMet"))
    methane, faces = (
        xr.load_dataset(original)["SpeciesConcVV_CH4"][0, :, 20, 10],
        xr.load_dataset(edges)["Met_PEDGE"][0, :, 20, 10],
    )
    place = {
        "lat": methane["lat"].item(),
        "lon": methane["lon"].item(),
        "pressure": (faces[15].item() + faces[16].item()) / 2,
    }
    tables = '[species.CH4]\nuncertainty = { std = "20 ppb", length = "100 km" }\n'
    tables += SONDES.replace("O3", "CH4").replace("3 ppb", "20 ppb")
    options = {"start": np.datetime64("2018-05-05T00:00:00"), "value": methane[15].item() * 1e9 + 40, **place}
    with pytest.raises(chemda.InputError, match=r"surface pressure.*model.meteorology"):
        chemda.run(write_case(tmp_path, f'background = "{original}"', tables, **options))
    model = f'background = "{original}"\nmeteorology = "{edges}"'
    result = chemda.run(write_case(tmp_path, model, tables, **options), tmp_path / "out")
    assert result.dataset["sondes_simulated_prior"].item() == pytest.approx(methane[15].item() * 1e9, abs=0.01)
    copy = tmp_path / "out/analysis" / original.name
    assert changed_variables(original, copy) == ["SpeciesConcVV_CH4"]
    assert (xr.load_dataset(copy)["SpeciesConcVV_CH4"][0, 15, 20, 10] - methane[15]) * 1e9 == pytest.approx(20, abs=0.1)


def test_a_real_wrf_file_with_added_ozone_is_analysed_on_its_projection(tmp_path, samples):
    original = tmp_path / "wrfinput_d01"
    original.write_bytes(next((samples / "models").glob("WRFOUT*")).read_bytes())
    with netCDF4.Dataset(original, "r+") as root:
        ozone = root.createVariable("o3", "f4", root["P"].dimensions)
        ozone.units, ozone[:] = "ppmv", 0.03 + 0.002 * np.arange(32)[None, :, None, None] + 0 * root["P"][:]
        place = {
            "lat": root["XLAT"][0, 6, 8],
            "lon": root["XLONG"][0, 6, 8],
            "pressure": (root["P"][0] + root["PB"][0])[10, 6, 8] / 100,
        }
    tables = f'[species.O3]\nuncertainty = {{ std = "3 ppb", length = "30 km", depth = "1 km" }}\n{SONDES}'
    case = write_case(
        tmp_path, 'background = "wrfinput_d01"', tables, np.datetime64("2022-12-07T00:00:00"), value=60.0, **place
    )
    result = chemda.run(case, tmp_path / "out")
    assert result.dataset["sondes_simulated_prior"].item() == pytest.approx(50, abs=0.02)
    assert changed_variables(original, tmp_path / "out/analysis/wrfinput_d01") == ["o3"]
    with netCDF4.Dataset(tmp_path / "out/analysis/wrfinput_d01") as root:
        assert root["o3"][0, 10, 6, 8] == pytest.approx(0.055, abs=5e-5)


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        ('background = "analysis/state.nc"', "[species.NO2]", "no variable is named for NO2"),
        ('background = "analysis/state.nc"\ntime = 2021-07-25T06:00:00Z', "[species.O3]", "set model.time to one"),
        ('background = "analysis/state.nc"', '[species.O3]\n[species.OX]\nvariable = "o3"', "variable of two species"),
        ('background = "analysis/state.nc"', '[species.O3]\n[method]\nkind = "4dvar"', "must run a model"),
        ('background = "analysis/state.nc"', "[species.O3]\nuncertainty = { factor = 2 }", "replace its own input"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, model, tables, message):
    write_fields(tmp_path / "analysis" / "state.nc", np.full((3, 5, 8), 50.0))
    with pytest.raises(chemda.InputError, match=message):
        chemda.run(write_case(tmp_path, model, tables), tmp_path, force=True)


def test_lengths_and_spreads_vary_by_level_and_a_bias_takes_its_share(tmp_path):
    write_fields(tmp_path / "state.nc", np.full((3, 5, 8), 50.0))
    xr.Dataset({"std": ("p", [4.0, 8.0], {"units": "ppb"})}, {"p": ("p", [700.0, 300], {"units": "hPa"})}).to_netcdf(
        tmp_path / "std.nc"
    )
    lengths = '{ "700 hPa" = ["3000 km", "1 km"], "300 hPa" = ["6000 km", "1 km"] }'
    tables = '[species.O3]\nuncertainty = { std = { file = "std.nc", variable = "std" }, '
    tables += f"length_by_level = {lengths} }}\n"
    tables += f'{SONDES}bias = {{ std = "2 ppb", by = "site" }}\n[method]\ntolerance = 1e-16'
    sondes = {"lat": 0, "lon": 0, "pressure": [900, 150], "site": ["low", "high"], "value": 60.0}
    result = chemda.run(write_case(tmp_path, 'background = "state.nc"', tables, **sondes))
    np.testing.assert_allclose(result.dataset["sondes_correction_posterior"], [40 / 29, 40 / 77])
    change, chord = result.dataset["O3_posterior"].sel(lat=0) - 50, 2 * 6371 * np.sin(np.radians(22.5))
    for layer, site, variance, length in ((0, "low", 16, 3000), (2, "high", 64, 6000)):
        assert change[layer].sel(lon=0) == pytest.approx(10 * variance / (variance + 4 + 9))
        assert change[layer].sel(lon=45) / change[layer].sel(lon=0) == pytest.approx(np.exp(-((chord / length) ** 2)))
        assert result.summary["observations"]["sondes"]["bias"][site]["constant"]["posterior"] == pytest.approx(
            40 / (variance + 13)
        )


def test_statistics_of_an_ensemble_give_the_background_its_errors(tmp_path, members):
    command = [sys.executable, "-m", "chemda", "stats", "ensemble", "--variable", "O3=o3", "--out", tmp_path / "errors"]
    subprocess.run([*command, *sorted(tmp_path.glob("member*/state.nc"))], check=True, capture_output=True)
    write_fields(tmp_path / "state.nc", np.full((3, 5, 8), 50.0))
    tables = f'[species.O3]\nuncertainty = {{ statistics = "errors/statistics.nc" }}\n{SONDES}'
    result = chemda.run(write_case(tmp_path, 'background = "state.nc"', tables, lat=0, lon=0, pressure=900, value=60.0))
    std = result.dataset["O3_prior_std"]
    assert std.mean() == pytest.approx(5, rel=0.1)
    here = std[0].sel(lat=0, lon=0)
    assert result.dataset["sondes_simulated_posterior"].item() == pytest.approx(50 + 10 * here**2 / (here**2 + 9))


def test_real_mopitt_soundings_improve_the_fit_to_those_that_are_withheld(tmp_path, samples):
    fit = chemda.run(write_example("mopitt", tmp_path, samples / "retrievals", False)).summary["observations"]
    assert fit["withheld"]["used"] + fit["mopitt"]["used"] == 1505
    assert fit["withheld"]["posterior"]["rmse"] < 0.8 * fit["withheld"]["prior"]["rmse"]
