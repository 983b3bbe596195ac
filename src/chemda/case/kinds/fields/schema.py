"""The tables of a case that analyses the fields of a user's own model."""

from typing import Literal

from pydantic import Field, model_validator

from chemda.case.schema import Observing
from chemda.case.schema.species import AnySpecies
from chemda.case.values import File, Files, Name, Table, Time
from chemda.errors import InputError


class FieldsModelTable(Table):
    kind: Literal["fields"]
    background: File | None = None
    ensemble: Files | None = None
    meteorology: Files | None = None
    time: Time | None = None

    @model_validator(mode="after")
    def _has_fields(self) -> "FieldsModelTable":
        if not (self.background or self.ensemble):
            raise InputError("name your model's file as background, or its members' files as ensemble")
        return self


class FieldSpecies(AnySpecies):
    variable: str | None = None
    units: str | None = None


class FieldsCase(Observing):
    """One analysis of the fields of a user's own model."""

    model: FieldsModelTable
    species: dict[Name, FieldSpecies] = Field(min_length=1)
