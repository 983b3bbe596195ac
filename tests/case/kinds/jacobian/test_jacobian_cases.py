"""Cases of the `jacobian` model against the dense formula."""

import numpy as np
import pytest
import xarray as xr
from builders import chord_correlation, hours, kalman, write_table

import chemda

LAT, LON, TIMES = np.array([52.0, 51.5, 51.0]), np.array([0.0, 0.5, 1.0, 1.5]), hours([0, 1, 3])
GENERATOR = np.random.default_rng(0)
FOOTPRINTS = xr.DataArray(
    GENERATOR.random((20, 4, 3, 3)), {"lat": LAT, "lon": LON, "time": TIMES}, ("row", "lon", "time", "lat")
)
MATRIX = FOOTPRINTS.values.reshape(20, -1)
OBSERVED = MATRIX @ GENERATOR.uniform(1, 3, 36)
SITES = '[observations.sites]\nfile = "sites.csv"\nerror = { absolute = 0.5 }\n'
RELEASE = '[sources.release]\njacobian = { file = "response.nc", variable = "H" }\n'


def run(folder, tables, observed=OBSERVED, **variables):
    xr.Dataset({"H": FOOTPRINTS, **variables}).to_netcdf(folder / "response.nc")
    write_table(folder / "sites.csv", site="A", value=observed)
    (folder / "case.toml").write_text(f'[model]\nkind = "jacobian"\n{tables}')
    return chemda.run(folder / "case.toml")


def spread_over_unknowns(coordinate):
    return FOOTPRINTS[coordinate].broadcast_like(FOOTPRINTS[0]).values.ravel()


@pytest.mark.parametrize("solver", ["exact", "lanczos"])
@pytest.mark.parametrize("keys", ['time = "2 h"', 'length = "60 km"', 'time = "2 h", length = "60 km"'])
def test_correlations_follow_the_coordinates_in_any_order(tmp_path, keys, solver):
    seconds = (spread_over_unknowns("time") - TIMES[0]) / np.timedelta64(1, "s")
    lat, lon = spread_over_unknowns("lat"), spread_over_unknowns("lon")
    in_time = np.exp(-np.abs(seconds[:, None] - seconds) / (7200 if "time" in keys else 1e-3))
    covariance = 0.7**2 * in_time * chord_correlation(lat, lon, 60e3 if "length" in keys else 1.0)
    mean, expected, dofs = kalman(MATRIX, np.ones(36), covariance, OBSERVED, np.full(20, 0.5))
    tables = f'{RELEASE}prior = 1\nuncertainty = {{ relative = 0.7, {keys} }}\n{SITES}[method]\nsolver = "{solver}"\n'
    result = run(tmp_path, tables + "[regions.east]\nlon = [0.7, 5]\nlat = [0, 51.7]")
    assert result.dataset["release_posterior"].dims == ("lon", "time", "lat")
    np.testing.assert_allclose(result.dataset["release_posterior"].values.ravel(), mean, rtol=1e-6)
    np.testing.assert_allclose(result.dataset["release_std"].values.ravel(), np.sqrt(np.diag(expected)), rtol=2e-3)
    assert result.summary["dofs"] == pytest.approx(dofs, rel=2e-3)
    inside = (lon > 0.7) & (lat < 51.7)
    total = result.summary["regions"]["east"]["sources"]["release"]["posterior_total"]
    assert (total["median"], total["std"]) == pytest.approx(
        (inside @ mean, np.sqrt(inside @ expected @ inside)), rel=2e-3
    )


def test_fields_as_prior_and_uncertainty_with_missing_rows_and_an_offset(tmp_path):
    prior = xr.DataArray(np.arange(12.0).reshape(3, 4) / 5, {"lat": LAT[::-1], "lon": LON})  # one zero, and flipped
    prior.to_dataset(name="flux").assign(std=0.1 + prior / 2).to_netcdf(tmp_path / "prior.nc")
    observed = np.where(np.arange(20) % 7 == 2, np.nan, OBSERVED + 3)
    result = run(
        tmp_path,
        f"""{RELEASE}prior = {{ file = "prior.nc", variable = "flux" }}
        uncertainty = {{ std = {{ file = "prior.nc", variable = "std" }} }}
        {SITES}offset = {{ value = 1, std = 4 }}""",
        observed,
    )
    kept, given = (
        np.isfinite(observed),
        prior.sel(lat=LAT).broadcast_like(FOOTPRINTS[0]).transpose("lon", "time", "lat").values.ravel(),
    )
    matrix, variances = np.column_stack([MATRIX, np.ones(20)])[kept], np.append(0.1 + given / 2, 4) ** 2
    mean, _, _ = kalman(matrix, np.append(given, 1), np.diag(variances), observed[kept], np.full(17, 0.5))
    np.testing.assert_allclose(result.dataset["release_posterior"].values.ravel(), mean[:-1], atol=1e-9)
    assert result.summary["parameters"]["sites_offset"]["posterior"] == pytest.approx(mean[-1])
    fit = result.summary["observations"]["sites"]
    assert (fit["used"], fit["rejected"]) == (17, {"missing value": 3})
    assert fit["prior"]["bias"] == pytest.approx(np.mean(matrix @ np.append(given, 1) - observed[kept]))


