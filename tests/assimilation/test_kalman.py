"""Every method on every linear kind of model, against the dense Kalman formula.

The formula's matrix comes from plain runs of the model, and its covariances are typed here.
"""

import numpy as np
import pytest
import small_kinds
from builders import kalman
from scipy import linalg
from small_kinds import SITES, case_of

import chemda
from chemda.case.preparation import prepare

pytestmark = pytest.mark.usefixtures("quick_compilation")

EVERYWHERE = {"members": 24, "localisation": "1e7 km"}  # more members than unknowns, and tapers of one
SOLVERS = {name: {"solver": name} for name in ("auto", "exact", "lanczos", "riot", "lbfgs")}
METHODS = {f"4dvar-{name}": {"kind": "4dvar"} | keys for name, keys in SOLVERS.items()}
METHODS |= {f"3dvar-{name}": {"kind": "3dvar"} | keys for name, keys in SOLVERS.items()}
METHODS |= {"fgat": {"kind": "fgat"}, "letkf": {"kind": "letkf"} | EVERYWHERE, "ienks": {"kind": "ienks"} | EVERYWHERE}
METHODS |= {f"{kind}-hybrid": {"kind": kind, "hybrid": 0.5} | EVERYWHERE for kind in ("3dvar", "4dvar")}
OF_SOURCES = [name for name in METHODS if name.startswith(("4dvar", "letkf", "ienks"))]
OF_A_STATE = [name for name in METHODS if name.startswith(("3dvar", "letkf"))]
PAIRS = [(kind, name) for kind in ("jacobian", "transport") for name in OF_SOURCES if "hybrid" not in name]
PAIRS += [("cycled", name) for name in OF_SOURCES] + [("fields", name) for name in OF_A_STATE]
PAIRS += [("still air", name) for name in ("3dvar-auto", "3dvar-hybrid", "fgat")]


def tables_of(kind, folder, method):
    if kind == "still air":  # where the state at the window's middle has the errors of that at its start
        still = {"wind": 0.0, "vertical_diffusivity": "0 m2 s-1", "horizontal_diffusivity": "0 m2 s-1"}
        return small_kinds.cycled(folder, **still) | {"sources": {}}
    tables = getattr(small_kinds, kind)(folder)
    if kind == "fields" and method.pop("members", None):  # their mean is 100 ppb, and their covariance (4 ppb)² I
        for number, anomaly in enumerate(4 * np.sqrt(18) * linalg.null_space(np.ones((1, 19)))):
            small_kinds.write_fields(folder / f"member{number:02}.nc", 100 + anomaly.reshape(2, 3, 3))
        tables["model"]["ensemble"] = "member*.nc"
        if method["kind"] == "letkf":
            del tables["model"]["background"], tables["species"]["CO"]["uncertainty"]
    return tables


def dense_analysis(model, relative):
    """The analysed observations, twice the cost, and the mean and deviation of the sources' total."""
    unknowns, window, variables = model.layout.prior.median, model.window(0), model.variables
    state = model.initial(unknowns)
    values, count = variables.take(state), len(unknowns)

    def simulated(change):
        moved = variables.put(state, values + change[count:].reshape(values.shape))
        return window.run(moved, unknowns + change[:count]).simulated

    offsets = np.full(count - sum(len(one.estimate.unknown) for one in model.layout.sources), 1.5)
    std = np.concatenate([0.5 * unknowns[: count - len(offsets)], offsets, relative * values.ravel()])
    background = simulated(0 * std)
    matrix = np.column_stack([simulated(change) - background for change in np.diag(std)])
    departures, errors = np.array(SITES["value"]) - background, np.array(SITES["error"])
    mean, covariance, _ = kalman(matrix, 0 * std, np.eye(len(std)), departures, errors)
    weights = np.zeros(len(std))
    for source in model.layout.sources[:1]:
        weights[: source.weights.size] = source.weights.ravel()
    total = weights[:count] @ unknowns + weights * std @ mean, np.sqrt(weights * std @ covariance @ (weights * std))
    return background + matrix @ mean, mean @ mean + np.sum(((departures - matrix @ mean) / errors) ** 2), total


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_the_analysis_is_the_kalman_one(tmp_path, kind, name):
    method = METHODS[name] | {"tolerance": 1e-12, "variance_tolerance": 1e-8}
    if (kind, name) == ("jacobian", "ienks"):  # which iterates only without it
        del method["localisation"]
    changes = {"observations.sites.offset.std": "1.5 ppb"} if kind != "fields" or "members" not in method else {}
    case = case_of(tmp_path, tables_of(kind, tmp_path, method), changes | {"method": method})
    result, (simulated, cost, total) = (
        chemda.run(case),
        dense_analysis(prepare(case).model, 0.04 * (kind != "transport")),
    )
    np.testing.assert_allclose(result.dataset["sites_simulated_posterior"], simulated, atol=2e-4)
    assert np.abs(result.dataset["sites_simulated_prior"] - simulated).max() > 1
    assert 6 * result.summary["chi2"] == pytest.approx(cost, rel=1e-5)
    if "stacks" in result.summary["sources"]:
        found = result.summary["sources"]["stacks"]
        assert (found["posterior_total"]["mean"], found["std"]) == pytest.approx(total, rel=1e-4)
        assert found["error_reduction"] > 0.05


