"""Inversions with the transport model, and the refusal of bad cases."""

import numpy as np
import pytest
import xarray as xr
from builders import (
    METRES_PER_DEGREE,
    hours,
    kalman,
    simulate,
    steady_weather,
    write_flux,
    write_table,
    write_transport_case,
)

import chemda
from chemda.case.preparation import prepare

STACK = """
[species.NO2]
lifetime = "3 h"
[sources.stack]
species = "NO2"
points = [{ lon = 0.3, lat = 0.0, rate = "1 kg s-1", height = "200 m" }]
uncertainty = { factor = 3 }
[observations.columns]
file = "columns.csv"
species = "NO2"
operator = "column"
error = { absolute = "1e-8 kg m-2" }
"""
COLUMNS = {"time": hours(6), "lat": 0.0, "lon": np.linspace(0.4, 1.3, 10), "value": 0.0, "units": "kg m-2"}


@pytest.fixture
def stack(tmp_path):
    return write_transport_case(
        tmp_path, STACK, steady_weather(6.0), 'resolution = "0.1 deg"\nlayers = 4', columns=COLUMNS
    )


def edit(case, old, new):
    assert old in case.read_text()
    case.write_text(case.read_text().replace(old, new))


def test_a_rate_a_lifetime_and_an_offset_are_recovered(stack):
    write_table(stack.parent / "columns.csv", **(COLUMNS | {"value": simulate(stack)["columns"] + 2e-7}))
    edit(stack, '"1 kg s-1"', '"1.2 t h-1"')
    edit(stack, 'lifetime = "3 h"', 'lifetime = { value = "8 h", uncertainty = { factor = 2 } }')
    edit(stack, "error =", 'offset = { std = "1 mg m-2" }\nerror =')
    assert chemda.check(stack)["adjoint_error"] < 1e-12
    summary = chemda.run(stack).summary
    assert (summary["converged"], summary["method"]["intervals"]) == (True, "sampled")
    assert summary["sources"]["stack"]["prior"] == pytest.approx(7200)
    found = summary["sources"] | summary["parameters"]
    for name, truth in (("stack", 21_600), ("NO2_lifetime", 3), ("columns_offset", 2e-7)):
        low, high = found[name]["posterior_total"]["interval_90"]
        assert low < truth < high
    assert summary["sources"]["stack"]["posterior"] == pytest.approx(21_600, rel=0.02)


def test_intervals_of_a_point_with_its_own_start_against_the_dense_formula(stack):
    """Each column of the Jacobian comes from a forward run of a case that emits in one interval only."""
    text, columns = stack.read_text(), []
    for start, end in ((1, 2), (2, 4), (4, 6)):
        stack.write_text(text.replace('"200 m"', f'"200 m", start = {hours(start)}Z, end = {hours(end)}Z'))
        columns.append(simulate(stack)["columns"])
    matrix, prior = np.column_stack(columns) * [2, 1, 1], np.array([0.5, 1, 1])  # per unit of an interval's mean
    observed = matrix @ [1.0, 0.4, 2.0]
    write_table(stack.parent / "columns.csv", **(COLUMNS | {"value": observed}))
    stack.write_text(text.replace('"200 m"', f'"200 m", start = {hours(1)}Z'))
    edit(stack, "uncertainty = { factor = 3 }", 'interval = "2 h"\nuncertainty = { std = "0.8 kg s-1", time = "2 h" }')
    covariance = 0.64 * np.exp(-np.abs(np.subtract.outer(range(3), range(3))))
    mean, expected, _ = kalman(matrix, prior, covariance, observed, np.full(10, 1e-8))
    for solver in ("exact", "lanczos"):
        stack.write_text(stack.read_text().split("[method]")[0] + f'[method]\nsolver = "{solver}"')
        dataset = chemda.run(stack).dataset
        np.testing.assert_allclose(dataset["stack_prior"].values.ravel(), prior)
        np.testing.assert_allclose(dataset["stack_posterior"].values.ravel(), mean, rtol=1e-6)
        np.testing.assert_allclose(dataset["stack_std"].values.ravel(), np.sqrt(np.diag(expected)), rtol=1e-5)


def test_totals_by_region_and_the_forward_fields(tmp_path):
    write_flux(tmp_path / "flux.nc", 3.6, units="ug m-2 h-1")
    codes = xr.DataArray([[1, 2], [2, 2]], {"lat": [-0.25, 0.25], "lon": [0.5, 1.5]})
    codes.to_dataset(name="code").to_netcdf(tmp_path / "countries.nc")
    tables = """[sources.land]\nspecies = "X"\nfile = "flux.nc"\nvariable = "flux"\nuncertainty = { relative = 0.5 }
        [sources.stack]\nspecies = "X"\npoints = [{ lon = 360, lat = -0.4, rate = "2 kg s-1" }]
        [regions]\nbox = { lon = [-5, 0.6], lat = [-5, 5] }
        triangle = { polygon = [[0, 0.5], [2, 0.5], [2, -0.5]] }
        country = { file = "countries.nc", variable = "code", equals = 1 }"""
    result = chemda.run(write_transport_case(tmp_path, tables), tmp_path / "out")
    whole, stack, summary = 1e-12 * 2 * METRES_PER_DEGREE**2 * 21_600, 2 * 21_600, result.summary
    assert summary["sources"]["land"]["prior"] == pytest.approx(whole, rel=1e-4)
    assert summary["sources"]["land"]["prior_total"]["std"] == pytest.approx(0.5 * whole / np.sqrt(32), rel=1e-4)
    for name, share, with_stack in (("box", 0.3, 1), ("triangle", 0.5, 0), ("country", 0.25, 1)):
        assert summary["regions"][name]["species"]["X"]["prior"] == pytest.approx(
            share * whole + with_stack * stack, rel=1e-4
        )
    in_the_air = (result.dataset["X_column"][-1] * result.dataset["cell_area"]).sum()
    assert in_the_air == pytest.approx(summary["species"]["X"]["posterior"], rel=1e-12)


