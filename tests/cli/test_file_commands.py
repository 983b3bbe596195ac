"""`chemda inspect` and `chemda convert`."""

import json
import tomllib

import numpy as np
import pytest
import xarray as xr
from builders import steady_weather, write_flux
from insitu_files import FILES, write
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

from chemda.cli.commands import app
from chemda.errors import InputError
from chemda.io.amounts import in_units
from chemda.io.observations import read_observations
from chemda.io.statistics import DiagnosedErrors, Statistics, dataset_of
from chemda.notes import Notes


def command(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0
    return result


def inspect(*arguments):
    return json.loads(command("inspect", "--json", *arguments).stdout)


def converted(path, *options, suffix=".csv", folder=None):
    command("convert", path, out := (folder or path.parent) / f"out{suffix}", "--force", *options)
    data, _ = read_observations([out], notes := Notes())
    assert notes == Notes()
    return data


@pytest.mark.parametrize("name", FILES)
def test_the_lines_of_inspect_read_the_file_and_convert_keeps_it(tmp_path, name):
    findings = inspect(path := write(tmp_path, name))
    (keys,) = tomllib.loads(findings["case"])["observations"].values()
    data, rejected = read_observations([path], Notes(), variable=keys.get("variable"), species=keys["species"])
    assert (data.sizes["observation"], rejected) == (findings["valid"], findings["rejected"])
    assert findings["format"] in command("inspect", path).stdout

    again = converted(path, "--variable", findings["variable"])
    assert again.attrs["units"] == data.attrs["units"]
    for column in set(data) - {"row", "temperature"}:
        assert_array_equal(again[column], data[column])


def test_inspect_tells_other_files_apart(tmp_path):
    steady_weather().to_netcdf(tmp_path / "weather.nc")
    write_flux(tmp_path / "flux.nc", 1e-9)
    xr.Dataset({"counts": ("n", [1, 2])}).to_netcdf(tmp_path / "other.nc")
    xr.Dataset({"cost": ("n", [1, 2])}, attrs={"source": "chemda 0.1"}).to_netcdf(tmp_path / "result.nc")
    weather, flux, other, result = (inspect(tmp_path / f"{name}.nc") for name in ("weather", "flux", "other", "result"))
    assert tomllib.loads(weather["case"])["model"]["meteorology"] == [str(tmp_path / "weather.nc")]
    assert weather["ranges"]["pressure"] == [100, 1000]
    assert tomllib.loads(flux["case"])["sources"]["flux"]["variable"] == "flux"
    assert tomllib.loads(other["case"])["observations"]["other"]["variable"] == "counts"
    assert "result" in result["kind"] and inspect(tmp_path)["kind"] == result["kind"]


def test_inspect_knows_the_other_inputs_of_a_case(tmp_path):
    texts = {
        "a.toml": '[model]\nkind = "l95"\n',
        "a.eqn": "#DEFVAR\nA = IGNORE;\nB = IGNORE;\n#EQUATIONS\nA = B : 1e-3;\n",
        "finn.txt": "DAY,TIME,GENVEG,LATI,LONGI,AREA,CO,BC\n174,1830,3,39.1,-121.5,1e6,2e5,80\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    case, mechanism, fires = (inspect(tmp_path / name) for name in texts)
    assert "chemda check" in case["kind"]
    assert list(mechanism["variables"]) == ["A", "B"] and "mechanism" in tomllib.loads(mechanism["case"])["chemistry"]
    assert list(fires["variables"]) == ["CO", "BC"] and "fires" in tomllib.loads(fires["case"])["sources"]["finn"]
    errors = DiagnosedErrors("ppb", None, np.zeros(1), np.ones(1), np.ones(1))
    dataset_of(Statistics(errors={"sondes": errors})).to_netcdf(path := tmp_path / "statistics.nc")
    assert tomllib.loads(inspect(tmp_path)["case"]) == {
        "observations": {"sondes": {"error": {"statistics": str(path)}}}
    }


def test_inspect_knows_real_linoz_tables_and_takes_no_pressure_for_a_species(samples):
    assert tomllib.loads(inspect(samples / "tables" / "linoz2004_2006jpl")["case"])["chemistry"]["mechanism"] == "linoz"
    assert not inspect(samples / "models" / "GEOSChem.StateMetLevEdge.20180505_0000z.nc4")["case"]


@pytest.mark.parametrize(
    ("name", "variable", "units", "values"),
    [
        ("woudc.csv", "O3", "ppb", [30, 50]),
        ("woudc.csv", "O3", "nbar", [30, 25]),
        ("woudc.csv", "O3", "molecules m-3", np.array([3e-3 / 280, 2.5e-3 / 253.15]) / 1.380649e-23),
        ("woudc.csv", "O3", "ug/kg", np.array([30, 50]) * 47.998 / 28.9647),
        ("aircraft.ict", "BC", "ng m-3", [5, 10]),  # at half the standard pressure; the last row has none
        ("hourly.csv", "O3", "ug m-3 at 293.15 K and 1013.25 hPa", np.array([41, 39]) * 1.99534),
    ],
)
def test_units_of_another_kind(tmp_path, name, variable, units, values):
    data = converted(write(tmp_path, name), "--variable", variable, "--units", units)
    assert_allclose(data["value"], values, rtol=1e-4)


def test_columns_change_between_moles_and_mass():
    column = xr.Dataset({"value": ("observation", [300.0])}, attrs={"units": "DU"})
    assert_allclose(in_units(column, "g m-2", 0.047998)["value"], 6.424, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "out", "options", "message"),
    [
        ("tower.CO2", "out.csv", ["--units", "ug m-3"], "needs the air's pressure and temperature"),
        ("woudc.csv", "out.csv", ["--units", "DU"], "only one is a column"),
        ("woudc.csv", "out.csv", ["--units", "km"], "does not say how much"),
        ("aircraft.ict", "out.csv", ["--variable", "BC", "--units", "ppb"], "molar mass"),
        ("woudc.csv", "out.nc", [], "no retrievals"),
        ("woudc.csv", "out.xls", [], "end the name in .csv"),
        ("woudc.csv", "woudc.csv", ["--force"], "the input itself"),
        ("woudc.csv", "earlier.csv", [], "--force"),
    ],
)
def test_convert_refuses_and_writes_nothing(tmp_path, name, out, options, message):
    (tmp_path / "earlier.csv").touch()
    with pytest.raises(InputError, match=message):
        command("convert", write(tmp_path, name), tmp_path / out, *options)
    assert {path.name for path in tmp_path.iterdir()} == {name, "earlier.csv"}


def test_text_is_safe_for_spreadsheets_and_reads_back(tmp_path):
    path = write(tmp_path, "shadoz5.dat", ("Island", '=HYPERLINK("x", 1)'))
    assert converted(path)["site"].values[0] == '=HYPERLINK("x", 1)'
    assert "\"'=HYPERLINK" in (tmp_path / "out.csv").read_text()


def test_real_retrievals(samples, tmp_path):
    (source,) = samples.glob("retrievals/groundbased*")
    original, _ = read_observations([source], Notes())
    stored = converted(source, "--variable", "CO", "--units", "ppb", suffix=".nc", folder=tmp_path)
    assert_allclose(stored["value"], 1000 * original["value"])
    assert_allclose(stored["kernel"], original["kernel"])
    assert_allclose(converted(source, folder=tmp_path)["pressure"], original["pressure"].values.ravel())
    (source,) = samples.glob("retrievals/*GOSAT*")
    assert "kernel" in command("convert", source, tmp_path / "columns.csv", "--variable", "xch4").stderr
    assert inspect(tmp_path / "columns.csv")["valid"] == 1023
