"""Reading a case file, with one clear message for whatever is wrong in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.kinds.low_order.schema import KINDS
from chemda.case.schema import FieldsCase, JacobianCase, TransportCase
from chemda.case.spelling import respelled, spelled_as
from chemda.case.values import Table
from chemda.errors import InputError, suggest
from chemda.io.toml import read_toml
from chemda.notes import Notes
from chemda.printable import one_line

_Table = TypeVar("_Table", bound=Table)
_KINDS: dict[str, Any] = {
    "transport": TransportCase,
    "jacobian": JacobianCase,
    "fields": FieldsCase,
    "coupled": CoupledCase,
    **KINDS,
}


@dataclass(frozen=True)
class CaseFile:
    path: Path
    text: str
    case: Any  # of one of the kinds
    inputs: list[Path]  # every file that it names
    tables: dict[str, Any]  # as TOML gave them

    @property
    def title(self) -> str:
        return one_line(self.case.title or self.path.stem)


def load_case(path: Path, notes: Notes) -> CaseFile:
    return validate(path, *read_tables(path, notes))


def read_tables(path: Path, notes: Notes) -> tuple[str, dict[str, Any]]:
    text, tables = read_toml(path, notes)
    model = tables.get(spelled_as("model", tables))
    kind = spelled_as(model.get(spelled_as("kind", model)), _KINDS) if isinstance(model, dict) else None
    # A kind that is missing or unknown is reported later, since a sweep may give it.
    return text, respelled(tables, _KINDS.get(str(kind), TransportCase))


def validate(path: Path, text: str, tables: dict[str, Any]) -> CaseFile:
    context: dict[str, Any] = {"folder": path.parent, "inputs": {}}
    return CaseFile(path, text, validated(_schema(tables), tables, context), list(context["inputs"]), tables)


def validated(schema: type[_Table], keys: dict[str, Any], context: Any = None) -> _Table:
    try:
        return schema.model_validate(keys, context=context)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def _schema(tables: dict[str, Any]) -> type[Table]:
    model = tables.get("model")
    if not isinstance(model, dict) or "kind" not in model:
        raise InputError(f"model.kind is missing; add a [model] table with one of the kinds {', '.join(_KINDS)}")
    if str(model["kind"]) not in _KINDS:
        raise InputError(f"model.kind: '{model['kind']}' is unknown. {suggest(str(model['kind']), _KINDS)}")
    return _KINDS[model["kind"]]


def _explain(error: Any) -> str:
    parts = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"] if part not in ("", "[key]")]
    place = "".join(parts).lstrip(".")
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        message = f"expected a table, such as {{ key = value }}, and found {error['input']!r:.60}"
    else:
        message = f"{error['msg'].replace('Input should', 'it should')}, not {error['input']!r:.60}"
    return f"{place}: {message}" if place else message
