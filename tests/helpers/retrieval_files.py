"""Small files in the layouts of the retrieval products."""

import h5py
import netCDF4
import numpy as np
from pyhdf.SD import SD, SDC

from chemda.io.formats import Request
from chemda.io.retrievals.products import PRODUCTS
from chemda.notes import Notes

KERNEL = np.array([[0.5, 0.3, 0.1], [0.05, 0.4, 0.3], [0.0, 0.02, 0.2]])
NOON_TAI93 = 901_368_010.0  # 2021-07-25 12:00 UTC
NOON = np.datetime64("2021-07-25T12:00")
EPOCH = "seconds since 2021-07-25 12:00:00"


def read(path, notes=None, **request):
    (product,) = (product for product in PRODUCTS if product.recognise(path))
    return product.read(path, Request(**request), Notes() if notes is None else notes)


def write_netcdf(path, variables, form="NETCDF4", **attributes):
    """Each variable is (dimensions in one text, values, units or attributes)."""
    with netCDF4.Dataset(path, "w", format=form) as root:
        root.setncatts(attributes)
        for name, (dimensions, values, described) in variables.items():
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in root.dimensions:
                    root.createDimension(dimension, size)
            variable = root.createVariable(name, "f8", dimensions.split())
            variable[...] = values
            variable.setncatts(described if isinstance(described, dict) else {"units": described})
    return path


def write_hdf5(path, variables, **attributes):
    """Without named dimensions, and with texts of fixed length, as HDF-EOS5 and GEOMS have them."""

    def fixed(attributes):
        return {name: np.bytes_(value) if isinstance(value, str) else value for name, value in attributes.items()}

    with h5py.File(path, "w") as root:
        root.attrs.update(fixed(attributes))
        for name, (_, values, described) in variables.items():
            variable = root.create_dataset(name, data=np.asarray(values, float))
            variable.attrs.update(fixed(described if isinstance(described, dict) else {"Units": described}))
    return path


def write_hdf4(path, variables, **attributes):
    file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    for name, value in attributes.items():
        setattr(file, name, value)
    for name, (_, values, described) in variables.items():
        variable = file.create(name, SDC.FLOAT64, np.shape(values))
        variable[:] = np.asarray(values, float)
        for key, value in described.items():
            setattr(variable, key, value)
        variable.endaccess()
    file.end()
    return path


def without(variables, *endings):
    return {name: variable for name, variable in variables.items() if not name.endswith(endings)}


def each(values, count=2):
    return np.repeat(np.asarray(values, float)[None], count, axis=0)


def tropomi(value, units, **layers):
    """Two scanlines of one pixel; the second is of low quality."""
    pixel = "time scanline ground_pixel"
    variables = {
        "time": ("time", [0], EPOCH),
        "delta_time": ("time scanline", [[0, 840]], "milliseconds"),
        "latitude": (pixel, [[[10], [11]]], "degrees_north"),
        "longitude": (pixel, [[[20], [20]]], "degrees_east"),
        "qa_value": (pixel, [[[0.8], [0.4]]], "1"),
        value: (pixel, [[[3], [4]]], units),
        f"{value}_precision": (pixel, [[[0.5], [0.5]]], units),
    }
    for name, (values, own) in layers.items():
        dimensions = pixel + " layer" * np.ndim(values)
        variables[f"SUPPORT_DATA/INPUT_DATA/{name}"] = (dimensions, each([values])[None], own)
    return {f"PRODUCT/{name}": variable for name, variable in variables.items()}


def tropomi_monoxide(scale=1.0, units="1"):
    kernel, levels = (np.array([1.2, 1.0, 0.8]) * scale, units), ([20_000, 60_000, 95_000], "Pa")
    return tropomi("carbonmonoxide_total_column", "mol m-2", column_averaging_kernel=kernel, pressure_levels=levels)


def tropomi_methane():
    return tropomi(
        "methane_mixing_ratio",
        "1e-9",
        column_averaging_kernel=([0.8, 1.1], "1"),
        methane_profile_apriori=([0.15, 0.54], "mol m-2"),
        dry_air_subcolumns=([1e5, 3e5], "mol m-2"),
        surface_pressure=(90_000, "Pa"),
        pressure_interval=(45_000, "Pa"),
    )


MOPITT_KERNEL = np.triu(np.arange(1, 101).reshape(10, 10)) / 500


