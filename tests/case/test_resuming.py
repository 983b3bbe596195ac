"""Runs that are stopped, killed or out of disk, and the folders that they leave."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import kalman, write_table

import chemda
from chemda.api import cases
from chemda.assimilation.cycling import Cycling
from chemda.case import running
from chemda.case.preparation import prepare
from chemda.cli.commands import main
from chemda.io import restarts, results
from chemda.methods import gauss_newton
from chemda.methods.cycling.driver import Cycler

pytestmark = pytest.mark.usefixtures("quick_compilation")

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
THREE = {"result.nc", "summary.json", "report.html"}
INVERSION = """[model]
kind = "jacobian"
[sources.release]
jacobian = { file = "response.nc", variable = "H" }
prior = 1
uncertainty = { factor = 3 }
[observations.sites]
file = "sites.csv"
error = { absolute = 0.1 }
[method]
intervals = "laplace"
"""
TWIN = """[model]
kind = "l95"
size = 8
forcing = { value = 8, uncertainty = { std = 0.5 } }
[twin]
cycles = 900
trajectory = %s
[observations.winds]
variable = "wind"
error = { absolute = 1 }
[method]
kind = "ienks"
members = 8
lag = 3
"""


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def every_step_saved(monkeypatch):
    monkeypatch.setattr(restarts, "SAVING_SHARE", 1e9)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing would take most of these tests' time."""
    monkeypatch.setattr(cases, "render", lambda dataset, summary: summary["title"])


def inversion(folder, more=""):
    generator = np.random.default_rng(0)
    matrix = generator.random((20, 30)) ** 4
    xr.Dataset({"H": (("row", "source"), matrix)}).to_netcdf(folder / "response.nc")
    write_table(folder / "sites.csv", site="A", value=matrix @ np.exp(generator.normal(size=30)))
    (folder / "case.toml").write_text(INVERSION + more)
    return folder / "case.toml"


def fixture(name, folder):
    return shutil.copytree(FIXTURES / name, folder / name)


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def calls(monkeypatch, owner, name, fatal=None, error=Killed):
    """A list that grows with each call of a function. The call whose number is `fatal` raises instead."""
    function, made = getattr(owner, name), []

    def counted(*arguments, **options):
        made.append(arguments)
        if len(made) == fatal:
            raise error
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return made


def without_costs(entry):
    if isinstance(entry, dict):
        costs = {"seconds", "runs"} - ({"runs"} if "keys" in entry else set())
        return {key: without_costs(one) for key, one in entry.items() if key not in costs}
    return [without_costs(one) for one in entry] if isinstance(entry, list | tuple) else entry


def assert_same(found, expected):
    timed = [name for name in expected.dataset if name.startswith("seconds_")]
    xr.testing.assert_equal(found.dataset.drop_vars(timed), expected.dataset.drop_vars(timed))
    assert without_costs(found.summary) == without_costs(expected.summary)


def command(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["chemda", *map(str, arguments)])
    with pytest.raises(SystemExit) as ending:
        main()
    return ending.value.code, capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("method", ["", 'solver = "lanczos"', 'solver = "riot"\nvariant = "56"\nouter_iterations = 6'])
def test_an_inversion_goes_on_from_its_last_outer_loop(tmp_path, monkeypatch, undrawn, method):
    case, out = inversion(tmp_path, method), tmp_path / "out"
    whole = chemda.run(case)
    fatal = whole.dataset["step_length"].size - 1  # near the minimum, where the last direction counts too
    loops = calls(monkeypatch, gauss_newton, "line_search", fatal)
    with pytest.raises(Killed):
        chemda.run(case, out)
    with pytest.raises(chemda.InputError, match="unfinished run"):
        chemda.run(case, out)
    assert_same(chemda.run(case, out, resume=True), whole)
    assert fatal > 2 and len(loops) <= fatal + 3
    assert names(out) == THREE


