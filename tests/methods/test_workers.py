"""Independent runs on a real Dask scheduler, with two worker processes on loopback."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial

import jax.numpy as jnp
import numpy as np
import psutil
import pytest
import small_kinds
import xarray as xr
from builders import hours, steady_weather, write_table, write_transport_case
from distributed import Client, LocalCluster
from small_kinds import case_of

import chemda
from chemda import progress
from chemda.assimilation import model as engine
from chemda.cli.commands import main
from chemda.methods.independent import on_workers, run_each

TABLES = """
[sources.stack]
species = "NO2"
points = [{ lon = 0.3, lat = 0.0, rate = "1 kg s-1", height = "200 m" }]
interval = "30 min"
uncertainty = { factor = 3 }
[observations.columns]
file = "columns.csv"
species = "NO2"
operator = "column"
error = { absolute = "2e-6 kg m-2" }
[method]
solver = "riot"
block_size = 4
intervals = "laplace"
"""
SWEEP = """
[model]
kind = "jacobian"
[sources.release]
jacobian = { file = "response.nc", variable = "H" }
prior = 1.0
uncertainty = { relative = 0.5 }
[observations.sites]
file = "sites.csv"
error = { absolute = 0.5 }
[sweep]
"sources.release.uncertainty.relative" = [0.2, 0.5]
"""
MATRIX = np.random.default_rng(0).random((60, 80)) * 0.9 ** np.arange(80)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:  # noqa: SIM117
        with Client(cluster, set_as_default=False) as client:
            yield client


@pytest.fixture
def address(client):
    return client.scheduler.address


@pytest.fixture
def case(tmp_path):
    columns = {"time": hours(6), "lat": 0.0, "lon": np.linspace(0.4, 1.8, 30), "value": 1e-5, "units": "kg m-2"}
    return write_transport_case(tmp_path, TABLES, steady_weather(6.0), "layers = 4", columns=columns)


class Noting:
    """A model that notes each process in which it arrives."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        self.log = state["log"]
        with self.log.open("a") as file:
            print(os.getpid(), file=file)

    def __call__(self, values):
        return MATRIX @ jnp.sqrt(values)


def inverted(model, **options):
    prior = chemda.LogNormal(np.ones(80), 2)
    return chemda.invert(model, 1.3 * MATRIX.sum(axis=1), 0.1, prior, intervals="laplace", **options)


def test_a_transport_case_gives_the_result_of_one_process(case, client, address):
    alone, shared = chemda.run(case), chemda.run(case, scheduler=address)
    for name in ("stack_posterior", "stack_std"):
        np.testing.assert_allclose(shared.dataset[name], alone.dataset[name], rtol=1e-10)
    assert shared.summary["warnings"] == alone.summary["warnings"]
    runs = shared.summary["runs"]
    assert runs == alone.summary["runs"]
    assert runs["sequential"] < runs["tangent"] + runs["adjoint"]
    left = client.run(lambda dask_worker: [name for name in dask_worker.plugins if name.startswith("chemda")])
    assert not any(left.values())


def test_a_worker_killed_midway_changes_nothing_and_its_successor_gets_the_model_once(client, address, tmp_path):
    model, first, done = Noting(tmp_path / "log"), set(client.run(os.getpid).values()), []

    def advance(remark):
        done.append(remark)
        if len(done) == 70:  # within the second block
            os.kill(min(first), signal.SIGKILL)
        if len(done) == 100:  # so that the successor is there for the later blocks
            client.wait_for_workers(2, timeout=60)

    @contextmanager
    def listener(description, total):
        yield advance if description == "Adjoint runs" else lambda remark: None

    with progress.listening(listener):
        shared = inverted(model, solver="exact", scheduler=address)
    alone = inverted(model, solver="exact")
    np.testing.assert_allclose([shared.best, shared.std], [alone.best, alone.std], rtol=1e-10)
    arrivals = [int(line) for line in model.log.read_text().split()]
    assert len(arrivals) == len(set(arrivals))
    assert set(arrivals) - first


def assimilated(step, **options):
    return chemda.assimilate(step, np.ones((4, 3)), 0.5, chemda.Normal(np.ones(3), 1), members=6, **options)


def test_the_members_of_a_numpy_model_go_to_workers(address, tmp_path):
    def step(state, parameters, time):
        (tmp_path / str(os.getpid())).touch()
        return np.roll(np.sin(state), 1)

    shared = assimilated(step, scheduler=address)
    assert {path.name for path in tmp_path.iterdir()} - {str(os.getpid())}
    np.testing.assert_allclose(shared.filter, assimilated(step).filter, rtol=1e-12)
    assert not shared.warnings


