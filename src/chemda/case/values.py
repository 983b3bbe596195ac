"""The kinds of value that a case file holds, and how each is checked."""

import glob
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from chemda.errors import InputError, suggest
from chemda.io import units
from chemda.io.timestamps import time_of
from chemda.printable import one_line


class Table(BaseModel):
    """A TOML table with known keys."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    @classmethod
    def spelled_out(cls, data: Any) -> Any:
        """Return the table that a shorthand stands for."""
        return data

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        data = cls.spelled_out(data)
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return data

    def given(self, *keys: str) -> list[str]:
        """Return those of the keys that the file sets."""
        return [key for key in keys if key in self.model_fields_set]

    def require_one(self, *keys: str) -> None:
        if len(self.given(*keys)) != 1:
            raise InputError(f"give exactly one of {', '.join(keys)}")

    def require_together(self, *keys: str) -> None:
        if 0 < len(self.given(*keys)) < len(keys):
            raise InputError(f"give {' and '.join(keys)} together")


def quantity(text: object, target: str, example: str) -> float:
    if not isinstance(text, str):
        raise InputError(f'{text!r} needs units, in quotation marks, such as "{example}"')
    return units.quantity(text, target)


def in_units(target: str, example: str) -> BeforeValidator:
    return BeforeValidator(lambda text: quantity(text, target, example))


def _pair(value: Any) -> Any:
    if isinstance(value, list) and len(value) != 2:
        raise InputError("give one value, or a list of two")
    return tuple(value) if isinstance(value, list) else (value, value)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise InputError("give the lower value first")
    return pair


def _eastward(pair: tuple[float, float]) -> tuple[float, float]:
    """Order a range of longitudes. One across the seam, such as [170, -170], continues past it."""
    west, east = pair
    if west > east and west - east < 180:
        raise InputError("give the western edge first")
    return west, east + 360.0 * (west > east)


def _time(value: Any) -> np.datetime64:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        if isinstance(value, str) and (time := time_of(value)) is not None:
            return time
        why = "is not a time, or could be read in several ways" if isinstance(value, str) else "is not a time"
        raise InputError(f"{value!r:.60} {why}; write it like 2021-07-25T00:00:00Z") from None
    if not 1700 < moment.year < 2250:
        raise InputError(f"check the year {moment.year}")
    return np.datetime64(moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment, "ns")


def _files(value: Any, info: ValidationInfo) -> tuple[Path, ...]:
    patterns = value if isinstance(value, list) else [value]
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError("give a file name in quotation marks, or a list of them")
    assert info.context is not None
    folder: Path = info.context["folder"]
    found: dict[Path, Path] = {}
    for pattern in patterns:
        try:
            paths = _matching(folder, pattern) or _matching(folder, pattern.replace("\\", "/"))
            if not paths:
                raise InputError(
                    f"no file matches '{one_line(pattern):.300}' in {folder}. {_hint(folder, pattern)}".strip()
                )
        except (OSError, RuntimeError) as error:
            raise InputError(f"'{pattern:.80}' is no usable path ({getattr(error, 'strerror', error)})") from None
        found |= {path.resolve(): path for path in paths}
    info.context["inputs"].update(dict.fromkeys(found.values()))
    return tuple(found.values())


def _matching(folder: Path, pattern: str) -> list[Path]:
    if (path := folder / Path(pattern).expanduser()).is_file():
        return [path]
    matches = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / name for name in sorted(matches) if (folder / name).is_file()]


def _hint(folder: Path, pattern: str) -> str:
    if one_line(pattern) != pattern:
        return "In double quotation marks a backslash starts a code, such as \\t for a tab; use forward slashes."
    if re.match(r"[A-Za-z]:[\\/]", pattern):
        return "That is a path on Windows; give it from the case file's folder."
    path = folder / Path(pattern.replace("\\", "/")).expanduser()
    if path.is_dir():
        return f"That is a folder; name a file in it, or several, as in '{pattern.rstrip('/'):.80}/*.nc'."
    neighbours = [other.name for other in path.parent.glob("*") if other.suffix.lower() == path.suffix.lower()][:200]
    hint = suggest(path.name, neighbours) if neighbours else "Paths are relative to the case file."
    return "" if "Choose" in hint else hint


def one_file(value: Any, info: ValidationInfo) -> Path:
    path, *others = _files(value, info)
    if others:
        raise InputError(f"give one file, not {1 + len(others)}")
    return path


def _name(name: str) -> str:
    if not (name[:1].isalpha() and all(letter.isalnum() or letter in "_-. " for letter in name)) or name[-1] == " ":
        raise InputError("a name starts with a letter, and holds letters, digits, spaces and _ - . only")
    return name


File = Annotated[Path, PlainValidator(one_file)]
Files = Annotated[tuple[Path, ...], PlainValidator(_files)]
Name = Annotated[str, AfterValidator(_name)]
Time = Annotated[np.datetime64, PlainValidator(_time)]
Duration = Annotated[float, in_units("s", "6 h"), Field(gt=0)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]
Latitudes = Annotated[tuple[Latitude, Latitude], BeforeValidator(_pair), AfterValidator(_ascending)]
Longitudes = Annotated[tuple[Longitude, Longitude], BeforeValidator(_pair), AfterValidator(_eastward)]
_Length = Annotated[float, in_units("m", "36 km"), Field(gt=0)]
Lengths = Annotated[tuple[_Length, _Length], BeforeValidator(_pair)]
_Height = Annotated[float, in_units("m", "300 m"), Field(ge=0)]
Heights = Annotated[tuple[_Height, _Height], BeforeValidator(_pair), AfterValidator(_ascending)]


class Number(Table):
    """A number, a quantity with units, or a field from a file. What uses it decides which units fit."""

    value: float | None = None
    units: str | None = None
    file: Files | None = None
    variable: str | None = None

    @classmethod
    def spelled_out(cls, data: Any) -> Any:
        data = data if isinstance(data, dict) else {"value": data}
        if isinstance(data.get("value"), str):
            value, spelled = units.split(data["value"])
            return data | {"value": value, "units": spelled}
        return data

    @model_validator(mode="after")
    def _one_origin(self) -> "Number":
        self.require_together("file", "variable")
        self.require_one("value", "file")
        return self

    def scalar(self, target: str, molar_mass: float | None = None, plain: bool = False) -> float:
        """Return the value in `target` units. With `plain`, a bare number is taken to be in them already."""
        if self.value is None:
            raise InputError("give one value here, not a field")
        if self.units is None:
            if plain or target == "1":
                return self.value
            raise InputError(f'{self.value:g} needs units, in quotation marks, such as "{self.value:g} {target}"')
        if not target:
            raise InputError(f"the data have no units to convert '{self.units}' to; give a plain number")
        return self.value * units.amount_factor(self.units, target, molar_mass)
