"""The keys `bias` and `error.statistics` in inversions, against the dense formula."""

import numpy as np
import pytest
import xarray as xr
from bias_cases import ANGLE, CHANNEL, LAT, MATRIX, OBSERVED, jacobian_case
from builders import hours, kalman
from numpy.testing import assert_allclose
from retrieval_cases import AIR, KERNEL, MODEL, NOISE, PRIOR, case_of, observing, write_profiles

import chemda
from chemda.case.preparation import prepare
from chemda.errors import InputError
from chemda.io.observations import read_observations
from chemda.io.statistics import DiagnosedErrors, Statistics, dataset_of
from chemda.linalg.operators import adjoint_error
from chemda.notes import Notes
from chemda.statistics.bias import Correction, Design

pytestmark = pytest.mark.usefixtures("quick_compilation")


def store(folder, **parts):
    dataset_of(Statistics(**parts)).to_netcdf(folder / "statistics.nc")


def test_coefficients_are_estimated_with_the_sources(tmp_path):
    keys = 'bias = { predictors = ["constant", "scan_angle", "sin_lat^2"], by = "channel", std = "2 K" }'
    result = chemda.run(jacobian_case(tmp_path, f"error = {{ absolute = 0.1 }}\n{keys}"))
    terms = np.column_stack([np.ones(60), (ANGLE - ANGLE.mean()) / ANGLE.std(), np.sin(np.radians(LAT)) ** 2])
    predictors = np.hstack([terms * (channel == CHANNEL)[:, None] for channel in (9, 10)])
    prior = np.r_[np.ones(3), np.zeros(6)], np.diag(np.r_[[0.25] * 3, [4.0] * 6])
    mean, covariance, _ = kalman(np.hstack([MATRIX, predictors]), *prior, OBSERVED, np.full(60, 0.1))
    dataset = result.dataset
    assert_allclose(dataset["release_posterior"], mean[:3], rtol=1e-8)
    assert_allclose(dataset["sounder_bias_posterior"].values.ravel(), mean[3:], rtol=1e-7)
    assert_allclose(dataset["sounder_correction_posterior"], predictors @ mean[3:], rtol=1e-7)
    assert_allclose(dataset["sounder_observed_scan_angle"], ANGLE)
    entry = result.summary["observations"]["sounder"]["bias"]["10"]["scan_angle"]
    assert entry == pytest.approx({"prior": 0, "posterior": mean[7], "std": np.sqrt(covariance[7, 7])})


def test_stored_coefficients_and_errors_are_used_in_the_sets_units(tmp_path):
    design = Design(("constant", "scan_angle"), np.array([0.0, 10]), np.array([1.0, 20]), "channel", ("10", "3"))
    bias = Correction(design, np.array([[500.0, 300], [9, 9]]), np.zeros((2, 2)), "mK")
    errors = DiagnosedErrors("mK", "pressure", np.array([1e4, 1e3]), np.array([300.0, 500]), np.ones(2))
    store(tmp_path, biases={"sounder": bias, "other": bias}, errors={"anchor": errors})
    keys = 'error = { statistics = "statistics.nc", absolute = 0.4 }\nbias = { statistics = "statistics.nc" }'
    result = chemda.run(jacobian_case(tmp_path, keys))
    fixed = (CHANNEL == 10) * (0.5 + 0.3 * (ANGLE - 10) / 20)
    error = np.hypot(np.where(CHANNEL == 9, 0.3, 0.4), 0.4)
    assert_allclose(result.dataset["sounder_error"], error)
    assert_allclose(
        result.dataset["release_posterior"], kalman(MATRIX, np.ones(3), np.eye(3) / 4, OBSERVED - fixed, error)[0]
    )
    warnings = " ".join(result.summary["warnings"])
    assert "no bias for channel 9" in warnings and "takes the statistics of 'anchor'" in warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('predictors = ["scan_angel"], std = 1', "no column 'scan_angel'"),
        ('predictors = ["time_of_day"], std = 1', "no column 'time'"),
        ('by = "site", std = 1', "no column 'site'"),
        ("std = -1", "bias: std: it must be above zero"),
        ('statistics = "response.nc"', "not a file of statistics"),
        ('statistics = "statistics.nc"', "holds no bias coefficients"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, message):
    store(tmp_path)
    with pytest.raises(InputError, match=message):
        prepare(jacobian_case(tmp_path, f"error = {{ absolute = 0.1 }}\nbias = {{ {keys} }}"))


