"""Each estimator recovers the statistics that its samples were drawn with."""

import numpy as np
import pytest
from builders import chord_correlation
from correlated_samples import PRESSURES, UNITS, correlated
from numpy.testing import assert_allclose
from scipy import stats
from spectral_samples import GRIDS, coupled, draw

from chemda.case.stored_statistics.covariance import covariance_of, read_covariance
from chemda.covariance.balance_regional import Regional
from chemda.covariance.spectral import Spectral
from chemda.errors import InputError
from chemda.io.statistics import Statistics, dataset_of
from chemda.notes import Notes
from chemda.statistics import background, bias
from chemda.statistics.desroziers import desroziers
from chemda.statistics.hollingsworth import along_track, between_stations
from chemda.statistics.levels import by_level, level_bins
from chemda.statistics.verification import anomaly_correlation, compare

LAT, LON = GRIDS["gaussian"]


@pytest.mark.parametrize("method", ["nmc", "quick", "ensemble"])
def test_model_output_gives_back_its_errors(method):
    truth = Spectral.from_lengths(LAT, LON, np.arange(2.0), [1.0, 3.0], [2e6, 3e6], 1.5)
    errors = draw(truth, 400).reshape(-1, *truth.shape)
    weather = 20 * np.random.default_rng(1).normal(size=errors.shape)
    if method == "nmc":
        samples = (weather + errors + 2) - weather
    elif method == "quick":
        changes = background.quick(np.cumsum(errors, axis=0) + weather[np.arange(400) % 4])
        samples = background.about_means(changes, np.arange(399) % 4)
    else:
        samples = background.ensemble(errors.reshape(200, 2, *truth.shape) + weather[:200, None])
    found = background.moments_of(samples, LAT, LON, window=np.inf)
    assert_allclose(found.std[:, 0], [1, 3], rtol=0.02)
    assert_allclose(found.lengths, [2e6, 3e6], rtol=0.02)
    assert_allclose(found.vertical, truth.vertical, atol=0.02)
    assert found.captured > 0.99


def test_a_regional_grid_with_gaps_gives_back_its_errors():
    truth = Regional(np.linspace(40, 50, 11), np.linspace(0, 15, 12), np.array([[1, 0.6], [0.6, 1]]), 3e5, [1.0, 3.0])
    samples = draw(truth, 400).reshape(-1, *truth.shape)
    found = background.moments_of(samples, truth.lat, truth.lon)
    assert found.spectra is None
    assert_allclose(found.lengths, 3e5, rtol=0.03)
    assert_allclose(found.vertical, truth.vertical, atol=0.02)
    samples[:, 0, :, :6] = np.nan
    assert_allclose(background.moments_of(samples, truth.lat, truth.lon, window=np.inf).std[:, 0], [1, 3], rtol=0.04)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    truth, path = coupled(LAT, LON, 12), tmp_path_factory.mktemp("trained") / "statistics.nc"
    samples = truth.fields(draw(truth, 300))
    found = background.estimate(samples, LAT, LON, PRESSURES, UNITS, balanced=list(samples), window=3.0)
    dataset_of(Statistics(found)).to_netcdf(path)
    return truth, samples, found, path


def column(covariance, row=5):
    """The covariance among all the values of one column, by variable."""
    levels = [(name, level) for name, part in covariance.parts.items() for level in range(part.shape[0])]
    impulses = covariance.fields(np.zeros((len(levels), covariance.root.shape[0])))
    for index, (name, level) in enumerate(levels):
        impulses[name][index, level, row, 0] = 1
    fields = covariance.fields(covariance.root.apply(covariance.root.transpose(covariance.flat(impulses))))
    return np.concatenate([each[:, :, row, 0] for each in fields.values()], axis=1)


def assert_alike(found, expected, tolerance):
    std = np.sqrt(np.diag(expected))
    assert_allclose(found / np.outer(std, std), expected / np.outer(std, std), atol=tolerance)


def test_a_file_gives_back_the_balanced_covariance(trained):
    truth, _, _, path = trained
    assert_alike(column(read_covariance(path, PRESSURES, LAT, LON, Notes())), column(truth), 0.1)


