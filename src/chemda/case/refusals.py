"""The one table of what makes no sense: each key that needs something of the model, and why."""

from collections.abc import Collection, Iterator
from typing import Literal

from chemda.errors import InputError
from chemda.tables import Json

Ability = Literal["state", "runs", "windows", "sources", "species", "records", "retrievals", "gradients", "inversion"]
"""What a kind of model has. A case is an "inversion" only if it is 4D-Var of one window, without a state."""


_NO_FILES = "its observations are made on the model's own points, once in each cycle"
_ONE_WINDOW = "that takes an inversion: 4D-Var of one window, in which no concentration has an uncertainty"
_NO_SPECIES = "it takes the uncertainty of a [species] table, and there are none"

REFUSALS: dict[Ability, dict[str, str]] = {
    "state": {
        "method.kind = 3dvar fgat": 'it changes only concentrations, and this model has none; use "4dvar"',
        "method.localisation_depth": "only a state has layers, and this model has none",
    },
    "runs": {
        "method.kind = 4dvar fgat ienks": 'it must run a model, and these fields have none; use "3dvar" or "letkf"'
    },
    "windows": {
        "method.kind = fgat": 'its observations are all made at the times of its analyses; use "3dvar"',
        "method.window": "the rest of the case settles its windows",
    },
    "species": {"method.hybrid": _NO_SPECIES, "single_observation": _NO_SPECIES},
    "sources": {
        "regions": "they hold totals of sources, and it has none",
        "model_error": "its configurations would not share one state with the case",
    },
    "gradients": {"diagnostics.sensitivities": "they need emissions and the adjoint of their transport"},
    "inversion": {
        "diagnostics.cross_validation": f'{_ONE_WINDOW}. Give a set use = "validate" instead',
        "diagnostics.sensitivities": _ONE_WINDOW,
        "observations.*.use = plan": f"{_ONE_WINDOW}. Run a twin instead",
    },
    "records": {f"observations.*.{key}": _NO_FILES for key in ("thin", "superobservations", "background_check")}
    | {"observations.*.use = validate": "it is scored against its truth, so nothing need be withheld"},
    "retrievals": {
        f"observations.*.{key}": "it reads no retrievals, since its observations come with their own response"
        for key in ("kernel", "transform", "above_top")
    },
}
"""For each ability, the keys that need it, and why. A * is any name; after an =, only those values need it."""


def refuse_senseless(tables: Json, abilities: Collection[Ability]) -> None:
    """Raise an error for the first key of a case that needs what its model lacks."""
    for ability in (one for one in REFUSALS if one not in abilities):
        for pattern, reason in REFUSALS[ability].items():
            path, _, values = pattern.partition(" = ")
            for key, value in _found(tables, path.split(".")):
                if value in values.split() if values else value is False or value not in ({}, 0):
                    what, kind = f'{key} = "{value}"' if values else key, tables["model"]["kind"]
                    raise InputError(f"{what} does not apply to this {kind} case: {reason}. Remove or change it.")


def _found(table: object, path: list[str], place: str = "") -> Iterator[tuple[str, object]]:
    if not path:
        yield place.lstrip("."), table
    elif isinstance(table, dict):
        for name in table if path[0] == "*" else table.keys() & path[:1]:
            yield from _found(table[name], path[1:], f"{place}.{name}")
