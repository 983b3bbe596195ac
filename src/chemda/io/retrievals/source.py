"""The variables of a netCDF, HDF5 or HDF4 file, found by name in whatever group they lie."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from chemda.errors import InputError
from chemda.io import netcdf, sizes

_HDF4 = b"\x0e\x03\x13\x01"
_SIGNATURES = (*netcdf.SIGNATURES, _HDF4)
# Subsetting services flatten a file by writing the groups into the names.
_FLATTENED = re.compile(
    r"(?:^|(?<=/))_*(product|support_data|detailed_results|geolocations|input_data|hdfeos|swaths)_+"
    r"|_+(data_fields|geolocation_fields)_+"
)
_SPELLINGS = {
    r"(?i)^(vmr|ppv|parts|moles? moles?\^\{-1\})$": "mol mol-1",
    r"(?i)^pascals?$": "Pa",
    r"^Pmolec": "1e15 molec",
    r"^Emolec": "1e18 molec",
    r"^Zmolec": "1e21 molec",
}


@dataclass(frozen=True, eq=False)
class Field:
    path: str
    shape: tuple[int, ...]
    axes: tuple[str, ...]  # as the library names them
    describe: Callable[[], Mapping[str, ArrayLike]]
    fetch: Callable[[tuple[slice, ...]], np.ndarray]

    def load(self, index: tuple[slice, ...]) -> np.ndarray:
        sizes.require_room(self.name, self.shape, index)
        return self.fetch(index)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @cached_property
    def attributes(self) -> dict[str, ArrayLike]:
        return {name.lower(): value for name, value in self.describe().items()}

    def text(self, *names: str) -> str:
        return next((_text(self.attributes[name]) for name in names if name in self.attributes), "")

    @property
    def units(self) -> str:
        units = self.text("units", "var_units", "unit")
        for pattern, spelling in _SPELLINGS.items():
            units = re.sub(pattern, spelling, units)
        return units

    @property
    def dimensions(self) -> tuple[str, ...]:
        """Return the names of the axes, with an empty text for an axis without one.

        The libraries make names up, and share them between axes of one size.
        """
        if len(declared := self.text("var_depend").split(";")) == len(self.shape) and all(declared):
            return tuple(declared)
        return tuple("" if name.startswith(("phony_dim", "fakeDim")) else name for name in self.axes)


@dataclass(frozen=True, eq=False)
class ProductFile:
    name: str  # of the file
    attributes: dict[str, str]
    fields: list[Field]  # the shallowest first

    @cached_property
    def _by_ending(self) -> dict[str, Field]:
        index: dict[str, Field] = {}
        for field in self.fields:
            for key in (field.path, _key(field.path)):
                parts = key.strip("/").split("/")
                for start in range(len(parts)):
                    index.setdefault("/".join(parts[start:]), field)
        return index

    def find(self, *names: str) -> Field | None:
        """Return the first of these variables that exists. A name may have any of its groups in front."""
        keys = (key for name in names for key in (name.strip("/"), _key(name)))
        return next((self._by_ending[key] for key in keys if key in self._by_ending), None)

    def has(self, *names: str) -> bool:
        """Tell whether any of these variables exists."""
        return self.find(*names) is not None

    def get(self, *names: str) -> Field:
        if (field := self.find(*names)) is None:
            raise InputError(f"there is no '{names[0]}'; download the product with it")
        return field

    def mentions(self, pattern: str) -> bool:
        return bool(re.search(pattern, " ".join([self.name, *self.attributes.values()])))


@contextmanager
def opened(path: Path) -> Iterator[ProductFile]:
    """Open a netCDF or HDF file, naming it in any error and treating a failure of a library as bad input."""
    signature = netcdf.signature_of(path)
    if signature.startswith(b"CDF"):
        netcdf.open_dataset(path).close()  # refuses one that was cut short
    with netcdf.reading(path, "netCDF or HDF", ", or download it again"):
        if signature not in _SIGNATURES:
            fault = "is neither netCDF nor HDF" if signature else "is empty"
            raise InputError(f"the file {fault}; download it again, or name the right one")
        with netcdf.LOCK, (_hdf4 if signature == _HDF4 else _netcdf)(path) as source:
            sizes.require_plausible(path, [(field.path, field.shape) for field in source.fields])
            yield source


def by_outline(recognise: Callable[[ProductFile], bool]) -> Callable[[Path], bool]:
    """Make a test of a file from a test of its names, shapes and global attributes.

    These are kept while one format after another looks at the file.
    """

    def recognise_file(path: Path) -> bool:
        if netcdf.signature_of(path) not in _SIGNATURES:
            return False
        status = path.stat()
        return recognise(_outline(path, (status.st_ino, status.st_size, status.st_mtime_ns)))

    return recognise_file


@lru_cache(maxsize=1)
def _outline(path: Path, _: tuple[int, ...]) -> ProductFile:
    with opened(path) as source:
        return source


@contextmanager
def _netcdf(path: Path) -> Iterator[ProductFile]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING: ")  # of types and valid ranges that the library passes over
        with netCDF4.Dataset(path) as root:
            groups, fields, attributes = [root], [], dict[str, str]()
            for group in groups:
                groups += [child for name, child in group.groups.items() if name != "METADATA"]
                if group is root or group.name == "FILE_ATTRIBUTES":
                    attributes |= {name: _text(value) for name, value in _attributes(group).items()}
                for name, variable in group.variables.items():
                    place = f"{group.path}/{name}".lstrip("/")
                    describe = partial(_attributes, variable)
                    fields.append(Field(place, variable.shape, variable.dimensions, describe, variable.__getitem__))
            yield ProductFile(path.name, attributes, fields)


def _attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> dict[str, ArrayLike]:
    attributes = {}
    for name in owner.ncattrs():
        with suppress(AttributeError, KeyError):  # HDF5 has types that netCDF lacks; none holds anything we use
            attributes[name] = owner.getncattr(name)
    return attributes


@contextmanager
def _hdf4(path: Path) -> Iterator[ProductFile]:
    from pyhdf.error import HDF4Error
    from pyhdf.SD import SD

    def load(name: str, index: tuple[slice, ...]) -> np.ndarray:
        try:
            return np.asarray(file.select(name).get())[index]
        except ValueError as error:  # how the library reports a failed read
            raise OSError(str(error)) from None

    def describe(name: str) -> dict[str, ArrayLike]:
        return dict(file.select(name).attributes())

    try:
        file = SD(str(path))
        try:
            fields = [
                Field(name, tuple(shape), tuple(axes), partial(describe, name), partial(load, name))
                for name, (axes, shape, *_) in file.datasets().items()
            ]
            yield ProductFile(path.name, {name: _text(value) for name, value in file.attributes().items()}, fields)
        finally:
            file.end()
    except HDF4Error as error:
        raise OSError(str(error)) from None


def _key(path: str) -> str:
    key, count = path.lower().replace(" ", "_").strip("/"), 1
    while count:
        key, count = _FLATTENED.subn(lambda match: f"{match[1]}/" if match[1] else f"/{match[2]}/", key)
    return key


def _text(value: object) -> str:
    return netcdf.text_of(value).strip("\0 ")
