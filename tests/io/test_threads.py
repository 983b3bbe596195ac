"""The netCDF and HDF libraries crash if two threads enter them at once."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
import xarray as xr
from builders import steady_weather, write_transport_case
from retrieval_files import write_hdf4

from chemda.io import netcdf, results
from chemda.io.inspection import inspect_file
from chemda.io.retrievals.source import opened

TABLES = """
[sources.stack]
species = "CO"
points = [{ lon = 0.3, lat = 0.0, rate = "1 kg s-1" }]
uncertainty = { relative = 0.5 }
[observations.sites]
file = "sites.csv"
species = "CO"
error = { absolute = "2 ppb" }
"""


def test_threads_may_check_a_case_and_read_and_write_files_at_once(tmp_path):
    sites = {"time": "2021-07-25T00:30Z", "lat": 0, "lon": 0.5, "height": 0, "value": 1, "units": "ppb"}
    case = write_transport_case(tmp_path, TABLES, duration=1, sites=sites)
    script = """import pathlib, sys, chemda
from concurrent.futures import ThreadPoolExecutor
from chemda.io import netcdf, results
case, check = pathlib.Path(sys.argv[1]), chemda.check
def work(name):
    for _ in range(20):
        with netcdf.open_dataset(case.with_name("weather.nc")) as lazy:
            results.write_together(case.parent / name, {"copy.nc": lazy.to_netcdf})
    return check(case)["unknowns"]
with ThreadPoolExecutor(3) as pool:
    assert list(pool.map(work, "abc")) == [{"stack": 1}] * 3"""
    subprocess.run([sys.executable, "-c", script, case], check=True, timeout=300)


@pytest.mark.parametrize("use", ["open", "load", "lazy read", "close", "write", "inspect", "hdf4"])
def test_each_use_of_the_libraries_waits_for_the_lock(tmp_path, use):
    steady_weather().to_netcdf(path := tmp_path / "weather.nc")
    hdf4 = write_hdf4(tmp_path / "old.hdf", {"values": ("x", [1.0], {})})

    def open_hdf4():
        with opened(hdf4):
            pass

    with netcdf.open_dataset(path) as lazy, ThreadPoolExecutor(1) as pool:
        action = {
            "open": lambda: netcdf.open_dataset(path).close(),
            "load": lambda: netcdf.load_dataset(path),
            "lazy read": lazy["u"].to_numpy,
            "close": lazy.close,
            "write": lambda: results.write_together(tmp_path, {"new.nc": xr.Dataset({"one": 1}).to_netcdf}),
            "inspect": lambda: inspect_file(path),
            "hdf4": open_hdf4,
        }[use]
        with netcdf.LOCK:
            future = pool.submit(action)
            assert not wait([future], 0.2).done
        future.result()


def test_a_lazy_dataset_can_be_copied_and_sent(tmp_path):
    steady_weather(eastward=3.0).to_netcdf(tmp_path / "weather.nc")
    with netcdf.open_dataset(tmp_path / "weather.nc") as lazy:
        for other in (copy.deepcopy(lazy), pickle.loads(pickle.dumps(lazy))):
            assert np.all(other["u"] == 3)
