"""WRF's output as meteorology, and cases on its projected grids."""

import numpy as np
import pytest
import xarray as xr
from builders import chord_correlation, hours, write_flux, write_transport_case
from numpy.testing import assert_allclose

from chemda.case.correlation import correlation_of
from chemda.case.kinds.transport.schema import TransportModelTable
from chemda.case.kinds.transport.weather import atmosphere_of
from chemda.case.preparation import prepare
from chemda.case.running import run_case
from chemda.case.schema import Uncertainty
from chemda.errors import InputError
from chemda.grids.latlon import LatLonGrid
from chemda.grids.regions import Polygon
from chemda.io.cropping import Box, Window
from chemda.io.inspection import inspect_file
from chemda.io.results import read_result, write_result
from chemda.io.wrf import WrfFiles
from chemda.io.wrf_grid import grid_of
from chemda.notes import Notes
from chemda.report.page import render
from chemda.studies.synthetic import in_wrf_layout, weather, wrf_weather

TIMES, CENTRE, RADIUS = hours([0, 3, 6]), (37.0, -120.0), 6.371e6
WINDOW = Window(TIMES[0], TIMES[-1])
REGULAR = weather(TIMES, np.linspace(34, 40, 49), np.linspace(-124, -116, 49))
LAMBERT = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -70.0}  # turned by 36° at the centre
POLAR = {"MAP_PROJ": 2, "TRUELAT1": 60.0, "STAND_LON": 0.0}
MERCATOR = {"MAP_PROJ": 3, "TRUELAT1": 20.0, "STAND_LON": 0.0}
ROTATED = {"MAP_PROJ": 6, "POLE_LAT": 50.0, "POLE_LON": 180.0, "STAND_LON": 80.0}
STACK = """
[sources.stack]
species = "CO"
points = [{ lon = -120.5, lat = 37.3, rate = "1 kg s-1", height = ["200 m", "900 m"] }]
"""


def small(attributes=LAMBERT, centre=CENTRE, shape=(6, 8), spacing=30e3):
    return in_wrf_layout(REGULAR, attributes, centre, shape, spacing, 8)


def written(folder, *datasets):
    paths = [folder / f"wrfout_{index}" for index in range(len(datasets))]
    for path, dataset in zip(paths, datasets, strict=True):
        dataset.to_netcdf(path)
    return paths


def atmosphere(folder, *datasets, notes=None, **keys):
    table = TransportModelTable.model_construct(kind="transport", meteorology=written(folder, *datasets), **keys)
    return atmosphere_of(table, WINDOW, notes or Notes())


def test_the_real_sample_gives_its_check_value_and_its_map_factors(samples):
    path = next((samples / "models").glob("WRFOUT*"))
    moment = np.datetime64("2022-12-07T00:00")
    files, raw = WrfFiles([path], Window(moment, moment), None, Notes()), xr.load_dataset(path, decode_times=False)
    fields = files.read(slice(None), files.names)
    assert fields["level_pressure"][0, 0, 0, 0] == pytest.approx(97197.92, abs=0.01)
    assert_allclose([axis[0, 0] for axis in files.grid.centres], [-23.933746, 148.07251], atol=2e-4)
    assert_allclose(fields["temperature"][0, 0], raw["T2"][0], atol=5)
    side = 1e4 * RADIUS / 6.37e6
    assert_allclose(files.grid.area, (side / raw["MAPFAC_M"][0]) ** 2, rtol=1e-5)
    for lengths, name in zip(files.grid.face_lengths, ("MAPFAC_U", "MAPFAC_V"), strict=True):
        assert_allclose(lengths, side / raw[name][0], rtol=1e-5)
    findings = inspect_file(path)
    assert "WRF" in findings["kind"] and "further times" in findings["case"]
    assert findings["ranges"]["time"][0] == "2022-12-07T00:00:00Z"


