from contextlib import suppress

import numpy as np
import pytest
from reader_damage import damaged

from chemda.case.loading import load_case
from chemda.errors import InputError
from chemda.notes import Notes

CASE = """title = "Beromünster"
start = 2021-07-25T02:00:00+02:00
end = 2021-07-25T12:00:00Z
[model]
kind = "transport"
meteorology = ["winds.nc"]
resolution = "0.05 deg"
[species.NO2]
lifetime = "6 h"
[sources.stacks]
species = "NO2"
points = [{ lon = 27.6, lat = -23.7, rate = "0.45 kg s-1", height = ["300 m", "0.7 km"] }]
uncertainty = { factor = 3, time = "4 h" }
"""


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
        ("[species.NO2]", "[model]", "once"),
        ("resolution", "resolutoin", "Did you mean 'resolution'"),
        ('"4 h"', '"4 h 30"', r"sources\.stacks\.uncertainty\.time.*stray number"),
    ],
)
def test_slips_are_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CASE.replace(old, new).encode())


def test_damage_gives_only_input_errors(load):
    for raw in damaged(CASE.encode(), 600, seed=2):
        with suppress(InputError):
            load(raw)
