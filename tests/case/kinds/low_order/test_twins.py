"""Twin experiments and sweeps, from case files."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from builders import write_table
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import chemda
from chemda.methods.cycling.filters import LETKF
from chemda.methods.cycling.layout import StateLayout, StateVariable
from chemda.methods.cycling.localisation import Positions
from chemda.methods.cycling.system import CycleWindow, Dynamics, Observed
from chemda.observations.instruments import Together
from chemda.observations.retrievals.eofs import Eofs
from chemda.observations.retrievals.instruments import Kernel, Linear
from chemda.observations.retrievals.sounder import Sounder
from chemda.statistics.series import half_width_90
from chemda.studies.case_texts import case_text

SEEN = {"l95": {"wind": 1}, "l95-t": {"wind": 1, "tracer": 1}, "l95-grs": {"wind": 1, "NO": 0.4, "O3": 2}}


@pytest.fixture
def twin(tmp_path):
    def write(kind="l95", method="", cycles=300, model="", twin="", more=""):
        networks = "".join(
            f'[observations.{name}]\nvariable = "{name}"\nerror = {{ absolute = {error} }}\n'
            for name, error in SEEN[kind].items()
        )
        text = (
            f'[model]\nkind = "{kind}";{model}\n[twin]\ncycles = {cycles};{twin}\n[method]\n{method}\n{networks}{more}'
        )
        (tmp_path / "case.toml").write_text(text.replace(";", "\n"), encoding="utf-8")
        return tmp_path / "case.toml"

    return write


@pytest.mark.parametrize(
    ("kind", "method", "expected"),
    [
        ("l95", 'kind = "denkf"; members = 40; inflation = 1.01', [0.185]),
        ("l95", 'kind = "letkf"; members = 7; inflation = 1.04; localisation = 4', [0.213]),
        ("l95", 'kind = "etkf"', [0.254]),
        ("l95", 'kind = "3dvar"; background = 0.02', [0.417]),
        ("l95-t", 'kind = "etkf"', [0.121, 0.233]),
        ("l95-t", 'kind = "ienks"; lag = 1', [0.116, 0.227, 0.106, 0.210]),
        ("l95-t", 'kind = "ienks"; lag = 5', [0.110, 0.217, 0.077, 0.178]),
    ],
)
def test_scores_are_within_five_percent_of_dappers(twin, kind, method, expected):
    summary = chemda.run(twin(kind, method, 10_000)).summary
    found = [entry[stage] for stage in ("filter", "smoother") for entry in summary["scores"].values()]
    assert_allclose(found[: len(expected)], expected, rtol=0.05)
    assert not summary["diverged"]
    assert summary["innovation_ratio"] == pytest.approx(1, abs=0.06)


def test_scores_follow_from_the_trajectory(twin, tmp_path):
    case = twin("l95-t", 'kind = "ienks"; lag = 5; shift = 2', 701, twin="burn_in = 100; trajectory = true")
    chemda.run(case, tmp_path / "out")
    result = chemda.open_result(tmp_path / "out")
    data, ends = result.dataset, np.append(np.arange(102, 701, 2), 701)
    for stage, times in (("filter", ends), ("smoother", ends - 5)):
        rmse = np.sqrt(((data[f"tracer_{stage}"] - data["tracer_truth"]) ** 2).mean("point"))
        assert result.summary["scores"]["tracer"][stage] == pytest.approx(rmse.values[times].mean())
    assert (data["wind_observed"].values - data["wind_truth"].values)[1:].std() == pytest.approx(1, abs=0.02)
    assert "Smoother RMSE" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_memory_does_not_grow_with_the_cycles(twin):
    peaks = []
    for cycles in (300, 5_000, 105_000):
        tracemalloc.start()
        chemda.run(twin(cycles=cycles))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 400_000  # half of what one more number for each cycle would add


def test_a_filter_that_diverges_says_so(twin):
    summary = chemda.run(twin(method="members = 7; inflation = 1.0", cycles=1000)).summary
    assert summary["diverged"]
    assert summary["scores"]["wind"]["diverged"]
    assert "diverged" in summary["warnings"][0]


def test_a_filter_that_blows_up_keeps_what_it_had(twin, tmp_path):
    result = chemda.run(twin(method="inflation = 50", more="every = 20"), tmp_path / "out")
    assert result.summary["cycles"]["done"] < 60
    assert result.summary["scores"]["wind"]["filter"] is None
    assert "the run stopped" in result.summary["warnings"][0]


def test_offline_forms(twin):
    forms = '"online", "offline-1a", "offline-1b", "offline-1c"'
    sweep = f"[sweep]\nmethod.coupling = [{forms}]\nmethod.lag = [0, 3]"
    data = chemda.run(twin("l95-t", 'kind = "ienks"', 1500, more=sweep)).dataset
    wind, tracer = data["scores_wind_filter"], data["scores_tracer_filter"]
    # Without a lag the three are one method. The winds know nothing of the tracer's lag, nor of its observations.
    assert_allclose(tracer.sel(method_lag=0)[1:], tracer.sel(method_lag=0)[1], rtol=1e-6)
    assert wind.sel(method_coupling="offline-1b").std() == 0
    assert wind.sel(method_coupling="offline-1c", method_lag=3) == wind.sel(method_coupling="offline-1a", method_lag=3)
    alone = chemda.run(twin("l95", 'kind = "ienks"; lag = 3', 1500)).summary["scores"]["wind"]["filter"]
    assert wind.sel(method_coupling="offline-1a", method_lag=3) == pytest.approx(alone, rel=0.08)
    assert_allclose(tracer.sel(method_coupling="offline-1a", method_lag=3), 0.65, rtol=0.1)
    assert data["diverged"].values.tolist() == [[0, 0], [1, 1], [1, 1], [1, 1]]
    second = chemda.run(twin("l95-t", 'kind = "etkf"; coupling = "offline-2"', 1500)).summary
    assert tracer[0, 0] < second["scores"]["tracer"]["filter"] < 0.8 * tracer[1, 0]
    assert not second["diverged"]


def test_the_chemical_example_finds_its_parameters(tmp_path):
    (tmp_path / "case.toml").write_text(case_text("l95-grs").replace("lag = 2", "lag = 0").replace("2000", "1000"))
    summary = chemda.run(tmp_path / "case.toml", tmp_path / "out").summary
    for entry in summary["parameters"].values():
        assert entry["estimate"] == pytest.approx(entry["truth"], rel=0.025)
        assert entry["prior"] != pytest.approx(entry["truth"], rel=0.09)
    assert not summary["diverged"]
    assert 0 < summary["negatives"]["share"] < 0.01


def test_an_emission_that_varies_in_space_is_recovered(twin, tmp_path):
    model = f"size = 12; emission = {{ value = {[1.0] * 12}, uncertainty = {{ relative = 0.3 }} }}"
    method = "members = 60; inflation = 1; rotation = true"  # inflation would undo what is learnt this slowly
    entry = chemda.run(twin("l95-t", method, 6000, model), tmp_path / "out").summary["parameters"]["emission"]
    errors = np.subtract(entry["estimate"], entry["truth"])
    assert errors.std() < 0.4 * np.std(entry["truth"])


def test_retrievals_of_a_linear_sounder_give_the_analysis_of_its_radiances(twin):
    more = """[observations.infrared]
        variable = "tracer"; every = 3; period = 2; error.absolute = 2e-6
        sounder = { optical_depth = 1e-6, channels = 5, eofs = 3 }
        [sweep]
        observations.infrared.sounder.assimilate = ["radiances", "kernel", "eofs", "interactive", "profiles"]"""
    data = chemda.run(twin("l95-t", "members = 10; inflation = 1.05", 20, "size = 9; layers = 3", more=more)).dataset
    errors = data["scores_tracer_filter"].values
    assert_allclose(errors[1:4], errors[0], rtol=2e-3)  # the transform keeps 99.9% of the information
    assert abs(errors[4] / errors[0] - 1) > 0.02


def test_vertical_localisation_weighs_each_layer_by_the_kernel():
    members = np.random.default_rng(0).uniform(0.5, 1.5, (6, 3))
    climate = Eofs(np.ones(3), np.eye(3), np.ones(3), 3)
    sounder = Kernel(Sounder(3), np.arange(3)[None], 1.0, climate, localised=True)
    kernel = np.array([[2.0, -1, 0], [0, 0, 0], [0, 0, 0]])
    records = (Linear(np.array([[[0.3, 0, 0]]]), kernel[None, None]),)
    places = Positions(np.zeros((3, 1)), np.zeros((3, 1)), np.array([np.inf]), np.arange(3))
    layout = StateLayout((StateVariable("tracer", (3,), parameter=True),))
    dynamics = Dynamics(model=None, layout=layout, steps=1, parameters={}, scales=np.ones(3), ceilings=np.ones(3))
    system = Observed(dynamics, Together((sounder,)), records, 1)
    found = LETKF(domains=places.domains(1.0)).analyse(system, members, CycleWindow(0, 1))[1].filter[0]
    weights, covariance = np.array([1, 0.5, 0]), np.cov(members.T)
    gain = weights * (covariance @ kernel[0]) / (weights * (kernel[0] @ covariance @ kernel[0]) + 1)
    assert_allclose(found, members.mean(0) + gain * (0.3 - kernel[0] @ members.mean(0)), atol=1e-12)


def test_check_tests_the_adjoint(twin):
    findings = chemda.check(twin("l95-t", more="[sweep]\ntwin.seed = [1, 2]"))
    assert findings["adjoint_error"] < 1e-12
    assert (findings["cells"], findings["steps"], findings["cases"]) == (80, 300, 2)


def test_a_sweep_equals_its_runs_and_outlives_a_failure(twin, tmp_path):
    sweep = '[sweep]\n"model.size" = [40]\nmethod = [{ members = 20 }, { inflation = 1.05 }]\ntwin.seed = [1, 2]'
    chemda.run(twin(more=sweep), tmp_path / "out")
    data = chemda.open_result(tmp_path / "out").dataset
    single = chemda.run(twin(method="inflation = 1.05", twin="seed = 2")).summary["scores"]["wind"]["filter"]
    assert data["scores_wind_filter"].sel(method_table="inflation = 1.05", twin_seed=2).item() == single
    assert len(np.unique(data["scores_wind_filter"])) == 4
    result = chemda.run(twin(model="time_step = 1", more="[sweep]\ntwin.interval = [0.05, 1]"), tmp_path / "partly")
    assert np.isnan(result.dataset["scores_wind_filter"].values).tolist() == [False, True]
    assert "twin.interval = 1 failed: the model is unstable" in result.summary["warnings"][0]


def test_an_inversion_as_a_twin_over_seeds(tmp_path):
    matrix = np.random.default_rng(0).uniform(size=(30, 3))
    xr.Dataset({"H": (("row", "source"), matrix)}).to_netcdf(tmp_path / "response.nc")
    write_table(tmp_path / "values.csv", value=np.zeros(30))
    text = """model.kind = "jacobian"
        sources.release = { jacobian = { file = "response.nc", variable = "H" }, prior = 5, uncertainty = { std = 1 } }
        observations.sites = { file = "values.csv", error = { absolute = 0.2 } }
        [twin]\n"""
    (tmp_path / "one.toml").write_text(text)
    one = chemda.run(tmp_path / "one.toml", tmp_path / "one")
    assert (abs(one.dataset["release_posterior"] - one.dataset["release_truth"]) < 4 * one.dataset["release_std"]).all()
    assert one.summary["truth"]["totals"]["release"] == pytest.approx(one.dataset["release_truth"].sum())
    (tmp_path / "many.toml").write_text(f"{text}[sweep]\ntwin.seed = {list(range(40))}")
    many = chemda.run(tmp_path / "many.toml", tmp_path / "many").dataset
    errors = many["sources_release_posterior"] - many["truth_totals_release"]
    assert (errors / many["sources_release_posterior_total_std"]).std() == pytest.approx(1, abs=0.3)
    assert many["chi2"].mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("memory", [0.0, 0.9, 0.97])
def test_intervals_cover_the_mean_of_a_correlated_series(memory):
    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(600, 1300)))[:, 300:]
    assert np.mean([abs(row.mean()) < half_width_90(row) for row in series]) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"twin": "burn_in = 300"}, "cycles include the burn_in"),
        ({"twin": "truth = { forcng = 8 }"}, "Did you mean 'forcing'"),
        ({"model": "forcing = [8, 8]"}, "model.forcing: give one value, or one for each of the 40 points"),
        ({"model": "emission = 1"}, "model: unknown key 'emission'"),
        ({"model": "alpha = 0"}, "model.alpha: it must be above zero"),
        ({"more": "points = [40]"}, "observations.wind: points: they count from 0 to 39"),
        ({"more": '[observations.x]\nvariable = "tracer"\nerror.absolute = 1'}, "the model has no 'tracer'"),
        ({"kind": "l95-grs", "twin": "interval = 0.01"}, "give whole hours"),
        ({"kind": "l95-grs", "model": 'nox_emission = "1 kg"'}, "model.nox_emission"),
        ({"method": 'coupling = "offline-2"'}, "nothing to couple"),
        ({"method": 'kind = "denkf"; localisation = 4'}, "give a factor such as 1.02"),
        ({"more": "[sweep]\nmethod.lag = 3"}, "sweep.method.lag: give each key a list"),
        ({"more": "[sweep]\nmethod.lags = [3]"}, "with method.lags = 3: method: unknown key 'lags'"),
    ],
)
def test_bad_cases_are_refused(twin, change, message):
    with pytest.raises(chemda.InputError, match=message):
        chemda.run(twin(**change))


def test_keys_that_do_not_apply_are_reported(twin):
    assert "takes no lag" in chemda.run(twin(method="lag = 5")).summary["warnings"][0]
