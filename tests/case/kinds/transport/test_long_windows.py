"""A window in segments, with its meteorology and checkpoints on disk, against the same window in memory."""

import errno
import gc
import io
import pickle
import tempfile

import cloudpickle
import numpy as np
import pytest
from builders import hours, write_flux, write_transport_case
from numpy.testing import assert_allclose

from chemda.case.preparation import prepare
from chemda.errors import RunError
from chemda.methods.independent import on_workers
from chemda.studies.synthetic import in_wrf_layout, weather

# The records are uneven, start before the window, and do not fall on its steps.
REGULAR = weather(hours([-0.5, 0.7, 1.9, 3, 4.2, 5.1, 6.3, 7.5]), np.linspace(36, 38, 7), np.linspace(-121, -119, 8))
TABLES = """
[species.CO]
lifetime = {lifetime}
background = {{ file = "global.nc", variable = "CO", uncertainty = {{ relative = 0.1 }} }}
[sources.land]
species = "CO"
file = "flux.nc"
variable = "flux"
interval = "2 h"
uncertainty = {{ relative = 0.5 }}
[observations.sites]
file = "sites.csv"
species = "CO"
error = {{ absolute = "2 ug m-3" }}
offset = {{ std = "1 ug m-3" }}
"""
ESTIMATED = '{ value = "9 h", uncertainty = { factor = 2 } }'


def setup_of(folder, memory, lifetime='"9 h"', meteorology=REGULAR, step="10 min"):
    write_flux(folder / "flux.nc", 1e-9, lat=(36.0, 38.0), lon=(-121.0, -119.0))
    (REGULAR["t"] + 9 * REGULAR["u"]).assign_attrs(units="ppb").to_dataset(name="CO").to_netcdf(folder / "global.nc")
    starts = np.linspace(0.1, 5, 9)
    sites = {"time": hours(starts), "end": hours(starts + 2), "lat": 37.1, "lon": -120.1, "height": 100 * starts}
    model = f'layers = 5\nmemory = "{memory}"\ntime_step = "{step}"'
    tables = TABLES.format(lifetime=lifetime)
    return prepare(
        write_transport_case(folder, tables, meteorology, model, 7, sites=sites | {"value": 1, "units": "ug m-3"})
    ).inversion


def runs(forward, values):
    generator = np.random.default_rng(0)
    simulated, jacobian = forward.linearize(values)
    directions, weights = (
        values * generator.normal(size=(2, len(values))) + (values == 0),
        generator.normal(size=(2, 9)),
    )
    return simulated, jacobian.apply(directions), jacobian.transpose(weights) * values


def assert_same(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        assert_allclose(one, other, rtol=1e-10, atol=1e-13 * np.abs(other).max())


def test_a_nonlinear_model_in_segments_on_a_worker(tmp_path):
    whole, cut = (setup_of(tmp_path, memory, ESTIMATED) for memory in ("1 GB", "400 kB"))
    assert whole.description["segments"] == 1 and cut.description["segments"] > 4
    values = whole.layout.given
    expected = runs(whole.forward, values)
    with on_workers(1, None) as cluster:
        assert_same(runs(cut.forward, values), expected)
    assert cluster.runs == 4
    assert_same(*([setup.fields(values)["CO_column"].values] for setup in (cut, whole)))


def test_a_linear_model_on_wrf_in_unequal_segments_on_threads(tmp_path):
    meteorology = in_wrf_layout(REGULAR, {"MAP_PROJ": 3, "TRUELAT1": 37.0}, (37.0, -120.0), (5, 5), 30e3, 5)
    whole, cut = (setup_of(tmp_path, memory, meteorology=meteorology, step="9 min") for memory in ("1 GB", "200 kB"))
    assert len({segment.steps for segment in cut.segments}) == 2 and cut.forward.linear
    values, generator = whole.layout.given, np.random.default_rng(0)
    simulated, jacobian = cut.forward.linearize(values)
    directions, weights = values * generator.normal(size=(2, len(values))), generator.normal(size=(2, 9))
    changes = np.array([whole.forward(values + direction) for direction in directions]) - simulated
    assert_same([simulated, cut.forward(values)], [whole.forward(values)] * 2)
    assert_allclose(jacobian.apply(directions), changes, rtol=1e-9)
    assert_allclose(jacobian.transpose(weights) @ directions.T, weights @ changes.T, rtol=1e-9)


def test_scratch_files_go_with_the_model(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    forward = setup_of(tmp_path, "100 kB").forward.forward  # without the offset
    assert not list(folder.iterdir())
    sent = cloudpickle.dumps(forward)
    assert len(list(folder.iterdir())) == 1 and len(pickle.loads(sent).segments) == len(forward.segments)
    del forward
    gc.collect()
    assert not list(folder.iterdir())
    with pytest.raises(RunError, match="all machines share"):
        pickle.loads(sent)


def test_a_full_disk_is_explained(tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: Full())
    with pytest.raises(RunError, match=r"No space left on device.*TMPDIR"):
        setup_of(tmp_path, "100 kB")