def test_variables_are_matched_by_name_whatever_else_was_trained_or_is_asked(trained):
    _, samples, together, path = trained
    for names in (["O3", "T"], ["T", "O3"], ["O3"]):
        alone = background.estimate({name: samples[name][:] for name in names}, LAT, LON, PRESSURES, UNITS, window=3.0)
        assert_allclose(alone.variables["O3"].total.spectra, together.variables["O3"].total.spectra, rtol=0, atol=0)
    whole = read_covariance(path, PRESSURES, LAT, LON, Notes())
    scale = np.array([1e9, 1e9, 1, 1, 1])
    part = read_covariance(path, {key: PRESSURES[key] for key in ("O3", "T")}, LAT, LON, Notes(), units={"O3": "ppb"})
    # What psi explained joins the unbalanced parts, whose correlations cannot vary with latitude; hence the mean.
    found, expected = (
        sum(np.cos(np.radians(LAT[row])) * column(each, row) for row in (2, 5, 7, 8, 10, 13)) for each in (part, whole)
    )
    assert_alike(found, expected[np.ix_([7, 8, 3, 4, 5], [7, 8, 3, 4, 5])] * np.outer(scale, scale), 0.05)
    with pytest.raises(InputError, match="no statistics of 'N2O'"):
        read_covariance(path, {"T": PRESSURES["T"], "N2O": PRESSURES["T"]}, LAT, LON, Notes())


def test_groups_are_uncorrelated_and_keep_their_variances(trained):
    found = trained[2]
    strong, weak = (
        column(covariance_of(found, PRESSURES, LAT, LON, Notes(), groups=each)) for each in (None, [("psi", "T", "ps")])
    )
    assert not weak[7:, :7].any() and strong[7:, :7].all()
    assert_allclose(weak[:7, :7], strong[:7, :7])
    assert_allclose(np.diag(weak), np.diag(strong), rtol=0.06)
    assert covariance_of(found, PRESSURES, LAT, LON, Notes(), groups=[]).balance is None


def test_statistics_are_interpolated_to_other_levels_and_latitudes(trained):
    found, finer, notes = trained[2], np.array([5e4, np.sqrt(5e8), 1e4, 1e3, 1e2]), Notes()
    lat, lon = np.sort(np.r_[-90, LAT, 0, 90]), np.arange(0.0, 360, 10)
    moved = covariance_of(found, PRESSURES | {"psi": finer, "T": finer}, lat, lon, notes)
    old = [0, 2, 3, 5, 7, 8, 10, 11, 12]
    assert_alike(column(moved, 6)[np.ix_(old, old)], column(covariance_of(found, PRESSURES, LAT, LON, Notes())), 0.06)
    std = moved.fields(np.sqrt(moved.variances))["T"][:, 6, 0]
    assert_allclose(std[[1, 4]], [(std[0] + std[2]) / 2, std[3]])
    assert "1 levels beyond" in notes.warnings[0]
    with pytest.raises(InputError, match="far from every level"):
        covariance_of(found, {"O3": np.array([9e4, 8e4])}, lat, lon, notes)


def test_hollingsworth_along_a_track():
    generator, angles = np.random.default_rng(0), np.arange(72) * 5.0
    lat, lon = np.degrees(np.arcsin(np.sin(np.radians(angles)))), np.where(np.cos(np.radians(angles)) < 0, 180.0, 0.0)
    departures = 5 + correlated(lat, lon, 1.5e6, 2500, generator) + 2 * generator.normal(size=(2500, 72))
    time, order = np.arange(2500)[:, None] * 21600.0 + np.arange(72) * 80, generator.permutation(2500 * 72)
    found = along_track(*(np.broadcast_to(each, time.shape).ravel()[order] for each in (departures, time, lat, lon)))
    assert (found.observation_std, found.background_std, found.length) == pytest.approx((2, 1, 1.5e6), rel=0.06)
    assert found.resolved


def test_hollingsworth_between_stations_with_biases_and_gaps():
    generator = np.random.default_rng(0)
    lat, lon = generator.uniform(40, 55, 60), generator.uniform(-5, 20, 60)
    departures = (
        3 * correlated(lat, lon, 4e5, 500, generator) + generator.normal(size=(500, 60)) + 5 * generator.normal(size=60)
    )
    time, site = np.nonzero(generator.random((500, 60)) < 0.7)
    found = between_stations(departures[time, site], time * 3600.0 + site, lat[site], lon[site], site)
    assert (found.observation_std, found.background_std, found.length) == pytest.approx((1, 3, 4e5), rel=0.06)
    assert np.isnan(between_stations(*np.ones((5, 30))).observation_std)


