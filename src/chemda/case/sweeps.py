"""The [sweep] table: one case for each combination of its values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from chemda.case.limits import require_at_most
from chemda.case.loading import CaseFile, merged, validate
from chemda.errors import InputError, located
from chemda.tables import Json


@dataclass(frozen=True)
class Sweep:
    axes: dict[str, list[object]]  # the values of each dotted key; empty for a case without a sweep
    files: list[CaseFile]  # in C order

    @property
    def settings(self) -> list[Json]:
        return [dict(zip(self.axes, values, strict=True)) for values in product(*self.axes.values())]


def sweep_of(path: Path, text: str, tables: Json) -> Sweep:
    """Validate every run of a case, before any starts."""
    base = {key: value for key, value in tables.items() if key != "sweep"}
    sweep = Sweep(dict(_axes(tables["sweep"], "")) if tables.get("sweep", {}) != {} else {}, [])
    with located("sweep"):
        require_at_most(math.prod(map(len, sweep.axes.values())), "runs", "split it")
    if not sweep.axes:
        return Sweep({}, [validate(path, text, base)])
    for settings in sweep.settings:
        with located(f"sweep, with {label(settings)}"):
            sweep.files.append(validate(path, text, merged(base, settings)))
    return sweep


def _axes(entry: object, key: str) -> Iterator[tuple[str, list[object]]]:
    """Yield each dotted key with its values. TOML makes nested tables of those that are not in quotation marks."""
    if isinstance(entry, dict) and entry:
        for name, inner in entry.items():
            yield from _axes(inner, f"{key}.{name}".lstrip("."))
    elif not key or not isinstance(entry, list) or not entry:
        raise InputError(
            f"{f'sweep.{key}'.rstrip('.')}: give each key a list of values, such as method.lag = [0, 1, 5]"
        )
    elif len(set(map(label, entry))) < len(entry):
        raise InputError(f"sweep.{key}: a value stands twice; remove one")
    else:
        yield key, entry


def label(value: object) -> str:
    if isinstance(value, dict):
        parts = (
            f"{key} = {f'{{{label(one)}}}' if isinstance(one, dict) else label(one)}" for key, one in value.items()
        )
        return ", ".join(parts) or "as given"
    if isinstance(value, list):
        return f"[{', '.join(map(label, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
