"""Each in-situ format, on small invented files and on the real samples."""

import numpy as np
import pytest
import xarray as xr
from insitu_files import FILES, write
from insitu_values import EXPECTED, GAP, LIMITS, STANDARD
from numpy.testing import assert_allclose, assert_array_equal

from chemda.errors import InputError
from chemda.io.insitu.spelling import tidy
from chemda.io.observations import read_observations
from chemda.notes import Notes


def read(path, variable=None, **options):
    return *read_observations([path], notes := Notes(), variable=variable, **options), notes


def assert_columns(data, columns):
    for name, expected in columns.items():
        if data[name].dtype.kind in "fi":
            assert_allclose(data[name], expected, rtol=1e-6, err_msg=name)
        else:
            assert_array_equal(data[name], np.array(expected, data[name].dtype), err_msg=name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_each_layout(tmp_path, name, encoding):
    variable, units, counts, columns = EXPECTED[name]
    (path := tmp_path / "unnamed").write_text(FILES[name], encoding=encoding, newline="\r\n")
    data, rejected, _ = read(path, variable)
    assert (data.attrs["units"], rejected) == (units, counts)
    assert_columns(data, columns)


@pytest.mark.parametrize("name", ["aircraft.ict", "woudc.csv", "daily.csv"])
def test_a_spreadsheet_with_decimal_commas_changes_nothing(tmp_path, name):
    variable, _, counts, columns = EXPECTED[name]
    text = FILES[name].replace(",", ";").replace(".", ",").replace("\n", ";;\n")
    (path := tmp_path / name).write_text(text, encoding="cp1252")
    data, rejected, _ = read(path, variable)
    assert rejected == counts
    assert_columns(data, columns)


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_within_a_row_is_refused(tmp_path, name):
    text = FILES[name]
    (path := tmp_path / name).write_text(text[: text.rindex("\n", 0, -1) + 3], encoding="utf-8")
    with pytest.raises(InputError, match=r"line \d+.*again"):
        read(path, EXPECTED[name][0])


@pytest.mark.parametrize(
    ("name", "change", "options", "message"),
    [
        ("aircraft.ict", ("", ""), {}, "several quantities.*Name one"),
        ("aircraft.ict", ("", ""), {"variable": "O3_CK"}, "Did you mean 'O3_CL'"),
        ("aircraft.ict", ("O3_unc, ppbv", "O3_UV, ppbv"), {"species": "O3"}, "several variables hold O3: O3_UV, O3_CL"),
        ("aircraft.ict", ("412", "4l2"), {}, "line 29: '4l2' stands where a number should"),
        ("aircraft.ict", ("", ""), {"variable": "O3", "names": {"lat": "LAT"}}, "names.lat: there is no variable"),
        ("aircraft.ict", ("", ""), {"variable": "O3", "units": "ug m-3"}, "cannot be converted"),
        ("ground.ict", (", 1001", ", 4010"), {}, "index 4010 is not read"),
        ("sonde.b21", ("3 1.5", "4 1.5"), {}, "ends at line"),
        ("sonde1001.na", ("Launch time: 01:30", "None"), {}, "no time of day"),
        ("woudc.csv", ("OzoneSonde", "Lidar"), {}, "only OzoneSonde"),
        ("daily.csv", ("2021-07-25", "7/1/2021"), {}, "line 2.*day or the month first.*time_format"),
        ("hourly.csv", ('"81102"', ""), {}, "line 3 has no parameter code"),
        ("flask.txt", ("07 25 02", "02 30 02"), {}, "line 4.*not a date"),
        ("tower.CO2", ("UTC +0", "UTC +1"), {}, "UTC \\+1"),
    ],
)
def test_refusals(tmp_path, name, change, options, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, name, change), **options)


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "empty"), (b"\x1f\x8b\0\0\1" * 9, "text"), (b"Dear Jo", "format")]
)
def test_empty_and_wrong_files(tmp_path, content, message):
    (path := tmp_path / "flight.ict").write_bytes(content)
    with pytest.raises(InputError, match=f"flight.ict: .*{message}"):
        read(path)


def test_a_file_cut_within_its_last_number_is_doubted(tmp_path):
    assert not read(write(tmp_path, "ground.ict"))[2].warnings
    assert "cut short" in read(write(tmp_path, "ground.ict", ("130\n", "13")))[2].warnings[0]


