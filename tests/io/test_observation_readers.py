import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from chemda.errors import InputError
from chemda.io.observations import read_observations
from chemda.notes import Notes

COLUMN = "nitrogendioxide_tropospheric_column"
PIXEL = ("time", "scanline", "ground_pixel")


def write_product(folder, version="020400", orbit=19594, south=-24.0, quality=(100, 76, 75, 0, 100, 100), scale=1.0):
    """Two scanlines of three pixels in the level-2 product's groups. The fifth pixel has no value."""
    path = (
        folder / f"S5P_OFFL_L2__NO2____20210725T110715_20210725T124845_{orbit}_03_{version}_20221104T141836{south}.nc"
    )
    with netCDF4.Dataset(path, "w") as root:
        root.setncatts({"orbit": np.int32(orbit), "processor_version": ".".join(version[1::2])})
        product = root.createGroup("PRODUCT")
        for name, size in zip((*PIXEL, "corner", "layer", "vertices"), (1, 2, 3, 4, 3, 2), strict=True):
            product.createDimension(name, size)

        def put(name, dimensions, values, units="1", kind="f4", **attributes):
            variable = root.createVariable(
                f"PRODUCT/{name}", kind, dimensions, fill_value=netCDF4.default_fillvals[kind]
            )
            variable[...] = values
            variable.setncatts({"units": units, **attributes})

        lat, lon = np.meshgrid(south + np.array([0, 0.05]), [27.0, 27.05, 27.1], indexing="ij")
        put("time", ("time",), 364_867_200, "seconds since 2010-01-01 00:00:00", "i4")
        put("delta_time", PIXEL[:2], [[42_292_000, 42_292_840]], "milliseconds since 2021-07-25 00:00:00", "i4")
        put("latitude", PIXEL, lat, "degrees_north")
        put("longitude", PIXEL, lon, "degrees_east")
        put(
            "qa_value",
            PIXEL,
            np.reshape(quality, (2, 3)),
            kind="u1",
            scale_factor=np.float32(0.01),
            valid_max=np.uint8(100),
        )
        put(COLUMN, PIXEL, np.ma.masked_equal([[1, -2, 3], [4, 5, 6]], 5) * 1e-5 * scale, "mol m-2")
        put(f"{COLUMN}_precision", PIXEL, 2e-5, "mol m-2")
        put(f"{COLUMN}_precision_kernel", PIXEL, 1e-5, "mol m-2")
        put("averaging_kernel", (*PIXEL, "layer"), [0.25, 0.5, 1.0])
        put("air_mass_factor_total", PIXEL, 3.0)
        put("air_mass_factor_troposphere", PIXEL, 1.5)
        put("tm5_tropopause_layer_index", PIXEL, [[1, 1, 1], [1, 1, 0]], kind="i4")
        put("tm5_constant_a", ("layer", "vertices"), [[0, 5000], [5000, 20_000], [20_000, 0]], "Pa")
        put("tm5_constant_b", ("layer", "vertices"), [[1, 0.5], [0.5, 0], [0, 0]])
        put("SUPPORT_DATA/INPUT_DATA/surface_pressure", PIXEL, 90_000, "Pa")
        for name, centres, sides in (("latitude", lat, [-1, -1, 1, 1]), ("longitude", lon, [-1, 1, 1, -1])):
            put(
                f"SUPPORT_DATA/GEOLOCATIONS/{name}_bounds",
                (*PIXEL, "corner"),
                centres[..., None] + 0.025 * np.array(sides),
            )
    return path


def test_full_product(tmp_path):
    pixels, rejected = read_observations([path := write_product(tmp_path)], notes := Notes())
    assert notes == Notes()
    assert +rejected == {"missing value": 1, "low quality": 2}
    assert_allclose(pixels["value"], [1e-5, -2e-5, 6e-5], rtol=1e-6)
    assert_allclose(pixels["error"], 1e-5, rtol=1e-6)
    assert_array_equal(pixels["time"], np.datetime64("2021-07-25T11:44:52") + np.array([0, 0, 840], "m8[ms]"))
    assert_allclose(pixels["lon_corners"][2], [27.075, 27.125, 27.125, 27.075], rtol=1e-6)
    assert_allclose(pixels["kernel_pressure"][0], [90_000, 50_000, 20_000, 0])
    assert_allclose(pixels["kernel"], [[0.5, 1, 0], [0.5, 1, 0], [0.5, 0, 0]])

    pixels, _ = read_observations([path], notes, kernel=False, min_quality=0.5)
    assert_allclose(pixels["kernel"], [[1, 1, 0]] * 3 + [[1, 0, 0]])
    assert_allclose(pixels["error"], 2e-5, rtol=1e-6)


def test_an_orbit_without_a_valid_pixel(tmp_path):
    cloudy = write_product(tmp_path, orbit=19595, quality=[0] * 6)
    pixels, rejected = read_observations([cloudy], Notes())
    assert (pixels.sizes["observation"], rejected["low quality"]) == (0, 5)
    assert read_observations([cloudy, write_product(tmp_path)], Notes())[0].sizes["observation"] == 3


