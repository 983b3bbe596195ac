"""Problems that are too large, by a slip or for the memory, are refused before they start."""

import resource
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from builders import hours, write_transport_case

import chemda
from chemda.case import limits, needs
from chemda.cli import display
from chemda.commands.box import output_times
from chemda.io import machine
from chemda.studies.case_texts import case_text

TRANSPORT = """[species.CO]
[sources.stack]
species = "CO"
points = [{ lon = 1, lat = 0, rate = "1 kg s-1" }]
"""
TWIN = '[model]\nkind = "l95"\n[twin]\ncycles = {}\n'


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        ('resolution = "0.00001 deg"', "", "would need about .* Choose a coarser resolution"),
        ('time_step = "1 ms"', "", "time_step of 0.001 s is under the least, 0.1 s"),
        ('time_step = "0.1 s"', "", "model: that makes 86,400,000 steps, and the most is 10,000,000"),
        ("", 'interval = "1 s"', "sources.stack: interval: that makes 8,640,000 intervals"),
        ("", '[method]\nwindow = "1 s"', "window of 1 s is under the least, 60 s"),
        ("", '[method]\nwindow = "1 min"', "method.window: that makes 144,000 cycles"),
        ("", "[method]\nmembers = 1_000_000", "method.members: .* 5000"),
        ("", f"[sweep]\nmethod.seed = {list(range(400))}\nmethod.members = {list(range(2, 400))}", "159,200 runs"),
    ],
    ids=lambda text: text[-20:],
)
def test_slips_are_refused_quickly(tmp_path, model, tables, message):
    case = write_transport_case(tmp_path, TRANSPORT + tables, model=model, duration=2400)
    start = time.process_time()
    with pytest.raises(chemda.InputError, match=message):
        chemda.run(case, tmp_path / "out")
    assert time.process_time() - start < 5 and not (tmp_path / "out").exists()


def test_slips_in_the_length_of_a_run_are_refused(tmp_path):
    case = write_transport_case(tmp_path, TRANSPORT)
    coupled = case_text("coupled")
    year = int(coupled.partition("\nend = ")[2][:4])
    for text, message in (
        (case.read_text().replace(f"{hours(6)}", f"{hours(100 * 8766)}"), "end is 100 years after start"),
        (coupled.replace(f"\nend = {year}", f"\nend = {year + 100}"), "end is 100 years after start"),
        (TWIN.format(10**12), "1,000,000,000,000 cycles of a low-order model"),
        (TWIN.format(10**9) + "trajectory = true", "are for the trajectory. Use a smaller model, or no trajectory"),
    ):
        case.write_text(text)
        with pytest.raises(chemda.InputError, match=message):
            chemda.run(case)
    with pytest.raises(chemda.InputError, match="more than 1,000,000 rows"):
        output_times("0 h", "48 h", "1 ms")


@pytest.mark.parametrize("things", ["cells", "observations"])
def test_limits_that_only_a_large_machine_would_reach(tmp_path, monkeypatch, things):
    tables = TRANSPORT + '[observations.sites]\nfile = "sites.csv"\nspecies = "CO"\nerror = { absolute = "1 ppb" }'
    sites = {"time": hours([1, 2]), "lat": 0, "lon": 1, "height": 0, "value": 1, "units": "ppb"}
    monkeypatch.setitem(limits.MOST, things, 1)
    with pytest.raises(chemda.InputError, match=f"{things}, and the most is 1;"):
        chemda.run(write_transport_case(tmp_path, tables, sites=sites))


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files of a mock Linux, whose process holds 0.1 GB and has reserved 1.1 GB of addresses."""

    def write(files):
        status = {"proc/status": "VmSize:\t 1074219 kB\nVmHWM:\t 97657 kB\nVmRSS:\t 97657 kB\n"}
        for name, text in (status | files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(machine, "PROCESS", tmp_path / "proc")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path / "groups")
    return write


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/cgroup": "0::/job/step\n",
            "groups/job/step/memory.max": "max\n",
            "groups/job/memory.max": "600000000\n",
        },
        {"proc/cgroup": "5:cpu:/a\n4:memory:/hidden/id\n0::/\n", "groups/memory/memory.limit_in_bytes": "600000000\n"},
    ],
)
def test_the_limit_of_a_container_or_an_enclosing_group_binds(system, files):
    system(files)
    assert machine.room() == (6e8, "this container or job may use")


def test_reserved_addresses_count_against_the_limit_on_address_space(system, monkeypatch):
    system({})
    monkeypatch.setattr(resource, "getrlimit", lambda which: (1_600_000_000, resource.RLIM_INFINITY))
    assert machine.room().size == pytest.approx(6e8, rel=1e-5) and "ulimit" in machine.room().owner


def test_whole_runs_are_refused_with_the_advice_for_their_largest_part(system, tmp_path):
    system({"proc/cgroup": "0::/\n", "groups/memory.max": "600000000"})
    with pytest.raises(chemda.InputError, match=r'container or job may use 0.6 GB.*exact solver. Use solver = "lan'):
        chemda.invert(lambda x: x[:500], np.ones(500), 1.0, chemda.Normal(np.ones(40_000), 1.0), solver="exact")
    with pytest.raises(chemda.InputError, match=r"Use fewer members"):
        chemda.assimilate(lambda x, *_: x, np.ones((2, 9_000)), 1.0, chemda.Normal(np.ones(9_000), 1.0), members=500)
    tables = '[species.CO]\nuncertainty = { std = "1 ppb" }\n[method]\nkind = "ienks"\nmembers = 5000'
    with pytest.raises(chemda.InputError, match=r"are for the ensemble. Use fewer members"):
        chemda.run(write_transport_case(tmp_path, tables, model="layers = 40"))


def test_check_shows_the_estimate_and_the_room(system, capsys):
    system({"proc/cgroup": "0::/\n", "groups/memory.max": "600000000"})
    findings = chemda.check(Path(__file__).parents[1] / "fixtures" / "format-1" / "inversion" / "case.toml")
    assert 1e8 < findings["memory"]["expected"] < findings["memory"]["available"] == 6e8
    display.show_check(findings)
    assert "Memory        0.5 GB of 0.6 GB" in capsys.readouterr().out


@pytest.mark.parametrize("solver", ["exact", "lanczos"])
def test_the_estimate_for_a_solver_bounds_its_arrays_closely(solver):
    matrix = np.random.default_rng(0).random((100, 8_000))
    prior = chemda.LogNormal(np.ones(8_000), 1.1)
    tracemalloc.start()
    chemda.invert(matrix, matrix.sum(axis=1) + 1, 0.5, prior, solver=solver, intervals="laplace", outer_iterations=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / (matrix.nbytes + 8 * needs.of_solver(solver, 100, 8_000, 500).values) < 1.1
