"""The coupled model and its analyses. All share one small model, and so its compiled programs."""

import re
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from retrieval_cases import FACES, KERNEL, write_profiles

import chemda
from chemda.assimilation.cycling import Cycling
from chemda.assimilation.ensembles import Ensembles, Members
from chemda.case.kinds.coupled import schema
from chemda.case.kinds.coupled.assembly import Physics
from chemda.case.kinds.coupled.errors import background_errors
from chemda.case.loading import merged, validate
from chemda.case.preparation import prepare
from chemda.case.running import run_case, run_tables
from chemda.chemistry import linoz, sunlight
from chemda.commands.stats import records
from chemda.commands.stats.background import Choices, background_statistics
from chemda.constants import AIR_GAS_CONSTANT, DAY, EARTH_RADIUS
from chemda.errors import RunError
from chemda.io.results import netcdf_writer
from chemda.linalg.operators import adjoint_error
from chemda.methods.resuming import under
from chemda.models.coupled.core import ROTATION
from chemda.models.coupled.heating import dobson_units, ozone_heating
from chemda.models.coupled.model import Switches
from chemda.models.coupled.programs import Runner
from chemda.notes import Notes
from chemda.report import wording
from chemda.studies.case_texts import case_text

pytest.importorskip("dinosaur")
pytestmark = pytest.mark.usefixtures("quick_compilation")

CASE = """
start = 2003-08-17T00:00:00Z
end = 2003-08-17T08:00:00Z
model = { kind = "coupled", layers = 5, top = "5 hPa", spin_up = "4 h" }
chemistry = { mechanism = "linoz", table = "linoz.txt" }
twin = { seed = 1, lead = "2 h" }
method = { window = "2 h", inner_iterations = 8 }
forecasts = { length = "2 h", every = "2 h", output = "2 h" }
[uncertainty]
wind = { std = "3 m s-1" }
temperature = { std = "0.3 K" }
surface_pressure = { std = "0.2 hPa" }
O3 = { relative = 0.01 }
[observations]
limb = { network = "limb", quantity = "temperature", error = { absolute = "0.5 K" } }
ozone = { network = "limb", quantity = "O3", error = { absolute = "20 ppb" } }
winds = { network = "sondes", quantity = "u", every = "2 h", error = { absolute = "1 m s-1" }, use = "validate" }
[observations.nadir]
network = "nadir"
quantity = "radiance"
channels = [7, 11]
error = { absolute = "0.3 K" }
true_bias = { constant = ["2 K", "-1 K"] }
bias = { by = "channel", std = "1 K" }
"""
STRONG = {"method": {"kind": "4dvar", "coupling": "strong", "outer_iterations": 1, "inner_iterations": 2}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a synthetic table of ozone's coefficients, which spares the box model."""
    folder, heights, lines = tmp_path_factory.mktemp("coupled"), np.arange(10.0, 60, 2), []
    ozone, rate = 8e-6 * np.exp(-(((heights - 33) / 14) ** 2)), -np.exp((heights - 40) / 6) / DAY
    for profile, by_lat in zip(
        (ozone, 230, 300 * np.exp(-heights / 15), -0.1 * rate * ozone, rate, 0.01 * rate * ozone, 1e-3 * rate * ozone),
        (0.4, 0, 0, 0, 0, 0, 0),
        strict=True,
    ):
        for month in ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]:
            for lat in range(-85, 90, 10):
                values = np.broadcast_to(profile, 25) * (1 - by_lat * np.sin(np.radians(lat)) ** 2)
                lines += [f" {month} {lat} ", " ".join(f"{value:.4E}" for value in values)]
    (folder / "linoz.txt").write_text("\n".join(lines))
    (folder / "case.toml").write_text(CASE)
    return folder


def tables_with(changes=None, **replacements):
    return {
        key: value
        for key, value in (merged(tomllib.loads(CASE), changes or {}) | replacements).items()
        if value is not None
    }


def prepared(folder, changes=None, **replacements):
    return prepare(validate(folder / "case.toml", "", tables_with(changes, **replacements))).model


def first_problem(model):
    window, unknowns = model.window(0), model.layout.prior.median
    return Cycling(model).analysis.problem(
        window, window.background(model.initial(unknowns), unknowns).components[0], unknowns
    )


def first_update(model, window=None):
    window, unknowns = window or model.window(0), model.layout.prior.median
    return Cycling(model).analysis.variational(
        window, model.initial(unknowns), 0 * unknowns, model.layout.observed[window.rows]
    )


