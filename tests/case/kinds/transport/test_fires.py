"""Lists of fires, and the profiles of sources in local time, against cases worked by hand."""

import gzip

import numpy as np
import pytest
from builders import steady_weather, write_flux, write_transport_case

from chemda.case.preparation import prepare
from chemda.errors import InputError

# The window starts on Sunday 25 July 2021, day 206.
OLD = "DAY,TIME,GENVEG,LATI,LONGI,AREA,CO,NMOC,BC\n"
NEW = "DAY,POLYID,FIREID,GENVEG,LATI,LONGI,AREA,BMASS,CO,NMOC,BC\n"
FIRES = '[sources.fires]\nspecies = "BC"\nfires = "fires*"\ninterval = "1 h"\n'
FLUX = '[sources.city]\nspecies = "BC"\nfile = "flux.nc"\nvariable = "flux"\n'
BURNING = np.array([0.43] * 9 + [3, 6, 10, 14, 17, 14, 12, 9, 6, 3] + [0.43] * 5) / 100.02


def prepared(folder, tables, listing=None, duration=48):
    """Cells of 1°, centred on 36.5°N and 37.5°N, and on 121°W, 120°W and 119°W."""
    if listing:
        (folder / "fires.txt").write_text(listing)
    weather = steady_weather(lat=(36, 38), lon=(-121.5, -118.5), spacing=1.0, duration=duration)
    write_flux(folder / "flux.nc", 1e-9, lat=(30, 45), lon=(-130, -110))
    return prepare(write_transport_case(folder, tables, weather, duration=duration))


def emitted(case):
    """kg in each interval and cell."""
    source = case.inversion.layout.sources[0]
    return source.estimate.given.values * source.weights


@pytest.mark.parametrize(
    "listing",
    [
        NEW + "206, 1, 1, 4, 37.2, -120.0, 1.0E+06, 5.0, 9.0E+04, 7.0, 5.000E+02",
        OLD + "206, 2000, 4, 37.2, -120.0, 1.0D+06, 0.9D+05, 7.0, 0.5D+03",
        OLD + "207, 630, 4, 37.2, -120.0, 1.0D+06, 0.9D+05, 7.0, 0.5D+03",  # 22:30 on the evening before
    ],
)
def test_a_fire_burns_through_its_own_local_day(tmp_path, listing):
    expected = np.zeros((48, 2, 3))
    expected[8:32, 1, 1] = 500 * BURNING
    np.testing.assert_allclose(emitted(prepared(tmp_path, FIRES, listing)), expected, rtol=1e-12)


def test_the_profile_moves_continuously_with_longitude(tmp_path):
    for lon, late in ((-120.1, 0.1 / 15), (-119.9, -0.1 / 15), (239.0, 1 / 15)):
        hourly = emitted(prepared(tmp_path, FIRES, NEW + f"206,1,1,4,37.2,{lon},1,1,1,1,1")).sum(axis=(1, 2))
        assert hourly.sum() == pytest.approx(1.0)
        assert hourly @ np.arange(48) == pytest.approx(BURNING @ np.arange(8, 32) + late, abs=1e-9)


def test_gases_are_in_moles_and_what_is_left_out_is_said(tmp_path):
    rows = "206,1,1,4,37.2,-120,1,1,1000,1,1\n206,1,1,4,10,10,1,1,9,1,1\n100,1,1,4,37.2,-120,1,1,9,1,1\n"
    (tmp_path / "fires_2019_c20210101.txt.gz").write_bytes(gzip.compress((NEW + rows).encode()))
    case = prepared(tmp_path, FIRES.replace("BC", "CO"))
    assert emitted(case).sum() == pytest.approx(28.01)
    said = " ".join(case.notes.assumptions + case.notes.warnings)
    for words in ("1 listed fires lie outside", "no fire on 2021-07-24, 2021-07-26", "the fires of 2019"):
        assert words in said


