"""Correlation lengths from adjoint plumes."""

import json

import numpy as np
import pytest
import xarray as xr
from builders import METRES_PER_DEGREE, START, steady_weather, write_transport_case
from typer.testing import CliRunner

from chemda.case.gridded.levels import read_by_level
from chemda.case.loading import load_case
from chemda.cli.stats import app
from chemda.commands.stats.plumes import plume_lengths
from chemda.errors import InputError
from chemda.grids.latlon import LatLonGrid
from chemda.notes import Notes
from chemda.statistics.plumes import measure
from chemda.studies.circulation import circulation

pytestmark = pytest.mark.usefixtures("quick_compilation")


def lengths(tmp_path, eastward, **options):
    """Of 3 × 3 seeds, in 6 hours of uniform wind and diffusion."""
    weather = steady_weather(eastward, lat=(-3.0, 3.0), lon=(0.0, 6.0))
    model = 'resolution = "0.08 deg"\nlayers = 2\ntime_step = "5 min"\nhorizontal_diffusivity = "15000 m2 s-1"'
    regions = "[regions.west]\nlon = [0, 2]\nlat = [-3, 3]\n[regions.sea]\nlon = [50, 60]\nlat = [0, 9]"
    case, notes = write_transport_case(tmp_path, regions, weather, model), Notes()
    return plume_lengths(load_case(case, notes).case, notes, **{"duration": 21_600.0, "every": 25} | options), notes


def test_diffusion_gives_the_root_of_4_k_t_and_a_wind_moves_the_plume(tmp_path):
    still, notes = lengths(tmp_path, 0.0)
    windy, _ = lengths(tmp_path, 6.0)
    for length in (still["zonal_length"], still["meridional_length"], windy["meridional_length"]):
        np.testing.assert_allclose(length, 36_000, rtol=0.02)
    assert (abs(windy["zonal_length"] / still["zonal_length"] - 1.05) < 0.05).all()  # advection has its own diffusion
    assert (still["drift"] == 0).all() and (still["plumes"] == 9).all()
    assert still["plumes_by_region"].values.tolist() == [[3, 3], [0, 0]]
    assert "'sea' holds no seed" in notes.warnings[0]
    # The western plumes came from outside, and the others from beyond the middle between two seeds.
    assert windy["plumes_by_region"].sel(region="west").values.tolist() == [0, 0] and (windy["plumes"] == 6).all()
    np.testing.assert_allclose(windy["drift"], 6 * 21_600, atol=0.04 * METRES_PER_DEGREE)
    with pytest.raises(InputError, match="do not fit in the case's window"):
        lengths(tmp_path, 0.0, after=60.0)
    with pytest.raises(InputError, match="every plume left the domain or ran into another"):
        lengths(tmp_path, 0.0, every=3)


def test_an_oval_plume_is_followed_across_the_seam():
    grid = LatLonGrid.globe((1, 1))
    lat, lon = grid.centres
    east = [((lon - centre + 180) % 360 - 180) * np.cos(np.radians(lat)) for centre in range(-170, -183, -1)]
    fields = (np.exp(-((offset / 5) ** 2) - ((lat - 60) / 3) ** 2) for offset in east)
    zonal, meridional, _, rows, drift = measure(fields, np.array([[150, 10]]), grid, 20)[:, 0]
    np.testing.assert_allclose(np.array([zonal, meridional, drift]) / METRES_PER_DEGREE, [5, 3, 6], rtol=0.01)
    assert rows in (5, 7)  # the outermost lie on the threshold


def test_the_command_writes_lengths_that_a_case_can_name(tmp_path):
    case = write_transport_case(tmp_path, "", circulation(START, 12, (6, 10)), "layers = 4", duration=12)
    result = CliRunner().invoke(app, ["plumes", str(case), "--out", str(tmp_path / "out"), "--every", "6"])
    assert result.exit_code == 0, result.exception
    with xr.open_dataset(tmp_path / "out" / "statistics.nc") as written:
        pressure, expected = written["pressure"].values, written["meridional_length"].values
        assert len(written["region"]) >= 3
    values, units = read_by_level(tmp_path / "out" / "statistics.nc", "meridional_length", None, pressure)
    np.testing.assert_allclose(values.ravel(), expected)
    assert units == "m" and (expected > 0.6 * 6 * METRES_PER_DEGREE).all() and (expected < 9 * METRES_PER_DEGREE).all()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert summary["tables"]["Everywhere"][0]["meridional_length_km"] == pytest.approx(expected[0] / 1e3)
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<img") == 2
