"""The command line, and the files that it writes."""

import hashlib
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import write_table

import chemda
from chemda.cli.commands import main
from chemda.studies import examples

CASE = """title = "<b>Costs $5 & $6</b>"
[model]
kind = "jacobian"
[sources.release]
jacobian = { file = "response.nc", variable = "H" }
prior = 1.0
uncertainty = { factor = 5 }
[observations.sites]
file = "sites.csv"
error = { absolute = 0.5 }
"""


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs chemda, and returns its exit status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["chemda", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def case(tmp_path):
    xr.Dataset({"H": (("row", "column"), np.eye(3, 2) + 1)}).to_netcdf(tmp_path / "response.nc")
    write_table(tmp_path / "sites.csv", value=[7.0, 8.0, 5.0])
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_run_writes_three_files_and_replaces_them_only_when_forced(command, case, tmp_path):
    out = tmp_path / "out"
    status, output, _ = command("run", case, "--out", out)
    assert status == 0
    assert "Total of release" in output
    assert sorted(path.name for path in out.iterdir()) == ["report.html", "result.nc", "summary.json"]
    first = chemda.open_result(out)
    assert (first.dataset.attrs["case"], first.dataset.attrs["format"], first.summary["format"]) == (CASE, 1, 1)
    assert (
        json.loads(first.dataset.attrs["input_sha256"])["sites.csv"]
        == hashlib.sha256((tmp_path / "sites.csv").read_bytes()).hexdigest()
    )
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;Costs" in page
    assert "<b>Costs" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))

    status, _, errors = command("run", case, "--out", out)
    assert (status, "--force" in errors) == (2, True)
    assert command("run", case, "--out", out, "--force")[0] == 0
    assert chemda.open_result(out).summary["sources"] == first.summary["sources"]


def test_a_failed_write_keeps_the_earlier_result(command, case, tmp_path, monkeypatch):
    command("run", case, "--out", tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    def full_disk(*arguments, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_text", full_disk)
    status, _, errors = command("run", case, "--out", tmp_path / "out", "--force")
    assert (status, "No space left" in errors) == (1, True)
    (tmp_path / "out" / "restart.nc").unlink()  # from which the new run could go on
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_check_prints_json(command, case):
    status, output, _ = command("check", case, "--json")
    findings = json.loads(output)
    assert (status, findings["cells"], set(findings["seconds"])) == (0, 2, {"forward", "tangent", "adjoint"})
    assert findings["adjoint_error"] < 1e-12
    assert "sites: 3 used" in command("check", case)[1]


def test_bad_input_gives_status_2_and_one_message(command, case, tmp_path):
    case.write_text(CASE.replace("prior", "priour"))
    status, output, errors = command("run", case, "--out", tmp_path / "out")
    assert (status, output) == (2, "")
    assert errors.splitlines()[-1] == f"Error: {case}: sources.release: unknown key 'priour'. Did you mean 'prior'?"
    assert not (tmp_path / "out").exists()


def test_help_loads_no_numerics():
    program = "import sys, chemda.cli.commands; print({'jax', 'numpy', 'xarray', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "set()\n"
    )


def test_examples_are_listed_and_wrong_data_is_refused(command, tmp_path):
    assert all(name in command("example")[1] for name in ("fires", "matimba", "uk-methane"))
    (tmp_path / "Matimba_ERA5-pl-20210725.nc").write_text("damaged")
    status, _, errors = command("example", "matimba", tmp_path / "new", "--data", tmp_path)
    assert (status, "wrong checksum" in errors) == (2, True)
    assert not (tmp_path / "new").exists()


def test_an_example_comes_from_a_wheel_through_pip(command, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "parcel-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("parcel/data/a.nc", "content")
        wheel.writestr("parcel-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: parcel\nVersion: 1.0\n")
        wheel.writestr("parcel-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    outcomes = []
    for requirement, content in (("parcel==1.0", b"other"), ("parcel==2.0", b"content"), ("parcel==1.0", b"content")):
        example = examples.Example("", {"a.nc": hashlib.sha256(content).hexdigest()}, "", (requirement, "parcel/data"))
        monkeypatch.setitem(examples.EXAMPLES, "matimba", example)
        outcomes.append(command("example", "matimba", tmp_path / "new")[0])
    assert outcomes == [2, 1, 0]
    assert (tmp_path / "new/a.nc").read_text() == "content"


def test_the_demo_halves_the_error_of_observable_emissions(command, tmp_path):
    assert command("demo", "--out", tmp_path)[0] == 0
    summary = chemda.open_result(tmp_path).summary
    observable, withheld = summary["truth"]["observable"], summary["observations"]["withheld"]
    assert observable["posterior"] < observable["prior"] / 2
    assert withheld["posterior"]["rmse"] < withheld["prior"]["rmse"] / 2
    assert 0.8 < summary["chi2"] < 1.2


@pytest.mark.parametrize("solver", ["exact", "lanczos"])
def test_uk_methane(command, samples, tmp_path, solver):
    assert command("example", "uk-methane", tmp_path, "--data", samples / "uk_methane")[0] == 0
    with (tmp_path / "case.toml").open("a") as file:
        file.write(f'[method]\nsolver = "{solver}"\n')
    result = chemda.run(tmp_path / "case.toml")
    fit = result.summary["observations"]["sites"]
    np.testing.assert_allclose(result.dataset["boundaries_posterior"], [0.9165, 0.9198, 1.1597, 0.9277], atol=5e-5)
    assert (fit["prior"]["rmse"], fit["posterior"]["rmse"]) == pytest.approx((159.94, 21.36), abs=5e-3)
    assert result.summary["dofs"] == pytest.approx(7.269, abs=5e-4 if solver == "exact" else 1e-2)

    matrix = xr.load_dataset(next(tmp_path.glob("*.nc")))["h_v_all"].values
    variances = np.where(np.arange(6508) < 4, 0.1, 0.5) ** 2
    crossed = matrix * variances
    dense = variances - np.sum(crossed * np.linalg.solve(crossed @ matrix.T + 100 * np.eye(60), crossed), axis=0)
    std = np.concatenate([result.dataset[f"{name}_std"] for name in ("boundaries", "outer_regions", "cells")])
    np.testing.assert_allclose(std, np.sqrt(dense), rtol=1e-8 if solver == "exact" else 1e-2)
