"""Observation operators and sources in time, on cases worked by hand. The air is still unless said."""

import numpy as np
import pytest
import xarray as xr
from builders import (
    GRAVITY,
    SCALE_HEIGHT,
    START,
    SURFACE_PRESSURE,
    TEMPERATURE,
    hours,
    simulate,
    steady_weather,
    write_flux,
    write_transport_case,
)

from chemda.case.preparation import prepare
from chemda.grids.latlon import LatLonGrid
from chemda.observations.vertical import kernel_column

LAND = '[sources.land]\nspecies = "X"\nfile = "flux.nc"\nvariable = "flux"\n'
PLACE = {"lat": 0.1, "lon": 1.1, "value": 0, "error": 1}


def observing(name, keys=""):
    return f'[observations.{name}]\nfile = "{name}.csv"\nspecies = "X"\n{keys}\n'


def test_instants_and_averages_of_an_hourly_flux(tmp_path):
    write_flux(tmp_path / "flux.nc", [1.0, 2.0, 3.0], hours([0, 1, 2]))
    column, place = 'operator = "column"\n', {**PLACE, "units": "kg m-2"}
    tables = LAND + observing("instants", column) + observing("means", column)
    for stamp in ("start", "middle", "end"):
        tables += observing(stamp, f'{column}average = "1 h"\nstamp = "{stamp}"')
    case = write_transport_case(
        tmp_path,
        tables,
        duration=3,
        instants={"time": hours([37 / 60, 1.5, 3]), **place},
        means={"time": hours([0.25, 0]), "end": hours([1.25, 3]), **place},
        start={"time": hours(1), **place},
        middle={"time": hours(1.5), **place},
        end={"time": hours(2), **place},
    )
    simulated = simulate(case)
    np.testing.assert_allclose(simulated["instants"], [37 * 60, 3600 + 2 * 1800, 6 * 3600], rtol=1e-12)
    np.testing.assert_allclose(simulated["means"], [3600 * (0.75 * 0.625 + 0.25 * 1.25), 3600 * 7 / 3], rtol=1e-12)
    for stamp in ("start", "middle", "end"):
        assert simulated[stamp] == pytest.approx([2 * 3600], rel=1e-12)


def test_a_profile_follows_local_hours(tmp_path):
    write_flux(tmp_path / "flux.nc", 1.0)
    hourly = [0] * 24
    hourly[3] = 5  # 03:00 to 04:00 local time is 01:30 to 02:30 UTC
    tables = f'{LAND}profile = {{ hourly = {hourly}, utc_offset = "1.5 h" }}\n' + observing("a", 'operator = "column"')
    case = write_transport_case(tmp_path, tables, a={"time": hours([1.5, 2, 4]), **PLACE, "units": "kg m-2"})
    np.testing.assert_allclose(simulate(case)["a"], [0, 43_200, 86_400], atol=1e-7)


def test_successive_windows_use_each_observation_once(tmp_path):
    times = {"time": hours([6 - 14 / 60, 6, 6 + 16 / 60]), **PLACE, "units": "ug m-3"}
    case = write_transport_case(tmp_path, "[species.X]\n" + observing("a"), duration=12, a=times)
    text, rows = case.read_text(), []
    for old in (f"end = {hours(12)}", f"start = {START}"):
        case.write_text(text.replace(old, f"{old.split()[0]} = {hours(6)}"))
        rows += list(prepare(case).inversion.layout.sets[0].data["row"].values)
    assert rows == [0, 1, 2]


def test_units_of_a_uniform_background(tmp_path):
    sets = {"ppm": "ppm", "mass": "ug kg-1", "volume": "ug m-3", "column": "molecules cm-2", "mean": "ppb"}
    tables = '[species.X]\nmolar_mass = "46 g mol-1"\nbackground = "20 ppb"\n'
    tables += "".join(observing(name, 'operator = "column"' * (name in ("column", "mean"))) for name in sets)
    tables_on_disk = {
        name: {"time": hours(1), **PLACE, "pressure": 800, "units": units} for name, units in sets.items()
    }
    simulated = simulate(write_transport_case(tmp_path, tables, **tables_on_disk))
    expected = {
        "ppm": 0.02,
        "mass": 20 * 46 / 28.9647,
        "volume": 20e-9 * 80_000 / (8.31446 * TEMPERATURE) * 46e6,
        "column": 20e-9 * SURFACE_PRESSURE / GRAVITY / 0.0289647 * 6.02214e23 / 1e4,
        "mean": 20,
    }
    assert {name: values[0] for name, values in simulated.items()} == pytest.approx(expected, rel=1e-4)


def test_pressure_height_and_altitude_name_the_same_level(tmp_path):
    """The initial field comes from a file, and is linear in log pressure, so linear in height."""
    air = steady_weather()
    air["orog"].values += 200
    profile = SCALE_HEIGHT * np.log(1000 / air["level"]) * xr.ones_like(air["u"].isel(time=0, drop=True))
    profile.assign_attrs(units="ug kg-1").to_dataset(name="x").to_netcdf(tmp_path / "initial.nc")
    levels = {"pressure": [800, np.nan, np.nan], "height": [np.nan, 1829, np.nan], "altitude": [np.nan, np.nan, 2029]}
    tables = '[species.X]\ninitial = { file = "initial.nc", variable = "x" }\n' + observing("a")
    case = write_transport_case(
        tmp_path, tables, air, "layers = 60", a={"time": hours(0.1), **PLACE, **levels, "units": "ug kg-1"}
    )
    np.testing.assert_allclose(simulate(case)["a"], SCALE_HEIGHT * np.log(1000 / 800), rtol=1e-3)


