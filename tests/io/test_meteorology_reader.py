"""One flow, linear in time, place and log pressure, so that every layout and grid must reproduce it exactly."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from chemda.case.kinds.transport.schema import TransportModelTable
from chemda.case.kinds.transport.weather import atmosphere_of
from chemda.errors import InputError
from chemda.io.cropping import Window
from chemda.notes import Notes

START, HOUR = np.datetime64("2021-07-25T18:00", "ns"), np.timedelta64(1, "h")
LEVELS = np.array([1000.0, 925.0, 850.0, 700.0, 500.0])
LAT, LON = np.arange(40.0, 45.0), np.arange(-2.0, 3.0)
ON_LEVELS = ("u", "v", "t", "z")


def window(first=1, last=11):
    return Window(START + first * HOUR, START + last * HOUR)


def flow(hours=(0, 3, 6, 9, 12), lat=LAT, lon=LON, centre=0.0):
    """ERA5's level file and surface file. The 1000 hPa level is under the ground."""
    axes = {
        "time": ("time", START + np.array(hours) * HOUR),
        "level": ("level", LEVELS, {"units": "millibars"}),
        "latitude": ("latitude", lat, {"units": "degrees_north"}),
        "longitude": ("longitude", lon + centre, {"units": "degrees_east"}),
    }
    hour, level, y, x = np.meshgrid(hours, LEVELS, lat - 42, np.clip((lon + 180) % 360 - 180, -5, 5), indexing="ij")
    up, tilt = np.log(1000 / level), 0.1 * hour + 0.2 * y + 0.3 * x
    aloft = {
        "u": (5 + 10 * up + tilt, "m s**-1"),
        "v": (-2 + 4 * up - tilt, "m s**-1"),
        "t": (290 - 40 * up + tilt, "K"),
        "z": (9.80665 * (100 + 8000 * up), "m**2 s**-2"),
    }
    tilt = tilt[:, 0]
    ground = {
        "sp": (96_000 + 100 * tilt, "Pa"),
        "z": (9.80665 * (430 - 2 * y[:, 0]), "m**2 s**-2"),
        "blh": (800 + 50 * tilt, "m"),
        "u10": (3 + tilt, "m s**-1"),
        "v10": (-1 - tilt, "m s**-1"),
        "t2m": (291 + tilt, "K"),
        "zust": (0.4 + 0.01 * tilt, "m s**-1"),
        "ishf": (-100 - 10 * tilt, "W m**-2"),
    }
    flat = {name: axis for name, axis in axes.items() if name != "level"}
    return [
        xr.Dataset({name: (tuple(own), values, {"units": units}) for name, (values, units) in group.items()}, own)
        for group, own in ((aloft, axes), (ground, flat))
    ]


def atmosphere_from(paths, span, notes=None, domain=None):
    table = TransportModelTable.model_construct(
        kind="transport", meteorology=tuple(paths), domain=domain and SimpleNamespace(**domain), layers=8
    )
    return atmosphere_of(table, span, notes or Notes())


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def load(datasets, span=None, **options):
        folder = tmp_path_factory.mktemp("meteorology")
        paths = [folder / f"{index}.nc" for index in range(len(datasets))]
        for dataset, path in zip(datasets, paths, strict=True):
            dataset.to_netcdf(path)
        return atmosphere_from(paths, span or window(), **options)

    return load


@pytest.fixture(scope="module")
def reference(load):
    return load(flow())


def assert_same(atmosphere, expected, tolerance=1e-9, centre=0.0):
    assert_allclose(atmosphere.grid.lat_edges, expected.grid.lat_edges)
    assert_allclose((atmosphere.grid.lon_edges - centre + 180) % 360 - 180, expected.grid.lon_edges, atol=1e-9)
    for field in fields(expected)[2:]:
        values = getattr(expected, field.name)
        assert_allclose(getattr(atmosphere, field.name), values, atol=tolerance * abs(values).max(), err_msg=field.name)


def test_the_flow_worked_by_hand(load):
    notes = Notes()
    atmosphere = load(flow(), notes=notes)
    assert notes == Notes()
    assert_allclose(atmosphere.times, 3600 * np.array([-1, 2, 5, 8, 11]))
    tilt = 0.1 * 3 + 0.2 * -1.5 + 0.3 * 1.5  # after 3 h, at 40.5 N 1.5 E
    assert_allclose(atmosphere.surface_pressure[1, 0, 3], 96_000 + 100 * tilt)
    assert_allclose(atmosphere.surface_altitude[1, 0, 3], 433)
    assert_allclose(atmosphere.heat_flux[1, 0, 3], 100 + 10 * tilt)
    up = np.log(1e5 / atmosphere.layers.centre_pressure(atmosphere.surface_pressure[1])[-1, 0, 3])
    assert_allclose(atmosphere.temperature[1, -1, 0, 3], 290 - 40 * up + tilt, atol=1e-3)
    assert_allclose(atmosphere.eastward_wind[1, -1, 0, 3:].mean(), 5 + 10 * up + tilt, atol=1e-3)


