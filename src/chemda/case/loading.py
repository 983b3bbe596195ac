"""Reading a case file, with one clear message for whatever is wrong in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from chemda.case.kinds import Kind, kinds
from chemda.case.refusals import refuse_senseless
from chemda.case.schema import Case, CaseHeading
from chemda.case.spelling import respelled, spelled_as
from chemda.case.values import Table
from chemda.errors import InputError, located, suggest
from chemda.io.toml import read_toml
from chemda.notes import Notes
from chemda.printable import one_line
from chemda.tables import Json

_Table = TypeVar("_Table", bound=Table)


@dataclass(frozen=True)
class CaseFile:
    path: Path
    text: str
    tables: Json  # as TOML gave them
    kind: Kind
    case: CaseHeading  # of the kind's schema
    inputs: list[Path]  # every file that it names
    configurations: "list[CaseFile]"  # the other cases that its [model_error] describes

    @property
    def title(self) -> str:
        return one_line(self.case.title or self.path.stem)


def load_case(path: Path, notes: Notes) -> CaseFile:
    return validate(path, *read_tables(path, notes))


def read_tables(path: Path, notes: Notes) -> tuple[str, Json]:
    """Return the text of a case file, and its tables with the keys spelled as the schema does."""
    text, tables = read_toml(path, notes)
    model = tables.get(spelled_as("model", tables))
    name = spelled_as(model.get(spelled_as("kind", model)), kinds()) if isinstance(model, dict) else None
    # A kind that is missing or unknown is reported later, since a sweep may give it.
    for kind in [kinds()[name]] if isinstance(name, str) and name in kinds() else kinds().values():
        tables = respelled(tables, kind.schema)
    return text, tables


def validate(path: Path, text: str, tables: Json, with_configurations: bool = True) -> CaseFile:
    """Check a case's tables against the schema of its kind, and find the files that they name."""
    kind, inputs, others = _kind_of(tables), dict[Path, None](), []
    refuse_senseless(tables, kind.abilities)
    case = validated(kind.schema, tables, {"folder": path.parent, "inputs": inputs})
    if isinstance(case, Case) and case.model_error and with_configurations:
        for number, changes in enumerate(case.model_error.configurations):
            with located(f"model_error.configurations[{number}]"):
                others.append(validate(path, text, merged(tables, changes), False))
                inputs |= dict.fromkeys(others[-1].inputs)
    return CaseFile(path, text, tables, kind, case, list(inputs), others)


def validated(schema: type[_Table], keys: Json, context: object = None) -> _Table:
    try:
        return schema.model_validate(keys, context=context)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def _kind_of(tables: Json) -> Kind:
    model = tables.get("model")
    if not isinstance(model, dict) or "kind" not in model:
        raise InputError(f"model.kind is missing; add a [model] table with one of the kinds {', '.join(kinds())}")
    if str(model["kind"]) not in kinds():
        raise InputError(f"model.kind: '{model['kind']}' is unknown. {suggest(str(model['kind']), kinds())}")
    return kinds()[model["kind"]]


def _explain(error: ErrorDetails) -> str:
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


def merged(tables: Json, changes: Json) -> Json:
    """Apply changes to a copy. They have dotted keys, and tables that are merged into those that they replace."""
    for key, value in changes.items():
        tables = _with(tables, key.split("."), value)
    return tables


def _with(tables: Any, path: list[str], value: object) -> Any:
    """Return a copy with one key set. A table is merged into the one that it replaces."""
    if not path:
        if isinstance(value, dict) and isinstance(tables, dict):
            return tables | {key: _with(tables.get(key), [], inner) for key, inner in value.items()}
        return value
    if tables is not None and not isinstance(tables, dict):
        raise InputError(f"'{path[0]}' is not within a table; sweep the whole value that holds it")
    return (tables or {}) | {path[0]: _with((tables or {}).get(path[0]), path[1:], value)}