def places_by_hand(attributes, y, x):
    """The formulas of WRF's module_llxy, for distances in radii from the pole, the equator or the rotated origin."""
    true = np.radians(attributes.get("TRUELAT1", 0))
    if attributes["MAP_PROJ"] == 3:
        return np.degrees(2 * np.arctan(np.exp(y / np.cos(true)))) - 90, 180 + np.degrees(x / np.cos(true))
    if attributes["MAP_PROJ"] == 6:
        tilt = np.radians(attributes["POLE_LAT"] - 90) * (-1 if attributes["POLE_LON"] else 1)
        east, out, up = np.cos(y) * np.sin(x), np.cos(y) * np.cos(x), np.sin(y)
        out, up = out * np.cos(tilt) - up * np.sin(tilt), out * np.sin(tilt) + up * np.cos(tilt)
        lon = np.degrees(np.arctan2(east, out)) + 180 - attributes["POLE_LON"] - attributes["STAND_LON"]
        return np.degrees(np.arcsin(up)), lon
    side, cone = np.sign(true), 1.0 if attributes["MAP_PROJ"] == 2 else np.sin(abs(true))
    tangent = np.tan(np.pi / 4 - abs(true) / 2) * (np.hypot(y, x) * cone / np.cos(true)) ** (1 / cone)
    lon = attributes["STAND_LON"] + np.degrees(np.arctan2(x, -side * y)) / cone
    return side * (90 - 2 * np.degrees(np.arctan(tangent))), lon


@pytest.mark.parametrize(
    ("attributes", "middle"),
    [
        ({"MAP_PROJ": 1, "TRUELAT1": 40.0, "TRUELAT2": 40.05, "STAND_LON": 170.0}, (-1.1, 0.14)),
        (POLAR, (0.0, 0.0)),
        (POLAR, (0.003, 0.001)),
        (POLAR | {"TRUELAT1": -71.0, "STAND_LON": 180.0}, (0.002, 0.0)),
        (MERCATOR, (-0.3, 0.0)),
        (ROTATED, (0.0, 0.0)),
        (ROTATED | {"POLE_LON": 0.0}, (0.1, -0.1)),
        (ROTATED | {"POLE_LAT": 90.0, "POLE_LON": 0.0}, (0.5, 2.0)),
    ],
)
def test_each_projection_lies_where_wrf_puts_it_and_regrids_without_loss(attributes, middle):
    y, x = (at + 50e3 / 6.37e6 * (np.arange(10) - 4.5) for at in middle)
    lat, lon = places_by_hand(attributes, *np.meshgrid(y, x, indexing="ij"))
    axes = ("south_north", "west_east")
    fields = {"XLAT": (axes, lat), "XLONG": (axes, (lon + 180) % 360 - 180)}
    grid = grid_of(xr.Dataset(fields, attrs=attributes | {"DX": 50e3, "DY": 50e3}))
    cells, weights = grid.bilinear(lat.ravel(), lon.ravel())
    assert_allclose(np.sum(cells * weights, axis=1), np.arange(100), atol=1e-4)
    across, along = grid.face_lengths
    assert_allclose(grid.area, (across[:, 1:] + across[:, :-1]) * (along[1:] + along[:-1]) / 4, rtol=0.01)

    globe = LatLonGrid(np.linspace(-90, 90, 361), np.linspace(0, 360, 241))
    assert_allclose(grid.integrate(np.ones(globe.shape), globe), grid.area, rtol=1e-7)
    # Source cells near the middle lie wholly inside.
    cosine = np.sin(np.radians(globe.centres[0])) * np.sin(np.radians(lat[5, 5]))
    cosine = cosine + np.cos(np.radians(globe.centres[0])) * np.cos(np.radians(lat[5, 5])) * np.cos(
        np.radians(globe.lon - lon[5, 5])
    )
    density = np.random.default_rng(0).uniform(size=globe.shape) * (cosine > np.cos(90e3 / RADIUS))
    regridded = grid.integrate(density, globe)
    assert regridded[5, 5] > 0 and not regridded[0].any()
    assert regridded.sum() == pytest.approx(np.sum(density * globe.area), rel=1e-7)


def plume(folder, dataset):
    """The mass, the centre and the spread of the last column field."""
    folder.mkdir()
    setup = prepare(write_transport_case(folder, STACK, dataset, "layers = 8")).inversion
    fields = setup.fields(setup.layout.given)
    mass = fields["CO_column"][-1] * fields["cell_area"]
    places = fields["lat"] * 111.2, fields["lon"] * 111.2 * np.cos(np.radians(37))
    centre = [float((mass * axis).sum() / mass.sum()) for axis in places]
    return float(mass.sum()), np.array(centre) - [37.3 * 111.2, -120.5 * 111.2 * np.cos(np.radians(37))]