def test_inflow_from_a_file_changes_in_time(tmp_path):
    air = steady_weather(20.0)
    rising = xr.ones_like(air["u"]) * xr.DataArray([10.0, 70.0], dims="time")
    rising.assign_attrs(units="ug kg-1").to_dataset(name="x").to_netcdf(tmp_path / "global.nc")
    tables = '[species.X]\nbackground = { file = "global.nc", variable = "x" }\n' + observing("a")
    rows = {"time": hours([0.5, 5]), **PLACE, "units": "ug kg-1"}
    case = write_transport_case(tmp_path, tables, air, 'resolution = "0.05 deg"\nlayers = 2', a=rows)
    travel = 1.1 * 111_195 / 20 / 3600
    np.testing.assert_allclose(simulate(case)["a"], [10, 10 + 10 * (5 - travel)], rtol=0.01)


def test_what_is_left_out_is_counted_by_reason(tmp_path):
    rows = {
        "time": hours([1, 1, 7, 1, 1, 1, 1]),
        "lat": [0, 0, 0, 3, 0, 0, np.nan],
        "lon": 361 - 360,
        "pressure": [900, 900, 900, 900, 50, np.nan, 900],
        "value": [1, np.nan, 1, 1, 1, 1, 1],
        "error": np.nan,  # a gap in another column costs no value
        "units": "ug m-3",
    }
    case = write_transport_case(tmp_path, "[species.X]\n" + observing("a", "error = { relative = 0.3 }"), a=rows)
    group = prepare(case).inversion.layout.sets[0]
    reasons = (
        "missing value",
        "outside the window",
        "outside the domain",
        "above the model top",
        "missing height",
        "missing position",
    )
    assert group.rejected == dict.fromkeys(reasons, 1)
    assert group.data["error"].values == pytest.approx([0.3])


def test_kernel_weights():
    faces = np.array([[1000.0, 800, 500, 200, 100]]) * 100
    air = np.array([200, 300, 300, 100, 100]) * 100 / GRAVITY
    own = np.array([[1000.0, 900, 200, 0]]) * 100
    np.testing.assert_allclose(kernel_column(faces, own, np.ones((1, 3)))[0], air)
    np.testing.assert_allclose(kernel_column(faces, own, np.zeros((1, 3))), 0)
    # A tropospheric kernel sees nothing above 200 hPa, and other ground under the pixel loses no mass.
    np.testing.assert_allclose(kernel_column(faces, 0.9 * own, np.array([[0.2, 1.0, 0]]))[0], air * [0.6, 1, 1, 0, 0])


def test_a_pixel_is_the_mean_over_its_footprint():
    grid = LatLonGrid(np.linspace(0, 1, 101), np.linspace(179, 181, 201))
    field = (grid.lat[:, None] - 0.5) ** 2 + 3 * grid.lon
    cells, weights = grid.footprints(
        np.array([[0.46, 0.46, 0.54, 0.54]]), np.array([[179.98, -179.96, -179.96, 179.98]])
    )
    assert np.sum(weights * field.ravel()[cells]) - 3 * 180.01 == pytest.approx(0.08**2 / 12, rel=0.05)


def test_a_satellite_pixel_through_the_whole_model(tmp_path):
    """Mass released at 2 to 3 km is seen through the kernel there, times the ratio of the air mass factors."""
    write_flux(tmp_path / "flux.nc", 1e-9, units="mol m-2 s-1")
    sigma = np.array([[1.0, 0.9], [0.9, 0.5], [0.5, 0.0]])
    pixel = {"NO2": (0.0, "mol m-2"), "lat": (0.1, ""), "lon": (1.1, ""), "psurf": (1e5, "Pa")}
    pixel |= {"air_mass_factor_total": (3.0, "1"), "air_mass_factor_troposphere": (2.0, "1")}
    swath = xr.Dataset({name: ("pixel", [value], {"units": units}) for name, (value, units) in pixel.items()})
    swath["averaging_kernel"] = ("pixel", "layer"), [[0.3, 0.8, 1.4]]
    swath["tm5_constant_a"], swath["tm5_constant_b"] = (
        (("layer", "vertices"), values) for values in (0 * sigma, sigma)
    )
    swath.assign(time=hours(2)).to_netcdf(tmp_path / "S5P.nc")
    tables = LAND.replace('"X"', '"NO2"') + 'height = ["2 km", "3 km"]\n'
    for name, kernel in (("with", "true"), ("without", "false")):
        tables += (
            f'[observations.{name}]\nfile = "S5P.nc"\nspecies = "NO2"\nkernel = {kernel}\nerror = {{ absolute = 1 }}\n'
        )
    simulated = simulate(write_transport_case(tmp_path, tables))
    assert simulated["without"] == pytest.approx([7200e-9], rel=1e-9)
    assert simulated["with"] == pytest.approx([7200e-9 * 0.8 * 1.5], rel=1e-6)


def test_a_band_round_the_globe_is_interpolated_across_its_seam():
    band = LatLonGrid(np.array([-30.0, 30]), np.arange(0.0, 361, 90))
    cells, weights = band.bilinear(np.zeros(2), np.array([0.0, -22.5]))
    np.testing.assert_allclose(np.sum(np.array([10.0, 0, 0, 30])[cells] * weights, axis=1), [20, 25])
