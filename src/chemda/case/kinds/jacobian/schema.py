"""The tables of a case whose model is a set of matrices."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from chemda.case.observations.boxes import CELL_COLUMNS
from chemda.case.schema import Case, Domain, ObservationsTable, Uncertainty
from chemda.case.schema.common import as_tuple
from chemda.case.values import Files, Name, Number, Table, Time


class JacobianModelTable(Table):
    kind: Literal["jacobian"]
    domain: Domain | None = None


class JacobianObservations(ObservationsTable):
    @property
    def extras(self) -> list[str]:
        return [*super().extras, *CELL_COLUMNS * (self.thin.on or self.superobservations.on)]


class Matrix(Table):
    file: Files
    variable: str
    columns: Annotated[tuple[int, int], BeforeValidator(as_tuple)] | None = None


class JacobianSource(Table):
    jacobian: dict[str, Matrix]  # by observation set, or under "" for the only one
    prior: Number
    uncertainty: Uncertainty | None = None

    @classmethod
    def spelled_out(cls, data: Any) -> Any:
        matrices = data.get("jacobian") if isinstance(data, dict) else None
        if isinstance(matrices, dict) and not all(isinstance(matrix, dict) for matrix in matrices.values()):
            return data | {"jacobian": {"": matrices}}
        return data


class JacobianCase(Case):
    start: Time | None = None
    end: Time | None = None
    model: JacobianModelTable
    sources: dict[Name, JacobianSource] = Field(min_length=1)
    observations: dict[Name, JacobianObservations] = Field(min_length=1)
