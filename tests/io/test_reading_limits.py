"""The limits in docs/limits.md, each refused quickly."""

import gzip

import netCDF4
import numpy as np
import pytest
from insitu_files import FILES
from reader_damage import promptly

from chemda.case.loading import load_case
from chemda.chemistry.expressions import parse
from chemda.errors import InputError
from chemda.io import classic, netcdf, sizes, units
from chemda.io.fires import read_fires
from chemda.io.linoz import read_linoz
from chemda.io.mechanisms import read_scheme
from chemda.io.observations import read_observations
from chemda.notes import Notes

FINN = b"DAY,LATI,LONGI,CO\n"


@pytest.fixture(autouse=True)
def quickly():
    with promptly():
        yield


def observations(path, notes):
    return read_observations([path], notes)


def fires(path, notes):
    return read_fires(path, "CO", {1}, notes)


@pytest.mark.parametrize(("read", "limit"), [(observations, 4000), (load_case, 20), (read_scheme, 20), (read_linoz, 5)])
def test_a_file_that_is_too_large(tmp_path, read, limit):
    with (path := tmp_path / "large.txt").open("wb") as file:
        file.write(b"value\n" * 100_000)
        file.truncate(limit * 10**6 + 1)  # a hole, which takes no room
    with pytest.raises(InputError, match=f"{limit:,} MB"):
        read(path, Notes())


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (observations, b"value\n1\n" + b"1" * 100_001, "line 3 is longer than 100,000"),
        (fires, gzip.compress(FINN + b"1" * 5_000_000), "line 2 is longer than 100,000"),
        (fires, gzip.compress(FINN + (b"#" * 999 + b"\n") * 11_000), "over 100 times its size"),
        (load_case, b"a = " + b"[" * 51 + b"1" + b"]" * 51, "more than 50 deep"),
        (load_case, b"a = " + b"{ a = " * 100_000, "more than 50 deep"),
        (load_case, b"a" + b'.a."b"' * 100_000 + b" = 1", "more than 50 deep"),
        (observations, FILES["ground.ict"].replace("\n1\n", "\n9999999\n", 1).encode(), "line"),
    ],
    ids=["line", "packed line", "packing", "lists", "tables", "keys", "count"],
)
def test_text_beyond_a_limit(tmp_path, read, content, message):
    (tmp_path / "input").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "input", Notes())


@pytest.mark.parametrize("text", ["(" * 60 + "1" + ")" * 60, "-" * 60 + "1", "2**" * 60 + "1", "exp(" * 10_000])
def test_a_deep_expression(text):
    with pytest.raises(InputError, match="more than 50 deep"):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "9^(9^9)",
        "9⁹⁹⁹⁹⁹⁹⁹⁹⁹⁹",
        "9**9_999_999_999",
        "9**(99*99*99*99*99)",
        "km999999999",
        "((((((9**99*1)**99*1)**99*1)**99*1)**99*1)**99*1)",
        "__import__('os').getpid()",
        "m*" * 60 + "m",
    ],
)
def test_units_are_never_worked_out_without_bound(text):
    assert not units.is_known(text)


def test_usual_powers_are_units():
    assert units.factor("10^15 molec cm⁻² s**-1", "molec m^(-2) s-1") == pytest.approx(1e19)


def unwritten(path, *shape):
    with netCDF4.Dataset(path, "w") as root:
        axes = [root.createDimension(f"axis{at}", size).name for at, size in enumerate(shape)]
        root.createVariable("axis0" if len(shape) == 1 else "value", "f4", axes, zlib=True, fill_value=-1)
        if np.prod(shape) < 1e6:
            root["value"][:2, :2] = np.eye(2)
    return path


@pytest.mark.parametrize("read", [netcdf.open_dataset, netcdf.load_dataset, lambda path: observations(path, Notes())])
@pytest.mark.parametrize(("shape", "message"), [((10**10,), "limit is 100,000,000"), ((10**6, 10**6), "of its bytes")])
def test_a_tiny_netcdf_file_that_claims_to_be_huge(tmp_path, read, shape, message):
    with pytest.raises(InputError, match=message):
        read(unwritten(tmp_path / "huge.nc", *shape))


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("kinds", [["i2"], ["i1", "f8"]])
def test_a_classic_header_is_held_against_the_files_size(tmp_path, form, kinds):
    with netCDF4.Dataset(path := tmp_path / "classic.nc", "w", format=form) as root:
        axes = [root.createDimension(name, size).name for name, size in (("time", None), ("x", 3))]
        root.createVariable("x", "f4", ["x"]).setncatts({"units": "m", "range": [1.0, 2.0]})
        for kind in kinds:
            root.createVariable(kind, kind, axes)[:] = np.full((4, 3), 7)
    assert classic.require_whole(path)
    whole = path.read_bytes()
    last, header = len(whole.rstrip(b"\0\x80\x01")) - 1, whole.index(b"range") + 8
    counts = [12 + 4 * ("DATA" in form), header + 4]  # of the dimensions, and of an attribute's values
    for raw in (whole[:last], whole[:40], *(whole[:at] + b"\x7f" + whole[at + 1 :] for at in (4, *counts))):
        path.write_bytes(raw)
        with pytest.raises(InputError, match="cut short, or its header is damaged"):
            netcdf.open_dataset(path)


def test_a_variable_larger_than_memory_is_read_only_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "memory_values", lambda: 1000)
    with netcdf.open_dataset(unwritten(tmp_path / "large.nc", 100, 100)) as dataset:
        np.testing.assert_array_equal(dataset["value"][[1, 0], :3].T, [[0, 1], [1, 0], [np.nan] * 2])
        with pytest.raises(InputError, match="more than this machine's memory"):
            dataset["value"][:50].load()