def moved(model, window=None):
    """What the first analysis changes at the window's end."""
    analysis = first_update(model, window).analysis
    after, before = (model.nature.runner.fields(one) for one in (analysis.last, analysis.forecast))
    return {name: after[name] - before[name] for name in after}


@pytest.fixture(scope="module")
def base(folder):
    return prepared(folder)


@pytest.fixture(scope="module")
def finished(folder):
    return chemda.run(folder / "case.toml", folder / "whole")


def test_a_rotating_atmosphere_stays_balanced_and_carries_its_tracer(base):
    """Isothermal solid-body rotation is an exact solution."""
    runner, speed = base.nature.runner, 40.0
    core, undamped = runner.model.core, jax.tree.map(np.ones_like, runner.model.damping)
    nothing = jax.tree.map(np.zeros_like, runner.model)
    runner = Runner(replace(nothing, damping=undamped))
    lat, lon, ones = np.radians(core.lat)[:, None], np.radians(core.lon), np.ones((5, 32, 64))
    rise = (EARTH_RADIUS * ROTATION * speed + speed**2 / 2) * np.cos(lat) ** 2 / (AIR_GAS_CONSTANT * 280)
    start = {"streamfunction": -speed * EARTH_RADIUS * np.sin(lat) * ones, "log_surface_pressure": rise * ones[:1]}
    end = runner.fields(runner.run(runner.change(start | {"N2O": np.cos(lat) * np.cos(lon) * ones}), 0, 3))
    np.testing.assert_allclose(end["u"], speed * np.cos(lat) * ones, atol=0.02)
    np.testing.assert_allclose(end["v"], 0, atol=0.02)
    np.testing.assert_allclose(
        end["N2O"], np.cos(lat) * np.cos(lon - speed * 3 * 3600 / EARTH_RADIUS) * ones, atol=1e-4
    )


def test_ozone_follows_the_linearised_chemistry(base):
    model, table = base.nature.runner.model, base.nature.physics.coefficients
    core, generator = model.core, np.random.default_rng(0)
    ozone, temperature = table.ozone * generator.uniform(0.5, 1.5, (5, 32)), generator.uniform(200, 260, (5, 32))
    values = np.asarray(core.laid_out(1e9 * ozone))
    change = model.chemistry(values, core.laid_out(temperature), np.tensordot(model.overhead, values, 1))
    expected = linoz.step(table, ozone, temperature, core.thickness[:, None], 3600.0) - ozone
    np.testing.assert_allclose(change, core.laid_out(1e9 * expected), rtol=1e-8, atol=1e-9)


def test_the_heating_is_the_sunlight_absorbed_and_only_interactive_ozone_gives_more(base):
    core, epoch = base.nature.physics.core, base.case.epoch
    ozone = 1e9 * base.nature.physics.coefficients.ozone
    heating, more = (ozone_heating(one, core.thickness, core.lat, epoch) for one in (ozone, ozone + 0.01))
    amounts = 0.01 * dobson_units(core.thickness)[:, None]
    column = np.cumsum(amounts[::-1], axis=0)[::-1] - amounts / 2
    np.testing.assert_allclose(
        0.01 * heating.by_ozone + column * heating.by_column, more.total - heating.total, rtol=1e-3, atol=1e-15
    )
    assert not heating.total[:, 0].any()  # the polar night
    assert 3 < heating.total[-1, 16] * DAY < 15

    model, first = base.nature.runner.model, base.nature.first
    richer = Runner(model).add(
        first, Runner(model).change({"O3": np.full((5, 32, 64), 1e3) * (np.arange(5) == 4)[:, None, None]})
    )
    for interactive in (0.0, 1.0):
        runner = Runner(model, Switches(interactive, 0.0))
        after, before = (runner.fields(runner.run(one, 0, 1))["temperature"] for one in (richer, first))
        warming = (after - before)[-1, 16].mean() * 24
        assert 0.1 < warming < 3 if interactive else warming == 0


