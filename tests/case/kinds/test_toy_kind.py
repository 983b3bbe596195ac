"""A kind of model that the package has never heard of gets every command and method.

The toy is a ring of boxes on the equator. In each window its gas moves east and decays, and a source adds to it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pytest
import xarray as xr
from builders import START, hours, write_table
from scipy import linalg

import chemda
from chemda.assimilation import AnalysisModel, Forecast, Layout, Source, StateVariables, WindowModel
from chemda.assimilation.cycling import Cycling
from chemda.case import kinds
from chemda.case.estimates import scalar_estimate
from chemda.case.observations.boxes import ModelPosition, seconds_to_middle
from chemda.case.observations.pipeline import single_values
from chemda.case.observations.screening import Screening
from chemda.case.schema import Case, ObservationsTable, ParameterTable
from chemda.case.values import Name, Table, Time
from chemda.covariance.operators import Identity
from chemda.io.observations import read_observations
from chemda.methods.forward import MatrixForward
from chemda.methods.prior import Block

# The kind begins here.
BOXES, FIRST, SPREAD = 6, 10.0, 2.0
STEP = 0.5 * np.eye(BOXES) + 0.3 * np.roll(np.eye(BOXES), 1, axis=0)
PATTERN = np.eye(BOXES)[:, :1]


class RingTable(Table):
    kind: Literal["ring"]
    emission: ParameterTable


class RingCase(Case):
    start: Time
    end: Time
    model: RingTable
    observations: dict[Name, ObservationsTable]


class Gas(StateVariables):
    def prior(self, values, anomalies=None):
        return Block(np.zeros(BOXES), np.full(BOXES, SPREAD), Identity(BOXES), lognormal=False)


def step(sampling, state, unknowns):
    last = STEP @ state["gas"][0] + PATTERN @ unknowns[:1]
    return Forecast({"gas": last[None]}, sampling @ last)


@dataclass(frozen=True, eq=False)
class RingWindow(WindowModel):
    @property
    def simulator(self):
        return partial(step, self.model.sampling[self.rows])

    def forward(self, state, unknowns):
        sampling, others = self.model.sampling[self.rows], np.zeros((BOXES, len(unknowns) - 1))
        return state, MatrixForward(sampling @ np.hstack([PATTERN, others, STEP]), sampling @ STEP @ state["gas"][0])


@dataclass(eq=False, kw_only=True)
class Ring(AnalysisModel):
    sampling: np.ndarray  # (observation, box)
    window_of_row: np.ndarray

    def initial(self, unknowns):
        return {"gas": np.full((1, BOXES), FIRST)}

    def window(self, index):
        return RingWindow(self, index, np.flatnonzero(self.window_of_row == index))


def build(case, notes):
    def locate(data):
        return ModelPosition(seconds_to_middle(data, case.start), [data["lon"].values + 0.5], (0.0, -0.5))

    sets, sampling, windows = [], [], []
    for name, table in case.observations.items():
        screening = Screening(*read_observations(table.file, notes, **table.reading))
        group, members, means = single_values(name, table, screening, locate, notes)
        sampling.append(np.asarray(np.apply_along_axis(means, 0, np.eye(BOXES)[members["lon"].values.astype(int)])))
        windows.append(locate(group.data).seconds // 3600)
        sets.append(group)
    emission, count = case.model.emission, int((case.end - case.start) / np.timedelta64(1, "h"))
    estimate = scalar_estimate("stack", emission.scalar("kg"), "kg", emission.uncertainty)
    columns = np.column_stack([np.zeros(BOXES), np.arange(BOXES)])
    return Ring(
        layout=Layout([Source(estimate, np.array(float(count)), "kg", None)], [], sets),
        description={"kind": "ring", "text": "a ring of boxes", "cells": BOXES, "steps": count},
        method=case.method.method(),
        variables=Gas(layers={"gas": range(1)}, columns=columns, heights=np.zeros(1), signed=frozenset({"gas"})),
        windows=count,
        times=hours(np.arange(count)),
        sampling=np.concatenate(sampling),
        window_of_row=np.concatenate(windows),
    )


RING = kinds.Kind(RingCase, build, frozenset({"state", "runs", "sources", "records"}))
# The kind ends here.

SITES, TIMES, ERROR = np.tile([0, 1, 3], 4), np.repeat([1, 2, 3, 4], 3), 0.5
VALUES = np.random.default_rng(0).normal(9, 2, 12)
LETKF = 'kind = "letkf"\nmembers = 12\nlocalisation = "1e7 km"'


@pytest.fixture(autouse=True)
def registered():
    kinds.register("ring", RING)
    yield
    del kinds.kinds()["ring"]


def case_of(folder, method="", more="", end=4):
    used = end >= TIMES
    write_table(folder / "sites.csv", time=hours(TIMES[used]), lat=0, lon=SITES[used], value=VALUES[used], error=ERROR)
    model = 'kind = "ring"\nemission = { value = 3, units = "kg", uncertainty = { std = "1.5 kg" } }'
    text = f'start = {START}Z\nend = {hours(end)}Z\n[model]\n{model}\n[observations.sites]\nfile = "sites.csv"\n'
    (folder / "case.toml").write_text(f"{text}[method]\n{method}\n{more}")
    return folder / "case.toml"


def kalman_filter(end):
    """The total and its standard deviation, by the dense filter on the boxes and the emission together."""
    advance = np.block([[STEP, PATTERN], [np.zeros((1, BOXES)), np.ones((1, 1))]])
    mean, covariance = np.append(np.full(BOXES, FIRST), 3), linalg.block_diag(SPREAD**2 * np.eye(BOXES), 1.5**2)
    for time in range(1, end + 1):
        mean, covariance, seen = advance @ mean, advance @ covariance @ advance.T, np.eye(7)[SITES[time == TIMES]]
        gain = covariance @ seen.T @ np.linalg.inv(seen @ covariance @ seen.T + ERROR**2 * np.eye(3))
        mean, covariance = mean + gain @ (VALUES[time == TIMES] - seen @ mean), covariance - gain @ seen @ covariance
    return end * mean[-1], end * np.sqrt(covariance[-1, -1])


@pytest.mark.parametrize(("method", "end"), [("tolerance = 1e-12", 1), (LETKF, 4), ('kind = "ienks"\nmembers = 12', 4)])
def test_its_total_is_that_of_the_kalman_filter(tmp_path, method, end):
    total = chemda.run(case_of(tmp_path, method, end=end)).summary["sources"]["stack"]["posterior_total"]
    assert (total["mean"], total["std"]) == pytest.approx(kalman_filter(end), rel=1e-6)


@pytest.mark.parametrize("method", ["", LETKF], ids=["4dvar", "letkf"])
def test_it_is_checked_resumed_and_reported(tmp_path, monkeypatch, method):
    case, taken, original = case_of(tmp_path, method), [], Cycling.step
    findings, whole = chemda.check(case), chemda.run(case)
    assert findings["unknowns"] == {"gas": 6, "stack": 1}
    assert findings["adjoint_error"] is None if method else findings["adjoint_error"] < 1e-14

    def stopping(self, index, *arguments):
        taken.append(index)
        if taken == [0, 1, 2]:
            raise KeyboardInterrupt
        return original(self, index, *arguments)

    monkeypatch.setattr(Cycling, "step", stopping)
    with pytest.raises(KeyboardInterrupt):
        chemda.run(case, tmp_path / "out")
    xr.testing.assert_identical(chemda.run(case, tmp_path / "out", resume=True).dataset, whole.dataset)
    assert taken == [0, 1, 2, 2, 3]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Total of stack" in page and "a ring of boxes" in page and "<img" in page


@pytest.mark.parametrize(("method", "least", "most"), [("", 0.8, 1.0), (LETKF, 0.8, 0.98)], ids=["4dvar", "letkf"])
def test_in_a_sweep_of_twins_the_intervals_of_several_windows_hold_the_truth(tmp_path, method, least, most):
    """Of 100 twins, 90 ± 3 should. 4D-Var starts each window with the prior's errors, so it may be too cautious."""
    result = chemda.run(case_of(tmp_path, method, f"[sweep]\ntwin.seed = {list(range(100))}")).dataset
    low, high = (result[f"sources_stack_posterior_total_interval_90_{end}"] for end in ("low", "high"))
    assert least <= ((low < result["sources_stack_truth"]) & (result["sources_stack_truth"] < high)).mean() <= most
    assert (result["sources_stack_error_reduction"] > 0.3).all()


def test_what_it_cannot_do_is_refused_from_the_table(tmp_path):
    with pytest.raises(chemda.InputError, match="cross_validation does not apply to this ring case"):
        chemda.check(case_of(tmp_path, more="[diagnostics]\ncross_validation = 3"))