def test_profiles_have_the_same_bias_as_levels_and_as_modes(tmp_path):
    values = PRIOR + KERNEL @ (MODEL - PRIOR) + [4, -2, 6] + np.random.default_rng(1).normal(size=(2, 3))
    write_profiles(tmp_path / "profiles", count=2, value=list(values), time=list(hours([1, 1.5])))
    keys = 'bias = { by = "level", std = "5 ppb" }\ntransform = { keep = 1.0 }'
    setup = prepare(case_of(tmp_path, AIR + observing("profiles", keys))).inversion
    simulated, jacobian = setup.forward.linearize(np.zeros(3))
    assert adjoint_error(jacobian, np.random.default_rng(0)) < 1e-12
    response, departures = jacobian.dense(), setup.problem.observed - simulated
    levels, modes = setup.layout.rows.values()
    assert_allclose(response[levels], np.tile(np.eye(3), (2, 1)))
    # Whitened modes must weigh the coefficients as the levels do with their full covariance.
    precision = np.linalg.inv(NOISE)
    assert_allclose(response[modes].T @ response[modes], 2 * precision, atol=1e-9)
    assert_allclose(response[modes].T @ departures[modes], precision @ departures[levels].reshape(2, 3).sum(axis=0))


def test_a_stored_bias_in_logarithmic_profiles_is_as_if_the_values_were_corrected(tmp_path):
    bias, value = np.array([0.09, -0.06, 0.03]), PRIOR + 10
    design = Design(("constant",), np.zeros(1), np.ones(1), "level", ("0", "1", "2"))
    errors = DiagnosedErrors("ppb", None, np.zeros(1), np.array([3.0]), np.ones(1))
    store(
        tmp_path, biases={"raw": Correction(design, bias[:, None], np.zeros((3, 1)), "ppb")}, errors={"noisy": errors}
    )
    for name, own in (("raw", value), ("corrected", value - bias)):
        write_profiles(tmp_path / name, "log10", value=own)
    tables = observing("raw", 'bias = { statistics = "statistics.nc" }') + observing("corrected")
    tables += observing("noisy", 'error = { statistics = "statistics.nc" }', "raw.nc")
    setup = prepare(case_of(tmp_path, AIR + tables)).inversion
    departures = setup.problem.observed - setup.forward(setup.layout.given)
    raw, corrected, untouched = (
        departures[setup.layout.rows[name]] for name in ("raw_modes", "corrected_modes", "noisy")
    )
    assert_allclose(raw, corrected, atol=1e-4)  # the bias itself is worth 0.03
    assert_allclose(departures[setup.layout.rows["raw"]], untouched - bias)
    assert_allclose(setup.layout.sets[4].data["error"], np.maximum(3.0, 0.02 * np.log(10) * value))


def test_a_products_own_variable_can_be_a_predictor(samples):
    path = next((samples / "retrievals").glob("S5P_RPRO_L2__CH4_*"))
    data = read_observations([path], Notes(), extras=["viewing_zenith_angle"])[0]
    stored = xr.load_dataset(path, group="PRODUCT/SUPPORT_DATA/GEOLOCATIONS", decode_times=False)
    assert_allclose(data["extra_viewing_zenith_angle"], stored["viewing_zenith_angle"].values.ravel()[data["row"]])
