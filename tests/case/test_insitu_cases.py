"""Providers' files in cases."""

import numpy as np
import pytest
import xarray as xr
from builders import simulate, write_transport_case
from insitu_files import write
from numpy.testing import assert_allclose

from chemda.case.preparation import prepare
from chemda.errors import InputError


def case_of(folder, file, species, keys):
    tables = f'[species.{species}]\nbackground = "40 ppb"\n[observations.set]\nfile = "{file}"\nspecies = "{species}"\n'
    return write_transport_case(folder, tables + keys, model="layers = 4")


@pytest.mark.parametrize(
    ("error", "observed", "simulated"), [('"0.1 mPa"', [3, 2.5], [4, 2]), ('"2 ppb"', [30, 50], [40, 40])]
)
def test_a_sonde_is_compared_in_the_units_of_its_error(tmp_path, error, observed, simulated):
    case = case_of(tmp_path, write(tmp_path, "woudc.csv").name, "O3", f"error = {{ absolute = {error} }}")
    assert_allclose(prepare(case).inversion.layout.sets[0].data["value"], observed)
    assert_allclose(simulate(case)["set"], simulated)


def test_a_standard_volume_is_the_same_air_at_any_height(tmp_path):
    rows = [f"2021-07-25T03,0,1,{pressure},1,ug m-3 at 273.15 K and 1013.25 hPa\n" for pressure in (950, 400)]
    (tmp_path / "own.csv").write_text("".join(["time,lat,lon,pressure,value,units\n", *rows]))
    case = case_of(tmp_path, "own.csv", "O3", "error = { absolute = 1 }")
    assert_allclose(simulate(case)["set"], 40e-9 * 47.998e6 / 0.022414, rtol=1e-4)


@pytest.mark.parametrize("keys", ["", 'variable = "value"'])
def test_a_file_of_another_gas_is_refused(tmp_path, keys):
    with pytest.raises(InputError, match="holds CH4, not CO"):
        prepare(case_of(tmp_path, write(tmp_path, "flask.txt").name, "CO", keys))


@pytest.mark.parametrize(("keys", "rows"), [("", [1, 3]), ("flags = false", [0, 1, 3])])
def test_a_jacobian_follows_the_rows_before_the_flags(tmp_path, keys, rows):
    xr.Dataset({"H": (("row", "source"), np.arange(4.0)[:, None])}).to_netcdf(tmp_path / "response.nc")
    (case := tmp_path / "case.toml").write_text(
        '[model]\nkind = "jacobian"\n[sources.one]\njacobian = { file = "response.nc", variable = "H" }\nprior = 1\n'
        f'[observations.set]\nfile = "{write(tmp_path, "flask.txt").name}"\nerror = {{ absolute = 1 }}\n{keys}'
    )
    assert_allclose(simulate(case)["set"], rows)