def test_desroziers_is_exact_for_the_right_gain():
    generator, lat, lon = np.random.default_rng(0), np.zeros(40), np.arange(40.0)
    matrix = 4 * chord_correlation(lat, lon, 3e5)
    gain = matrix @ np.linalg.inv(matrix + 2.25 * np.eye(40))
    first, observed = 2 * correlated(lat, lon, 3e5, 500, generator), 1.5 * generator.normal(size=(500, 40))
    found = desroziers(observed.ravel() + 3, first.ravel(), (first + (observed - first) @ gain.T).ravel())
    expected = 1.5, 2.0, np.sqrt(np.mean(np.diag(matrix - gain @ matrix)))
    assert (found.observation_std, found.background_std, found.analysis_std) == pytest.approx(expected, rel=0.03)


def test_bias_regression_recovers_a_bias_at_new_places():
    generator = np.random.default_rng(0)

    def observe(count):
        hours, lon = generator.integers(0, 240, count), generator.uniform(-180, 180, count)
        columns = {"channel": generator.integers(11, 13, count), "angle": generator.uniform(-20, 50, count), "lon": lon}
        columns |= {"time": np.datetime64("2003-08-01") + hours.astype("m8[h]"), "pressure": 1e3 * columns["channel"]}
        daily = np.cos(2 * np.pi * (hours + lon / 15 - 14) / 24)
        return columns, (columns["channel"] - 10) * (0.5 - (columns["angle"] / 40) ** 2) + 0.3 * daily

    columns, true = observe(8000)
    predictors = ["constant", "angle", "angle^2", "time_of_day", "log_pressure"]
    found = bias.regress(true + 0.2 * generator.normal(size=8000), columns, predictors, "channel")
    columns, true = observe(50)
    assert_allclose(found(columns | {"channel": columns["channel"].astype(float)}), true, atol=0.04)
    assert not found.coefficients[:, -1].any()
    assert_allclose(found.errors[:, 3], 0.2 / np.sqrt(4000 / 2), rtol=0.05)


def test_the_tests_have_their_nominal_size_and_find_real_differences():
    generator, blocks = np.random.default_rng(0), np.arange(100) // 10
    equal = [compare(*generator.normal(size=(2, 100)), blocks) for _ in range(400)]
    for test in ("p_student", "p_fisher", "p_paired"):
        assert stats.kstest([getattr(each, test) for each in equal], "uniform").pvalue > 0.01
    noise = generator.normal(size=100)
    shifted, wider, slightly = (
        compare(noise, noise + 1),
        compare(noise, 2 * noise),
        compare(noise, 1.02 * noise, blocks),
    )
    assert shifted.p_student < 1e-6 and wider.p_fisher < 1e-6 and shifted.p_fisher == pytest.approx(1)
    assert slightly.p_paired < 0.01 and slightly.p_fisher > 0.5


def test_anomaly_correlation_is_by_area_and_region():
    lat, wave, other = np.array([-60.0, 0, 60]), np.sin(np.radians(LON)), np.cos(np.radians(LON))
    forecast, analysis = np.array([other, wave, -wave]) + 7, np.array([wave] * 3)
    climate = 100 * np.random.default_rng(0).normal(size=forecast.shape)
    assert anomaly_correlation(forecast + climate, analysis + climate, climate, lat) == pytest.approx(0.5 - 0.25)
    assert anomaly_correlation(forecast + climate, analysis + climate, climate, lat, (20, 90)) == pytest.approx(-1)


def test_validation_by_level():
    pressure, observed = np.array([900.0, 800, 100, 200, np.nan, 850]), np.array([10.0, 30, 50, 150, 1, np.nan])
    found = by_level(pressure, observed, observed + np.array([1, 3, -5, -5, 9, 9]), np.array([1000.0, 500, 300, 50]))
    assert_allclose([found.pressure, found.count], [np.sqrt([720_000, 20_000]), [2, 2]])
    assert_allclose([found.relative_bias, found.std], [[10, -5], [np.sqrt(2), 0]])
    assert level_bins(np.tile(np.geomspace(1e5, 10, 30), 5)).max() == 29
    assert level_bins(np.geomspace(1e5, 10, 300)).max() == 15
