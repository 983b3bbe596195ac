"""Biased observations in low-order twins, and the corrections that are estimated with the state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import chemda
from chemda.case.kinds.low_order.assembly import set_up
from chemda.case.kinds.low_order.experiment import build
from chemda.case.kinds.low_order.schema import SCHEMAS
from chemda.io.restarts import NOWHERE
from chemda.methods.cycling.driver import Cycler
from chemda.notes import Notes


def case_of(biased, method=None, cycles=600, model=None, **twin):
    """Every other wind is an anchor, and the network `biased` sees all of them."""
    model, network = model or {"kind": "l95"}, {"variable": "wind", "error": {"absolute": 1.0}}
    networks = {"anchor": network | {"every": 2}, "biased": network | biased}
    if model["kind"] == "l95-t":
        networks["tracer"] = network | {"variable": "tracer"}
    tables = {"model": model, "twin": {"cycles": cycles, **twin}, "observations": networks, "method": method or {}}
    return SCHEMAS[model["kind"]].model_validate(tables)


def solved(case):
    experiment = build(case, Notes())
    return experiment.describe(experiment.solve(NOWHERE))


@pytest.mark.parametrize("method", [{"kind": "etkf"}, {"kind": "ienks", "lag": 0}], ids=lambda table: table["kind"])
def test_the_first_analysis_is_the_kalman_update_of_the_augmented_state(method):
    bias = {"predictors": ["constant", "site"], "std": 0.5}
    network = {"points": [1, 2, 5], "bias": bias, "offset": {"value": 0.3, "std": 0.2}, "true_bias": {"constant": 1}}
    method |= {"members": 15, "inflation": 1.0}
    case = case_of(network, method, 1, {"kind": "l95", "size": 6}, initial_error=0.2)
    cycler = set_up(case, Notes()).cycler
    forecast = np.asarray(cycler.dynamics.advance(cycler.carried, 0))  # winds, the offset, then the two coefficients
    assert_allclose(
        [forecast[:, 6:].mean(0), forecast[:, 6:].std(0, ddof=1)], [[0.3, 0, 0], [0.2, 0.5, 0.5]], atol=1e-9
    )
    data, summary = solved(case)

    sites, operator = np.array([1, 2, 5]), np.eye(9)[[0, 2, 4, 1, 2, 5]]
    operator[3:, 6:8], operator[3:, 8] = 1, (sites - sites.mean()) / sites.std()
    observed = np.concatenate([data["anchor_observed"][1], data["biased_observed"][1]])
    mean, prior = forecast.mean(axis=0), np.cov(forecast.T)
    gain = prior @ operator.T @ np.linalg.inv(operator @ prior @ operator.T + np.eye(6))
    best, std = mean + gain @ (observed - operator @ mean), np.sqrt(np.diag(prior - gain @ operator @ prior))
    offset, terms = summary["parameters"]["biased_offset"], summary["observations"]["biased"]["bias"]["all"].values()
    assert_allclose([*data["wind_filter"][1], offset["estimate"], *(one["posterior"] for one in terms)], best)
    assert_allclose([offset["std"], *(one["std"] for one in terms)], std[6:])
    assert offset["truth"] + next(iter(terms))["truth"] == pytest.approx(1)


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "etkf"},
        {"kind": "denkf", "localisation": 4.0, "inflation": 1.02},
        {"kind": "letkf", "members": 10, "inflation": 1.03},
        {"kind": "ienks", "lag": 2},
        {"kind": "3dvar"},
        {"kind": "4dvar", "lag": 2},
    ],
    ids=lambda table: table["kind"],
)
def test_every_method_recovers_a_bias_and_does_worse_without_it(method):
    true = {"true_bias": {"constant": 1.5}}
    ignored, corrected = (solved(case_of(true | keys, method))[1] for keys in ({}, {"bias": {"std": 1.0}}))
    entry = corrected["observations"]["biased"]["bias"]["all"]["constant"]
    assert (entry["prior"], entry["truth"]) == pytest.approx((0, 1.5))
    assert entry["mean_estimate"] == pytest.approx(1.5, abs=0.1)
    assert abs(entry["posterior"] - 1.5) < 4 * entry["std"] < 1
    assert corrected["scores"]["wind"]["filter"] < 0.6 * ignored["scores"]["wind"]["filter"]


def test_a_fixed_offset_that_equals_the_true_bias_undoes_it():
    keys = {"true_bias": {"constant": 2.0}, "offset": {"value": 2.0}}
    (plain, _), (shifted, _) = (solved(case_of(one, cycles=50)) for one in ({}, keys))
    assert_allclose(shifted["biased_observed"], plain["biased_observed"] + 2)
    assert_allclose(shifted["wind_filter"], plain["wind_filter"], atol=1e-9)


def test_no_bias_is_found_where_there_is_none():
    entry = solved(case_of({"bias": {"std": 1.0}}))[1]["observations"]["biased"]["bias"]["all"]["constant"]
    assert (entry["truth"], entry["mean_estimate"]) == (0, pytest.approx(0, abs=0.1))


def test_the_letkf_analyses_each_site_s_bias_at_that_site():
    points, true = list(range(39, 0, -4)), np.linspace(-2, 2, 10)
    network = {"points": points, "true_bias": {"constant": true.tolist()}, "bias": {"by": "site", "std": 1.5}}
    data, summary = solved(case_of(network, {"kind": "letkf", "members": 15, "inflation": 1.02}))
    entries = [summary["observations"]["biased"]["bias"][str(point)]["constant"] for point in points]
    assert_allclose([entry["truth"] for entry in entries], true)
    assert_allclose([entry["mean_estimate"] for entry in entries], true, atol=0.3)
    assert data["biased_bias_estimate"].sel(biased_bias_group="39")[-1].item() == entries[0]["posterior"]


def test_a_drift_is_standardised_over_the_run():
    network = {"true_bias": {"constant": 0.5, "time": 1.0}, "bias": {"predictors": ["constant", "time"], "std": 1.0}}
    method = {"members": 60, "inflation": 1.0}  # inflation forgets the early cycles, which tell a drift from a constant
    (plain, _), (data, summary) = (solved(case_of(one, method, 150, trajectory=True)) for one in ({}, network))
    times = np.arange(150)
    added = (data["biased_observed"] - plain["biased_observed"]).values[1:, 0]
    assert_allclose(added, 0.5 + (times - times.mean()) / times.std(), atol=1e-4)
    entry = summary["observations"]["biased"]["bias"]["all"]["time"]
    assert entry["truth"] == pytest.approx(1)
    assert abs(entry["posterior"] - 1) < 4 * entry["std"] < 1


def test_offline_coupling_analyses_a_bias_of_the_winds_with_them():
    network = {"true_bias": {"constant": 1.5}, "offset": {"std": 1.0}}
    summary = solved(case_of(network, {"coupling": "offline-2"}, model={"kind": "l95-t"}))[1]
    assert summary["parameters"]["biased_offset"]["mean_estimate"] == pytest.approx(1.5, abs=0.1)


def test_radiances_have_a_bias_for_each_channel():
    sounder = {"assimilate": "radiances", "channels": 2, "vertical_localisation": True}
    network = {"variable": "tracer", "sounder": sounder, "true_bias": {"constant": [2.0, -1.0]}}
    network["bias"] = {"by": "channel", "std": 2.0}
    method, model = {"kind": "letkf", "inflation": 1.02}, {"kind": "l95-t", "size": 12, "layers": 2}
    bias = solved(case_of(network, method, model=model))[1]["observations"]["biased"]["bias"]
    assert_allclose([bias[channel]["constant"]["mean_estimate"] for channel in "01"], [2, -1], atol=0.2)


def test_a_biased_twin_is_checked_resumed_and_reported(tmp_path, monkeypatch):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text("""model.kind = "l95"
        twin.cycles = 400
        method = { kind = "ienks", lag = 2 }
        observations.anchor = { variable = "wind", error.absolute = 1 }
        [observations.biased]
        variable = "wind"
        error.absolute = 1
        period = 2
        true_bias = { constant = 1, "time^2" = 0.2 }
        offset = { std = 1 }
        bias = { predictors = ["time^2"], std = 0.5 }""")
    assert chemda.check(case)["unknowns"] == {"wind": 40, "biased_offset": 1, "biased_bias": 1}
    whole, assimilate = chemda.run(case), Cycler.assimilate
    with monkeypatch.context() as patches, pytest.raises(ZeroDivisionError):
        patches.setattr(Cycler, "assimilate", lambda self, records: 1 / 0 if self.time else assimilate(self, records))
        chemda.run(case, out)
    chemda.run(case, out, resume=True)
    result = chemda.open_result(out)
    assert result.summary["observations"] == whole.summary["observations"]
    assert result.dataset["biased_bias_std"].equals(whole.dataset["biased_bias_std"])
    assert "biased_offset" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({"bias": {"std": 0}}, "bias.std: it must be above zero"),
        ({"offset": {"std": -1}}, "offset.std: it must be above zero"),
        ({"bias": {"by": "channel", "std": 1}}, "bias: the observations have no column 'channel'"),
        ({"bias": {"by": "time", "std": 1}}, "give predictors and a std"),
        ({"true_bias": {"constant": [1, 2]}}, "true_bias: constant: give one value, or one for each site"),
        ({"true_bias": {"sin_lat": 1}}, "true_bias: the observations have no column 'lat'"),
        ({"bias": {"predictors": ["latitude"], "std": 1}}, "bias: the observations have no column 'lat'"),
        ({"sounder": {}, "offset": {"std": 1}}, 'set sounder.assimilate = "radiances"'),
    ],
)
def test_bad_biases_are_refused(network, message):
    with pytest.raises((chemda.InputError, ValueError), match=message):
        build(case_of(network), Notes())


def test_a_bias_without_a_std_is_reported():
    build(case_of({"bias": {}}), notes := Notes())
    assert "nothing is corrected" in notes.warnings[0]


def test_a_trial_leaves_the_experiment_as_it_was():
    experiment = build(case := case_of({}, cycles=50), Notes())
    assert experiment.trial().expected({})["cycles"] == 50
    assert experiment.describe(experiment.solve(NOWHERE))[1] == solved(case)[1]


@pytest.mark.parametrize(
    ("network", "warned"),
    [
        ({"bias": {"predictors": ["constant", "time"], "std": 1}}, True),
        ({"bias": {"std": 1}, "offset": {"std": 1}}, True),
        ({"bias": {"predictors": ["constant", "position"], "std": 1}}, False),
        ({"bias": {"by": "site", "std": 1}}, False),
    ],
)
def test_terms_that_look_alike_at_one_time_are_pointed_out(network, warned):
    set_up(case_of(network), notes := Notes())
    assert any("only a sum" in warning for warning in notes.warnings) == warned