def test_fixed_sources_count_and_validation_sets_do_not(tmp_path):
    write_table(tmp_path / "other.csv", value=np.full(20, 1e6))
    both = "".join(
        f'jacobian.{name} = {{ file = "response.nc", variable = "M", columns = COLUMNS }}\n'
        for name in ("sites", "other")
    )
    tables = f"""[sources.free]\n{both.replace("COLUMNS", "[0, 5]")}prior = 1\nuncertainty = {{ std = 2 }}
        [sources.fixed]\n{both.replace("COLUMNS", "[5, 36]")}prior = 2\n{SITES}
        [observations.other]\nfile = "other.csv"\nuse = "validate" """
    summary = run(tmp_path, tables, M=(("row", "column"), MATRIX)).summary
    rest = 2 * MATRIX[:, 5:].sum(axis=1)
    mean, _, _ = kalman(MATRIX[:, :5], np.ones(5), 4 * np.eye(5), OBSERVED - rest, np.full(20, 0.5))
    assert summary["sources"]["free"]["posterior"] == pytest.approx(mean.sum())
    assert summary["sources"]["fixed"]["posterior_total"]["interval_90"] == [62, 62]
    assert summary["observations"]["other"]["posterior"]["bias"] == pytest.approx(
        np.mean(MATRIX[:, :5] @ mean + rest) - 1e6
    )
    assert summary["chi2"] == pytest.approx(2 * summary["cost"]["posterior"] / 20)


@pytest.mark.parametrize("solver", ["auto", "exact", "lanczos", "riot", "lbfgs"])
def test_without_observations_the_result_is_the_prior(tmp_path, solver):
    tables = f'{RELEASE}prior = 1\nuncertainty = {{ factor = 2 }}\n{SITES}[method]\nsolver = "{solver}"'
    result = run(tmp_path, tables, np.full(20, np.nan))
    summary = result.summary
    assert (summary["dofs"], summary["chi2"]) == (0, None)
    assert summary["sources"]["release"]["posterior_total"] == summary["sources"]["release"]["prior_total"]
    assert any("no observation survived screening (missing value: 20)" in warning for warning in summary["warnings"])
    np.testing.assert_allclose(result.dataset["release_mean"] / result.dataset["release_posterior"], 1.272, atol=1e-3)
    assert "median" in result.dataset["release_posterior"].attrs["long_name"]
    result.save(tmp_path / "out")
    assert "the result is the prior" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("uncertainty", "median", "std"),
    [
        ('factor = 2, prior_is = "mean"', 1 / 1.2715, np.sqrt(np.expm1(np.log(2) ** 2))),
        ("relative = 2.8, lognormal = true", 1.0, 2.8),
        ('relative = 0.5, lognormal = true, prior_is = "mean"', 1.25**-0.5, 0.5),
    ],
)
def test_ways_to_give_a_lognormal_prior(tmp_path, uncertainty, median, std):
    dataset = run(
        tmp_path, f"{RELEASE}prior = 1\nuncertainty = {{ {uncertainty} }}\n{SITES}", np.full(20, np.nan)
    ).dataset
    np.testing.assert_allclose(dataset["release_prior"], 1)
    np.testing.assert_allclose(dataset["release_posterior"], median, rtol=1e-4)
    np.testing.assert_allclose(dataset["release_std"], std, rtol=1e-4)


def test_the_report_says_when_observations_had_almost_no_weight(tmp_path):
    tables = (
        f"{RELEASE.replace('H', 'M')}prior = 1\nuncertainty = {{ std = {0.001**0.5} }}\n{SITES.replace('0.5', '1')}"
    )
    run(tmp_path, tables, [2.0], M=(("one", "column"), [[1.0]])).save(tmp_path / "out")
    assert "almost no weight" in (tmp_path / "out/report.html").read_text()


