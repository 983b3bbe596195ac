import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from retrieval_files import read

from chemda.errors import InputError
from chemda.notes import Notes


@pytest.fixture
def sample(samples):
    return lambda pattern: next(samples.glob(f"retrievals/{pattern}"))


def test_mopitt(sample):
    data, _ = read(path := sample("mopitt*"), notes := Notes(), flags=False)
    assert (data.sizes["observation"], data["value"].notnull().all("level").sum(), notes) == (2439, 1967, Notes())
    first = data.isel(observation=0)
    found = [first["lat"], first["lon"], first["value"][0], np.trace(first["kernel"])]
    assert_allclose(found, [43.5262, 167.8733, 110.472, 1.35518], rtol=1e-5)
    assert first["time"] == np.datetime64("2021-09-29T00:00:08.245")
    with netCDF4.Dataset(path) as root:
        sums = root["HDFEOS/SWATHS/MOP02/Data Fields/AveragingKernelRowSums"][:].compressed()
    valid = data["value"].notnull().values
    assert_allclose(data["kernel"].sum("true_level").values[valid], sums, atol=1e-5)
    assert np.abs(data["kernel"].sum("level").values[valid] - sums).mean() > 0.05
    assert read(path)[1] == {"retrieval anomaly": 934}


def test_ftir(sample):
    data, _ = read(sample("groundbased_ftir*"), notes := Notes())
    first = data.isel(observation=0)
    assert (data.sizes["observation"], first["time"], notes) == (27, np.datetime64("2017-03-23T20:26:34"), Notes())
    assert_allclose([first["column"], np.trace(first["kernel"])], [1.890159e18, 3.77644], rtol=2e-6)
    air, kernel = -np.diff(data["kernel_pressure"]), data["kernel"].values
    misfits = [np.einsum("oi,oij->oj", air, matrix) / air - data["column_kernel"] for matrix in (kernel, kernel.mT)]
    assert np.abs(misfits[0][:, :30]).max() < 0.02 < 0.2 < np.abs(misfits[1][:, :30]).max()


@pytest.mark.parametrize(
    ("pattern", "variable", "tolerance"),
    [
        ("mopitt*", "RetrievedCOTotalColumn", 0.03),
        ("groundbased_ftir*", "CO.COLUMN_ABSORPTION.SOLAR", 0.01),
        ("hw*", "xco2", 1e-4),
        ("hw*", "xch4", 1e-4),
    ],
)
def test_weights_give_the_files_own_prior_column(sample, pattern, variable, tolerance):
    data, _ = read(sample(pattern), variable=variable)
    ratio = (data["weights"] * data["prior"]).sum("layer") / data["prior_value"]
    assert np.quantile(abs(ratio - 1), 0.95) < tolerance  # MOPITT's column includes what lies above its layers


def test_musica(sample):
    first = read(sample("MOTIV*"), species="N2O")[0].isel(observation=0)
    assert (first["value"].notnull().sum(), first["time"]) == (28, np.datetime64("2016-06-25T00:14:52"))
    assert_allclose(np.log([first["value"][0], first["prior"][0]]), [-1.1126707, -1.1153516], rtol=1e-7)
    # In optimal estimation the kernel times the noise covariance is symmetric.
    kernel, noise = (first[name].values[:28, :28] for name in ("kernel", "noise_covariance"))
    right, wrong = (np.linalg.norm(matrix @ noise - noise @ matrix.T) for matrix in (kernel, kernel.T))
    assert right < wrong / 3


def test_tropomi_methane(sample):
    path = sample("S5P*CH4*")
    assert read(path)[0].sizes["observation"] == 269
    pixel = read(path, flags=False)[0].set_index(observation="row").sel(observation=23 + 17)
    assert (pixel["value"], pixel["time"]) == (pytest.approx(1753.2603), np.datetime64("2022-07-22T03:30:44.945"))
    assert pixel["prior"][0] > 1800 > 1500 > pixel["prior"][-1]


@pytest.mark.parametrize(("gas", "lost", "count"), [("NO2", "the pressures", 18), ("CO_", "its averaging kernel", 36)])
def test_tropomi_subsets(sample, gas, lost, count):
    with pytest.raises(InputError, match=f"lost {lost}.*kernel = false"):
        read(path := sample(f"S5P*L2__{gas}_*"))
    assert read(path, kernel=False)[0].sizes["observation"] == count


def test_gosat(sample):
    data, _ = read(path := sample("ESACCI*"), flags=False)
    assert (data.sizes["observation"], data["value"][0]) == (2240, pytest.approx(1734.2582))
    assert data["kernel"].isnull().any("layer").sum() == 16
    assert_allclose(data["weights"].sum("layer"), 1, atol=1e-3)
    assert read(path)[0].sizes["observation"] == 1023


def test_tccon(sample):
    data, _ = read(sample("hw*"), notes := Notes(), species="CO")
    assert (data.sizes["observation"], data["value"][0], notes) == (64, pytest.approx(98.8), Notes())
    assert_allclose(data["weights"].sum("layer"), 1, atol=5e-3)  # they are relative to the measured oxygen


def test_mls(sample):
    path = sample("MLS*")
    assert read(path, flags=False)[0].sizes["observation"] == 3495
    first = read(path)[0].isel(observation=0)
    assert_allclose(first["value"][np.isclose(first["pressure"], 1000)], [-2.2065814e-9])
