"""Keys and choices that are written in other letter case, put as the schema spells them."""

from collections.abc import Iterable
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from chemda.case.values import Table
from chemda.errors import InputError


def spelled_as(word: Any, choices: Iterable[Any]) -> Any:
    """Find the choice that differs from a word only in case, or in hyphens and spaces; or else keep the word."""
    if not isinstance(word, str):
        return word
    return next((one for one in choices if isinstance(one, str) and _plain(one) == _plain(word)), word)


def respelled(value: Any, annotation: Any, place: str = "") -> Any:
    """Spell keys and choices as a schema does. The names that a user gives, as of sources, stay as they are."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return respelled(value, arguments[0], place)
    if origin in (Union, UnionType):
        for member in arguments:
            value = respelled(value, member, place)
        return value
    if origin is Literal:
        return spelled_as(value, arguments)
    if origin in (list, tuple):
        each = [respelled(one, arguments[0], place) for one in (value if isinstance(value, list) else [value])]
        return each if isinstance(value, list) else each[0]
    if origin is dict and isinstance(value, dict):
        return {name: respelled(inner, arguments[1], f"{place}{name}.") for name, inner in value.items()}
    if not (isinstance(value, dict) and isinstance(annotation, type) and issubclass(annotation, Table)):
        return value
    fields, table = annotation.model_fields, {}
    for written, inner in value.items():
        if (key := written if written in fields else spelled_as(written, fields)) in table:
            raise InputError(f"{place}{key} is given twice, in different spellings; remove one")
        table[key] = respelled(inner, fields[key].annotation, f"{place}{key}.") if key in fields else inner
    return table


def _plain(word: str) -> str:
    return word.strip().lower().replace("-", "_").replace(" ", "_")