def test_the_mechanism_acts_aloft_as_in_a_box(folder, base):
    chemistry = {"chemistry.mechanism": "stratosphere", "chemistry.rtol": 0.1}
    case = validate(
        folder / "case.toml", "", tables_with(chemistry | {"model.truncation": 5, "model.time_step": "1 h"})
    ).case
    mechanism = Physics.of(case, case.chemistry, Notes()).mechanism
    core, scheme = mechanism.core, mechanism.scheme
    temperature, column = np.full((5, 16, 8), 230.0), np.full((5, 16, 8), 30.0)

    @jax.jit
    def both():
        species = mechanism.start(temperature, column)
        air = 1e-9 * core.pressure[-1] / (1.380649e-17 * 230)
        box = {"TEMP": 230.0, "PRESSURE": core.pressure[-1], "O3_COLUMN": 30.0}
        box["COSZEN"] = lambda time: sunlight.cos_zenith(core.lat[4], core.lon[8], time)
        start = scheme.start(box)
        end = scheme.advance(start, box, case.epoch + 7200, 3600.0, mechanism.solver)
        return mechanism.changes(species, temperature, column, 7200.0), (end - start) / air

    changes, expected = both()
    np.testing.assert_allclose([changes[name][0, 8, 4] for name in scheme.species], expected, rtol=1e-6, atol=1e-12)
    assert changes["NO"][0, 8, 4] > 1
    assert not np.any(changes["O3"][mechanism.layers :])


def test_the_gradient_of_4dvar(folder):
    experiment, generator = prepared(folder, merged(STRONG, {"method.passive": False})), np.random.default_rng(0)
    problem = first_problem(experiment)
    control = 0.3 * generator.normal(size=problem.shape[1])
    misfit, jacobian = problem.linearize(control)
    assert len(problem.prior.independent_controls) == 5  # the bias, and each variable
    for part in problem.prior.independent_controls:
        assert adjoint_error(jacobian, generator, part) < 1e-12
    direction, gradient = generator.normal(size=len(control)), control + jacobian.transpose(misfit)
    ends = [problem.cost(control + size * direction) for size in (1e-4, -1e-4)]
    assert gradient @ direction == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-6)


def test_passive_tracers_have_the_same_run_and_no_chemistry_in_their_derivative(base):
    model, first = base.nature.runner.model, base.nature.first
    change, ends, seen = base.nature.runner.change({"O3": np.ones((5, 32, 64))}), [], []
    for active in (0.0, 1.0):
        runner, derivatives = Runner(model, Switches(1.0, active)), []
        ends.append(list(runner.steps(first, 0, 1, derivatives))[-1]["O3"])
        seen.append(runner.fields(runner.tangent(derivatives[0], change), True))
    np.testing.assert_array_equal(*ends)
    np.testing.assert_allclose(seen[0]["O3"], 1, atol=1e-6)
    assert not seen[0]["temperature"].any()
    assert seen[1]["O3"][-1].max() < 0.97
    assert seen[1]["temperature"].max() > 0


def test_ozone_corrects_the_winds_only_if_coupling_is_strong(folder):
    ozone = {"ozone": tables_with()["observations"]["ozone"]}
    changes = STRONG | {"model.ozone_heating": "climatological"}
    strong, weak = (
        moved(prepared(folder, changes | {"method.coupling": one}, observations=ozone)) for one in ("strong", "weak")
    )
    assert np.abs(strong["u"]).max() > 0.01
    assert np.abs(weak["u"]).max() < 1e-9
    assert np.abs(weak["O3"]).max() > 1


@pytest.mark.parametrize("kind", ["3dvar", "fgat"])
def test_one_observation_from_a_table_gives_the_kalman_increment(folder, base, kind):
    """It is at a point of the grid, and at the window's start."""
    core, runner = base.nature.physics.core, base.nature.runner
    row = {
        "time": "2003-08-17T00:10Z",
        "lat": core.lat[20],
        "lon": core.lon[9],
        "value": 1.1e5,
        "error": 30,
        "units": "Pa",
    }
    pd.DataFrame([row, row | {"time": "2003-08-17T08:00Z"}]).to_csv(folder / "one.csv", index=False)
    sets, errors = (
        {"one": {"file": "one.csv", "quantity": "surface_pressure"}},
        {"surface_pressure": {"std": "0.4 hPa"}},
    )
    experiment = prepared(
        folder, {"method.kind": kind}, observations=sets, uncertainty=errors, twin=None, forecasts=None
    )
    update = first_update(experiment)
    ratio = np.exp(
        runner.fields(runner.run(experiment.nature.first, 0, int(kind == "3dvar")))["log_surface_pressure"][0, 20, 9]
    )
    assert experiment.layout.sets[0].rejected == {"outside the run's time": 1}
    assert update.observations.background == pytest.approx(1e5 * ratio, rel=1e-12)
    gain = (40 * ratio) ** 2 / ((40 * ratio) ** 2 + 30**2)
    assert update.analysis.simulated - update.observations.background == pytest.approx(
        gain * (1.1e5 - 1e5 * ratio), rel=1e-9
    )