def mopitt(turned=True):
    """A sounding at sea level, one with the ground at 750 hPa, and one with an anomaly."""
    aloft, kernel = each(np.column_stack([np.arange(90, 0, -10), np.ones(9)]), 3), each(MOPITT_KERNEL, 3)
    sums = kernel.sum(axis=2)
    aloft[1, :2] = kernel[1, :2] = kernel[1, :, :2] = sums[1, :2] = -9999
    fields = {
        "Latitude": ([10, 11, 12], "deg"),
        "Longitude": ([20, 20, 20], "deg"),
        "Time": (NOON_TAI93 + np.arange(3), "s"),
        "SurfacePressure": ([1010, 750, 1000], "hPa"),
        "RetrievalAnomalyDiagnostic": ([[0] * 5, [0] * 5, [0, 0, 0, 0, 1]], "NA"),
        "RetrievedCOSurfaceMixingRatio": (each([120, 12], 3), "ppbv"),
        "RetrievedCOMixingRatioProfile": (aloft, "ppbv"),
        "APrioriCOSurfaceMixingRatio": (each([100, 30], 3), "ppbv"),
        "APrioriCOMixingRatioProfile": (aloft, "ppbv"),
        "RetrievedCOTotalColumn": (each([2e18, 1e17], 3), "mol/cm^2"),
        "TotalColumnAveragingKernelDimless": (sums, "NA"),
        "RetrievalAveragingKernelMatrix": (kernel.mT if turned else kernel, "NA"),
        "AveragingKernelRowSums": (sums, "NA"),
    }
    return {f"HDFEOS/SWATHS/MOP02/Data Fields/{name}": ("", *field) for name, field in fields.items()}


def mls():
    """After a good profile, one fails each test."""
    fields = {
        "Geolocation Fields/Latitude": ("n", [10, 11, 12, 13], "deg"),
        "Geolocation Fields/Longitude": ("n", [20] * 4, "deg"),
        "Geolocation Fields/Time": ("n", NOON_TAI93 + np.arange(4), "s"),
        "Geolocation Fields/Pressure": ("m", [316.2, 261.02, 100, 10], "hPa"),
        "Data Fields/L2gpValue": ("n m", each([1e-7, 2e-7, 1e-6, -1e-8], 4), "vmr"),
        "Data Fields/L2gpPrecision": ("n m", each([1e-8, 2e-8, -3e-8, 4e-8], 4), "vmr"),
        "Data Fields/Status": ("n", [16, 1, 0, 0], "NoUnits"),
        "Data Fields/Quality": ("n", [1.5, 1.5, 0.9, 1.5], "NoUnits"),
        "Data Fields/Convergence": ("n", [1, 1, 1, 1.1], "NoUnits"),
    }
    column = {"HDFEOS/SWATHS/O3 column/Data Fields/L2gpValue": ("n", [250] * 4, "DU")}
    return {f"HDFEOS/SWATHS/O3/{name}": field for name, field in fields.items()} | column


def lite():
    return {
        "latitude": ("n", [10, 11], "degrees_north"),
        "longitude": ("n", [20, 20], "degrees_east"),
        "vertex_latitude": ("n vertices", each([9, 9, 11, 11]), "degrees_north"),
        "vertex_longitude": ("n vertices", each([19, 21, 21, 19]), "degrees_east"),
        "time": ("n", [0, 1], EPOCH),
        "xco2": ("n", [412, 413], "ppm"),
        "xco2_uncertainty": ("n", [0.5, 0.5], "ppm"),
        "xco2_quality_flag": ("n", [0, 1], "none"),
        "xco2_averaging_kernel": ("n levels", each([0.5, 0.9, 1.0]), "none"),
        "co2_profile_apriori": ("n levels", each([400, 410, 420]), "ppm"),
        "pressure_levels": ("n levels", each([0.1, 500, 1000]), "hPa"),
        "pressure_weight": ("n levels", each([0.26, 0.5, 0.24]), "none"),
    }


def tccon():
    """A site at 850 hPa, above the first two levels."""
    wet = {"long_units": "parts (wet mole fraction)"}
    return {
        "time": ("time", [0, 60], EPOCH),
        "lat": ("time", [10, 10], "degrees_north"),
        "long": ("time", [20, 20], "degrees_east"),
        "pout": ("time", [850, 850], "hPa"),
        "xch4": ("time", [1.9, 1.91], "ppm"),
        "xch4_error": ("time", [0.002, 0.002], "ppm"),
        "xco": ("time", [90, 91], "ppb"),
        "ak_pressure": ("ak_altitude", [1000, 900, 500, 100], "hPa"),
        "ak_xch4": ("time ak_altitude", each([1.2, 1.1, 1.0, 0.9]), "1"),
        "prior_pressure": ("time prior_altitude", each([1, 0.9, 0.5, 0.1]), "atm"),
        "prior_ch4": ("time prior_altitude", each([1900, 1960, 1800, 1500]), {"units": "ppb", **wet}),
        "prior_h2o": ("time prior_altitude", each([0.03, 0.02, 0, 0]), {"units": "1", **wet}),
        "integration_operator": ("time prior_altitude", each([0, 0.2, 0.5, 0.304]), {"units": "1", **wet}),
    }