@pytest.mark.parametrize("trajectory", ["true", "false"])
def test_a_twin_goes_on_from_its_last_block(tmp_path, monkeypatch, undrawn, trajectory):
    case, out = tmp_path / "case.toml", tmp_path / "out"
    case.write_text(TWIN % trajectory)
    whole = chemda.run(case)
    for fatal in (3, 2):  # the second stop saves what the first had restored
        with monkeypatch.context() as patches, pytest.raises(Killed):
            calls(patches, Cycler, "assimilate", fatal)
            chemda.run(case, out, resume=True)
    blocks = calls(monkeypatch, Cycler, "assimilate")
    assert_same(chemda.run(case, out, resume=True), whole)
    assert (len(blocks), whole.summary["cycles"]["done"], names(out)) == (1, 900, THREE)


def test_a_sweep_keeps_its_finished_runs(tmp_path, monkeypatch, undrawn):
    case, out = inversion(tmp_path, "[sweep]\nsources.release.prior = [1, 0, 2, 3]"), tmp_path / "out"
    whole = chemda.run(case)
    runs = calls(monkeypatch, running, "build", 4)
    with pytest.raises(Killed):
        chemda.run(case, out)
    assert_same(chemda.run(case, out, resume=True), whole)
    assert [file.tables["sources"]["release"]["prior"] for file, *_ in runs[4:]] == [0, 3]  # a prior of 0 fails
    assert names(out) == THREE