def test_unobserved_ozone_gets_the_increment_of_the_whole_analysis(folder):
    limb, changes = (
        {"limb": tables_with()["observations"]["limb"]},
        {"method": {"coupling": "strong", "ozone_balance": "linoz"}},
    )
    experiment = prepared(folder, changes, observations=limb)
    window = experiment.window(0)
    (coupling,), split = window.couplings, moved(experiment)["O3"]
    assert "O3" not in coupling.minimised.parts
    whole = replace(window, couplings=[coupling._replace(minimised=coupling.errors)], splitting=False)
    np.testing.assert_allclose(split, moved(experiment, whole)["O3"], atol=1e-7)
    kept = moved(prepared(folder, changes | {"method.splitting": False}, observations=limb))["O3"]
    assert np.abs(split - kept).max() > 1


@pytest.mark.parametrize(("kind", "time", "role"), [("letkf", "01:50", "last"), ("ienks", "00:10", "posterior")])
def test_an_ensemble_gives_the_kalman_increment_of_its_own_spread(folder, base, kind, time, role):
    """One wind is observed at a point of the grid, at the step that is analysed. The truncation blurs the increment."""
    core, runner, method = base.nature.physics.core, base.nature.runner, {"members": 8, "localisation": "2000 km"}
    place = {"time": f"2003-08-17T{time}Z", "lat": core.lat[20], "lon": core.lon[9], "pressure": core.pressure[2] / 100}
    pd.DataFrame([place | {"value": 60, "error": 2, "units": "m s-1"}]).to_csv(folder / "wind.csv", index=False)
    sets, changes = {"wind": {"file": "wind.csv", "quantity": "u"}}, {"method": method | {"kind": kind}}
    cycling = Cycling(model := prepared(folder, changes, observations=sets, twin=None, forecasts=None))
    members = Members(under("members", carried := cycling.begin()), carried["members"])
    seen = Ensembles(model).run(model.window(0), members)[2]
    analysis = cycling.analysis.ensemble(model.window(0), members, np.array([60.0])).analysis
    change = runner.fields(getattr(analysis, role))["u"] - runner.fields(analysis.prior)["u"]
    assert 1.5 < seen.std(ddof=1) < 6  # of 3 m s-1
    assert change[2, 20, 9] == pytest.approx((60 - seen.mean()) / (1 + 4 / seen.var(ddof=1)), rel=0.05)
    assert np.abs(change[:, :, 30:52]).max() < 0.02 * change[2, 20, 9]


@pytest.mark.parametrize("coupling", ["weak", "strong"])
def test_in_an_ensemble_ozone_changes_the_weather_only_if_coupling_is_strong(folder, coupling):
    method = {
        "kind": "letkf",
        "members": 6,
        "localisation": "1000 km",
        "localisation_depth": "5 km",
        "coupling": coupling,
    }
    cycling = Cycling(
        prepared(folder, {"method": method}, observations={"ozone": tables_with()["observations"]["ozone"]})
    )
    carried, _ = cycling.step(0, cycling.begin(free=False))
    after, before = (cycling.model.fields(carried, role) for role in ("analysis", "prior"))
    assert np.abs(after["O3"] - before["O3"]).max() > 1
    assert (np.abs(after["u"] - before["u"]).max() > 1e-6) == (coupling == "strong")


