"""Files that chemda 0.1.0 wrote must open whole. These tests use only what is promised to keep working."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import chemda

pytestmark = pytest.mark.usefixtures("quick_compilation")

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


def uniform_linoz_table():
    """Too large to keep. The coupled fixture holds the checksum of exactly these bytes."""
    values = [".4E-05", ".23E+03", ".5E+02", ".0E+00", "-.1E-05", ".0E+00", ".0E+00"]
    profiles = ((month, lat, value) for value in values for month in MONTHS for lat in range(-85, 90, 10))
    return "\n".join(f" {month} {lat} \n{' '.join([value] * 25)}" for month, lat, value in profiles).encode()


def copy_of(name, tmp_path):
    """Some cases read the inputs of others, so all are copied."""
    folder = shutil.copytree(FIXTURES, tmp_path / "fixtures") / name
    if name == "coupled":
        pytest.importorskip("dinosaur")
        (folder / "linoz.txt").write_bytes(uniform_linoz_table())
    return folder


def assert_as_released(result, folder):
    for name, values in json.loads((folder / "expected.json").read_text()).items():
        np.testing.assert_allclose(result.dataset[name], values, rtol=1e-5, err_msg=name)


def assert_holds(found, stored, key="summary"):
    """A reader may add keys."""
    if not isinstance(stored, dict):
        assert found == stored, key
        return
    for name, value in stored.items():
        assert_holds(found[name], value, f"{key}.{name}")


@pytest.mark.parametrize("name", ["inversion", "4dvar", "low-order", "coupled", "sweep"])
def test_a_result_opens_whole_and_is_drawn_again(tmp_path, name):
    folder = FIXTURES / name / "result"
    result, summary = chemda.open_result(folder), json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    stored = xr.load_dataset(folder / "result.nc", decode_timedelta=False)
    for key, variable in stored.variables.items():
        xr.testing.assert_identical(result.dataset.variables[key], variable)
    assert_holds(result.summary, summary)
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert summary["title"] in page and "<img" in page


@pytest.mark.parametrize("name", ["lognormal", "4dvar", "letkf", "coupled", "low-order", "sweep"])
def test_a_stopped_run_resumes_to_the_released_answer(tmp_path, name):
    folder = copy_of(name, tmp_path)
    records = {path: path.stat().st_mtime_ns for path in folder.glob("stopped/cycles/*.nc")}
    result = chemda.run(folder / "case.toml", folder / "stopped", resume=True)
    assert_as_released(result, folder)
    assert {path: path.stat().st_mtime_ns for path in records} == records, "the finished cycles were run again"


@pytest.mark.parametrize("name", ["statistics", "converted", "footprints"])
def test_a_case_on_stored_inputs_gives_the_released_answer(tmp_path, name):
    folder = copy_of(name, tmp_path)
    assert_as_released(chemda.run(folder / "case.toml"), folder)
