"""A user's own files in the layouts of GEOS-Chem, CAM, CAMS and WRF-Chem."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from builders import START, hours, write_table
from typer.testing import CliRunner

import chemda
from chemda.cli.commands import app
from chemda.io import netcdf
from chemda.io.cropping import Box, Piece, Window, gather
from chemda.io.fields.air import read_air
from chemda.io.fields.model_file import ModelFile
from chemda.io.hybrid_tables import ECMWF_137, GEOS_47, GEOS_72
from chemda.notes import Notes

pytestmark = pytest.mark.usefixtures("quick_compilation")

PLACE = {"lat": [40.0, 42, 44], "lon": [10.0, 12.5, 15, 17.5]}
GROUND = 90_000 + 500 * np.arange(12.0).reshape(3, 4)
SONDE = '[observations.sonde]\nfile = "sonde.csv"\nspecies = "O3"\nerror = { absolute = "4 UNITS" }\n'


def centres(faces, ground=GROUND):
    a, b = (faces[:, 1:] + faces[:, :-1])[..., None, None] / 2
    return a + b * ground


def air_of(folder, *datasets):
    paths = [folder / f"{index}.nc" for index in range(len(datasets))]
    for path, dataset in zip(paths, datasets, strict=True):
        dataset.to_netcdf(path)
    return read_air(ModelFile(paths[0], {"O3": None}, Window(hours(-1), hours(1)), None, Notes()), paths[1:], Notes())


def analyse(path, species="", units="ppb", time=START, **sonde):
    """The background and the observation have the same error, so the analysis goes halfway."""
    write_table(path.with_name("sonde.csv"), time=time, units=units, **sonde)
    hour = np.timedelta64(1, "h")
    text = f'start = {time - hour}Z\nend = {time + hour}Z\n[model]\nkind = "fields"\nbackground = "{path.name}"\n'
    text += f'[species.O3]\n{species}\nuncertainty = {{ std = "4 UNITS" }}\n{SONDE}'
    path.with_name("case.toml").write_text(text.replace("UNITS", units))
    chemda.run(path.with_name("case.toml"), path.with_name("out"))
    return path.with_name("out") / "analysis" / path.name


def test_a_nested_restart_on_47_levels_takes_its_air_from_a_wider_file_on_72(tmp_path):
    def warmth(faces):
        return 290 + 10 * np.log(centres(faces, 101_325.0) / 1e5) + GROUND / 1e4

    axes = ("time", "lev", "lat", "lon")
    restart = xr.Dataset({"SpeciesRst_O3": (axes, np.ones((1, 47, 3, 4)))}, {"time": hours([0]), **PLACE})
    weather = xr.Dataset(
        {
            "PS": (("time", "lat", "lon"), [GROUND / 200, GROUND / 100], {"units": "hPa"}),
            "T": (axes, [0 * warmth(GEOS_72), warmth(GEOS_72)], {"units": "K"}),
        },
        {"time": hours([-3, 0]), "lev": np.arange(1, 73), **PLACE},
    )
    air = air_of(tmp_path, restart.isel(lat=slice(1, None), lon=slice(1, 3)), weather)
    np.testing.assert_allclose(air.face_pressure[0], GROUND[1:, 1:3])
    np.testing.assert_allclose(air.temperature, warmth(GEOS_47)[:, 1:, 1:3])
    with pytest.raises(chemda.InputError, match="same resolution"):
        air_of(tmp_path, restart, weather.isel(lon=slice(None, None, 2)))


def test_ecmwf_gives_its_ground_on_level_1_of_another_file(tmp_path):
    axes = ("model_level", "lat", "lon")
    ozone = xr.Dataset({"o3": (axes, np.ones((137, 3, 4)))}, {"model_level": np.arange(1.0, 138), **PLACE})
    fields = {
        "lnsp": (axes, np.log([GROUND]), {"units": "Numeric"}),
        "z": (axes, [GROUND / 10], {"units": "m**2 s**-2"}),
    }
    air = air_of(tmp_path, ozone, xr.Dataset(fields, {"model_level": [1.0], **PLACE}))
    np.testing.assert_allclose(air.face_pressure[1], ECMWF_137[1, -2] * GROUND)
    np.testing.assert_allclose(air.surface_altitude, GROUND / 98.0665)


def test_levels_aloft_keep_their_heights(tmp_path):
    axes = ("model_level", "lat", "lon")
    fields = {"o3": (axes, np.ones((3, 3, 4))), "t": (axes, np.full((3, 3, 4), 250.0), {"units": "K"})}
    fields["sp"] = axes[1:], GROUND, {"units": "Pa"}
    air = air_of(tmp_path, xr.Dataset(fields, {"model_level": [94, 95, 96], **PLACE}))
    expected = 287.05 * 250 / 9.80665 * np.log(GROUND / centres(ECMWF_137)[[95, 94, 93]])
    np.testing.assert_allclose(air.centre_heights, expected, rtol=1e-4)


@pytest.mark.parametrize("cut", [{"forecast_period": [1]}, {"forecast_reference_time": [0]}])
def test_a_forecast_as_input_holds_for_its_start_plus_its_lead(tmp_path, cut):
    axes, valid = ("forecast_period", "forecast_reference_time"), np.array([[-12, 0], [0, 12]])
    coordinates = {axes[1]: hours([-12, 0]), "valid_time": (axes, hours(valid)), **PLACE}
    forecast = xr.Dataset({"o3": ((*axes, *PLACE), valid[..., None, None] + 0 * GROUND)}, coordinates)
    forecast.isel(cut).to_netcdf(path := tmp_path / "forecast.nc")
    with netcdf.open_dataset(path) as dataset:
        field = gather([Piece.of(path, dataset, "o3")], None, Window(START, START), Box((40, 44), (10, 15)))
    assert not field.any()


def test_cam_gives_its_reference_pressure_in_the_units_of_the_ground(tmp_path):
    a, b = GEOS_72[:, ::-8]
    level = {"units": "hPa", "formula_terms": "a: hyam b: hybm p0: P0 ps: PS"}
    hyam, hybm = (a[1:] + a[:-1]) / 2e5, (b[1:] + b[:-1]) / 2
    fields = {"hyam": ("lev", hyam), "hybm": ("lev", hybm), "hyai": ("ilev", a / 1e5), "hybi": ("ilev", b), "P0": 1e5}
    fields |= {"PS": (("lat", "lon"), GROUND, {"units": "Pa"}), "PHIS": (("lat", "lon"), GROUND, {"units": "m2/s2"})}
    fields["O3"] = ("lev", "lat", "lon"), np.ones((9, 3, 4))
    air = air_of(tmp_path, xr.Dataset(fields, {"lev": ("lev", 1e3 * (hyam + hybm), level), **PLACE}))
    np.testing.assert_allclose(air.face_pressure[:-1, 0, 0], (a + b * 90_000)[:0:-1])
    np.testing.assert_allclose(air.surface_altitude, GROUND / 9.80665)


def test_a_forecast_on_uneven_pressure_levels_is_met_at_its_valid_time_and_never_under_the_ground(tmp_path):
    ozone = np.random.default_rng(0).uniform(30, 90, (2, 2, 4, 3, 4))
    ozone[:, :, 0, 0, 0] = -9999
    axes = ("forecast_period", "forecast_reference_time", "level", "lat", "lon")
    coordinates = {
        "forecast_reference_time": hours([-12, 0]),
        "valid_time": (axes[1::-1], [hours([-6, 0]), hours([6, 12])]),
        "level": ("level", [1000, 925, 850, 500], {"units": "hPa"}),
    }
    xr.Dataset({"o3": (axes, ozone, {"units": "ppb"})}, coordinates | PLACE).to_netcdf(tmp_path / "forecast.nc")
    values = [ozone[1, 0, 2, 1, 2] + 10, ozone[1, 0, 1, 0, 0] - 6]
    copy = analyse(tmp_path / "forecast.nc", lat=[42, 40], lon=[15, 10], pressure=[850, 990], value=values)
    ozone[1, 0, 2, 1, 2] += 5
    ozone[1, 0, 1, 0, 0] -= 3
    np.testing.assert_allclose(xr.load_dataset(copy)["o3"], ozone)


def test_an_aerosol_in_a_restart_file_of_wrf(tmp_path, samples):
    real = xr.load_dataset(next((samples / "models").glob("WRFOUT*")), decode_cf=False)
    restart = real.drop_vars("THM", errors="ignore").rename(PH="PH_2", T="THM_2").assign(PH_1=0 * real["PH"])
    restart["BC1"] = real["P"].dims, np.full(real["P"].shape, 20.0), {"units": "ug/kg-dryair"}
    restart.to_netcdf(tmp_path / "wrfrst_d01")
    here = real.isel(Time=0, bottom_top=10, south_north=6, west_east=8)
    place = {"lat": float(here["XLAT"]), "lon": float(here["XLONG"]), "pressure": float(here["P"] + here["PB"]) / 100}
    time = np.datetime64("2022-12-07T00:00:00")
    copy = analyse(tmp_path / "wrfrst_d01", 'variable = "BC1"', "ug/kg", time, value=30.0, **place)
    with netCDF4.Dataset(copy) as root:
        assert root["BC1"][0, 10, 6, 8] == pytest.approx(25, abs=0.02)


def test_statistics_from_wrf_give_each_of_its_levels_its_own_spread(tmp_path, samples, monkeypatch):
    real = xr.load_dataset(next((samples / "models").glob("WRFOUT*")), decode_cf=False)
    real = real[["Times", "XLAT", "XLONG", "ZNU", "P", "PB", "PH", "PHB", "T", "PSFC"]]
    spread, generator = np.resize([1.0, 5.0], 32), np.random.default_rng(0)
    members = 50 + spread[:, None, None] * generator.normal(size=(6, *real["P"].shape))
    for member, ozone in enumerate(members):
        real.assign(o3=(real["P"].dims, ozone / 1e3, {"units": "ppmv"})).to_netcdf(tmp_path / f"wrfout_{member}")
    monkeypatch.chdir(tmp_path)
    words = ["stats", "ensemble", "wrfout_*", "--variable", "O3=o3", "--out", "errors"]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    time = np.datetime64("2022-12-07T00:00:00")
    write_table(tmp_path / "sonde.csv", time=time, units="ppb", lat=-23.2, lon=148.6, pressure=800, value=55.0)
    text = 'start = 2022-12-06T23:00:00Z\nend = 2022-12-07T01:00:00Z\n[model]\nkind = "fields"\n'
    text += 'background = "wrfout_0"\n[species.O3]\nuncertainty = { statistics = "errors/statistics.nc" }\n'
    (tmp_path / "case.toml").write_text(text + SONDE.replace("UNITS", "ppb"))
    found = chemda.run("case.toml").dataset["O3_prior_std"].mean(("y", "x"))
    drawn = np.sqrt(members.var(axis=0, ddof=1).mean(axis=(0, 2, 3)))
    # Levels are matched by pressure, which ZNU gives only nearly: a neighbour, 4 ppb away, may weigh 3%.
    np.testing.assert_allclose(found, drawn, atol=0.03 * 4)
    (tmp_path / "case.toml").write_text(text.replace("/statistics.nc", ""))
    with pytest.raises(chemda.InputError, match="That is a folder"):
        chemda.run("case.toml")