@pytest.mark.parametrize("kind", ["3dvar", "4dvar"])
@pytest.mark.parametrize("space", ["linear", "ln"])
def test_a_retrieval_sees_the_model_through_its_kernel(folder, base, space, kind):
    """One profile lies on a point of the grid at the first window's middle, and one at the second's start."""
    core, runner, prior = base.nature.physics.core, base.nature.runner, np.array([50.0, 200, 3000])
    times = [np.datetime64("2003-08-17T01:00"), np.datetime64("2003-08-17T02:00")]
    place = {"lat": core.lat[16], "lon": core.lon[9], "time": times, "count": 2}
    write_profiles(folder / "ozone", space, species="O3", prior=prior, value=1.1 * prior, **place)
    sets = {"ozone": {"file": "ozone.nc", "quantity": "O3"}}
    model = prepared(folder, {"method.kind": kind}, observations=sets, twin=None, forecasts=None)
    column = runner.fields(runner.run(model.nature.first, 0, 1))["O3"][:, 16, 9]
    mass = np.interp(-FACES, -1e5 * core.edges, np.append(0, np.cumsum(column * core.thickness)))
    means = np.diff(mass) / -np.diff(FACES)
    expected = prior + KERNEL @ (means - prior) if space == "linear" else prior * np.exp(KERNEL @ np.log(means / prior))
    update = first_update(model)
    np.testing.assert_allclose(update.observations.background[:3], expected, rtol=2e-3)
    assert model.window(0).rows[:3].tolist() == [0, 1, 2] and model.window(1).rows[:3].tolist() == [3, 4, 5]
    assert update.numbers["cost_posterior"] < update.numbers["cost_prior"]
    problem, generator = first_problem(model), np.random.default_rng(0)
    direction = generator.normal(size=problem.shape[1])
    _, jacobian = problem.linearize(0 * direction)
    ends = [problem.misfit(problem.forward(problem.prior.values(size * direction))) for size in (1e-3, -1e-3)]
    assert adjoint_error(jacobian, generator, slice(None)) < 1e-11
    np.testing.assert_allclose(
        jacobian.apply(direction), (ends[0] - ends[1]) / 2e-3, rtol=0.1 if kind == "4dvar" else 1e-6
    )


def test_a_super_observation_is_the_mean_of_its_members(folder):
    def simulated(keys):
        sets = {"limb": tables_with()["observations"]["limb"] | {"pressures": ["30 hPa"]} | keys}
        model = prepared(folder, observations=sets)
        return model.layout.sets[0].data, model.free_run(np.zeros(0))

    (_, single), (merged_rows, means) = simulated({}), simulated({"superobservations": {"length": "3000 km"}})
    assert len(means) < len(single) / 2
    assert merged_rows["members"].values @ means == pytest.approx(single.sum(), rel=1e-12)


def test_a_twin_nears_its_truth_and_finds_the_bias(folder, finished):
    summary, dataset = finished.summary, finished.dataset
    assert (dataset["temperature_rmse_posterior"] < dataset["temperature_rmse_prior"]).all()
    assert dataset["temperature_rmse_posterior"][-1] < 0.9 * dataset["temperature_rmse_free"][-1]  # after five orbits
    winds, bias = summary["observations"]["winds"], summary["observations"]["nadir"]["bias"]
    assert winds["use"] == "validate"
    assert winds["posterior"]["rmse"] < winds["free"]["rmse"]
    assert [bias[channel]["constant"]["posterior"] for channel in ("7", "11")] == pytest.approx([2, -1], abs=0.3)
    last = dataset["nadir_observed_cycle"] == 3
    assert float(dataset["nadir_correction_posterior"][last].max()) == pytest.approx(bias["7"]["constant"]["posterior"])
    errors = (dataset["temperature_forecast_rmse"].sel(lead=0, region="global") ** 2).mean() ** 0.5
    assert float(errors) == pytest.approx(summary["scores"]["temperature"]["posterior"])
    assert "Forecasts from the analyses" in (folder / "whole" / "report.html").read_text(encoding="utf-8")


def test_a_stopped_run_resumes_to_the_same_result(folder, finished, monkeypatch):
    step, done = Cycling.step, []

    def stopping(self, index, *arguments):
        done.append(index)
        if done == [0, 1, 2]:
            raise KeyboardInterrupt
        return step(self, index, *arguments)

    monkeypatch.setattr(Cycling, "step", stopping)
    with pytest.raises(KeyboardInterrupt):
        run_case(folder / "case.toml", folder / "stopped")
    resumed, _ = run_case(folder / "case.toml", folder / "stopped", resume=True)
    assert done == [0, 1, 2, 2, 3]
    xr.testing.assert_equal(resumed, finished.dataset)


