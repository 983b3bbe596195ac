"""The one table of what makes no sense: each key that needs something of the model, and why."""

from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from chemda.errors import InputError
from chemda.tables import Json

Ability = Literal["state", "runs", "windows", "sources", "species", "records", "retrievals", "gradients", "inversion"]
"""What a kind of model has. A case is an "inversion" only if it is 4D-Var of one window, without a state."""


class Refusal(NamedTuple):
    key: str  # dotted, with * for any name
    needs: Ability
    reason: str
    values: tuple[str, ...] = ()  # those that are refused, or else all


_NO_FILES = "its observations are made on the model's own points, once in each cycle"
_NO_RETRIEVALS = "it reads no retrievals, since its observations come with their own response"
_ONE_WINDOW = "that takes an inversion: 4D-Var of one window, in which no concentration has an uncertainty"

REFUSALS = (
    Refusal(
        "method.kind",
        "state",
        'it changes only concentrations, and this model has none; use "4dvar"',
        ("3dvar", "fgat"),
    ),
    Refusal(
        "method.kind",
        "runs",
        'it must run a model, and these fields have none; use "3dvar" or "letkf"',
        ("4dvar", "fgat", "ienks"),
    ),
    Refusal(
        "method.kind", "windows", 'its observations are all made at the times of its analyses; use "3dvar"', ("fgat",)
    ),
    Refusal("method.window", "windows", "the rest of the case settles its windows"),
    Refusal(
        "method.hybrid", "species", "it mixes an ensemble with the uncertainty of a [species] table, and there are none"
    ),
    Refusal("method.localisation_depth", "state", "only a state has layers, and this model has none"),
    Refusal("single_observation", "species", "it tests the uncertainty of a [species] table, and there are none"),
    Refusal("regions", "sources", "they hold totals of sources, and it has none"),
    Refusal("model_error", "sources", "its configurations would not share one state with the case"),
    Refusal("diagnostics.cross_validation", "inversion", f'{_ONE_WINDOW}. Give a set use = "validate" instead'),
    Refusal("diagnostics.sensitivities", "gradients", "they need emissions and the adjoint of their transport"),
    Refusal("diagnostics.sensitivities", "inversion", _ONE_WINDOW),
    Refusal("observations.*.use", "inversion", f"{_ONE_WINDOW}. Run a twin instead", ("plan",)),
    Refusal(
        "observations.*.use", "records", "it is scored against its truth, so nothing need be withheld", ("validate",)
    ),
    *(
        Refusal(f"observations.*.{key}", "records", _NO_FILES)
        for key in ("thin", "superobservations", "background_check")
    ),
    *(Refusal(f"observations.*.{key}", "retrievals", _NO_RETRIEVALS) for key in ("kernel", "transform", "above_top")),
)


def refuse_senseless(tables: Json, abilities: Collection[Ability]) -> None:
    """Raise an error for the first key of a case that needs what its model lacks."""
    for refusal in (one for one in REFUSALS if one.needs not in abilities):
        for key, value in _found(tables, refusal.key.split(".")):
            if value in refusal.values or (not refusal.values and value not in ({}, 0)):
                what = f'{key} = "{value}"' if refusal.values else key
                raise InputError(
                    f"{what} does not apply to this {tables['model']['kind']} case: {refusal.reason}. "
                    "Remove or change it."
                )


def _found(table: object, path: list[str], place: str = "") -> Iterator[tuple[str, object]]:
    if not path:
        yield place.lstrip("."), table
    elif isinstance(table, dict):
        for name in table if path[0] == "*" else table.keys() & path[:1]:
            yield from _found(table[name], path[1:], f"{place}.{name}")
