"""The error model, cross-validation, planned networks and footprints."""

import math

import numpy as np
import pytest
import xarray as xr
from builders import hours, kalman, steady_weather, write_flux, write_table, write_transport_case
from numpy.testing import assert_allclose

import chemda
from chemda.case.preparation import prepare
from chemda.commands.footprints import write_footprints

GENERATOR = np.random.default_rng(0)
MATRIX, VALUES = GENERATOR.uniform(size=(9, 4)), GENERATOR.normal(3, 1, 9)
SITES = np.repeat(["a", "b", "c"], 3)


@pytest.fixture
def linear(tmp_path):
    matrices = {"H": MATRIX, "other": 1.5 * MATRIX, "future": MATRIX[:2, ::-1]}
    xr.Dataset({name: ((f"{name}_row", "source"), matrix) for name, matrix in matrices.items()}).to_netcdf(
        tmp_path / "H.nc"
    )
    write_table(tmp_path / "sites.csv", value=VALUES, site=SITES, time=hours([0, 1, 2] * 3))

    def write(more):
        (tmp_path / "case.toml").write_text(
            f"""model.kind = "jacobian"
            [observations.sites]
            file = "sites.csv"
            error.absolute = 0.5
            [sources.release]
            prior = 1
            uncertainty.std = 2
            jacobian.sites = {{ file = "H.nc", variable = "H" }}
            {more}"""
        )
        return tmp_path / "case.toml"

    return write


def posterior(matrix, values, error):
    return kalman(matrix, np.ones(4), 4 * np.eye(4), values, np.broadcast_to(error, len(values)))


def test_the_error_of_a_box_by_hand(tmp_path):
    tables = """[observations.flight]
        file = "flight.csv"
        species = "CO"
        error = { relative = 0.3, detection_limit = 0.4, absolute = 0.1 }
        superobservations = { full = 9 }
        [species.CO]"""
    flight = {"time": hours(0.5), "lat": 0.1, "lon": [0.3, 0.31, 0.32, 1.6], "value": [1, 2, 6, 1], "units": "ppb"}
    group = prepare(write_transport_case(tmp_path, tables, model="layers = 3", flight=flight)).inversion.layout.sets[0]
    several = 0.4**2 + 7 + math.sqrt(6 / 9) * (0.4**2 + 0.6**2 + 1.8**2) / 9
    lone = 0.4**2 + (2 * 0.4) ** 2 + math.sqrt(8 / 9) * 0.4**2
    assert_allclose(group.data["value"], [3, 1])
    assert_allclose(group.data["error"] ** 2, [several + 0.01, lone + 0.01])


def test_model_error_and_weights_follow_the_thesis(linear):
    table = """[model_error]
        configurations = [{ sources.release.jacobian.sites.variable = "other" }, { "sources.release.prior" = 3 }]"""
    simulated = np.outer([1, 1.5, 3], MATRIX.sum(axis=1))
    residuals = simulated - VALUES
    variance = 0.25 + np.maximum(np.sum(residuals**2, axis=0) / 2, simulated.min() ** 2)
    assert_allclose(chemda.run(linear(table)).dataset["sites_error"] ** 2, variance)
    population = np.sum(residuals**2) / 26
    weights = [
        (math.erf(abs(r) / math.sqrt(2 * population)) ** 0.25 * math.erf(abs(r) / math.sqrt(2 * own)) ** 0.75) ** 2
        for r, own in zip(residuals[0], variance, strict=True)
    ]
    result = chemda.run(linear(f"{table}\nweights.gamma = 0.25"))
    assert_allclose(result.dataset["release_posterior"], posterior(MATRIX, VALUES, np.sqrt(variance / weights))[0])


@pytest.mark.parametrize(("rule", "folds"), [('"sites"', SITES), ("3", np.tile([0, 1, 2], 3))])
def test_cross_validation_equals_inversions_without_each_part(linear, rule, folds):
    result = chemda.run(linear(f"[diagnostics]\ncross_validation = {rule}"))
    expected = [
        row @ posterior(MATRIX[folds != own], VALUES[folds != own], 0.5)[0]
        for row, own in zip(MATRIX, folds, strict=True)
    ]
    assert_allclose(result.dataset["sites_simulated_withheld"], expected)
    assert result.summary["observations"]["sites"]["withheld"]["rmse"] == pytest.approx(
        np.sqrt(np.mean((expected - VALUES) ** 2))
    )