def test_doubts_name_an_unseen_source_and_a_large_misfit(tmp_path):
    tables = f"""{RELEASE}prior = 1\nuncertainty = {{ relative = 0.02 }}\n{SITES}
        [sources.far]\njacobian = {{ file = "response.nc", variable = "M" }}
        prior = 1\nuncertainty = {{ factor = 2 }}"""
    warnings = " ".join(run(tmp_path, tables, M=(("row", "column"), np.zeros((20, 2)))).summary["warnings"])
    assert "cannot see 'far'" in warnings
    assert "cannot see 'release'" not in warnings
    assert "far above 1" in warnings


@pytest.mark.parametrize(
    ("tables", "observed", "message"),
    [
        (f"{RELEASE}prior = 1\n{SITES}", OBSERVED[:19], "20 rows, but observations.sites has 19"),
        (f"{RELEASE.replace('H', 'h')}prior = 1\n{SITES}", OBSERVED, "Did you mean 'H'"),
        (f"{RELEASE.replace(' }', ', columns = [0, 4] }')}prior = 1\n{SITES}", OBSERVED, "two-dimensional"),
        (f"{RELEASE}prior = 0\nuncertainty = {{ factor = 2 }}\n{SITES}", OBSERVED, "nothing is left to estimate"),
        (f'{RELEASE}prior = 1\n[observations.sites]\nfile = "sites.csv"', OBSERVED, "have no error"),
    ],
)
def test_bad_input(tmp_path, tables, observed, message):
    with pytest.raises(chemda.InputError, match=message):
        run(tmp_path, tables, observed)


def test_fields_and_further_jacobians_are_paired_by_their_coordinates(tmp_path):
    """The first matrix lists its cells. The second has them on a grid, and the prior on one flipped and turned."""
    grid = FOOTPRINTS.isel(time=0, drop=True)
    prior = 1 + grid[0].rename(lat="latitude", lon="longitude").T[::-1]
    prior = prior.assign_coords(longitude=LON - 360).expand_dims(time=TIMES[:1])
    prior.to_dataset(name="flux").to_netcdf(tmp_path / "prior.nc")
    listed = grid.stack(cell=["lat", "lon"]).reset_index("cell").isel(cell=np.random.default_rng(0).permutation(12))
    listed.assign_attrs(units="ppm kg-1").to_dataset(name="H").to_netcdf(tmp_path / "listed.nc")
    tables = f"""[sources.release]\nprior = {{ file = "prior.nc", variable = "flux", units = "kg" }}
        jacobian.sites = {{ file = "listed.nc", variable = "H" }}
        jacobian.again = {{ file = "response.nc", variable = "G" }}
        {SITES}units = "ppb"\n{SITES.replace(".sites]", ".again]")}"""
    result = run(tmp_path, tables, G=grid)
    for name in ("sites", "again"):
        np.testing.assert_allclose(
            result.dataset[f"{name}_simulated_prior"], (grid * (1 + grid[0])).sum(["lat", "lon"])
        )
    assert any("differ by a factor of 1000" in warning for warning in result.summary["warnings"])

    prior.assign_coords(latitude=LAT + 0.1).to_dataset(name="flux").to_netcdf(tmp_path / "prior.nc")
    with pytest.raises(chemda.InputError, match="no value for the source's lat"):
        run(tmp_path, tables, G=grid)


def test_bare_columns_take_the_shape_of_their_prior(tmp_path):
    prior = xr.DataArray(np.arange(1.0, 13).reshape(3, 4), {"lat": LAT, "lon": LON})
    tables = f"""[sources.release]\njacobian = {{ file = "response.nc", variable = "M", columns = [4, 16] }}
        prior = {{ file = "response.nc", variable = "flux" }}
        uncertainty = {{ relative = 1, length = "50 km" }}\n{SITES}"""
    dataset = run(tmp_path, tables, M=(("row", "column"), MATRIX), flux=prior).dataset
    assert dataset["release_posterior"].dims == ("lat", "lon")
    np.testing.assert_allclose(dataset["sites_simulated_prior"], MATRIX[:, 4:16] @ np.arange(1.0, 13))


def test_names_whose_results_would_clash_are_refused(tmp_path):
    with pytest.raises(chemda.InputError, match="would clash"):
        run(tmp_path, f"{RELEASE}prior = 1\n{RELEASE.replace('release', 'release_prior')}prior = 1\n{SITES}")