def test_statistics_from_its_output_serve_as_its_errors(folder, finished):
    paths, notes = sorted((folder / "whole" / "cycles").glob("*.nc")), Notes()
    names = {name: name for name in ("streamfunction", "surface_pressure", "O3")}
    found = background_statistics(
        "quick",
        names,
        lambda name: records.changes(records.load(paths, name, notes), 7200, False, notes),
        Choices(list(names), ridge=0.1),
        notes,
    )
    netcdf_writer(found.dataset)(folder / "statistics.nc")
    errors = {name: {"statistics": "statistics.nc"} for name in ("wind", "surface_pressure", "O3")}
    for coupling in ("weak", "strong"):
        covariance = prepared(folder, {"method.coupling": coupling}, uncertainty=errors).variables.errors
        assert (("O3", "streamfunction") in covariance.balance.blocks) == (coupling == "strong")
        assert ("surface_pressure", "streamfunction") in covariance.balance.blocks
    forecasts = records.load(sorted((folder / "whole" / "cycles" / "forecasts").glob("*.nc")), "u", notes)
    assert len(records.forecast_differences(forecasts, 7200, 0, notes).records) == 3


def test_a_length_that_the_truncation_cannot_resolve_is_pointed_out(folder):
    tables = tables_with({"uncertainty.O3.length": "100 km"})
    case, notes = validate(folder / "case.toml", "", tables).case, Notes()
    background_errors(case, Physics.of(case, case.chemistry, Notes()), {"O3": np.ones((1, 1, 1))}, notes)
    # A flat spectrum up to T21 has the mean n (n + 1) = 241.5, and the length 2 R over the root of that.
    assert len(notes.warnings) == 1 and "100 km, which acts as 82" in notes.warnings[0]


def test_check_and_sweep(folder):
    findings = chemda.check(folder / "case.toml")
    assert findings["adjoint_error"] < 1e-12
    assert findings["observations"]["nadir"]["used"] == 8 * 18 * 5 * 2
    tables = tables_with(
        {"end": "2003-08-17T02:00:00Z", "method.tolerance": 0.5},
        forecasts=None,
        sweep={"method.kind": ["3dvar", "fgat"]},
    )
    dataset, summary = run_tables(folder / "case.toml", "", tables, Notes())
    assert len(set(dataset["scores_temperature_posterior"].values)) == 2
    assert any("lowest analysis RMSE of temperature" in sentence for sentence in wording.answer(summary))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method.window": "3 h"}, "must be a multiple of method.window"),
        ({"model.time_step": "40 min"}, "must be a multiple of model.time_step"),
        ({"method.hybrid": 0.5}, "method.hybrid does not apply to this coupled case"),
        ({"method.kind": "letkf"}, "method.localisation is missing"),
        ({"observations.limb.superobservations": {"time": "90 min"}}, "must be a multiple of observations.limb.super"),
        ({"twin.burn_in": 4}, "leaves none of the 4 cycles"),
        ({"uncertainty.ozone": {"relative": 0.1}}, "'ozone' is no variable"),
        ({"uncertainty.divergent_wind": {"relative": 0.1}}, "only a species takes"),
        ({"uncertainty.wind.std": 2}, "needs units"),
        ({"observations.limb.quantity": "temprature"}, "Did you mean 'temperature'"),
        ({"observations.limb.channels": [5]}, "channels does not apply to limb"),
        ({"observations.nadir.channels": [4]}, "from 5 to 14"),
        ({"observations.nadir.true_bias.constant": ["1 K"]}, "one for each"),
        ({"observations.winds.error.absolute": 0}, "size of the synthetic errors"),
        ({"chemistry": {"mechanism": "stratosphere", "short_lived": ["O3"]}}, "that may stay"),
    ],
)
def test_bad_input(folder, changes, message):
    with pytest.raises(chemda.InputError, match=message):
        prepared(folder, changes)


def test_a_breakdown_and_a_missing_library_say_what_to_do(folder, base, monkeypatch):
    with pytest.raises(RunError, match=r"Shorten model\.time_step"):
        base.nature.runner.run(jax.tree.map(lambda one: 1e40 * np.asarray(one), base.nature.first), 0, 3)
    monkeypatch.setitem(sys.modules, "dinosaur", None)
    with pytest.raises(chemda.InputError, match=re.escape('pip install "chemda[coupled]"')):
        chemda.check(folder / "case.toml")


def test_the_example_is_valid_and_the_manual_has_every_key():
    assert validate(Path("case.toml"), "", tomllib.loads(case_text("coupled"))).case.cycles == 12
    text = (Path(__file__).parents[4] / "docs" / "coupled.md").read_text(encoding="utf-8")
    tables = [one for one in vars(schema).values() if isinstance(one, type) and one.__module__ == schema.__name__]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]*)`", text))))
    assert {key for table in tables for key in table.__annotations__} - words == set()
