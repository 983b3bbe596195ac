"""The tables of a case that analyses the fields of a user's own model."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, model_validator

from chemda.case.schema import (
    Observing,
    StateUncertainty,
)
from chemda.case.schema.species import MolarMass
from chemda.case.values import (
    Files,
    Name,
    Table,
    Time,
    one_file,
)
from chemda.errors import InputError


class FieldsModelTable(Table):
    kind: Literal["fields"]
    background: Annotated[Path, PlainValidator(one_file)] | None = None
    ensemble: Files | None = None
    meteorology: Files | None = None
    time: Time | None = None

    @model_validator(mode="after")
    def _has_fields(self) -> "FieldsModelTable":
        if not (self.background or self.ensemble):
            raise InputError("name your model's file as background, or its members' files as ensemble")
        return self


class FieldSpecies(Table):
    variable: str | None = None
    units: str | None = None
    molar_mass: MolarMass | None = None
    uncertainty: StateUncertainty | None = None


class FieldsCase(Observing):
    """One analysis of the fields of a user's own model."""

    model: FieldsModelTable
    species: dict[Name, FieldSpecies] = Field(min_length=1)
