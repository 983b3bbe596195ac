"""Adjoint sensitivities against finite differences of whole runs."""

from dataclasses import replace

import numpy as np
import pytest
from builders import hours, write_flux, write_transport_case

from chemda.case.kinds.transport import assembly, simulation
from chemda.case.kinds.transport.receptors import require_receptors
from chemda.case.loading import load_case
from chemda.case.preparation import prepare
from chemda.case.running import run_case
from chemda.case.schema import Sensitivity
from chemda.errors import InputError
from chemda.notes import Notes
from chemda.report import sensitivities, wording
from chemda.studies.synthetic import weather

pytestmark = pytest.mark.usefixtures("quick_compilation")
SITES = {"time": hours([2.2, 3, 4]), "lat": [34.1, 34.4, 33.7], "lon": [14.3, 14.9, 14.4], "height": [10, 400, 10]}
TABLES = f"""
[species.BC]
ageing = true
deposition = {{ diameter = "2 um", density = "1800 kg m-3" }}
[sources.city]
species = "BC"
file = "flux.nc"
variable = "flux"
profile = {{ hourly = {list(range(1, 25))}, utc_offset = "-2 h" }}
[sources.stack]
species = "BC"
points = [{{ lon = 14.2, lat = 34.2, rate = "0.5 kg s-1", start = 2021-07-25T00:30:00Z }}]
uncertainty = {{ relative = 0.5 }}
[observations.sites]
file = "sites.csv"
species = "BC"
[observations.towns]
file = "towns.csv"
species = "BC"
use = "plan"
[diagnostics.sensitivities]
misfit = {{ of = "cost", meteorology = true }}
mean = "towns"
one = {{ of = "towns", row = 1, at = "posterior" }}
"""


def write_case(folder):
    """Divergent winds over a ridge, whose records do not fall on the steps."""
    air = weather(hours([0, 1.45, 2.9, 4.35]), np.linspace(33, 35, 5), np.linspace(13, 16, 7))
    air["hfss"] = (air["sp"] * 0 + 150).assign_attrs(units="W m-2")
    write_flux(folder / "flux.nc", 1e-10, lat=(30, 40), lon=(10, 20))
    towns = SITES | {"error": 0.5, "units": "ug kg-1"}
    model = 'layers = 8\ntop = "500 hPa"\nmixing = "acm2"\nboundary_layer_height = "900 m"'
    return write_transport_case(folder, TABLES, air, model, 4, sites=towns | {"value": 9.0}, towns=towns)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    case = write_case(tmp_path_factory.mktemp("sensitivities"))
    return case, prepare(case).inversion, *run_case(case)


def receptors(simulated):
    return {"misfit": np.sum((simulated[:3] - 9) ** 2) / 0.5**2 / 2, "mean": simulated[3:].mean(), "one": simulated[4]}


@pytest.mark.parametrize("source", ["city", "stack"])
@pytest.mark.parametrize("name", ["misfit", "mean", "one"])
def test_emissions_by_place_and_hour(result, name, source):
    _, setup, dataset, summary = result
    unknowns = dataset["stack_posterior" if name == "one" else "stack_prior"].values
    forward, raw = setup.forward, dataset[f"{name}_to_{source}"].values
    arrays, pattern = forward.data, np.random.default_rng(0).random(raw.shape)
    rates, hour = arrays.rates[source], (arrays.model.emitters[source].edges[:-1] // 3600).astype(int)

    def difference(change):
        ends = []
        for base in (rates.base + change, rates.base - change):
            forward.data = arrays._replace(rates=arrays.rates | {source: rates._replace(base=base)})
            ends.append(receptors(forward(unknowns))[name])
        forward.data = arrays
        return (ends[0] - ends[1]) / 2

    value = receptors(forward(unknowns))[name]
    assert summary["sensitivities"][name]["value"] == pytest.approx(value)
    assert np.sum(raw * pattern) == pytest.approx(difference(pattern[hour] / 3600), rel=1e-7)
    emission = rates.given(unknowns if source == "stack" else arrays.fixed[source])
    normalised = dataset[f"{name}_to_{source}_normalised"].values
    assert np.sum(normalised * pattern) == pytest.approx(difference(pattern[hour] * emission) / value, rel=1e-9)


def test_sums_follow_the_local_clock(result):
    *_, dataset, summary = result
    assert sum(summary["sensitivities"]["mean"]["sources"].values()) == pytest.approx(1.0)  # there is no background
    hourly, by_day = dataset["mean_to_city_normalised"].values, dataset["mean_to_city_by_day"]
    assert list(by_day["city_local_day"].dt.day) == [24, 25]
    np.testing.assert_allclose(by_day, [hourly[:2].sum(axis=0), hourly[2:].sum(axis=0)], atol=1e-15)
    for key in ("hour", "weekend_hour"):
        np.testing.assert_allclose(dataset[f"mean_to_city_by_{key}"][[22, 23, 0, 1]], hourly.sum(axis=(1, 2)))
    # Without a profile the clock is solar, which at 14.2°E is 56.8 minutes ahead.
    late, hourly = 56.8 / 60, dataset["mean_to_stack_normalised"].values[:, 0]
    assert dataset["mean_to_stack_by_hour"][3] == pytest.approx(late * hourly[2] + (1 - late) * hourly[3])


@pytest.mark.parametrize("field", ["eastward_wind", "northward_wind", "temperature"])
def test_winds_and_temperature(result, monkeypatch, field):
    """The changed meteorology goes through the whole set-up. Sources and observations stay in their layers."""
    case, setup, dataset, _ = result
    gradient, atmosphere_of = dataset[f"misfit_to_{field}"].values, assembly.atmosphere_of
    change, arrays, ends = 1e-5 * np.random.default_rng(1).random(gradient.shape), setup.forward.data, []
    for sign in (1, -1):

        def changed(*arguments, sign=sign):
            atmosphere = atmosphere_of(*arguments)
            return replace(atmosphere, **{field: getattr(atmosphere, field) + sign * change})

        monkeypatch.setattr(assembly, "atmosphere_of", changed)
        air = simulation.set_up(load_case(case, Notes()).case, Notes()).forward.data.model.air
        air = replace(air, stable_step=arrays.model.air.stable_step)
        monkeypatch.setattr(setup.forward, "data", arrays._replace(model=replace(arrays.model, air=air)))
        ends.append(receptors(setup.forward(setup.layout.given))["misfit"])
    assert np.sum(gradient * change) == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-5, abs=0)


def test_the_report_shows_them(result):
    *_, dataset, summary = result
    assert any(sentence.startswith("Row 1 of towns at the posterior is") for sentence in wording.answer(summary))
    pictures = sensitivities.pictures(dataset, {"sensitivities": {"misfit": summary["sensitivities"]["misfit"]}})
    for picture, words in zip(pictures, ("to city", "each local hour", "the meteorology"), strict=True):
        assert words in picture.caption


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"of": "town"}, "towns"), ({"of": "towns", "row": 3}, "no row 3"), ({"of": "cost", "row": 0}, "no rows")],
)
def test_a_receptor_that_is_not_there_is_refused(result, asked, message):
    with pytest.raises(InputError, match=message):
        require_receptors(result[1], {"a": Sensitivity(**asked)})