def test_an_error_on_a_worker_reaches_the_caller(address):
    def step(state, parameters, time):
        return np.sin(state) * [1, 1][int(time)]

    with pytest.raises(IndexError):
        assimilated(step, scheduler=address)


def test_what_workers_cannot_help_is_said():
    noise = np.random.default_rng(0)
    assert "same random numbers" in assimilated(lambda x, *_: np.sin(x) + noise.normal(size=3), workers=2).warnings[0]
    assert "nothing to do" in assimilated(lambda x, *_: jnp.sin(x), workers=2).warnings[0]
    assert "nothing to do" in inverted(MATRIX, workers=2).warnings[0]


def test_local_workers_listen_only_on_loopback_and_end_with_the_run():
    before = {child.pid for child in psutil.Process().children(recursive=True)}
    with on_workers(2, None):
        pids = set(run_each([partial(os.getpid)] * 8, "", 2))
        processes = [psutil.Process(pid) for pid in {os.getpid(), *pids}]
        listening = [one for process in processes for one in process.net_connections() if one.status == "LISTEN"]
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}
    assert not pids & {os.getpid(), *before}
    assert not any(psutil.pid_exists(pid) for pid in pids)


def test_the_command_sends_a_sweep_to_its_own_worker(tmp_path, monkeypatch):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text(SWEEP)
    xr.Dataset({"H": (("row", "column"), MATRIX)}).to_netcdf(tmp_path / "response.nc")
    write_table(tmp_path / "sites.csv", value=1.3 * MATRIX.sum(axis=1))
    monkeypatch.setattr(sys, "argv", ["chemda", "run", str(case), "--out", str(out), "--workers", "1"])
    monkeypatch.setattr("chemda.api.cases.render", lambda *result: "")  # slow, and tested elsewhere
    with pytest.raises(SystemExit) as stop:
        main()
    assert not stop.value.code
    shared, alone = chemda.open_result(out), chemda.run(case)
    np.testing.assert_allclose(*(one.dataset["sources_release_posterior"] for one in (shared, alone)), rtol=1e-10)
    assert shared.summary["warnings"] == alone.summary["warnings"]


def test_an_address_that_does_not_answer_is_refused_soon():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        start = time.perf_counter()
        with pytest.raises(chemda.InputError, match="does not answer"):
            inverted(MATRIX, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert time.perf_counter() - start < 20


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "at least 1"), ({"workers": 2, "scheduler": " "}, "not both"), ({"scheduler": 5}, "address")],
)
def test_bad_choices_are_named(options, message):
    with pytest.raises(chemda.InputError, match=message):
        inverted(MATRIX, **options)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "chemda.methods.cluster", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(chemda.InputError, match=r'pip install "chemda\[distributed\]"'):
        inverted(MATRIX, workers=2)


def test_workers_leave_the_environment_as_it_was(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("PYTHONHASHSEED", "0")
    before = dict(os.environ)
    with on_workers(1, None):
        assert run_each([partial(os.getenv, "OMP_NUM_THREADS")], "", 1) == ["1"]
        assert dict(os.environ) == before
    assert dict(os.environ) == before


@pytest.mark.parametrize("kind", ["letkf", "ienks"])
def test_members_of_the_transport_model_share_threads_and_workers(tmp_path, monkeypatch, address, kind):
    method = {"kind": kind, "window": "1 h", "members": 6, "localisation": "100 km"}
    case, threads, member = case_of(tmp_path, small_kinds.cycled(tmp_path), {"method": method}), set(), engine._member
    shared = chemda.run(case, scheduler=address)

    def noting(*arguments):
        threads.add(threading.get_ident())
        time.sleep(0.01)  # so that one thread cannot take them all
        return member(*arguments)

    monkeypatch.setattr(engine, "_member", noting)
    monkeypatch.setattr(engine, "MOST_THREADS", 2)
    monkeypatch.setattr(os, "getloadavg", lambda: (0.0, 0.0, 0.0))
    alone = chemda.run(case)
    assert len(threads) > 1 and threading.get_ident() not in threads
    xr.testing.assert_allclose(shared.dataset, alone.dataset, rtol=1e-9)
    assert shared.summary["warnings"] == alone.summary["warnings"]  # and so none that the workers were idle
    assert shared.summary["runs"] == alone.summary["runs"]