def each(change):
    return lambda: [change(dataset) for dataset in flow()]


def new_layout(dataset):
    dataset = dataset.assign_coords(number=0, expver=("time", ["0001"] * 4 + ["0005"]))
    return dataset.rename({"time": "valid_time"} | ({"level": "pressure_level"} if "level" in dataset.dims else {}))


def two_versions(dataset):
    early = dataset["time"] < START + 5 * HOUR
    both = xr.concat([dataset.where(early), dataset.where(~early)], xr.DataArray([1, 5], dims="expver"))
    return both.transpose("time", "expver", ...)


def in_pascal():
    levels, surface = flow()
    levels["t"] = (levels["t"] - 273.15).assign_attrs(units="degC")
    surface["sp"] = (surface["sp"] / 100).assign_attrs(units="hPa")
    return [levels.assign_coords(level=("level", LEVELS * 100, {"units": "Pa"})), surface]


def standard_names():
    levels, surface = flow()
    named = [(levels[name], standard, None) for name, standard in zip(ON_LEVELS, STANDARD, strict=True)]
    named += [
        (surface["u10"], "eastward_wind", 10.0),
        (surface["v10"], "northward_wind", 10.0),
        (surface["t2m"], "air_temperature", 2.0),
        (surface["sp"], "surface_air_pressure", None),
        (surface["z"], "surface_geopotential", None),
        (surface["blh"], "atmosphere_boundary_layer_thickness", None),
        (surface["zust"], "magnitude_of_surface_friction_velocity_in_air", None),
        (surface["ishf"], "surface_downward_sensible_heat_flux", None),
    ]
    dataset = xr.Dataset()
    for index, (variable, standard, height) in enumerate(named):
        dataset[f"field{index}"] = variable.assign_attrs(standard_name=standard)
        dataset[f"field{index}"].encoding["coordinates"] = f"height{height:g}" if height else None
    heights = {f"height{height:g}": ((), height, {"units": "m"}) for height in (2.0, 10.0)}
    return [dataset.assign_coords(heights).rename(latitude="y", longitude="x", level="plev")]


def under_ground(junk):
    levels, surface = flow()
    return [levels.where(levels["level"] < 1000, junk), surface]


def summed_heat_flux():
    levels, surface = flow()
    attributes = {"units": "J m**-2", "standard_name": "surface_upward_sensible_heat_flux"}
    return [levels, surface.assign(SSHF=(surface["ishf"] * 3600).assign_attrs(attributes)).drop_vars("ishf")]


