"""Species, and the chemistry among them."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from chemda.case.schema.common import ParameterTable, Switch, Uncertainty
from chemda.case.schema.states import StateUncertainty
from chemda.case.values import Duration, File, Files, Table, in_units, one_file
from chemda.errors import InputError, suggest

_MECHANISMS = ("grs", "stratosphere", "linoz")


class AgeingTable(Switch):
    time: Duration = 2.5 * 86400.0
    hydrophobic: float = Field(default=0.8, ge=0, le=1)


class DepositionTable(Table):
    diameter: Annotated[float, in_units("m", "0.15 um"), Field(ge=1e-9, le=1e-4)] | None = None
    density: Annotated[float, in_units("kg m-3", "1800 kg m-3"), Field(gt=0)] | None = None
    surface_resistance: Annotated[float, in_units("s m-1", "100 s m-1"), Field(ge=0)] | None = None
    diffusivity: Annotated[float, in_units("m2 s-1", "0.15 cm2 s-1"), Field(gt=0)] | None = None
    roughness_length: Annotated[float, in_units("m", "0.1 m"), Field(gt=0, le=10)] | None = None
    uncertainty: Uncertainty | None = None

    @model_validator(mode="after")
    def _gas_or_particle(self) -> "DepositionTable":
        self.require_together("diameter", "density")
        self.require_one("diameter", "surface_resistance")
        if self.diameter and self.diffusivity:
            raise InputError("a particle's diffusivity follows from its diameter; remove it")
        return self


class AnySpecies(Table):
    """What a species' table may hold in any model."""

    molar_mass: Annotated[float, in_units("kg mol-1", "46 g mol-1"), Field(gt=0)] | None = None
    uncertainty: StateUncertainty | None = None


class SpeciesTable(AnySpecies):
    lifetime: ParameterTable | None = None
    deposition_velocity: ParameterTable | None = None
    background: ParameterTable | None = None
    initial: ParameterTable | None = None
    deposition: DepositionTable | None = None
    ageing: AgeingTable = AgeingTable(on=False)
    hydrophilic_lifetime: ParameterTable | None = None
    transported: bool = True

    @property
    def needing_transport(self) -> list[str]:
        return sorted(self.model_fields_set - {"molar_mass", "initial", "transported", "uncertainty"})

    @model_validator(mode="after")
    def _consistent(self) -> "SpeciesTable":
        if not self.transported and self.needing_transport:
            raise InputError(f"{self.needing_transport[0]} applies only to a transported species; remove it")
        if self.deposition and self.deposition_velocity:
            raise InputError("deposition and deposition_velocity are two ways to the same velocity; give one")
        if self.hydrophilic_lifetime and not self.ageing.on:
            raise InputError("only a species that ages has a hydrophilic form; set ageing = true")
        return self


def _mechanism(name: Any, info: ValidationInfo) -> str | Path:
    if isinstance(name, str) and name.lower() in _MECHANISMS:
        return name.lower()
    if not isinstance(name, str) or not Path(name).suffix:
        raise InputError(f"name a KPP file or a built-in mechanism. {suggest(str(name), _MECHANISMS)}")
    return one_file(name, info)


def _rate_value(value: Any, info: ValidationInfo) -> Any:
    return ParameterTable.model_validate(value, context=info.context) if isinstance(value, dict) else value


class ChemistryTable(Table):
    mechanism: Annotated[str | Path, PlainValidator(_mechanism)]
    definitions: Files | None = None
    values: dict[str, Annotated[Any, BeforeValidator(_rate_value)]] = Field(default_factory=dict)
    functions: dict[str, Any] = Field(default_factory=dict)
    rtol: float = Field(default=1e-3, gt=0, lt=1)
    atol: Annotated[float, in_units("molecules cm-3", "1e4 molecules cm-3"), Field(gt=0)] = 1e4
    table: File | None = None

    @model_validator(mode="after")
    def _keys_suit_the_mechanism(self) -> "ChemistryTable":
        others = ("definitions", "values", "functions", "rtol", "atol") if self.mechanism == "linoz" else ("table",)
        if keys := self.given(*others):
            raise InputError(f"{keys[0]} does not apply to this mechanism; remove it")
        return self