@pytest.mark.parametrize("order", [1, -1])
def test_an_orbit_in_two_versions_counts_once(tmp_path, order):
    paths = [write_product(tmp_path, "010400", scale=2.0), write_product(tmp_path)][::order]
    pixels, rejected = read_observations(paths, notes := Notes())
    assert_allclose(pixels["value"], [1e-5, -2e-5, 6e-5], rtol=1e-6)
    assert rejected["duplicate orbit"] == 3
    assert "same orbit" in notes.warnings[0]


def test_other_cuts_and_other_orbits_stay(tmp_path):
    paths = [write_product(tmp_path), write_product(tmp_path, south=-23.9), write_product(tmp_path, orbit=19595)]
    assert read_observations(paths, notes := Notes())[0].sizes["observation"] == 9
    assert not notes.warnings


def test_real_cut(samples):
    pixels, _ = read_observations(list(samples.glob("matimba/*S5P*")), notes := Notes())
    lat, lon = pixels["lat"].values, pixels["lon"].values
    assert np.sum((lon >= 25) & (lon <= 29) & (lat >= -25.2) & (lat <= -22.95)) == 3893
    assert (pixels["time"].values.astype("M8[s]") == np.datetime64("2021-07-25T11:44:52")).all()
    assert (np.diff(pixels["kernel_pressure"]) < 0).all()
    assert any("air mass factor" in sentence for sentence in notes.assumptions)


def test_real_subset_without_pressures(samples, tmp_path):
    paths = list(samples.glob("retrievals/S5P_OFFL_L2__NO2_*"))
    with pytest.raises(InputError, match=r"lost the pressures.*kernel = false"):
        read_observations(paths, Notes())
    assert read_observations(paths, Notes(), kernel=False, min_quality=0)[0].sizes["observation"] == 18
    pixels, _ = read_observations([*paths, write_product(tmp_path)], Notes(), kernel=False, min_quality=0)
    assert_array_equal(np.isfinite(pixels["kernel"]), np.isfinite(pixels["kernel_pressure"][:, 1:]))


def test_retrievals_and_tables_do_not_mix(tmp_path):
    (table := tmp_path / "a.csv").write_text("value\n1\n")
    with pytest.raises(InputError, match="make a set for each"):
        read_observations([write_product(tmp_path), table], Notes())


def test_real_variable(samples):
    data, _ = read_observations(paths := list(samples.glob("uk_methane/*.nc")), Notes(), variable="y", units="ppb")
    with xr.open_dataset(paths[0]) as dataset:
        assert_array_equal(data["value"], dataset["y"])
        assert_array_equal(data["time"], dataset["y_time"])
    assert (data.sizes["observation"], data.attrs["units"]) == (60, "ppb")


@pytest.fixture
def read_station(tmp_path):
    def read(stored="ppb", units=None, **changes):
        variables = {
            "methane": (("t", "station"), np.float32([[1900], [-9999.99], [1950]]), {"units": stored}),
            "issued": ((), 0, {"units": "days since 2000-01-01"}),
            "t": ("t", [0, 1, 2], {"units": "hours since 2021-07-25"}),
            "latitude": ("station", [47.25]),
            "lon": ((), 8.5),
            "height": ((), 0.2, {"units": "km"}),
            "site": ("station", ["Beromünster".encode()]),
        }
        xr.Dataset(variables | changes).to_netcdf(tmp_path / "station.nc")
        return read_observations([tmp_path / "station.nc"], Notes(), variable="methane", units=units)[0]

    return read


def test_a_station_series(read_station):
    data = read_station(error=("t", [0.002] * 3, {"units": "ppm"}))
    assert_array_equal(data["value"], [1900, np.nan, 1950])
    assert data["time"].values[2] == np.datetime64("2021-07-25T02")
    assert_allclose([data[name][2] for name in ("lat", "lon", "height", "error")], [47.25, 8.5, 200, 2])
    assert data["site"].values[2] == "Beromünster"


@pytest.mark.parametrize("stored", ["", "1", "1e-9", "nmol mol-1", "ppb CH4 dry"])
def test_the_case_supplies_units(read_station, stored):
    data = read_station(stored, units="ppb")
    assert (data["value"][0], data.attrs["units"]) == (1900, "ppb")


def test_unusable_variables_are_refused(read_station):
    for options, message in [
        ({"units": "ppm"}, "the case says 'ppm'"),
        ({"stored": "ug/kg", "units": "ppb"}, "different kinds"),
        ({"error": ("t", [1, -1, 1])}, "index 1: error is -1"),
        ({"height": ((), 10)}, "'height' has no units"),
        ({"methane": (("t", "level"), np.ones((3, 2)))}, "exactly one"),
    ]:
        with pytest.raises(InputError, match=message):
            read_station(**options)


def test_tables_join_in_order_and_in_the_first_units(tmp_path):
    (first := tmp_path / "a.csv").write_text("site,value (ppb)\na,1900\nb,\n")
    (second := tmp_path / "b.csv").write_text("value (ppm),error\n2,0.01\n")
    data, _ = read_observations([first, second], Notes())
    assert_allclose(data["value"], [1900, np.nan, 2000])
    assert_allclose(data["error"], [np.nan, np.nan, 10])