@pytest.mark.parametrize("name", ["4dvar-exact", "letkf", "ienks"])
def test_an_uncertain_background_sets_the_first_field_as_in_an_inversion(tmp_path, name):
    tables = small_kinds.transport(tmp_path)
    tables["species"]["CO"]["background"] = {"value": 100, "units": "ppb", "uncertainty": {"std": "20 ppb"}}
    changes = {"method": METHODS[name], "species.CO.uncertainty.std": "1e-6 ppb"}
    inversion, cycled = (chemda.run(case_of(tmp_path, tables, more)) for more in ({}, changes))
    for group, key in (("sources", "stacks"), ("parameters", "CO_background")):
        expected, found = (one.summary[group][key] for one in (inversion, cycled))
        assert (found["posterior"], found["std"]) == pytest.approx((expected["posterior"], expected["std"]), rel=1e-5)
    np.testing.assert_allclose(*(one.dataset["sites_simulated_posterior"] for one in (inversion, cycled)), rtol=1e-6)
    assert cycled.dataset["iterations"].dtype == cycled.dataset["negatives"].dtype == int


def test_a_twin_starts_from_its_true_background(tmp_path):
    tables = small_kinds.transport(tmp_path, wind=0.0) | {"sources": {}, "twin": {"seed": 1}}
    tables["species"]["CO"]["background"] = {"value": 100, "units": "ppb", "uncertainty": {"std": "20 ppb"}}
    result = chemda.run(case_of(tmp_path, tables, {"method.window": "1 h"}))
    truth = result.summary["parameters"]["CO_background"]["truth"]
    assert abs(truth - 100) > 1
    np.testing.assert_allclose(result.dataset["CO_truth"], truth, rtol=1e-9)


@pytest.mark.parametrize("kind", ["letkf", "ienks"])
def test_the_fit_of_a_local_filter_is_that_of_its_sources(tmp_path, kind):
    method = {"kind": kind, "members": 3, "localisation": "30 km"}
    result = chemda.run(case_of(tmp_path, small_kinds.jacobian(tmp_path), {"method": method}))
    expected = 100 + small_kinds.RESPONSE @ result.dataset["stacks_posterior"].values
    np.testing.assert_allclose(result.dataset["sites_simulated_posterior"], expected)
    assert any("3 members cannot span 3 unknowns" in warning for warning in result.summary["warnings"])
    assert any("stopped after its first step" in warning for warning in result.summary["warnings"]) == (kind == "ienks")


def test_few_members_reduce_no_error_by_chance(tmp_path):
    changes = {"method": {"kind": "letkf", "members": 2}, "observations.sites.error.absolute": "1e9 ppb"}
    result = chemda.run(case_of(tmp_path, small_kinds.jacobian(tmp_path), changes))
    assert result.summary["sources"]["stacks"]["error_reduction"] < 1e-9
    assert result.dataset["stacks_error_reduction"].max() < 1e-9
    assert any("cannot see 'stacks'" in warning for warning in result.summary["warnings"])
