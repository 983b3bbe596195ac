import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from chemda.constants import EARTH_RADIUS
from chemda.errors import InputError
from chemda.grids.latlon import LatLonGrid
from chemda.io.cropping import Window
from chemda.io.gridded import read_gridded
from chemda.notes import Notes

GLOBE = LatLonGrid(np.linspace(-90, 90, 8), np.linspace(-180, 180, 12))


def window(start, end):
    return Window(np.datetime64(start, "ns"), np.datetime64(end, "ns"))


def area(south, north, width):
    return EARTH_RADIUS**2 * (np.sin(np.radians(north)) - np.sin(np.radians(south))) * np.radians(width)


def series(*times):
    """A flux of 1, 2, 3... at the given times."""
    values = np.arange(1.0, len(times) + 1)[:, None, None] * np.ones((2, 2))
    axes = {"time": np.array(times, "M8[ns]"), "lat": [0.5, 1.5], "lon": [0.5, 1.5]}
    return xr.Dataset({"flux": (tuple(axes), values)}, axes)


@pytest.fixture
def read(tmp_path):
    def read(*datasets, span=None, stamp=None, notes=None):
        paths = [tmp_path / f"{index}.nc" for index in range(len(datasets))]
        for dataset, path in zip(datasets, paths, strict=True):
            dataset.to_netcdf(path)
        return read_gridded(paths, "flux", span, stamp, notes or Notes())

    return read


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("north_first", [False, True])
@pytest.mark.parametrize("centre", [0, 180])
@pytest.mark.parametrize("reach", [20, 180])
def test_totals_are_conserved(read, west, north_first, centre, reach):
    lat, lon = np.arange(-85.0, 90, 10), np.arange(5.0 - reach, reach, 10)
    values = np.random.default_rng(0).random((len(lat), len(lon)))
    dataset = xr.Dataset({"flux": (("lat", "lon"), values)}, {"lat": lat, "lon": (lon + centre - west) % 360 + west})
    field = read(dataset.sortby("lon").sortby("lat", ascending=not north_first).transpose("lon", "lat"))
    cells = values * area(lat - 5, lat + 5, 10)[:, None]
    assert_allclose(GLOBE.integrate(field.values, field.grid).sum(), cells.sum())
    box = LatLonGrid(np.linspace(30, 50, 4), np.linspace(-10, 15, 8) + centre)
    share = np.select([abs(lon) == 5, lon == 15], [1, 0.5])
    assert_allclose(box.integrate(field.values, field.grid).sum(), (cells[12:14] * share).sum())


def test_nodes_on_the_poles_and_a_repeated_meridian(read):
    axes = {"lat": np.linspace(90, -90, 7), "lon": np.linspace(-180, 180, 13)}
    field = read(xr.Dataset({"flux": (("lat", "lon"), np.ones((7, 13)))}, axes))
    assert_allclose(GLOBE.integrate(field.values, field.grid).sum(), 4 * np.pi * EARTH_RADIUS**2)


def test_bounds_give_the_cells(read):
    dataset = xr.Dataset(
        {
            "flux": (("lat", "lon"), [[2.0], [1.0]]),
            "y": (("lat", "side"), [[9, 2], [2, 0]]),
            "x": (("lon", "side"), [[359, 3]]),
        },
        {"lat": ("lat", [4.0, 1.0], {"bounds": "y"}), "lon": ("lon", [0.0], {"bounds": "x"})},
    )
    field = read(dataset)
    assert_allclose(GLOBE.integrate(field.values, field.grid).sum(), area(0, 2, 4) + 2 * area(2, 9, 4))


@pytest.mark.parametrize("fill", [np.nan, -9999.0, 9.96921e36])
def test_missing_values_are_counted(read, fill):
    dataset = series("2021").isel(time=0, drop=True)
    dataset["flux"][0, 0] = fill
    assert read(dataset, notes=(notes := Notes())).values.sum() == 3
    assert "1 of 4 values" in notes.warnings[0]


HOURS = [f"2021-07-25T0{hour}" for hour in range(4)]


