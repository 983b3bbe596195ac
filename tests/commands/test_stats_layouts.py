"""`chemda stats` on files as other models and people write them. Errors are drawn from dense covariances."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import chord_correlation, hours
from correlated_samples import correlated
from numpy.testing import assert_allclose

from chemda.case.stored_statistics.covariance import read_covariance
from chemda.commands.stats.biases import bias_statistics
from chemda.errors import InputError
from chemda.io.departures import Departures
from chemda.io.wrf_grid import grid_of
from chemda.notes import Notes
from chemda.studies.synthetic import in_wrf_layout, weather

LAT, LON = np.arange(40.0, 44), np.arange(-2.0, 3)


def regional(values, time, **attributes):
    """Of values (time, lat, lon)."""
    field = ("time", "lat", "lon"), values, {"units": "ppb"}
    return xr.Dataset({"O3": field}, {"time": time, "lat": LAT, "lon": LON % 360}, attributes)


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, len(LAT), len(LON)))


def zonal_std(samples):
    return np.sqrt(samples.var(axis=0, ddof=1).mean(axis=-1))


def test_wrf_forecasts_give_statistics_that_serve_their_grid(stats, tmp_path):
    regular = weather(hours([0, 24]), np.linspace(34, 40, 7), np.linspace(-124, -116, 9))
    turned = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -70.0}
    plain = in_wrf_layout(regular, turned, (37.0, -120.0), (8, 9), 30e3, 3)[["XLAT", "XLONG", "P", "PB", "U", "Times"]]
    (lat, lon), generator, std = grid_of(plain).centres, np.random.default_rng(0), np.array([3.0, 2.0, 0.0])
    errors = correlated(lat.ravel(), lon.ravel(), 6e4, 36, generator).reshape(12, 3, 8, 9) * std[:, None, None]
    for day, error in enumerate(errors):
        start, *stamps = (str(each).replace("T", "_") for each in hours(24 * (day + np.arange(3))))
        one = plain.assign(Times=("Time", np.array(stamps, "S19")), o3=(plain["P"].dims, [0 * error, error]))
        one["o3"].attrs["units"], one["P"] = "ppb", plain["P"].copy(data=plain["P"] * (1 + 0.1 * (day % 2)))
        one.assign_attrs(SIMULATION_START_DATE=start).to_netcdf(f"wrfout_{day}")
    found, summary = stats("nmc", "wrfout_*", "--variable", "O3=o3", "--variable", "U")
    expected = np.sqrt(errors[:-1].var(axis=0, ddof=1).mean(axis=(1, 2)))
    assert_allclose(found["O3_total_std"], np.tile(expected[:, None], 8))
    assert_allclose(found["O3_total_length"][:2], 6e4, rtol=0.1)
    assert any("'U' was averaged" in each for each in summary["assumptions"])
    covariance = read_covariance(tmp_path / "out", {"O3": found["O3_pressure"].values}, lat, lon, Notes())
    lowest = covariance.root.dense()[:72] / expected[0]
    assert_allclose(lowest @ lowest.T, chord_correlation(lat, lon, 6e4), atol=0.07)
    one.assign(XLAT=one["XLAT"] + 1).to_netcdf("wrfout_nest")
    with pytest.raises(InputError, match="other places than in wrfout_0"):
        stats("nmc", "wrfout_*", "--variable", "o3", out="other")


def test_levels_that_follow_the_ground_are_matched_over_high_ground_and_mass_becomes_moles(stats, tmp_path):
    a, b = np.array([0.0, 1e3, 8e3]), np.array([0.99, 0.9, 0.6])
    values = 1e-9 * noise(5, 3) * np.array([9, 3, 1])[:, None, None]
    levels = "lev", a / 101325 + b, {"formula_terms": "ap: hyam b: hybm ps: PS"}
    fields = {"O3": (("member", "lev", "lat", "lon"), values, {"units": "kg kg**-1"})}
    fields |= {"hyam": ("lev", a, {"units": "Pa"}), "hybm": ("lev", b)}
    xr.Dataset(fields, {"lev": levels, "lat": LAT, "lon": LON}).to_netcdf("members.nc")
    stats("ensemble", "members.nc")
    pressures, units = {"O3": a + b * 8e4}, {"O3": "ppb"}
    covariance = read_covariance(tmp_path / "out", pressures, LAT[:, None], LON, Notes(), units=units, ground=8e4)
    std = covariance.fields(np.sqrt(covariance.variances))["O3"][..., 0]
    assert_allclose(std, 1e9 * zonal_std(values) * 28.965 / 47.998, rtol=1e-3)


@pytest.mark.parametrize(
    ("calendar", "origin"), [("noleap", "2020-02-26"), ("noleap", "0001-01-01"), ("360_day", "2001-02-26")]
)
def test_intervals_are_counted_on_the_models_own_calendar(stats, calendar, origin):
    run = noise(8)
    regional(run, ("time", np.arange(8.0), {"units": f"days since {origin}", "calendar": calendar})).to_netcdf("run.nc")
    found, _ = stats("quick", "run.nc", "--lag", "48 h")
    assert_allclose(found["O3_total_std"][0], zonal_std(run[2:] - run[:-2]))


def test_european_cams_forecasts_on_heights(stats):
    forecasts = noise(5, 2, 2)
    for day, values in enumerate(forecasts):
        time = "time", [24.0, 48], {"units": "hours", "long_name": f"FORECAST time from 2024010{day + 1}"}
        axes = {"time": time, "level": ("level", [0.0, 5e3], {"units": "m"}), "latitude": LAT, "longitude": LON % 360}
        xr.Dataset({"o3": (tuple(axes), values, {"units": "µg/m3"})}, axes).to_netcdf(f"{day}.nc")
    found, _ = stats("nmc", "?.nc")
    assert_allclose(found["o3_total_std"], zonal_std(forecasts[:-1, 1] - forecasts[1:, 0]))
    assert_allclose(found["o3_pressure"], [101325, 54020], rtol=1e-3)


def test_a_field_without_fellow_members_is_counted(stats):
    for member, values in enumerate(noise(3, 2)):
        regional(values, hours([0, 6 * (member + 1)])).to_netcdf(f"{member}.nc")
    assert "3 fields share their time with no other" in stats("ensemble", "?.nc")[1]["warnings"][0]


def test_a_table_with_its_own_headings_and_two_species(stats):
    generator = np.random.default_rng(0)
    size, departures = np.tile([1, 5], 2000), generator.normal(size=4000)
    columns = {"Species": np.where(size == 1, "O3", "NO2"), "Obs [ppb]": 40, "O-F": 5 * size * departures}
    pd.DataFrame(columns | {"OmA": columns["O-F"] * 9 / 25}).to_csv("fit.csv", sep=";", decimal=",", index=False)
    found, summary = stats("desroziers", "fit.csv", "--column", "observed=Obs", "--column", "omb=O-F")
    errors = [found[f"{name}_{key}_std"].item() for name in ("O3", "NO2") for key in ("observation", "background")]
    assert_allclose(errors, [3, 4, 15, 20], rtol=0.05)
    assert not summary["warnings"]


@pytest.mark.parametrize("labels", [{"site": np.arange(20)[:, None, None] % 4}, {}])
def test_flights_with_names_and_profiles_with_many_levels_are_no_stations(stats, labels):
    generator, steps = np.random.default_rng(0), np.arange(60)
    lat, lon = 40 + 0.5 * steps, np.arange(20.0)[:, None, None]
    background = 3 * correlated(lat, 0 * lat, 3e5, 100, generator).reshape(20, 5, 60)
    columns = {"time": hours(24 * lon + steps / 60), "lat": lat, "lon": lon, "background": background, **labels}
    columns |= {"pressure": 30 * 2.0 ** np.arange(5)[:, None], "observed": 2 * generator.normal(size=background.shape)}
    table = {key: np.broadcast_to(each, background.shape).ravel() for key, each in columns.items()}
    pd.DataFrame(table).to_csv("limb.csv", index=False)
    found, _ = stats("hollingsworth", "limb.csv")
    assert_allclose([found[f"limb_{key}_std"].mean() for key in ("observation", "background")], [2, 3], rtol=0.1)


def test_a_background_error_never_far_exceeds_the_departures(stats):
    """Two close stations that share their own errors look like a very sharp correlation."""
    departures, lat = np.random.default_rng(0).normal(size=(50, 2, 9)), np.r_[0, 1, 5 * np.arange(1, 8)]
    departures[:, 0, 1] = departures[:, 0, 0] = 3 * departures[:, 0, 0]
    columns = {"time": hours(np.arange(50))[:, None, None], "lat": lat, "lon": 0, "pressure": [[500], [50]]}
    columns |= {"observed": departures + [[0], [1]] * departures[:, :1, 2:3], "background": 0}
    table = {key: np.broadcast_to(each, departures.shape).ravel() for key, each in columns.items()}
    pd.DataFrame(table).to_csv("few.csv", index=False)
    found, _ = stats("hollingsworth", "few.csv")
    assert np.isnan(found["few_background_std"].values).tolist() == [True, False]


def test_a_monitored_set_without_the_predictors_is_passed_over():
    table, notes = pd.DataFrame({"observed": np.full(30, 2.0), "background": 0.0}), Notes()
    sets = {"sondes": Departures(table, "K", False), "sounder": Departures(table.assign(channel=9), "K", False)}
    found = bias_statistics(sets, ["constant"], "channel", None, notes)
    assert found.names == ["sounder"] and found.dataset["sounder_coefficient"].item() == pytest.approx(2)
    assert notes.warnings == ["'sondes' has no column 'channel', and is left out."]