def test_saving_takes_only_its_share_of_the_time(tmp_path, monkeypatch):
    monkeypatch.setattr(restarts, "SAVING_SHARE", 0.02)
    now, store = [0.0], restarts.Store(tmp_path)
    store._expense.start = 0.0
    monkeypatch.setattr(restarts.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(restarts.Store, "save", lambda *_: now.insert(0, now[0] + 1))
    for step in range(1000):
        now[0] += 1
        store.offer(step, dict)
    assert len(now) - 1 == 21


def test_a_kill_at_any_change_to_the_folder_mixes_no_runs_and_resumes(tmp_path, monkeypatch, undrawn):
    """In a run forced over another's result. What a kill would leave is copied before each renaming and removal."""
    folder = fixture("analysis", tmp_path)
    case, out, moments = folder / "case.toml", folder / "stopped", []
    old = chemda.run(case, out, resume=True)
    case.write_text(case.read_text().replace("Still air", "Other air").replace('"10 ppb"', '"3 ppb"'))

    def watched(change):
        def watching(path, *arguments, **options):
            if path.exists():
                moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
            return change(path, *arguments, **options)

        return watching

    with monkeypatch.context() as patches:
        for name in ("replace", "unlink"):
            patches.setattr(Path, name, watched(getattr(Path, name)))
        new = chemda.run(case, out, force=True)
    # The inputs are read once, and not for each of the moments.
    experiment = prepare(case)
    monkeypatch.setattr(running, "build", lambda *_: experiment)
    assert len(moments) == 13
    assert_same(chemda.open_result(moments[0]), old)
    with pytest.raises(chemda.InputError, match=r"the case has changed.*--force"):
        chemda.run(case, moments[0], resume=True)
    for index, moment in enumerate(moments[1:], 1):
        titles = {xr.load_dataset(moment / "result.nc").title}
        if (moment / "summary.json").exists():
            titles.add((found := chemda.open_result(moment)).summary["title"])
            assert "unfinished run" in found.summary["warnings"][0]
        titles |= {path.read_text() for path in moment.glob("report.html")}
        assert len(titles) == 1
        if index not in (1, 6, 10, 11):  # among old cycles, between a cycle's files, and between the three
            continue
        xr.testing.assert_identical(chemda.run(case, moment, resume=True).dataset, new.dataset)
        assert names(moment) == names(out) == THREE | {"restart.nc", "cycles/00001.nc", "cycles/00002.nc"}
        assert xr.load_dataset(moment / "cycles" / "00001.nc").title == "Other air (synthetic)"
        assert not any("unfinished" in warning for warning in chemda.open_result(moment).summary["warnings"])

    for name in THREE:
        (out / name).unlink()
    with pytest.raises(chemda.InputError, match=r"finished run, but not its result.*--resume"):
        chemda.run(case, out)
    xr.testing.assert_identical(chemda.run(case, out, resume=True).dataset, new.dataset)


def test_a_set_of_files_is_flushed_first_and_never_mixed_with_the_last(tmp_path, monkeypatch):
    """As the copies of an ensemble's files are."""
    members, seen = [f"analysis/{member}/restart.nc4" for member in "abc"], []
    results.write_together(tmp_path, dict.fromkeys(members, lambda path: path.write_text("old")))
    (tmp_path / "analysis" / "a" / ".restart.nc4.77.part").touch()
    flushes, replace = calls(monkeypatch, os, "fsync"), Path.replace

    def watching(path, target):
        assert len(flushes) == 3
        replace(path, target)
        seen.append({one.read_text() for one in tmp_path.rglob("restart.nc4")})

    monkeypatch.setattr(Path, "replace", watching)
    results.write_together(tmp_path, dict.fromkeys(members, lambda path: path.write_text("new")))
    assert (seen, names(tmp_path)) == ([{"new"}] * 3, set(members))


def test_a_process_that_is_killed_resumes_unless_its_inputs_change(tmp_path, undrawn):
    case, out = inversion(tmp_path), tmp_path / "out"
    script = """import sys, chemda
from chemda.io import restarts, results
restarts.SAVING_SHARE, flush, flushed = 1e9, results._flush, []
def waiting(path, mode):  # with the third restart file written, and not yet renamed
    flushed.append(path.is_file())
    if sum(flushed) == 3:
        print(flush=True), sys.stdin.read()
    flush(path, mode)
results._flush = waiting
chemda.run(*sys.argv[1:])"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, case, out], **pipes) as process:
        process.stdout.readline()
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert names(out) == {"restart.nc", f".restart.nc.{process.pid}.part"}
    table = (tmp_path / "sites.csv").read_text()
    (tmp_path / "sites.csv").write_text(table.replace("A,", "B,"))
    with pytest.raises(chemda.InputError, match=r"sites\.csv has changed"):
        chemda.run(case, out, resume=True)
    (tmp_path / "sites.csv").write_text(table)
    assert_same(chemda.run(case, out, resume=True), chemda.run(case))
    assert names(out) == THREE


def test_resuming_a_finished_run_does_nothing(tmp_path, monkeypatch, undrawn):
    case = inversion(tmp_path)
    first = chemda.run(case, tmp_path / "out")
    runs, writes = calls(monkeypatch, running, "build"), calls(monkeypatch, results, "write_together")
    assert_same(chemda.run(case, tmp_path / "out", resume=True), first)
    assert not runs and not writes


def test_only_what_chemda_wrote_is_removed(tmp_path, undrawn):
    folder, case = fixture("analysis", tmp_path), inversion(tmp_path)
    out, mine = folder / "stopped", {"cycles/notes.txt", "cycles/00007.nc", "analysis/mine.txt", ".result.nc.a.part"}
    (out / "analysis").mkdir()
    for name in {*mine, "analysis/copy.nc"}:
        xr.Dataset({"mine": 1}).to_netcdf(out / name)
    (out / "summary.json").write_text(json.dumps({"files": ["analysis/copy.nc", "analysis/../cycles/notes.txt"]}))
    chemda.run(case, out, force=True)
    assert names(out) == THREE | mine
    for name in THREE:
        (out / name).unlink()
    chemda.run(case, out)  # those folders are no reason to refuse
    with pytest.raises(chemda.InputError, match=r"00007\.nc is an input, or not chemda's"):
        restarts.Store(out).begin(records=True)
    (out / "cycles" / "00007.nc").rename(out / "restart.nc")
    with pytest.raises(chemda.InputError, match=r"restart\.nc is not chemda's"):
        chemda.run(case, out, force=True)


def test_ctrl_c_names_the_command_that_goes_on(tmp_path, monkeypatch, capsys):
    calls(monkeypatch, gauss_newton, "line_search", 2, KeyboardInterrupt)
    case = inversion(tmp_path)
    status, line = command(monkeypatch, capsys, "run", case, "--out", tmp_path / "my run", "--force")
    assert (status, line) == (130, f"Stopped. To go on: chemda run {case} --out '{tmp_path / 'my run'}' --resume")


@pytest.mark.parametrize(
    "words",
    [
        "run inversion/case.toml --out out",
        "run inversion/case.toml --out inversion/result --force",
        "demo --out out",
        "example l95-t out",
        "convert analysis/sites.csv out/sites.csv",
        "stats desroziers departures.csv --out out",
    ],
)
def test_a_full_disk_gives_one_line_and_spoils_nothing(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(shutil.copytree(FIXTURES, folder := tmp_path / "all"))
    monkeypatch.setattr("chemda.commands.stats.writing.render", lambda *_: "")
    write_table(folder / "departures.csv", observed=(values := np.sin(range(99))), background=0, analysis=values / 2)
    before = {name: (folder / name).read_bytes() for name in names(folder)}
    calls(monkeypatch, os, "fsync", 1, OSError(errno.ENOSPC, "No space left on device"))
    status, line = command(monkeypatch, capsys, *words.split())
    assert status == 1 and line.endswith("(No space left on device); check that the disk has room")
    assert {name: (folder / name).read_bytes() for name in names(folder)} == before


def test_a_full_disk_is_named_though_netcdf_blames_permissions(tmp_path, monkeypatch):
    calls(monkeypatch, xr.Dataset, "to_netcdf", 1, PermissionError(errno.EACCES, "Permission denied"))
    monkeypatch.setattr(shutil, "disk_usage", lambda path, usage=shutil.disk_usage: usage(path)._replace(free=0))
    with pytest.raises(chemda.RunError, match="No space left"):
        results.write_result(tmp_path, xr.Dataset(), {})


def test_a_result_of_format_1_opens_and_is_drawn_again(tmp_path):
    result = chemda.open_result(FIXTURES / "inversion" / "result")
    matrix = np.array([[1.0, 0], [1, 1], [0, 2]])
    mean, _, dofs = kalman(matrix, np.ones(2), 4 * np.eye(2), np.array([2.0, 5, 6]), np.full(3, 0.5))
    np.testing.assert_allclose(result.dataset["release_posterior"], mean)
    assert result.summary["dofs"] == pytest.approx(dofs)
    result.save(tmp_path)
    assert "Two sources (synthetic)" in (page := (tmp_path / "report.html").read_text()) and "<img" in page


def test_a_restart_of_format_1_resumes(tmp_path, monkeypatch, undrawn):
    folder = fixture("analysis", tmp_path)
    steps = calls(monkeypatch, Cycling, "step")
    result = chemda.run(folder / "case.toml", folder / "stopped", resume=True)
    first = 100 + (110 - 100) * 100 / 104
    np.testing.assert_allclose(result.dataset["sites_simulated_posterior"], [first, first + (120 - first) * 100 / 104])
    assert [index for _, index, *_ in steps] == [1]


def test_a_folder_in_use_is_refused_and_a_refused_run_leaves_none(tmp_path, undrawn, monkeypatch):
    case, out, refusals = inversion(tmp_path), tmp_path / "new" / "out", []
    with pytest.raises(chemda.InputError, match="cannot be read"):
        chemda.run(tmp_path / "absent.toml", out)
    assert not out.parent.exists()

    def second_run(dataset, summary):
        with pytest.raises(chemda.InputError, match="another run is writing") as refusal:
            chemda.run(case, out, force=True)
        refusals.append(refusal)
        return "a report"

    monkeypatch.setattr(cases, "render", second_run)
    chemda.run(case, out)
    assert len(refusals) == 1 and names(out) == THREE
    chemda.run(case, out, resume=True)
