import numpy as np
import pytest
import retrieval_files as files
from numpy.testing import assert_allclose
from retrieval_files import KERNEL, NOON, NOON_TAI93, each, write_hdf5, write_netcdf

from chemda.errors import InputError
from chemda.io.formats import Request
from chemda.io.retrievals.mapped import MAPPED
from chemda.notes import Notes

TES = {
    "value": "HDFEOS/SWATHS/O3NadirSwath/Data Fields/O3",
    "levels": "Pressure",
    "prior": "ConstraintVector",
    "kernel": "AveragingKernel",
    "noise_covariance": "MeasurementErrorCovariance",
    "space": "ln",
    "time_units": "TAI93",
    "quality": "SpeciesRetrievalQuality",
    "good": "1",
}
JACOBIAN = np.array([[1.0, 2, 0], [0, 1, 3]])


@pytest.fixture
def read_tes(tmp_path):
    """The first level lies under the ground, and the second sounding is bad."""

    def levels(values):
        return each(np.pad(np.asarray(values, float), (1, 0), constant_values=-999))

    fields = {
        "Latitude": ([10, 11], "deg"),
        "Longitude": ([20, 20], "deg"),
        "Time": ([NOON_TAI93] * 2, "s"),
        "O3": (levels([4e-8, 6e-8, 1e-6]), "vmr"),
        "Logarithm": (levels(np.log([40, 60, 1000])), "ln(ppb)"),
        "Pressure": (levels([1000, 500, 100]), "hPa"),
        "ConstraintVector": (levels([3e-8, 5e-8, 9e-7]), "vmr"),
        "AveragingKernel": (levels(KERNEL), "N/A"),
        "RowSums": (levels(KERNEL.sum(axis=1)), "N/A"),
        "Freedom": ([5, 5], "N/A"),
        "MeasurementErrorCovariance": (levels(0.01 * np.eye(3)), "ln(vmr)^2"),
        "SpeciesRetrievalQuality": ([1, 0], "N/A"),
        "Jacobian": (each(np.pad(JACOBIAN, ((0, 0), (1, 0)), constant_values=-999)), "N/A"),
        "Variance": (each([0.04, 0.09]), "N/A"),
    }
    group = "HDFEOS/SWATHS/O3NadirSwath/Data Fields"
    path = write_hdf5(tmp_path / "tes.he5", {f"{group}/{name}": ("", *field) for name, field in fields.items()})

    def read(notes=None, request=None, **changes):
        names = {key: name for key, name in (TES | changes).items() if name}
        return MAPPED.read(path, Request(names=names, **request or {}), Notes() if notes is None else notes)

    return read


def test_tes(read_tes):
    data, rejected = read_tes(notes := Notes(), row_sums="RowSums")
    assert (rejected, notes, data["time"][0]) == ({"low quality": 1}, Notes(), NOON)
    assert (data.attrs["species"], data.attrs["units"], data.attrs["space"]) == ("O3", "mol mol-1", "ln")
    assert_allclose(data["pressure"], [[1e5, 5e4, 1e4, np.nan]])
    assert_allclose(data["kernel"][0, :3, :3], KERNEL)
    assert_allclose(data["error"][0, :3], [4e-9, 6e-9, 1e-7])
    assert read_tes(request={"flags": False})[0].sizes["observation"] == 2
    assert "kernel" not in read_tes(request={"kernel": False}, kernel="Lost")[0]


def test_the_files_own_sums_decide_the_orientation(read_tes):
    assert_allclose(read_tes(transposed="true")[0]["kernel"][0, :3, :3], KERNEL.T)
    data, _ = read_tes(notes := Notes(), transposed="true", row_sums="RowSums", trace="Freedom")
    assert_allclose(data["kernel"][0, :3, :3], KERNEL)
    assert ("were turned" in notes.warnings[0], "do not give its trace" in notes.warnings[1]) == (True, True)