FTIR = "O3.MIXING.RATIO.VOLUME_ABSORPTION.SOLAR"
GEOMS_ATTRIBUTES = {"DATA_SOURCE": "FTIR.O3_TEST001", "DATA_TEMPLATE": "GEOMS-TE-FTIR-002"}


def geoms(turned=False):
    """From the top down, in an atmosphere with a scale height of 8 km. The second sounding is all fill."""
    air = -np.diff(np.exp(-np.array([0, 2, 4, 6]) / 8))
    kernel, layers = KERNEL[::-1, ::-1], "DATETIME;ALTITUDE"
    fields = {
        "DATETIME": ("DATETIME", [7876.5, 7877.5], "MJD2K"),
        "LATITUDE.INSTRUMENT": ("CONSTANT", [10], "deg"),
        "LONGITUDE.INSTRUMENT": ("CONSTANT", [20], "deg"),
        "ALTITUDE": ("ALTITUDE", [5, 3, 1], "km"),
        "ALTITUDE.BOUNDARIES": ("INDEPENDENT;ALTITUDE", [[4, 2, 0], [6, 4, 2]], "km"),
        "PRESSURE_INDEPENDENT": (layers, each(1000 * np.exp(-np.array([5, 3, 1]) / 8)), "hPa"),
        "H2O.MIXING.RATIO.VOLUME_ABSORPTION.SOLAR": (layers, each([1, 2, 3]), "ppmv"),
        FTIR: (layers, [[60, 50, 40], [-900_000] * 3], "ppbv"),
        f"{FTIR}_APRIORI": (layers, each([0.05, 0.04, 0.03]), "ppmv"),
        f"{FTIR}_AVK": (f"{layers};ALTITUDE", each(kernel.T if turned else kernel), "1"),
        f"{FTIR}_UNCERTAINTY.RANDOM.COVARIANCE": (f"{layers};ALTITUDE", each(np.diag([9e-6, 4e-6, 1e-6])), "ppmv2"),
        "O3.COLUMN_ABSORPTION.SOLAR": ("DATETIME", [500, -900_000], "Pmolec cm-2"),
        "O3.COLUMN_ABSORPTION.SOLAR_AVK": (layers, each((air @ KERNEL / air)[::-1]), "1"),
    }
    return {
        name: ("", values, {"VAR_DEPEND": depend, "VAR_UNITS": units, "VAR_FILL_VALUE": -900_000.0})
        for name, (depend, values, units) in fields.items()
    }


def musica_output():
    blocks = np.zeros((2, 2, 2, 3, 3))
    blocks[:, 1, 1] = KERNEL.T
    return {
        "lat": ("event", [10, 11], {}),
        "lon": ("event", [20, 20], {}),
        "Date": ("event", [20210725] * 2, {}),
        "Time": ("event", [120000, 120008], {}),
        "flg_cldnes": ("event", [1, 4], {}),
        "atm_nol": ("event", [2, 3], {}),
        "atm_pressure": ("event level", each([90_000, 50_000, 10_000]), {}),
        "state_GHGatm": ("event gas level", each(np.log([[0.3] * 3, [1.9, 1.8, 1.5]])), {}),
        "state_GHGatm_a": ("event gas level", each(np.log([[0.3] * 3, [1.8] * 3])), {}),
        "state_GHGatm_avk": ("event gas gas level level", blocks, {}),
    }


def musica_published():
    """From the top down. The decomposition has room for a fourth vector."""
    left, values, right = np.linalg.svd(KERNEL[::-1, ::-1])

    def vectors(rows):
        return each([np.zeros((4, 3)), np.vstack([rows, np.full(3, np.nan)])])

    return {
        "lat": ("n", [10, 11], "degrees_north"),
        "lon": ("n", [20, 20], "degrees_east"),
        "time": ("n", [0, 8], EPOCH),
        "musica_fit_quality_flag": ("n", [2, 1], "1"),
        "musica_pressure_levels": ("n level", each([10_000, 50_000, 90_000]), "Pa"),
        "musica_ghg": ("n gas level", each([[0.3] * 3, [1.5, 1.8, 1.9]]), "ppmv"),
        "musica_ghg_apriori": ("n gas level", each([[0.3] * 3, [1.8] * 3]), "ppmv"),
        "musica_ghg_error": ("n kind gas level", np.full((2, 3, 2, 3), 0.01), "1"),
        "musica_ghg_avk_rank": ("n", [3, 3], "1"),
        "musica_ghg_avk_val": ("n rank", each([*values, np.nan]), "1"),
        "musica_ghg_avk_lvec": ("n gas rank level", vectors(left.T), "1"),
        "musica_ghg_avk_rvec": ("n gas rank level", vectors(right), "1"),
    }