def test_one_part_cannot_be_cross_validated(linear):
    with pytest.raises(chemda.InputError, match="only one part"):
        chemda.check(linear('[diagnostics]\ncross_validation = "sets"'))


@pytest.mark.parametrize("solver", ["exact", "lanczos", "riot"])
def test_a_plan_needs_no_values(linear, tmp_path, solver):
    write_table(tmp_path / "future.csv", site=["x", "y"], time=hours(3))
    case = linear(
        f"""jacobian.future = {{ file = "H.nc", variable = "future" }}
        [observations.future]
        file = "future.csv"
        use = "plan"
        error = {{ absolute = 0.1, relative = 0.05 }}
        [method]
        solver = "{solver}" """
    )
    result = chemda.run(case, tmp_path / "out" if solver == "exact" else None)
    future = MATRIX[:2, ::-1]
    errors = np.append(np.full(9, 0.5), np.hypot(0.1, 0.05 * future.sum(axis=1)))
    mean, before, dofs = posterior(MATRIX, VALUES, 0.5)
    _, after, more = posterior(np.vstack([MATRIX, future]), np.zeros(11), errors)
    plan = result.summary["plans"]["future"]
    assert plan["dofs_gained"] == pytest.approx(more - dofs, rel=1e-3)
    assert_allclose(list(plan["totals"]["release"].values()), np.sqrt([before.sum(), after.sum()]), rtol=1e-3)
    assert_allclose(result.dataset["release_posterior"], mean, rtol=1e-3)


def test_footprints_give_the_same_answer_without_the_model(tmp_path):
    write_flux(tmp_path / "flux.nc", 1e-10)
    tables = """[species.CO]
        background = { value = "80 ppb", uncertainty = { std = "5 ppb" } }
        [sources.stack]
        species = "CO"
        points = [{ lon = 0.3, lat = 0, rate = "1 kg s-1" }, { lon = 0.6, lat = 0.1, rate = "2 kg s-1" }]
        interval = "3 h"
        uncertainty = { factor = 2, time = "4 h", length = "50 km" }
        [sources.towns]
        species = "CO"
        file = "flux.nc"
        variable = "flux"
        uncertainty = { relative = 0.5, length = "40 km" }
        [sources.known]
        species = "CO"
        points = [{ lon = 0.2, lat = 0, rate = "1 kg s-1" }]
        [observations.sites]
        file = "sites.csv"
        species = "CO"
        error.absolute = 2
        [method]
        intervals = "laplace"
        [diagnostics]
        cross_validation = "sites" """
    sites = {"time": hours([2, 6, 4, 6, 9]), "site": list("aabbb"), "lat": 0.0, "lon": [0.8, 0.8, 1.2, 1.2, 1.2]}
    sites |= {"value": [95, 120, 99, 104, 1], "units": "ppb"}
    case = write_transport_case(tmp_path, tables, steady_weather(6.0), "layers = 3", sites=sites)
    direct = chemda.run(case)
    write_footprints(case, tmp_path / "written", force=False)
    through = chemda.run(tmp_path / "written/case.toml")
    for name in ("stack", "towns"):
        for key in ("prior", "posterior", "error_reduction"):
            assert through.summary["sources"][name][key] == pytest.approx(
                direct.summary["sources"][name][key], rel=1e-4
            )
    assert through.summary["dofs"] == pytest.approx(direct.summary["dofs"], rel=1e-4)
    assert_allclose(
        through.dataset["sites_simulated_posterior"], direct.dataset["sites_simulated_posterior"], rtol=1e-5
    )
    with (tmp_path / "written/case.toml").open("a") as file:
        file.write('[diagnostics]\ncross_validation = "sites"')
    withheld = chemda.run(tmp_path / "written/case.toml").dataset["sites_simulated_withheld"]
    assert_allclose(withheld, direct.dataset["sites_simulated_withheld"], rtol=1e-4)
    with pytest.raises(chemda.InputError, match="is an input, and would be replaced"):
        write_footprints(case, tmp_path, force=True)