STANDARD = ("eastward_wind", "northward_wind", "air_temperature", "geopotential")
LAYOUTS = {
    "valid_time": each(new_layout),
    "expver": each(two_versions),
    "north first": each(lambda dataset: dataset.isel(latitude=slice(None, None, -1))),
    "top first": each(lambda dataset: dataset.isel(level=slice(None, None, -1), missing_dims="ignore")),
    "axes reversed": each(lambda dataset: dataset.transpose(*reversed(list(dataset.dims)))),
    "other units": in_pascal,
    "by day": lambda: [part.isel(time=records) for part in flow() for records in (slice(2, 5), slice(2))],
    "overlapping": lambda: [part.isel(time=records) for part in flow() for records in (slice(3), slice(2, 5))],
    "by record": lambda: [new_layout(part).isel(valid_time=record) for part in flow() for record in range(5)],
    "by level": lambda: [*(flow()[0].isel(level=level) for level in range(5)), flow()[1]],
    "by variable": lambda: [part[[name]] for part in flow() for name in part],
    "standard names": standard_names,
    "finer surface": lambda: [flow()[0], flow(range(13), np.arange(39.1, 45, 0.3), np.arange(-2.9, 3, 0.3))[1]],
    "coarser surface": lambda: [flow()[0], flow((0, 12), np.array([39.0, 42, 45]), np.array([-3.0, 0, 3]))[1]],
    "NaN under the ground": lambda: under_ground(np.nan),
    "junk under the ground": lambda: under_ground(1e15),
    "summed heat flux": summed_heat_flux,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_atmosphere(load, reference, layout):
    assert_same(load(LAYOUTS[layout]()), reference)


def test_packed_values(load, reference):
    datasets = [two_versions(dataset) for dataset in flow()]
    for variable in (dataset[name] for dataset in datasets for name in dataset):
        low, high = float(variable.min()), float(variable.max())
        variable.encoding.update(
            dtype="i2", scale_factor=(high - low) / 65e3, add_offset=(high + low) / 2, _FillValue=-32767
        )
    assert_same(load(datasets), reference, tolerance=1e-4)


@pytest.mark.parametrize(("west", "centre"), [(0, 0), (0, -70), (0, 180), (-180, 180)])
@pytest.mark.parametrize("whole_circle", [False, True])
def test_longitudes(load, reference, west, centre, whole_circle):
    datasets = [
        dataset.assign_coords(longitude=(dataset["longitude"] - west) % 360 + west).sortby("longitude")
        for dataset in flow(lon=np.arange(-180.0, 180) if whole_circle else LON, centre=centre)
    ]
    domain = {"lat": (40, 44), "lon": (centre - 2, centre + 2)} if whole_circle else None
    assert_same(load(datasets, domain=domain), reference, centre=centre)


def test_a_domain_between_nodes_takes_a_finer_surface_without_extrapolating(load):
    domain = {"lat": (40.7, 43.3), "lon": (-1.3, 1.3)}
    assert_same(load(LAYOUTS["finer surface"](), domain=domain), load(flow(), domain=domain))


@pytest.mark.parametrize("absent", ["sp", "z"])
def test_junk_under_the_ground_does_not_move_the_ground(load, reference, absent):
    clean, spoilt = (load([levels, surface.drop_vars(absent)]) for levels, surface in (flow(), under_ground(0.0)))
    assert_same(spoilt, clean)
    assert_allclose(clean.surface_pressure, reference.surface_pressure, atol=400)
    assert_allclose(clean.surface_altitude, reference.surface_altitude, atol=35)


@pytest.mark.parametrize(
    ("absent", "words"),
    [
        (["t"], "no temperature"),
        (["sp"], "no surface pressure"),
        (["z"], "no terrain"),
        (["sp", "z"], "no surface pressure or terrain"),
        (["blh"], "no boundary layer height"),
        (["zust"], "no friction velocity"),
        (["ishf"], "no heat flux"),
        (["u10", "v10"], "no 10 m wind"),
        (["t2m"], "no 2 m temperature"),
    ],
)
def test_each_missing_field_is_a_stated_assumption(load, absent, words):
    load([dataset.drop_vars(absent, errors="ignore") for dataset in flow()], notes=(notes := Notes()))
    assert len(notes.assumptions) == 1
    assert words in notes.assumptions[0]


def test_gaps_are_reported(load):
    levels, surface = flow(hours=(0, 1, 2, 12))
    levels["u"][1, 3, 0, 0] = np.nan
    load([levels, surface], notes=(notes := Notes()))
    assert len(notes.warnings) == 2
    assert "gap of 10 h after 2021-07-25 20:00" in notes.warnings[0]
    assert "missing aloft" in notes.warnings[1]


def test_unusable_meteorology_is_refused(load):
    levels, surface = flow()
    for datasets, options, message in [
        (flow(), {"span": window(1, 13)}, "to 2021-07-26 06:00.*Change start and end"),
        (flow(), {"domain": {"lat": (40, 50), "lon": (-2, 2)}}, "Set model.domain within"),
        (flow(lon=np.arange(0.0, 360, 5)), {}, "Set model.domain ="),
        ([surface], {}, "no eastward wind"),
        ([levels.isel(time=slice(0))], {}, "empty"),
        ([levels.assign(u=levels["u"].drop_attrs(deep=False))], {}, "no units"),
        ([levels, surface.assign(blh=surface["blh"].where(surface["latitude"] > 40))], {}, "'blh' is missing"),
        ([levels, surface.assign(blh=surface["blh"].where(surface["latitude"] > 40, -9999))], {}, "fill values"),
        ([levels, surface.assign(sp=surface["sp"].assign_attrs(units="hPa"))], {}, "surface pressure runs"),
    ]:
        with pytest.raises(InputError, match=message):
            load(datasets, **options)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    flow()[0].to_netcdf(path := tmp_path / "winds.nc", format=form, engine="netcdf4", unlimited_dims="time")
    atmosphere_from([path], window())
    whole = path.read_bytes()
    for raw in (b"", b"GRIB" + bytes(100), whole[:100], whole[: len(whole) // 2], whole[:-4]):
        path.write_bytes(raw)
        with pytest.raises(InputError, match=r"winds\.nc: .*(cut short|file is whole)"):
            atmosphere_from([path], window())


def test_real_era5(samples):
    paths = sorted(samples.glob("matimba/*ERA5*.nc"))
    atmosphere = atmosphere_from(paths, window(-18, -6))
    with xr.open_dataset(paths[1]) as surface:
        corner = surface["sp"].values[0, -2:, :2].mean()
    assert_allclose(atmosphere.surface_pressure[0, 0, 0], corner, rtol=1e-6)


def test_real_ncep(samples):
    with xr.open_dataset(path := samples / "models/testdata_NCEP-R2.nc") as dataset:
        times, lat, lon = (dataset[name].values for name in ("initial_time0_hours", "lat_2", "lon_2"))
    atmosphere = atmosphere_from([path], Window(times[0], times[-1]), notes := Notes())
    assert atmosphere.temperature.shape == (5, 8, len(lat) - 1, len(lon) - 1)
    assert any("no surface pressure" in sentence for sentence in notes.assumptions)


def test_real_file_without_winds(samples):
    with pytest.raises(InputError, match="no eastward wind"):
        atmosphere_from(list(samples.glob("models/era5_reanalysis-*")), window())