def test_a_large_grid_is_correlated_like_the_dense_matrix(tmp_path):
    write_flux(tmp_path / "flux.nc", 1e-9, lat=(50, 54))
    tables = """[sources.land]\nspecies = "X"\nfile = "flux.nc"\nvariable = "flux"
        uncertainty = { factor = 2, length = "20 km" }"""
    air = steady_weather(lat=(51, 53), lon=(0, 2))
    root = prepare(
        write_transport_case(tmp_path, tables, air, 'resolution = "0.04 deg"\nlayers = 1')
    ).inversion.problem.prior.root
    row = root.apply(root.transpose(np.eye(1, 2500, 1275)[0])).reshape(50, 50) / np.log(2) ** 2
    north, east = np.meshgrid(*[(np.arange(50) - 25) * 0.04] * 2, indexing="ij")
    squared = north**2 + east**2 * np.cos(np.radians(52.02)) * np.cos(np.radians(52.02 + north))
    np.testing.assert_allclose(row, np.exp(-squared * (METRES_PER_DEGREE / 20e3) ** 2), atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("layers = 4", "domain = { lon = [0.3, 0.32], lat = [-0.5, 0.5] }", "less than one cell"),
        ("layers = 4", "domain = { lon = [0, 9], lat = [-0.5, 0.5] }", "model.domain"),
        ("T06:00", "T07:00", "Change start and end"),
        ("T06:00", "T00:00", "end must come after start"),
        ("lon = 0.3", "lon = 5.0", r"sources.stack: points\[0\]: lon 5, lat 0 is outside the domain"),
        ("lifetime =", "lifetme =", "species.NO2: unknown key 'lifetme'. Did you mean 'lifetime'"),
        ('"3 h"', "3", "species.NO2.lifetime: 3 needs units"),
        ('"3 h"', '"3 km"', "species.NO2.lifetime: 'km' cannot be converted"),
        ('"3 h"', '"-3 h"', "above zero"),
        ('"1 kg s-1"', "1.0", "rate: 1 needs units"),
        ('"200 m"', '"40 km"', "above the model's top"),
        ("factor = 3", "factor = 0.3", "at least 1"),
        ("factor = 3", "factor = 3, relative = 1", "exactly one of"),
        ("factor = 3", 'factor = 3, time = "1 h"', "Give the source an interval"),
        ('"1e-8 kg m-2"', '"1 ppb"', "error.absolute"),
        ('operator = "column"', "", 'set operator = "column"'),
        ('"columns.csv"', '"column.csv"', "no file matches 'column.csv'.*Did you mean 'columns.csv'"),
        ('species = "NO2"\npoints', 'species = "NO"\npoints', "Did you mean 'NO2'"),
        ("layers = 4", 'time_step = "2 h"', "these winds allow at most"),
        ('"0.1 deg"', '"1e-6 deg"', "would need about"),
        ('"transport"', '"transprot"', "Did you mean 'transport'"),
        ("layers = 4", "layers = ", "line 7"),
    ],
)
def test_a_bad_case_is_refused_with_its_place(stack, old, new, message):
    edit(stack, old, new)
    with pytest.raises(chemda.InputError, match=f"^{stack}: .*{message}"):
        prepare(stack)


def test_an_uncertainty_field_is_not_diluted_by_its_gaps(tmp_path):
    land = xr.DataArray([[1.0, np.nan]] * 2, {"lat": [-1.0, 1.0], "lon": [0.3, 0.9]})  # the coast cuts a model cell
    fields = {"flux": (1e-9 * land).assign_attrs(units="kg m-2 s-1"), "factor": 3 * land}
    xr.Dataset(fields | {"south": 3 * land.where(land.lat < 0)}).to_netcdf(tmp_path / "flux.nc")
    tables = """[sources.land]\nspecies = "X"\nfile = "flux.nc"\nvariable = "flux"
        uncertainty = { factor = { file = "flux.nc", variable = "factor" } }"""
    case = write_transport_case(tmp_path, tables)
    np.testing.assert_allclose(prepare(case).inversion.problem.prior.variances, np.full(12, np.log(3) ** 2))
    edit(case, 'variable = "factor"', 'variable = "south"')
    with pytest.raises(chemda.InputError, match="no value at 6 of"):
        prepare(case)
