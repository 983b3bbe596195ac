import numpy as np
import pytest
import retrieval_files as files
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from product_files import LAYOUTS
from retrieval_files import EPOCH, KERNEL, NOON, each, read, without, write_hdf4, write_hdf5, write_netcdf

from chemda.errors import InputError
from chemda.io.formats import Request
from chemda.io.retrievals import soundings, stored
from chemda.io.retrievals.products import PRODUCTS
from chemda.notes import Notes

NAN = np.nan
# The layout, how it is written, the gas, and the ending of its kernel's name.


@pytest.fixture
def path(tmp_path):
    return tmp_path / "product"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_product_is_stored_and_read_back(path, layout):
    variables, write, species, _ = LAYOUTS[layout]
    data, _ = read(write(path, variables()), species=species)
    assert (data["time"][0], data["lat"][0], data["lon"][0], data["row"][0]) == (NOON, 10, 20, 0)
    stored.write(data, copy := path.with_suffix(".nc"))
    xr.testing.assert_identical(read(copy, variable=species)[0], data)
    assert "prior_value" not in read(copy, kernel=False)[0]
    with pytest.raises(InputError, match="not SF6; change species"):
        read(path, species="SF6")


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "mls"])
def test_a_lost_kernel_is_named(path, layout):
    variables, write, species, kernel = LAYOUTS[layout]
    write(path, without(variables(), kernel))
    with pytest.raises(InputError, match=r"product: the file has lost its averaging kernel .*kernel = false"):
        read(path, species=species)
    assert read(path, species=species, kernel=False)[0].sizes["observation"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_truncated_file_is_refused(path, layout):
    variables, write, species, _ = LAYOUTS[layout]
    whole = write(path, variables()).read_bytes().rstrip(b"\0")  # classic files end in padding
    for size in (10, len(whole) // 2, len(whole) * 9 // 10):
        (cut := path.with_name(f"cut{size}")).write_bytes(whole[:size])
        with pytest.raises(InputError, match=rf"^[^:]*cut{size}: .*(whole|download it again)"):
            read(cut, species=species)


@pytest.mark.parametrize("product", PRODUCTS, ids=lambda product: product.name)
def test_empty_and_wrong_files_are_refused(path, product):
    for write in (
        lambda: path.write_bytes(b""),
        lambda: path.write_text("<html>Please log in</html>"),
        lambda: write_netcdf(path, {"CO": ("x", [1], "ppb")}),
    ):
        write()
        assert not product.recognise(path)
        with pytest.raises(InputError, match=r"product: .*(download|whole|chemda convert)"):
            product.read(path, Request(), Notes())


@pytest.mark.parametrize("layout", ["monoxide", "methane", "mls", "musica_published"])
def test_no_sounding_survives(path, layout):
    variables, write, species, _ = LAYOUTS[layout]
    data, rejected = read(write(path, variables()), species=species, min_quality=9)
    assert (data.sizes["observation"], rejected.total() > 1) == (0, True)
    stored.write(data, copy := path.with_suffix(".nc"))
    xr.testing.assert_identical(read(copy)[0], data)


@pytest.mark.parametrize(("scale", "units", "notes"), [(1, "1", 0), (1000, "m", 0), (1000, "1", 1)])
def test_tropomi_monoxide_kernel_is_dimensionless(path, scale, units, notes):
    data, rejected = read(write_netcdf(path, files.tropomi_monoxide(scale, units)), said := Notes())
    assert_allclose(data["kernel"], [[0.8, 1.0, 1.2]])
    assert_allclose(data["kernel_pressure"], [[95_000, 60_000, 20_000, 0]])
    assert (rejected, len(said.assumptions)) == ({"low quality": 1}, notes)


@pytest.mark.parametrize("flatten", [str, lambda name: name.replace("/", "_"), lambda name: name.split("/")[-1]])
def test_tropomi_methane(path, flatten, monkeypatch):
    monkeypatch.setattr(soundings, "_BLOCK", 1)
    write_netcdf(path, {flatten(name): variable for name, variable in files.tropomi_methane().items()})
    data, _ = read(path, flags=False)
    assert_array_equal(data["time"], NOON + np.array([0, 840], "m8[ms]"))
    assert_allclose(data["value"], [3, 4])
    assert_allclose(data["kernel_pressure"][1], [90_000, 45_000, 0])
    assert_allclose(
        [data[name][1] for name in ("kernel", "prior", "weights")], [[1.1, 0.8], [1800, 1500], [0.75, 0.25]]
    )
    assert (data["prior_value"][1], data.attrs["units"]) == (pytest.approx(1725), "ppb")


def test_tropomi_dioxide(path):
    variables = files.tropomi(
        "nitrogendioxide_tropospheric_column",
        "mol m-2",
        averaging_kernel=([0.25, 1.0], "1"),
        air_mass_factor_total=(3, "1"),
        air_mass_factor_troposphere=(1.5, "1"),
        tm5_tropopause_layer_index=(0, "1"),
        surface_pressure=(900, "hPa"),
    )
    variables["PRODUCT/tm5_constant_a"] = ("layer vertices", [[0, 5000], [5000, 0]], "Pa")
    variables["PRODUCT/tm5_constant_b"] = ("layer vertices", [[1, 0.5], [0.5, 0]], "1")
    data, _ = read(write_netcdf(path, variables))
    assert_allclose(data["kernel"], [[0.5, 0]])
    assert_allclose(data["kernel_pressure"], [[90_000, 50_000, 0]])
    assert_allclose(read(path, kernel=False)[0]["kernel"], [[1, 0]])
    with pytest.raises(InputError, match=r"lost the pressures of its averaging kernel \(tm5_constant_b\)"):
        read(write_netcdf(path, without(variables, "_b")))


@pytest.mark.parametrize("turned", [True, False])
def test_mopitt(path, turned):
    data, rejected = read(write_hdf5(path, files.mopitt(turned)), notes := Notes())
    assert (rejected, bool(notes.warnings)) == ({"retrieval anomaly": 1}, not turned)
    assert_allclose(data["kernel"][0], files.MOPITT_KERNEL)
    high = data.isel(observation=1)
    assert_allclose(high["kernel"], np.pad(files.MOPITT_KERNEL[2:, 2:], (0, 2), constant_values=NAN))
    assert_allclose(high["value"], [120, 70, 60, 50, 40, 30, 20, 10, NAN, NAN])
    assert_allclose(high["kernel_pressure"] / 100, [750, 700, 600, 500, 400, 300, 200, 100, 50, NAN, NAN])


def test_mopitt_total_column(path):
    data, _ = read(write_hdf5(path, files.mopitt()), variable="RetrievedCOTotalColumn")
    assert_allclose([data["value"][1], data["error"][1], data["prior"][1, 0]], [2e18, 1e17, 1e-7])
    assert data["weights"][1, 0] == pytest.approx(50 * 2.12e22, rel=1e-3)
    with pytest.raises(InputError, match="min_quality does not apply to MOPITT"):
        read(path, min_quality=0.5)


def test_mls(path):
    data, rejected = read(write_hdf5(path, files.mls(), PGEVersion="V05-01"), notes := Notes())
    assert rejected == {"odd status": 1, "low quality": 1, "not converged": 1}
    assert_allclose(data["pressure"], [[26_102, 1000, NAN, NAN]])
    assert_allclose([data["value"][0, :2], data["error"][0, :2]], [[2e-7, -1e-8], [2e-8, 4e-8]])
    assert len(notes.assumptions) == 2
    assert (read(path, flags=False)[0]["error"] > 0).sum() == 16
    flattened = {name.replace("/", "_").replace(" ", "_"): variable for name, variable in files.mls().items()}
    xr.testing.assert_equal(read(write_netcdf(path, flattened), variable="L2gpValue")[0], data)


def test_lite_file_on_levels(path):
    data, rejected = read(write_netcdf(path, files.lite()))
    assert rejected == {"quality flag": 1}
    assert_allclose(data["pressure"], [[100_000, 50_000, 10]])
    assert_allclose(data["kernel_pressure"], [[100_000, 75_000, 25_005, 0]])
    assert_allclose([data["kernel"][0], data["weights"][0]], [[1, 0.9, 0.5], [0.24, 0.5, 0.26]])
    assert (data["prior_value"][0], data["lon_corners"][0, 1]) == (pytest.approx(409.8), 21)


def test_climate_initiative_file_on_layers(path):
    variables = without(files.lite(), "pressure_weight") | {
        "pressure_levels": ("n faces", each([1000, 800, 400, 0]), "hPa"),
        "xco2": ("n", [412, 413], "1e-6"),
        "xco2_averaging_kernel": ("n levels", [[1, 0.9, 0.5], [1, -9999.99, 0.5]], "1"),
    }
    data, rejected = read(write_netcdf(path, variables), flags=False)
    assert (rejected, data.attrs["units"], "pressure" in data) == ({"missing kernel": 1}, "ppm", False)
    assert_allclose(data["weights"], [[0.2, 0.4, 0.4]])


def test_standard_file_of_acos(path):
    ratio = "Mole Mole^{-1}"
    fields = {
        "RetrievalGeometry/retrieval_latitude": ([10, 11], "Degrees"),
        "RetrievalGeometry/retrieval_longitude": ([20, 20], "Degrees"),
        "RetrievalHeader/retrieval_time_tai93": ([files.NOON_TAI93] * 2, "Seconds"),
        "RetrievalResults/outcome_flag": ([1, 3], ""),
        "RetrievalResults/xco2": ([4.1e-4, 4.1e-4], ratio),
        "RetrievalResults/xco2_avg_kernel_norm": (each([0.5, 1]), ""),
        "RetrievalResults/co2_profile_apriori": (each([4e-4, 4e-4]), ratio),
        "RetrievalResults/vector_pressure_levels": (each([10, 100_000]), "Pascals"),
    }
    data, rejected = read(write_hdf5(path, {name: ("", *field) for name, field in fields.items()}))
    assert (rejected, data["time"][0], data.attrs["units"]) == ({"not converged": 1}, NOON, "mol mol-1")
    assert_allclose(data["kernel"], [[1, 0.5]])


def test_tccon_acts_on_dry_air(path):
    with pytest.raises(InputError, match="several gases; set `variable` to one of xco, xch4"):
        read(write_netcdf(path, files.tccon()))
    data = read(path, variable="xch4")[0].isel(observation=0)
    assert_allclose(data["pressure"], [85_000, 50_662.5, 10_132.5, NAN])
    assert_allclose(data["prior"], [2.0, 1.8, 1.5, NAN])
    assert_allclose(data["weights"], [0.196, 0.5, 0.304, NAN])
    assert_allclose(data["kernel"], [1.1, 1.0, 0.9, NAN])


def test_tccon_of_2014(path):
    variables = {
        "time": ("time", [0, 60], EPOCH),
        "lat_deg": ("time", [10, 10], {}),
        "long_deg": ("time", [20, 20], {}),
        "pout_hPa": ("time", [1000, 1000], {}),
        "asza_deg": ("time", [30, 85], {}),
        "xco2_ppm": ("time", [400, 401], {}),
        "xco2_ppm_error": ("time", [0.4, 0.4], {}),
        "ak_P_hPa": ("ak_P_hPa", [1000, 0], {}),
        "ak_zenith": ("ak_zenith", [20, 40, 80], {}),
        "ak_co2": ("ak_P_hPa ak_zenith", [[1, 1.2, 1.4], [1, 0.8, 0.2]], {}),
        "prior_date_index": ("time", [1, 0], {}),
        "prior_Pressure": ("prior_date prior_Height", each([1000, 500, 0]), "hPa"),
        "prior_co2": ("prior_date prior_Height", [[390] * 3, [395] * 3], "ppm"),
        "prior_h2o": ("prior_date prior_Height", np.zeros((2, 3)), "parts"),
    }
    data, _ = read(write_netcdf(path, variables))
    assert_allclose(data["kernel"], [[1.1, 1, 0.9], [1.4, 0.8, 0.2]])
    assert_allclose([data["prior_value"], data["error"]], [[395, 390], [0.4, 0.4]])


@pytest.mark.parametrize(("write", "turned"), [(write_hdf4, False), (write_hdf5, False), (write_hdf5, True)])
def test_geoms(path, write, turned):
    data, rejected = read(write(path, files.geoms(turned), **files.GEOMS_ATTRIBUTES), notes := Notes())
    assert (rejected, bool(notes.warnings)) == ({"missing value": 1}, turned)
    assert_allclose(data["kernel"][0], KERNEL)
    assert_allclose([data[name][0] for name in ("value", "prior", "error")], [[40, 50, 60], [30, 40, 50], [1, 2, 3]])
    assert_allclose(data["kernel_pressure"][0], 1e5 * np.exp(-np.array([0, 2, 4, 6]) / 8))
    assert_allclose([data["column"], read(path, variable="O3.COLUMN_ABSORPTION.SOLAR")[0]["value"]], 5e17)


def test_geoms_lidar_has_no_kernel(path):
    name, ftir = "O3.MIXING.RATIO.VOLUME_DERIVED", files.geoms()
    variables = {key: ftir[key] for key in ("DATETIME", "LATITUDE.INSTRUMENT", "LONGITUDE.INSTRUMENT")} | {
        "PRESSURE_INDEPENDENT": ("", [100, 50, 10], {"VAR_UNITS": "hPa"}),
        name: ("", each([1, 3, 7]), {"VAR_UNITS": "ppmv"}),
        f"{name}_UNCERTAINTY.COMBINED.STANDARD": ("", each([10, 10, 20]), {"VAR_UNITS": "%"}),
    }
    data, _ = read(write_hdf5(path, variables, DATA_SOURCE="LIDAR.O3_TEST001"))
    assert not {"kernel", "kernel_pressure"} & set(data)
    assert_allclose(data["error"][1], [0.1, 0.3, 1.4])


def test_musica_output(path):
    data, rejected = read(write_netcdf(path, files.musica_output()), variable="state_GHGatm", species="CH4")
    assert (rejected, data.attrs["space"]) == ({"cloudy": 1}, "ln")
    assert_allclose(data["value"], [[1.9, 1.8, NAN]])
    assert_allclose(data["kernel"][0, :2, :2], KERNEL[:2, :2])


def test_musica_published(path):
    data, rejected = read(write_netcdf(path, files.musica_published()), variable="CH4")
    assert rejected == {"poor spectral fit": 1}
    assert_allclose(data["kernel"][0], KERNEL, atol=1e-12)
    assert_allclose(data["error"], [[0.019, 0.018, 0.015]])


def test_a_variable_that_does_not_fit_is_named(path):
    for change, message in [
        ({"co2_profile_apriori": ("n two", each([1, 2]), "ppm")}, "the prior has 2 layers, but the kernel has 3"),
        ({"xco2_uncertainty": ("levels", [1, 2, 3], "ppm")}, "'xco2_uncertainty' has the shape"),
        ({"pressure_levels": ("n levels", each([1, 2, 3]), {})}, "'pressure_levels' has no units"),
    ]:
        with pytest.raises(InputError, match=message):
            read(write_netcdf(path, files.lite() | change))


def test_a_later_format_is_refused(path, monkeypatch):
    data, _ = read(write_netcdf(path, files.lite()))
    with monkeypatch.context() as patch:
        patch.setattr(stored, "FORMAT", 2)
        stored.write(data, path)
    with pytest.raises(InputError, match=r"format 2.*upgrade chemda"):
        read(path)
