from pathlib import Path

import numpy as np
import pytest
import retrieval_files as files
from numpy.testing import assert_allclose
from retrieval_files import read, write_hdf5, write_netcdf

from chemda.errors import InputError
from chemda.io.retrievals.convention import check
from chemda.io.retrievals.joining import join
from chemda.notes import Notes

PATHS = [Path("a"), Path("b")]


@pytest.fixture
def ftir(tmp_path):
    return read(write_hdf5(tmp_path / "ftir", files.geoms(), **files.GEOMS_ATTRIBUTES))[0]


def test_levels_and_units_are_made_equal(ftir):
    other = ftir.isel(level=[0, 1], true_level=[0, 1], face=[0, 1, 2]).assign_attrs(units="ppm")
    data, rejected = join(PATHS, [ftir, other.assign(time=other["time"] + np.timedelta64(1, "m"))], Notes())
    check(data)
    assert not rejected
    assert_allclose(data["value"], [[40, 50, 60], [40_000, 50_000, np.nan]])
    assert_allclose(np.diag(data["noise_covariance"][1]), [1e6, 4e6, np.nan])
    assert_allclose(data["kernel"][1, :2, :2], files.KERNEL[:2, :2])


@pytest.mark.parametrize("order", [1, -1])
def test_a_sounding_in_two_versions_counts_once(ftir, order):
    parts = [ftir.assign_attrs(processing="1"), ftir.assign(value=2 * ftir["value"]).assign_attrs(processing="2")]
    data, rejected = join(PATHS, parts[::order], notes := Notes())
    assert_allclose(data["value"], [[80, 100, 120]])
    assert (rejected, len(notes.warnings)) == ({"duplicate sounding": 1}, 1)


@pytest.mark.parametrize(("orbit", "shift", "values"), [(7, 0, [3]), (8, 0, [6, 3]), (7, 0.1, [6, 3])])
def test_an_orbit_in_two_versions_counts_once(tmp_path, orbit, shift, values):
    old, new = (
        read(write_netcdf(tmp_path / version, files.tropomi_monoxide(), orbit=own, processor_version=version))[0]
        for own, version in ((7, "2.9.0"), (orbit, "2.10.0"))
    )
    data, rejected = join(PATHS, [old.assign(value=2 * old["value"], lat=old["lat"] + shift), new], Notes())
    assert_allclose(data["value"], values)
    assert rejected["duplicate orbit"] == 2 - len(values)


def test_different_kinds_are_refused(ftir):
    for other, message in [
        (ftir.assign_attrs(space="ln"), "differ in their space"),
        (ftir.assign_attrs(species="CO"), "differ in their species"),
        (ftir.drop_vars("kernel"), "b has no kernel"),
    ]:
        with pytest.raises(InputError, match=message):
            join(PATHS, [ftir, other], Notes())
