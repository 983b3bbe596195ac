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