def test_stored_logarithms(read_tes):
    data, _ = read_tes(value="Logarithm", prior="Logarithm", logarithms="true", value_units="ppb")
    assert_allclose([data["value"][0, :3], data["prior"][0, :3]], each([40, 60, 1000]))


def test_a_jacobian_gives_the_kernel(read_tes):
    changes = {"kernel": None, "noise_covariance": None, "prior_covariance": "MeasurementErrorCovariance"}
    data, _ = read_tes(jacobian="Jacobian", measurement_covariance="Variance", **changes)
    information = JACOBIAN.T @ np.diag(1 / np.array([0.04, 0.09])) @ JACOBIAN
    posterior = np.linalg.inv(information + 100 * np.eye(3))
    assert_allclose(data["jacobian"][0, :, :3], JACOBIAN)
    assert_allclose(data["kernel"][0, :3, :3], posterior @ information)
    assert_allclose(data["posterior_covariance"][0, :3, :3], posterior)
    assert_allclose(data["noise_covariance"][0, :3, :3], posterior @ information @ posterior)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": "AveragingKernal"}, "no variable 'AveragingKernal' for names.kernel. Did you mean"),
        ({"kernal": "AveragingKernel"}, "names.kernal is not one of our names. Did you mean 'kernel'"),
        ({"space": None}, "names.space is one of"),
        ({"prior": None}, "the mapping needs 'prior'"),
        ({"time_units": None}, "set names.time_units"),
        ({"good": None}, "names.good"),
        ({"value_units": "1"}, "names.value_units: '1' does not say how much"),
        ({"levels_units": "km"}, "names.levels: 'km' cannot be converted"),
        ({"kernel": "Pressure"}, "name a variable of square matrices"),
        ({"transposed": "yes"}, "names.transposed"),
    ],
)
def test_a_faulty_mapping_is_explained(read_tes, changes, message):
    with pytest.raises(InputError, match=f"tes.he5: .*{message}"):
        read_tes(**changes)


def test_mipas(tmp_path):
    """The soundings are the last axis, and each level has its own flag."""
    grid = "altgrid timegrid"
    variables = {
        "time": ("timegrid", [18_833.5, 18_833.6], "days since 1970-1-1 0:0:0"),
        "latitude": ("timegrid", [10, 11], "degree_north"),
        "longitude": ("timegrid", [20, 20], "degree_east"),
        "pressure": (grid, [[200, 210], [50, 55]], "hPa"),
        "target": (grid, [[0.2, 0.3], [2, 3]], {}),
        "target_noise_error": (grid, [[20, 30], [100, 100]], "ppbv"),
        "visibility": (grid, [[1, 0], [1, 1]], {}),
    }
    path = write_netcdf(tmp_path / "mipas.nc", variables)
    names = {"levels": "pressure", "error": "target_noise_error", "quality": "visibility", "good": "> 0"}
    with pytest.raises(InputError, match=r"'target' has no units attribute; give names\.value_units"):
        MAPPED.read(path, Request("target", "O3", names=names), Notes())
    data, _ = MAPPED.read(path, Request("target", "O3", names=names | {"value_units": "ppmv"}), Notes())
    assert data["time"][0] == NOON
    assert_allclose([data["value"], data["error"]], [[[0.2, 2], [3, np.nan]], [[0.02, 0.1], [0.1, np.nan]]])


def test_columns_at_a_station(tmp_path):
    path = write_netcdf(tmp_path / "column.nc", files.lite() | {"latitude": ("", 10, {}), "longitude": ("", 20, {})})
    names = {"kernel": "xco2_averaging_kernel", "levels": "pressure_levels", "prior": "co2_profile_apriori"}
    data, _ = MAPPED.read(path, Request("xco2", "CO2", names=names), Notes())
    assert_allclose(data["kernel"][0], [1, 0.9, 0.5])
    assert_allclose(data["prior_value"], [410, 410], rtol=1e-5)