@pytest.mark.parametrize(
    ("stamp", "minutes", "values"),
    [
        (None, [0, 45, 90], [1, 2]),
        ("start", [0, 45, 90], [1, 2]),
        ("end", [0, 45, 90], [2, 3]),
        ("middle", [0, 15, 75, 90], [1, 2, 3]),
    ],
)
def test_hourly_stamps(read, stamp, minutes, values):
    records = [series(*HOURS).isel(time=record) for record in (2, 0, 3, 1)]
    for datasets in ([series(*HOURS)], records):
        field = read(
            *datasets, span=window("2021-07-25T00:15", "2021-07-25T01:45"), stamp=stamp, notes=(notes := Notes())
        )
        assert_allclose(field.edges / 60, minutes)
        assert_allclose(field.values[:, 0, 0], values)
        assert len(notes.assumptions) == (stamp is None)


@pytest.mark.parametrize(
    ("stamp", "times", "days"),
    [
        (None, ["2021-02-15", "2021-03-15"], [0, 28, 59]),
        ("start", ["2021-02-01", "2021-03-01"], [0, 28, 59]),
        ("middle", ["2021-02-15", "2021-03-15"], [0, 28, 59]),
        ("end", ["2021-03-01", "2021-04-01"], [0, 28, 59]),
        ("end", ["2021-02-28", "2021-03-31"], [0, 28, 59]),
        (None, ["2020-07-01", "2021-07-01"], None),
    ],
)
def test_months_and_years_follow_the_calendar(read, stamp, times, days):
    field = read(series(*times), span=window("2021-02-01", "2021-04-01"), stamp=stamp)
    assert_allclose(field.edges / 86_400, days or [0, 59])
    assert_allclose(field.values[:, 0, 0], [1, 2] if days else [2])


def test_time_bounds_in_a_calendar_without_leap_days(read):
    attributes = {"units": "days since 2020-01-01", "calendar": "365_day", "bounds": "periods"}
    dataset = series("2020", "2021").assign_coords(time=("time", [45.0, 74.5], attributes))
    dataset["periods"] = ("time", "side"), [[31, 59], [59, 90]]
    assert_allclose(read(dataset, span=window("2020-02-28", "2020-03-02")).edges / 86_400, [0, 2, 3])


def test_what_is_assumed_about_time_is_said(read):
    span, notes = window(HOURS[0], HOURS[2]), Notes()
    read(series("2015"), span=span, notes=notes)
    read(series(*HOURS[:2], HOURS[3]), span=span, stamp="start", notes=notes)
    assert "2015-01-01" in notes.assumptions[0]
    assert "uneven" in notes.warnings[0]


def test_unusable_times_are_refused(read):
    climatology = series("2020", "2021").assign_coords(time=("time", [0, 31], {"units": "days since 0001-01-01"}))
    for dataset, message in [
        (series(*HOURS[:2]), "does not fill"),
        (series(*HOURS[:2], *HOURS[1:]), "twice"),
        (climatology, "real year"),
        (series(*HOURS).expand_dims(sector=2), "'sector'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(dataset, span=window(HOURS[0], HOURS[3]), stamp="middle")


def test_real_edgar(samples):
    (path,) = samples.glob("models/v6.0_CH4_*")
    field = read_gridded([path], "emi_ch4", window(HOURS[0], HOURS[1]), None, Notes())
    with xr.open_dataset(path) as dataset:
        values, lat, lon = (dataset[name].values.astype(float) for name in ("emi_ch4", "lat", "lon"))
    half = np.diff(lat).mean() / 2
    widths = np.diff([0, *(lon[1:] + lon[:-1]) / 2, 360])  # the end cells, at 0.05 and 359.95, meet at 0
    total = (values * area(np.maximum(lat - half, -90)[:, None], np.minimum(lat + half, 90)[:, None], widths)).sum()
    assert field.units == "kg m-2 s-1"
    assert_allclose(field.values.max(), 2.0314e-8, rtol=1e-4)
    assert_allclose(GLOBE.integrate(field.values, field.grid).sum(), total, rtol=1e-5)
