"""Reading TOML within limits, and writing the few kinds of value that a case file holds."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path

from chemda.errors import InputError
from chemda.io.text import read_text
from chemda.notes import Notes
from chemda.printable import printable
from chemda.tables import Json

MOST_BYTES, MOST_NESTING = 20_000_000, 50
# tomllib's time grows as the square of the number of parts in a key.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){{0,200}}+"|'[^'\n]{{0,200}}+')[ \t]*+){{{MOST_NESTING}}}"""
)


def read_toml(path: Path, notes: Notes) -> tuple[str, Json]:
    """Read a TOML file; return its text and its tables."""
    text = read_text(path, notes, MOST_BYTES, MOST_BYTES)
    try:
        tables = None if _DEEP_KEY.search(text) else tomllib.loads(text)
    except RecursionError:
        tables = None
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}. {_syntax_hint(text, str(error))}") from None
    level: list[object] = [tables]
    for _ in range(MOST_NESTING):
        inner = (one.values() if isinstance(one, dict) else one for one in level if isinstance(one, dict | list))
        level = [value for values in inner for value in values]
    if tables is None or level:
        raise InputError(f"its tables or lists are nested more than {MOST_NESTING} deep, the limit; check the brackets")
    return text, tables


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000]
    if pasted := re.search("[\xa0\u200b\u202f\u3000“”„«»‘’−–]", line):
        hint = f"Type the {unicodedata.name(pasted[0]).lower()} again as a plain character."
    elif "\\" in line:
        hint = "Write paths with forward slashes, or in single quotation marks."
    elif "overwrite" in message or "twice" in message:
        hint = "Give each key and table once."
    elif re.search(r"= *[-+]?\d+,\d+ *([,}#]|$)", line):
        hint = "Write a bare number with a decimal point, and without grouping."
    elif re.search(r"= *(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", line):
        hint = "Write true or false, in small letters."
    else:
        hint = "Text, quantities, expressions and names with brackets need quotation marks."
    return f"The line reads: {line.strip():.80}\n{hint}" if line.strip() else hint


def toml_text(tables: Json) -> str:
    """Write tables as TOML.

    Each table of tables gets a heading for each of its members, and what lies deeper goes on one line.
    """
    plain = {key: value for key, value in tables.items() if not isinstance(value, dict)}
    sections = [_lines(plain)]
    for key, table in ((key, value) for key, value in tables.items() if key not in plain):
        if all(isinstance(inner, dict) for inner in table.values()):
            sections += [f"[{_key(key)}.{_key(name)}]\n{_lines(inner)}" for name, inner in table.items()]
        else:
            sections.append(f"[{_key(key)}]\n{_lines(table)}")
    return "\n".join(sections)


def _lines(table: Json) -> str:
    return "".join(f"{_key(key)} = {toml_value(value)}\n" for key, value in table.items())


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml_value(key)


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {toml_value(inner)}' for key, inner in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):  # Python spells nan and inf as TOML does, and JSON does not
        return repr(float(value))
    return printable(json.dumps(value, ensure_ascii=False))
