"""Sets of observations."""

from dataclasses import fields
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from chemda.case.schema.common import Switch
from chemda.case.values import Duration, File, Files, Number, Table, in_units
from chemda.errors import InputError
from chemda.io.gridded import Stamp
from chemda.io.spreadsheets.notation import Notation
from chemda.io.statistics import read_statistics
from chemda.io.zones import zone_named
from chemda.statistics.bias import columns_needed
from chemda.tables import Json


def _zone(name: str) -> str:
    zone_named(name)
    return name


def _small_keys(names: object) -> object:
    if not isinstance(names, dict) or len({key.lower() for key in names}) < len(names):
        return names
    return {key.lower(): value for key, value in names.items()}


def _marks(value: object) -> list[object]:
    """Turn one text or number, or a list of them, into a list of texts."""
    return [str(one) if type(one) in (int, float) else one for one in (value if isinstance(value, list) else [value])]


class Error(Table):
    absolute: Number | None = None
    relative: float = Field(default=0.0, ge=0)


class MeasurementError(Error):
    detection_limit: Number | None = None
    statistics: File | None = None


class Offset(Table):
    value: Number | None = None
    std: Number | None = None


class BiasTable(Table):
    predictors: Annotated[list[str], Field(min_length=1)] | None = None
    by: str | None = None
    std: Number | None = None
    statistics: File | None = None


class Boxes(Switch):
    length: Annotated[float, in_units("m", "50 km"), Field(gt=0)] | None = None
    height: Annotated[float, in_units("m", "500 m"), Field(gt=0)] | None = None
    time: Duration = 3600.0


class Superobservations(Boxes):
    correlation: float = Field(default=0.0, ge=0, le=1)
    full: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_rule(self) -> "Superobservations":
        if len(self.given("correlation", "full")) > 1:
            raise InputError("correlation and full are two rules for the error; give one")
        return self


class ObservationsTable(Table):
    """The keys of the one pipeline that every observation set goes through."""

    file: Files
    variable: str | None = None
    units: str | None = None
    time_format: str | None = None
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    decimal: Literal[".", ","] | None = None
    below_limit: Literal["omit", "half"] | None = None
    missing: Annotated[list[str], BeforeValidator(_marks)] = Field(default_factory=list)
    names: Annotated[dict[str, str], BeforeValidator(_small_keys)] = Field(default_factory=dict)
    flags: bool | None = None
    error: MeasurementError = MeasurementError()
    offset: Offset | None = None
    bias: BiasTable | None = None
    use: Literal["assimilate", "validate", "plan"] = "assimilate"
    thin: Boxes = Boxes(on=False)
    superobservations: Superobservations = Superobservations(on=False)
    background_check: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _unmixed(self) -> "ObservationsTable":
        if self.superobservations.on and self.bias and self.bias.by not in (None, "site", "level", "channel"):
            raise InputError(f"super-observations would mix the values of '{self.bias.by}' in bias.by; thin instead")
        return self

    @property
    def reading(self) -> Json:
        """The keys that `read_observations` takes."""
        keys = {"variable", "species", "units", "kernel", "flags", "min_quality", "names"}
        keys |= {key.name for key in fields(Notation)}
        return self.model_dump(include=keys) | {"planned": self.use == "plan", "extras": self.extras}

    @property
    def extras(self) -> list[str]:
        """The columns that a bias or diagnosed errors may need."""
        columns = columns_needed(self.bias.predictors or [], self.bias.by) if self.bias else []
        if self.bias and self.bias.statistics:
            for correction in read_statistics(self.bias.statistics).biases.values():
                columns += columns_needed(correction.design.terms, correction.design.by)
        if self.error.statistics:
            columns += [errors.by for errors in read_statistics(self.error.statistics).errors.values() if errors.by]
        return list(dict.fromkeys(columns))


class TransformTable(Switch):
    by: Literal["information", "variance"] = "information"
    keep: float = Field(default=0.999, gt=0, le=1)
    eofs: Annotated[int, Field(ge=1)] | None = None


class RetrievalKeys(ObservationsTable):
    """A set that may be of retrievals, with their kernels."""

    kernel: bool = True
    min_quality: Annotated[float, Field(ge=0)] | None = None
    above_top: Literal["prior", "background"] = "prior"
    transform: TransformTable = TransformTable()


class SpeciesObservations(RetrievalKeys):
    species: str
    operator: Literal["point", "column"] | None = None
    average: Duration | None = None
    stamp: Stamp | None = None

    @model_validator(mode="after")
    def _stamped(self) -> "SpeciesObservations":
        self.require_together("average", "stamp")
        return self