@pytest.mark.parametrize(
    ("listing", "keys", "message"),
    [
        (NEW + "206,1,1,4,37,-120,1,1,1,1,", "", "column 'BC': line 2"),
        (NEW + "206,1,1,4,37,-120,1,1,1,1,-1", "", "column 'BC': line 2"),
        (NEW + "206,1,1,4,37,-120,1", "", "line 2 has 7 cells"),
        (NEW + "2021-07-25,1,1,4,37,-120,1,1,1,1,1", "", "day of the year"),
        (NEW + "206,1,1,4,-120,37,1,1,1,1,1", "", "swapped"),
        (NEW + "100,1,1,4,37,-120,1,1,1,1,1", "", "no listed fire emits"),
        (OLD + "206,1275,4,37,-120,1,1,1,1", "", "HHMM"),
        (NEW + "206,1,1,4,37,-120,1,1,1,1,1", 'variable = "NMOC"', "no units"),
        (NEW + "206,1,1,4,37,-120,1,1,1,1,1", 'variable = "AREA"', "no emissions of 'AREA'"),
        ("day,lat,lon,BC\n206,37,-120,1", "", "no units"),
        (NEW, 'injection = [{ height = "0 m", share = 0.5 }]', "sum to 1"),
        (NEW, 'repeat = "90 min"', "divides"),
    ],
)
def test_doubtful_lists_are_refused(tmp_path, listing, keys, message):
    with pytest.raises(InputError, match=message):
        prepared(tmp_path, FIRES + keys, listing)


def test_injection_shares_the_emission_among_heights(tmp_path):
    keys = 'injection = [{ height = "0 m", share = 0.25 }, { height = ["1 km", "2 km"], share = 0.75 }]\n'
    keys += 'uncertainty = { factor = 2, length = "50 km", time = "4 h" }'
    setup = prepared(tmp_path, FIRES + keys, NEW + "206,1,1,4,37.2,-120,1,1,1,1,1").inversion
    assert len(setup.layout.given) == 24
    model = setup.forward.data.model
    profile, below = model.emitters["fires"].release.profile[:, 2, 2], model.air.below
    faces = -287.05 * 280 / 9.80665 * np.log(1 - 0.9 * below[: len(profile) + 1])
    expected = 0.75 * np.diff(np.clip(faces, 1000, 2000)) / 1000 + 0.25 * (faces[:-1] == 0)
    np.testing.assert_allclose(profile * np.diff(below)[: len(profile)], expected, atol=1e-12)


@pytest.mark.parametrize("clock", ['utc_offset = "-8 h"', 'clock = "zones"', 'clock = "solar"'])
def test_the_weekend_ends_at_local_midnight(tmp_path, clock):
    weekday = np.arange(1.0, 25)
    keys = f'interval = "1 h"\nprofile = {{ hourly = {weekday.tolist()}, weekend = {[2] * 24}, {clock} }}'
    flux = prepared(tmp_path, FLUX + keys).inversion.layout.sources[0].estimate.given.values[:, 0]
    expected = 1e-9 * np.append([2] * 32, weekday[:17]) / ((5 * 12.5 + 2 * 2) / 7)
    np.testing.assert_allclose(flux[:, 1], expected[:-1])
    ahead = ("solar" in clock) / 15  # of an hour, one degree further east
    np.testing.assert_allclose(flux[:, 2], (1 - ahead) * expected[:-1] + ahead * expected[1:])


def test_scale_factors_repeat_daily(tmp_path):
    keys = f"profile = {{ hourly = {[3] * 24}, weekend = {[1] * 24} }}\n"
    keys += 'interval = "12 h"\nrepeat = "24 h"\nuncertainty = { factor = 2 }'
    setup = prepared(tmp_path, FLUX + keys, duration=60).inversion
    source, rates, model = setup.layout.sources[0], setup.forward.data.rates["city"], setup.forward.data.model
    scales = np.random.default_rng(0).uniform(0.5, 2, (2, 2, 3))
    values = source.estimate.given.values * scales
    hourly = rates.given(values)
    np.testing.assert_allclose(hourly / rates.given(values / scales), scales[np.arange(60) // 12 % 2])
    total = np.diff(model.emitters["city"].edges) @ hourly.sum(axis=(1, 2))
    assert np.sum(source.weights * values) == pytest.approx(total)