def test_flags_can_be_switched_off_but_detection_limits_hold_no_value(tmp_path):
    assert_allclose(read(write(tmp_path, "tower.CO2"), flags=False)[0]["value"], [415.25, 800])
    assert read(write(tmp_path, "aircraft.ict"), "O3", flags=False)[1] == GAP | LIMITS


def test_names_choose_among_an_investigators_columns(tmp_path):
    data, *_ = read(write(tmp_path, "aircraft.ict"), "O3", names={"error": "O3_unc", "pressure": "cabinpressure"})
    assert_columns(data, {"error": [2, 3], "pressure": 80_000})


def test_standard_volume_is_stated_or_its_absence_is(tmp_path):
    assert read(write(tmp_path, "aircraft.ict"), "BC")[0].attrs["units"] == "ng m-3 at 273 K and 1013 hPa"
    assert read(write(tmp_path, "hourly.csv"), "PM10")[0].attrs["units"] == STANDARD
    silent = write(tmp_path, "aircraft.ict", (", AerComp_BC_InSitu_RDry_Accu_MassSTP, black carbon at STP", ""))
    data, _, notes = read(silent, "BC")
    assert data.attrs["units"] == "ng m-3"
    assert "standard conditions" in notes.warnings[0]
    assert read(silent, "BC", units=(declared := "ng m-3 at 273 K and 1013 hPa"))[0].attrs["units"] == declared


@pytest.mark.parametrize("text", ["ppbC", "ppb/s", "ug m-3 s-1", "ug N/m3", "Parts per billion Carbon", "m per s"])
def test_units_are_not_trimmed_into_others(text):
    assert tidy(text) == text


def test_swapped_sonde_positions_are_put_right(tmp_path):
    changes = ("+1.0", "+55.5"), ("+0.25", "-21.0"), ("1.0      0.25", "-20.9      55.6")
    data, _, notes = read(write(tmp_path, "shadoz5.dat", *changes))
    assert_columns(data, {"lat": [-21, -20.9], "lon": [55.5, 55.6]})
    assert "swapped" in notes.warnings[0]


def test_local_days_maxima_and_doubtful_dates_are_announced(tmp_path):
    notes = read(write(tmp_path, "web_new.csv"))[2]
    assert "UTC-8" in notes.assumptions[0]
    assert "maximum" in notes.warnings[0]
    assert "month first" in read(write(tmp_path, "web_old.csv"))[2].warnings[0]


def test_rows_run_on_through_several_files(tmp_path):
    data, rejected = read_observations([write(tmp_path, "flask.txt")] * 2, Notes())
    assert (data["row"].values.tolist(), data.attrs["rows"], rejected.total()) == ([1, 3, 5, 7], 8, 4)
    with pytest.raises(InputError, match="CH4 and CO2"):
        read_observations([tmp_path / "flask.txt", write(tmp_path, "tower.CO2")], Notes())


def test_obspack_netcdf(tmp_path):
    epoch = {"units": "seconds since 1970-01-01T00:00:00Z"}
    variables = {
        "time": ("obs", [1800, 5400, 9000], epoch),
        "start_time": ("obs", [0, 3600, 7200], epoch),
        "value": ("obs", np.float32([4e-4, 5e-4, np.nan]), {"units": "mol mol-1"}),
        "latitude": ("obs", [1.0, 2, 3]),
        "longitude": ("obs", [4.0, 5, 6]),
        "altitude": ("obs", [3000.0] * 3, {"units": "m"}),
        "intake_height": ("obs", [2500.0] * 3, {"units": "m"}),
        "qcflag": ("obs", [b"...", b"N..", b"..."]),
    }
    attributes = {"dataset_parameter": "co2", "dataset_project": "aircraft-pfp", "site_code": "XYZ"}
    xr.Dataset(variables, attrs=attributes).to_netcdf(path := tmp_path / "pack.nc")
    data, rejected, _ = read(path, "CO2")
    assert (rejected, data.attrs["species"], "height" in data) == (GAP | {"flagged invalid": 1}, "CO2", False)
    assert_columns(data, {"value": [4e-4], "time": "1970-01-01T00", "end": "1970-01-01T01", "site": "XYZ"})
    assert read(path, "value", flags=True)[1] == rejected
    plain, _, notes = read(path, "value")
    assert (plain.sizes["observation"], "flags = true" in notes.warnings[0]) == (3, True)


