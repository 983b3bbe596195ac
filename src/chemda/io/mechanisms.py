"""A chemical scheme by its name or its file, with a user's definitions."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from chemda.chemistry.built_in import SCHEMES
from chemda.chemistry.definitions import Definitions, as_expression
from chemda.chemistry.expressions import Expression
from chemda.chemistry.scheme import Scheme
from chemda.errors import InputError, located, suggest
from chemda.io.kpp.reader import interpret
from chemda.io.kpp.statements import KppFiles
from chemda.io.toml import read_toml
from chemda.notes import Notes

_TABLES = ("values", "functions", "initial")


def read_scheme(name: str | Path, notes: Notes) -> Scheme:
    """Return a built-in scheme, or read one from KPP's files.

    Its rates may use names that are not yet defined; `Scheme.needs` lists them.
    """
    path = Path(name)
    if str(name).lower() in SCHEMES and not path.is_file():
        return SCHEMES[str(name).lower()]()
    if not path.suffix and not path.exists():
        raise InputError(f"{name} is neither a file nor a built-in mechanism. {suggest(str(name), SCHEMES)}")
    statements = list(KppFiles(notes).statements(path))
    species = path.with_suffix(".spc")
    if species != path and species.is_file() and not any(one.section.startswith("DEF") for one in statements):
        notes.assume(f"{path.name} declares no species, so they were read from {species.name}.")
        statements += KppFiles(notes).statements(species)
    return interpret(statements, path, notes)


def define(scheme: Scheme, tables: Mapping[str, Any]) -> Scheme:
    """Add `values`, `functions` and `initial` concentrations to a scheme, replacing any of the same name."""
    for key, table in tables.items():
        if key not in _TABLES or not isinstance(table, Mapping):
            raise InputError(f"'{key}' must be one of the tables [values], [functions] and [initial], or stand in one")
    added = Definitions.of(tables.get("values", {}), tables.get("functions", {}))
    spelling = {name.upper(): name for name in scheme.species}
    initial: dict[str, tuple[str, Expression]] = {}
    for name, value in tables.get("initial", {}).items():
        with located(f"initial.{name}"):
            if name.upper() not in spelling:
                raise InputError(
                    f"this is no variable species; fixed ones go under [values]. {suggest(name, spelling)}"
                )
            initial[spelling[name.upper()]] = f"initial.{name}", as_expression(value)
    return replace(scheme, definitions=scheme.definitions | added, initial={**scheme.initial, **initial})


def define_from_file(scheme: Scheme, path: Path, notes: Notes) -> Scheme:
    with located(path):
        return define(scheme, read_toml(path, notes)[1])
