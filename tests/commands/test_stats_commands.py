"""`chemda stats`, from files with known statistics to a file that a case can use."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bias_cases import CHANNEL, jacobian_case
from builders import hours, write_table
from correlated_samples import PRESSURES, UNITS, correlated
from numpy.testing import assert_allclose
from spectral_samples import coupled, draw

import chemda
from chemda.case.stored_statistics.covariance import read_covariance
from chemda.errors import InputError
from chemda.io.statistics import read_statistics
from chemda.notes import Notes
from chemda.statistics.background import moments_of

LAT, LON = np.linspace(-90, 90, 13), np.arange(0.0, 360, 20)


@pytest.fixture(scope="module")
def errors():
    truth = coupled(LAT, LON, 8, ("T", "O3"))
    return truth.fields(draw(truth, 24))


def model_output(fields, **axes):
    """From the top down and from north to south, as reanalyses come."""
    dataset = xr.Dataset(coords={"latitude": LAT[::-1], "longitude": LON, **axes})
    for name, values in fields.items():
        dataset.coords[f"p{name}"] = f"p{name}", PRESSURES[name][::-1] / 100, {"units": "hPa"}
        dimensions = *axes, f"p{name}", "latitude", "longitude"
        values = values.reshape(*(dataset.sizes[axis] for axis in dimensions))[..., ::-1, ::-1, :]
        dataset[name] = dimensions, values, {"units": UNITS[name]}
    return dataset


def assert_statistics_of(dataset, samples, name="T"):
    expected = moments_of(samples, LAT, LON)
    assert_allclose(dataset[f"{name}_total_std"], expected.std, rtol=1e-9)
    assert_allclose(dataset[f"{name}_total_spectra"], expected.spectra, atol=1e-9)


def test_nmc_pairs_forecasts_by_the_time_at_which_they_hold(stats, errors):
    weather = np.random.default_rng(1).normal(size=(26, *errors["T"].shape[1:]))
    forecasts = np.stack([weather[:-1] * 9, weather[:-1], weather[1:] + np.r_[errors["T"], errors["T"][:1]]], axis=1)
    step = "step", [0, 24, 48], {"units": "hours"}
    dataset = model_output({"T": forecasts}, time=hours(24 * np.arange(25)), step=step)
    dataset.to_netcdf("forecasts.nc")
    assert_statistics_of(stats("nmc", "forecasts.nc")[0], errors["T"])
    for index in range(5):
        one = dataset.isel(time=index, drop=True).assign_coords(step=hours(24 * (index + np.arange(3))))
        one.rename(step="time").to_netcdf(f"day{index}.nc")
    found, summary = stats("nmc", "day*.nc", "--scale", 2, out="files")
    assert_statistics_of(found, 2 * errors["T"][:4])
    assert "starts at its first time" in summary["assumptions"][0]
    for lead in (24, 48):
        one = dataset.sel(step=lead, drop=True)
        one.assign_coords(time=one["time"] + np.timedelta64(lead, "h")).to_netcdf(f"lead{lead}.nc")
    assert_statistics_of(stats("nmc", "lead48.nc", "--minus", "lead24.nc", out="minus")[0], errors["T"])
    with pytest.raises(InputError, match="no forecast has a lead of 36 h; there are 0, 24, 48 h"):
        stats("nmc", "forecasts.nc", "--long", "36 h", out="other")
    with pytest.raises(InputError, match="--force"):
        stats("nmc", "forecasts.nc")


def test_quick_with_balance_and_then_split(stats, errors):
    run = {name: np.cumsum(np.r_[values[:1], values], axis=0) for name, values in errors.items()}
    dataset = model_output(run, time=hours(6 * np.arange(25))).rename(O3="SpeciesConcVV_O3")
    dataset.isel(time=slice(10, None)).to_netcdf("a.nc")
    dataset.isel(time=slice(10)).to_netcdf("b.nc")
    options = "--variable", "T", "--variable", "O3=SpeciesConcVV_O3", "--balance", "T,O3"
    found, _ = stats("quick", "a.nc", "b.nc", *options, report=True)
    assert_statistics_of(found, errors["O3"], "O3")
    model_output({"T": errors["T"][:1]}, time=hours([0])).to_netcdf("increments.nc")
    increments, _ = stats("split", "out", "increments.nc", out="split", report=True)
    expected = np.einsum("ykl,lyx->kyx", found["O3_balance_on_T"].values, errors["T"][0])
    assert_allclose(increments["O3_increment"][0], expected, rtol=1e-9, atol=1e-20)
    assert np.corrcoef(expected.ravel(), errors["O3"][0].ravel())[0, 1] > 0.2
    tideless = stats("quick", "a.nc", "b.nc", "--variable", "T", "--by-hour", out="tideless")[0]
    days = errors["T"].reshape(6, 4, *errors["T"].shape[1:])
    assert_statistics_of(tideless, (days - days.mean(axis=0)).reshape(errors["T"].shape) * np.sqrt(23 / 20))
    for arguments, message in [
        (["--lag", "5 h"], "their steps are 6 h"),
        (["--balance", "T,O4"], "'O4' is not among"),
        (["--truncation", 40], "at most 8"),
        (["--variable", "t"], "Did you mean 'T'"),
    ]:
        with pytest.raises(InputError, match=message):
            stats("quick", "a.nc", *arguments, out="other")


def test_an_ensemble_along_a_dimension_or_in_files(stats, errors):
    dataset = model_output({"T": errors["T"]}, number=np.arange(24))
    dataset.to_netcdf("ensemble.nc")
    assert_statistics_of(stats("ensemble", "ensemble.nc")[0], errors["T"])
    for index in range(4):
        dataset.isel(number=index, drop=True).to_netcdf(f"member{index}.nc")
    assert_statistics_of(stats("ensemble", "member*.nc", out="files")[0], errors["T"][:4])
    dataset.rename(number="height").to_netcdf("odd.nc")
    with pytest.raises(InputError, match="'height' that is no time"):
        stats("ensemble", "odd.nc", out="other")


def test_real_output_on_model_levels(stats, samples, tmp_path):
    path = samples / "models/MERRA2.20160102.I3.2x25.nc3"
    found, _ = stats("quick", path, "--variable", "T", "--variable", "PS", "--balance", "T,PS", "--lag", "3 h")
    changes = xr.load_dataset(path)["T"].astype(float).diff("time")
    assert_allclose(found["T_total_std"], np.sqrt(changes.var("time", ddof=1).mean("lon")), rtol=1e-9)
    assert found["T_pressure"][0] > 1e5 and found["T_pressure"][-1] < 2
    pressures = {"PS": None, "T": np.array([9e4, 5e4])}
    covariance = read_covariance(tmp_path / "out", pressures, found["lat"].values, found["lon"].values, Notes())
    assert_allclose(np.sum(covariance.root.dense() ** 2, axis=1), covariance.variances)


def test_temperature_balanced_on_real_heights_keeps_its_variance(stats, samples, tmp_path):
    names = "--variable", "Z=HGT_2_ISBL", "--variable", "T=TMP_2_ISBL", "--balance", "Z,T"
    found, summary = stats("quick", samples / "models/testdata_NCEP-R2.nc", *names, "--window", 5, "--ridge", 0)
    assert min(row["balanced_share"] for row in summary["tables"]["T"]) > 0.7  # the hydrostatic equation
    pressures = dict.fromkeys("ZT", found["T_pressure"].values)
    covariance = read_covariance(tmp_path / "out", pressures, found["lat"].values, found["lon"].values, Notes())
    assert_allclose(covariance.fields(np.sqrt(covariance.variances))["T"][..., 0], found["T_total_std"], rtol=0.1)


def write_departures(path, noise=(2.0, 3.0), background=2.0):
    """Thirty stations on two levels, and the best analysis of each time."""
    generator, rows = np.random.default_rng(0), []
    lat, lon = generator.uniform(10, 30, 30), generator.uniform(0, 20, 30)
    for pressure, std in zip((500, 50), noise, strict=True):
        first, observed = background * correlated(lat, lon, 6e5, 60, generator), std * generator.normal(size=(60, 30))
        columns = {"observed (ppb)": observed, "background (ppm)": first / 1e3, "lat": lat, "lon": lon}
        columns |= {"analysis": first + (observed - first) * background**2 / (background**2 + std**2)}
        columns |= {"time": hours(6 * np.arange(60))[:, None], "pressure": pressure, "site": np.arange(30)}
        rows.append(pd.DataFrame({key: np.broadcast_to(each, first.shape).ravel() for key, each in columns.items()}))
    pd.concat(rows).to_csv(path, index=False)


@pytest.mark.parametrize(("method", "tolerance"), [("hollingsworth", 0.15), ("desroziers", 0.08)])
def test_errors_from_a_table_serve_a_case(stats, tmp_path, errors, method, tolerance):
    write_departures("sonde.csv")
    found, _ = stats(method, "sonde.csv", "--set", "O3", report=method == "hollingsworth")
    assert_allclose(found["O3_bin_pressure"], [5e4, 5e3])
    assert_allclose([found["O3_observation_std"], found["O3_background_std"]], [[2, 3], [2, 2]], rtol=tolerance)
    stored = read_statistics(tmp_path / "out").errors["O3"]
    assert (stored.units, stored.by) == ("ppb", "pressure")
    model_output({"O3": errors["O3"]}, number=np.arange(24)).to_netcdf("ensemble.nc")
    summary = stats("ensemble", "ensemble.nc", "--variances", "out", out="scaled")[1]
    assert summary["tables"]["O3"][1]["std"] == pytest.approx(1e-9 * stored.background_std[1])


def test_an_anchor_run_gives_coefficients_that_a_case_takes_up(stats, tmp_path):
    anchor = jacobian_case(tmp_path, 'use = "validate"\nbias = { predictors = ["scan_angle"], by = "channel" }')
    anchor.write_text(anchor.read_text().replace("prior = 1\n", 'prior = { file = "truth.nc", variable = "x" }\n'))
    xr.Dataset({"x": ("unknown", [1.2, 0.7, 1.0])}).to_netcdf("truth.nc")
    chemda.run(anchor, "anchor")
    stats("bias", "anchor", "--predictors", "constant,scan_angle", "--by", "channel", report=True)
    correction = read_statistics(tmp_path / "out").biases["sounder"]
    assert_allclose(correction({"channel": np.array([9, 10]), "scan_angle": np.full(2, 30)}), [-1, 1], atol=0.08)
    result = chemda.run(
        jacobian_case(tmp_path, 'error = { absolute = 0.1 }\nbias = { statistics = "out/statistics.nc" }')
    )
    assert_allclose(result.dataset["release_posterior"], [1.2, 0.7, 1.0], atol=0.1)
    assert_allclose(result.dataset["sounder_observed_channel"], CHANNEL)
    with pytest.raises(InputError, match="is a folder; name its files"):
        stats("quick", "anchor", out="other")
    with pytest.raises(InputError, match="holds the result of a run"):
        stats("bias", "anchor", "--force", out="anchor")


def test_two_runs_are_compared_on_the_observations_that_they_share(stats):
    generator, lat = np.random.default_rng(0), np.linspace(-80, 80, 600)
    columns = {
        "time": hours(generator.permutation(600)),
        "lat": lat,
        "pressure": np.tile([100, 10], 300),
        "observed": 0,
    }
    noise = generator.normal(size=600)
    better = np.where((lat > 20) & (columns["pressure"] == 10), noise / 2, noise)
    write_table("a.csv", **columns, background=noise)
    pd.DataFrame(columns | {"background": better})[:0:-1].to_csv("b.csv", index=False)
    found, summary = stats("verify", "a.csv", "b.csv", report=True)
    assert (found["a_p_fisher"].drop_sel(region="global") < 0.05).values.tolist() == [[0, 0], [0, 0], [0, 1]]
    assert found["a_std"].sel(run="second", region="global")[1] == pytest.approx(better[1::2].std(ddof=1))
    assert "1 observations of 'a' are in one run only" in summary["warnings"][0]
    assert "better on 1 of 2 levels and worse on 0" in summary["answer"][0]


def test_anomaly_correlations_by_lead(stats):
    generator = np.random.default_rng(0)
    weather, climate = generator.normal(size=(13, 2, 13, 18)), 50 * generator.normal(size=(2, 13, 18))
    model_output({"O3": weather + climate}, time=hours(24 * np.arange(13))).to_netcdf("analyses.nc")
    model_output({"O3": climate}).to_netcdf("climate.nc")
    valid, skills = weather[np.arange(10)[:, None] + [1, 2, 3]], {"a": [0.9, 0.6, 0.3], "b": [0.9, 0.8, 0.6]}
    for name, skill in skills.items():
        skill = np.reshape(skill, (3, 1, 1, 1))
        forecasts = climate + skill * valid + np.sqrt(1 - skill**2) * generator.normal(size=valid.shape)
        step = "step", [1, 2, 3], {"units": "days"}
        model_output({"O3": forecasts}, time=hours(24 * np.arange(10)), step=step).to_netcdf(f"{name}.nc")
    found, _ = stats("verify", "a.nc", "b.nc", "--analyses", "analyses.nc", "--climatology", "climate.nc", report=True)
    found = found.sel(region="global")
    assert_allclose(found["O3_anomaly_correlation"].mean("O3_level"), list(skills.values()), atol=0.04)
    assert (found["O3_p_paired"][1:] < 0.01).all()
