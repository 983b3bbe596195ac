"""Domains and regions."""

from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from chemda.case.schema.common import as_tuple
from chemda.case.values import Files, Latitude, Latitudes, Longitude, Longitudes, Table
from chemda.errors import InputError


class Domain(Table):
    lon: Longitudes
    lat: Latitudes


class RegionTable(Table):
    lon: Longitudes | None = None
    lat: Latitudes | None = None
    polygon: (
        Annotated[list[Annotated[tuple[Longitude, Latitude], BeforeValidator(as_tuple)]], Field(min_length=3)] | None
    ) = None
    file: Files | None = None
    variable: str | None = None
    equals: float | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> "RegionTable":
        self.require_together("lon", "lat")
        self.require_together("file", "variable")
        self.require_one("lon", "polygon", "file")
        if self.equals is not None and not self.file:
            raise InputError("equals picks a value from a file; give file and variable, or remove it")
        return self