def test_the_same_winds_carry_a_plume_to_the_same_place(tmp_path):
    mass, travelled = plume(tmp_path / "era5", REGULAR.drop_vars(["u10", "v10", "t2m"]))
    assert np.hypot(*travelled) > 30  # km
    for name, attributes in (("lambert", LAMBERT), ("polar", POLAR)):
        own_mass, own = plume(tmp_path / name, in_wrf_layout(REGULAR, attributes, CENTRE, (28, 28), 14e3, 20))
        assert own_mass == pytest.approx(mass, rel=1e-3)
        assert np.hypot(*(own - travelled)) < 0.015 * np.hypot(*travelled)


def test_files_may_split_times_and_variables_and_lack_the_ground(tmp_path):
    dataset = small()
    whole = atmosphere(tmp_path, dataset)
    assert_allclose(whole.heat_flux, dataset["HFX"])
    parts = dataset.isel(Time=[2, 1]), dataset.isel(Time=0).drop_vars("V"), dataset[["V", "Times"]]
    for name, values in atmosphere(tmp_path, *parts).records.items():
        assert_allclose(values, whole.records[name])
    notes = Notes()
    derived = atmosphere(tmp_path, dataset.drop_vars(["PSFC", "HGT"]), notes=notes)
    assert_allclose(derived.surface_pressure, whole.surface_pressure, atol=5)
    assert_allclose(derived.surface_altitude, whole.surface_altitude, atol=0.01)
    assert "geopotential" in notes.assumptions[0]


def test_a_domain_picks_the_finest_nest_that_holds_it_and_cuts_it(tmp_path):
    paths = written(tmp_path, small(), small(shape=(9, 9), spacing=10e3).assign_attrs(GRID_ID=2))
    for box, spacing in (
        (None, 30e3),
        (Box((36.6, 37.4), (-120.2, -119.8)), 30e3),
        (Box((37, 37.1), (240, 240.1)), 10e3),
    ):
        notes = Notes()
        files = WrfFiles(paths, WINDOW, box, notes)
        assert_allclose(np.diff(files.grid.x_edges), spacing)
        assert f"Only d0{1 + (spacing < 30e3)}" in notes.assumptions[0]
    assert max(files.grid.shape) <= 3 and files.grid.contains(np.array([37, 37.1]), np.array([-120, -119.9])).all()
    row, column = (
        int(np.searchsorted(a, b[0] + 1)) - 1
        for a, b in zip(grid_of(xr.load_dataset(paths[1])).edges, files.grid.edges, strict=True)
    )
    assert (
        files.read(slice(1), ["eastward_wind"])["eastward_wind"][0, 0, 0, 0]
        == xr.load_dataset(paths[1])["U"][0, 0, row, column]
    )
    with pytest.raises(InputError, match=r"Set model\.domain within it"):
        WrfFiles(paths, WINDOW, Box((30, 37), (-120, -119)), Notes())


def test_a_resolution_divides_the_same_area(tmp_path):
    own, fine = atmosphere(tmp_path, small()), atmosphere(tmp_path, small(), resolution=0.135)
    assert fine.grid.shape == (12, 16) and fine.grid.area.sum() == pytest.approx(own.grid.area.sum(), rel=1e-5)
    assert fine.eastward_wind[..., ::2].mean() == pytest.approx(own.eastward_wind.mean(), rel=1e-9)


def moved():
    return small().isel(Time=[0, 1]), small(centre=(37.0, -119.7)).isel(Time=[2])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (moved, "moving nest"),
        (lambda: [xr.concat(moved(), "Time")], "moving nest"),
        (lambda: [small().assign_attrs(STAND_LON=-90.0)], "XLAT and XLONG lie up to"),
        (lambda: [small().assign_attrs(MAP_PROJ=0)], "no place on the Earth"),
        (lambda: [small().drop_vars("PB")], "found no 'PB'"),
        (lambda: [small().isel(west_east=slice(4))], "cut the two alike"),
        (lambda: [small().isel(Time=[0, 1])], "runs from 2021-07-25 00:00 to 2021-07-25 03:00"),
        (lambda: [small().assign(T=small()["T"].where(small()["T"] > 5))], "'T': values are missing"),
        (lambda: [small(), REGULAR], "cannot be mixed"),
    ],
)
def test_files_that_cannot_be_used_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        atmosphere(tmp_path, *files())