def test_improve_netcdf(tmp_path):
    packing = {"scale_factor": 0.001, "add_offset": 1.0, "_FillValue": np.int32(-1)}
    variables = {
        "EC PM2.5 LC TOR": (("time", "y", "x"), np.int32([[[-2000, -500]], [[-1010, -2000]]]), packing),
        "Lead PM10 LC": (("time", "y", "x"), np.ones((2, 1, 2))),
        "latitude": (("y", "x"), [[39.1, 19.4]]),
        "longitude": (("y", "x"), [[-84.5, -155.3]]),
        "networks": (("y", "x"), [["IMPROVE"] * 2]),
    }
    axes = {"time": ("time", [0, 3], {"units": "days since 2019-01-01"}), "x": ["390610040", "150010005"]}
    xr.Dataset(variables, axes).to_netcdf(path := tmp_path / "samples.nc")
    data, rejected, _ = read(path, "EC")
    assert_columns(data, {"value": [0.5, -0.01], "time": ["2019-01-01T10", "2019-01-04T05"], "lat": [19.4, 39.1]})
    assert (rejected, data.attrs["units"], read(path, "Lead")[0].attrs["units"]) == ({"missing value": 2}, "ug m-3", "")


def test_names_read_any_table(tmp_path):
    (path := tmp_path / "own.csv").write_text("When,Y,value,NO2 (ppb),time\n2021-07-25,47.5,3,12.5,noon\n")
    data, *_ = read(path, names={"time": "when", "lat": "Y", "value": "NO2"})
    assert_columns(data, {"value": [12.5], "lat": 47.5, "time": "2021-07-25"})
    assert data.attrs["units"] == "ppb"
    for names, message in [({"lat": "Z"}, "names.lat: there is no column 'Z'"), ({"latt": "Y"}, "Did you mean 'lat'")]:
        with pytest.raises(InputError, match=message):
            read(path, names={"time": "When"} | names)


def test_names_and_time_bounds_of_a_netcdf_variable(tmp_path):
    variables = {
        "no2": ("t", [1.0, 2], {"units": "ppb"}),
        "sigma": ("t", [100.0, 200], {"units": "ppt"}),
        "edges": (("side", "t"), [[0, 1], [1, 3]]),
        "t": ("t", [0.5, 2], {"units": "hours since 2021-07-25", "bounds": "edges"}),
    }
    xr.Dataset(variables).to_netcdf(path := tmp_path / "own.nc")
    data, *_ = read(path, names={"value": "no2", "error": "sigma"})
    assert_columns(data, {"error": [0.1, 0.2], "time": ["2021-07-25T00", "2021-07-25T01"]})
    assert_columns(data, {"end": ["2021-07-25T01", "2021-07-25T03"]})
    assert "end" not in read(path, "no2", time_bounds=False)[0]


@pytest.mark.parametrize(
    ("pattern", "variable", "rows", "valid", "first"),
    [
        ("MER-*", "BC_mass_90_550_nm", 151, 137, {"value": 0.2435897, "lat": 18.79375, "lon": -158.07062}),
        ("discoveraq*", "BC_mass", 1729, 0, {}),
        ("discoveraq*", "CO", 1729, 1666, {"lat": 39.914451, "lon": -105.12683, "pressure": 82_766.01}),
        ("*.ecc.*", None, 1190, 1190, {"value": 2.41, "pressure": 101_650, "time": "2015-10-21T12:54"}),
        ("ascen*", "O3", 3823, 3443, {"value": 1.0625, "pressure": 100_258}),
        ("bu2017*", None, 4929, 4929, {"value": 4.7777, "pressure": 82_026, "time": "2017-06-09T18:49:44"}),
        ("daily_*", "CO", 3388, 1692, {"value": 0.11, "time": "2022-01-03T05"}),
        ("IMPROVE*", "EC PM2.5 LC TOR", 365 * 177, 17_143, {}),
        ("ch4_esp*", None, 109, 109, {"value": 1.76763e-6, "height": 40}),
        ("co_pocn*", None, 67, 57, {"value": 115.83}),
        ("ICOS*", "CH4", 49, 13, {"value": 2045.79, "row": 36}),
    ],
)
def test_real_samples(samples, pattern, variable, rows, valid, first):
    data, rejected, _ = read(next(samples.glob(f"*/{pattern}")), variable)
    assert (data.attrs["rows"], data.sizes["observation"], rejected.total()) == (rows, valid, rows - valid)
    assert_columns(data.isel(observation=slice(1)), first)
