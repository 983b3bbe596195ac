import numpy as np
import pytest
from case_texts import CASE

from chemda.case.loading import load_case
from chemda.errors import InputError
from chemda.io.observations import read_observations
from chemda.notes import Notes


@pytest.fixture
def load(tmp_path):
    def load(raw):
        (tmp_path / "winds.nc").touch()
        (tmp_path / "case.toml").write_bytes(raw)
        return load_case(tmp_path / "case.toml", Notes()).case

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    case = load(CASE.replace("\n", "\r\n").encode(encoding))
    assert case.title == "Beromünster"
    assert case.start == np.datetime64("2021-07-25T00:00")
    assert case.sources["stacks"].points[0].height == (300, 700)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"6 h"', "6 h", "(?s)lifetime = 6 h.*quotation marks"),
        ('"6 h"', "“6 h”", "left double quotation mark"),
        ("lifetime =", "lifetime\xa0=", "no-break space"),
        ("winds.nc", r"C:\data\winds.nc", "forward slashes"),
        ("winds.nc", r"data\temperature.nc", "backslash starts a code"),
        ('"winds.nc"', r"'C:\data\winds.nc'", "path on Windows"),
        ("winds.nc", "WINDS.NC", "Did you mean 'winds.nc'"),
        ("winds.nc", "x" * 5000, "no usable path"),
        ("[species.NO2]", "[model]", "once"),
        ("lifetime =", 'Lifetime = "1 h"\nlifetime =', r"species\.NO2\.lifetime is given twice"),
        ("factor = 3", "factor = 1,5", "decimal point"),
        ("factor = 3", "factor = 3, lognormal = True", "small letters"),
        ("300 m", "1,300 m", "decimal mark or group thousands"),
        ("2021-07-25T12:00:00Z", '"01/08/2021"', "end: '01/08/2021'.*several ways"),
        ("resolution", "resolutoin", "Did you mean 'resolution'"),
        ('"4 h"', '"4 h 30"', r"sources\.stacks\.uncertainty\.time.*stray number"),
    ],
)
def test_slips_are_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CASE.replace(old, new).encode())


@pytest.mark.parametrize(
    "changes",
    [
        {"[model]": "[Model]", "kind": "KIND", "transport": "Transport", "[species": "[SPECIES", "lon =": "Lon ="},
        {"uncertainty": "Uncertainty", "factor = 3": 'Factor = 3, prior-is = "Median"'},
        {"0.05 deg": "0,05 deg", "0.45 kg": "0,45\xa0kg", "0.7 km": "0,7km"},
        {"2021-07-25T02:00:00+02:00": '"25.07.2021"', "2021-07-25T12:00:00Z": '"July 25, 2021 2:00 PM UTC+2"'},
        {"2021-07-25T02:00:00+02:00": '"2021-07-24 24:00"', "2021-07-25T12:00:00Z": '"2021/07/25 12:00 UTC"'},
        {'"winds.nc"': r"'.\winds.nc'"},
    ],
)
def test_other_spellings_give_the_same_case(load, changes):
    text = CASE
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    assert load(text.encode()).model_dump(warnings=False) == load(CASE.encode()).model_dump(warnings=False)


def test_the_keys_of_a_table_reach_its_reader(load, tmp_path):
    (tmp_path / "sites.csv").write_text("time;NO2\n2021-07-25 13:00;1.200\n2021-07-25 14:00;<4\n2021-07-25 15:00;-99\n")
    keys = 'time_zone = "Europe/Paris"\ndecimal = ","\nbelow_limit = "Half"\nmissing = -99\nnames = { Value = "NO2" }'
    table = load(f'{CASE}[observations.a]\nfile = "sites.csv"\nspecies = "NO2"\n{keys}'.encode()).observations["a"]
    data, _ = read_observations(table.file, Notes(), **table.reading)
    np.testing.assert_array_equal(data["value"], [1200, 2, np.nan])
    assert data["time"][0] == np.datetime64("2021-07-25T11:00")