def test_a_large_projected_grid_has_the_correlation_of_the_chord():
    grid = grid_of(wrf_weather(TIMES[:1], CENTRE, (46, 50), 18e3, 2))
    given = xr.DataArray(np.ones(grid.shape), grid.coordinates, grid.dimensions)
    unknown = np.arange(3, given.size)
    root = correlation_of(given, unknown, Uncertainty(factor=2, length="36 km")).root
    chosen = np.array([0, 777, 2296])
    rows = root.apply(root.transpose(1.0 * (np.arange(len(unknown)) == chosen[:, None])))
    assert_allclose(rows, chord_correlation(*grid.centres, 36e3)[np.ix_(unknown[chosen], unknown)], atol=1e-3)


def test_a_global_background_reaches_over_the_pole(tmp_path):
    def pattern(lat, lon):
        return 50 + 100 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))

    globe = weather(TIMES, np.arange(70.5, 90), np.arange(0, 360, 5.0))
    field = pattern(globe["latitude"], globe["longitude"]) + 0 * globe["t"]
    field.assign_attrs(units="ug kg-1").to_dataset(name="CO").to_netcdf(tmp_path / "global.nc")
    polar = in_wrf_layout(globe, POLAR, (90.0, 0.0), (6, 6), 200e3, 4)
    tables = '[species.CO]\nbackground = { file = "global.nc", variable = "CO" }'
    setup = prepare(write_transport_case(tmp_path, tables, polar, "layers = 3")).inversion
    inflow = setup.forward.data.model.boundary_patterns["CO"][0, 0, 1:-1, 1:-1]
    assert_allclose(1e9 * inflow, pattern(*grid_of(polar).centres), atol=0.02)


def test_a_whole_case_runs_on_a_lambert_grid(tmp_path):
    write_flux(tmp_path / "flux.nc", 1e-9, lat=(36.9, 37.1), lon=(-120.2, -119.8))
    background = (50 + 10 * (REGULAR["latitude"] - 37) + 0 * REGULAR["t"]).assign_attrs(units="ppb")
    background.to_dataset(name="CO").to_netcdf(tmp_path / "global.nc")
    tables = """
    [species.CO]
    background = { file = "global.nc", variable = "CO" }
    [sources.land]
    species = "CO"
    file = "flux.nc"
    variable = "flux"
    uncertainty = { relative = 0.5, length = "50 km" }
    [observations.sites]
    file = "sites.csv"
    species = "CO"
    error = { absolute = "2 ppb" }
    superobservations = true
    [regions.north]
    lon = [-125, -115]
    lat = [37, 40]
    """
    lat = np.append(np.linspace(36.5, 37.5, 40), 38.2)
    sites = {"time": hours(0.01 + 5 * (np.arange(41) > 0)), "lat": lat, "lon": -120 + 0.5 * np.sin(np.arange(41.0))}
    sites["lon"][-1] = -121.2  # between the corners of the turned grid
    sites |= {"height": np.where(np.arange(41), 50, 4000), "value": 60.0, "units": "ppb"}
    dataset, summary = run_case(write_transport_case(tmp_path, tables + STACK, small(), "layers = 6", sites=sites))
    write_result(tmp_path, dataset, summary)
    result, summary = read_result(tmp_path)

    box = LatLonGrid(np.array([36.8, 37.0, 37.2]), np.array([-120.4, -119.6])).area * 1e-9 * 6 * 3600
    assert summary["sources"]["land"]["prior"] == pytest.approx(box.sum(), rel=1e-9)
    assert summary["regions"]["north"]["sources"]["land"]["prior"] == pytest.approx(box[1, 0], rel=0.05)
    assert summary["observations"]["sites"]["rejected"]["outside the domain"] == 1
    assert result["sites_simulated_prior"][0] == pytest.approx(45, abs=0.2)
    assert result["land_posterior"].dims == result["lat"].dims == ("y", "x")
    mapping = result[result["land_posterior"].attrs["grid_mapping"]].attrs
    assert mapping["grid_mapping_name"] == "lambert_conformal_conic"
    assert render(result, summary).count("data:image/png") >= 4
    north = Polygon(np.array([37.0, 37, 40, 40]), np.array([-125.0, -115, -115, -125]))
    assert north.covers(grid_of(small())).mean() == pytest.approx(0.5, abs=0.01)
