"""The kinds of model. Each folder here declares its own as `KINDS`, and no other code knows their names."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from chemda.assimilation import AnalysisModel
from chemda.case.experiment import Experiment
from chemda.case.refusals import Ability
from chemda.case.schema import CaseHeading
from chemda.notes import Notes

Builder = Callable[[Any, Notes], AnalysisModel | Experiment]
"""Takes a case of the kind's own schema, and reads its files. A kind with its own cycle gives an experiment."""


@dataclass(frozen=True)
class Kind:
    """What `model.kind` may name."""

    schema: type[CaseHeading]  # the whole case file
    build: Builder
    abilities: frozenset[Ability]  # `refusals` tells which keys need which
    build_trial: Builder | None = None  # a quicker way, if there is one, to what `chemda check` tries
    one_core: bool = False  # whether a run is so light that those of a sweep should take a thread each


@cache
def _known() -> dict[str, Kind]:
    folders = (import_module(f"{__name__}.{one.name}.kind") for one in pkgutil.iter_modules(__path__))
    return {name: kind for folder in folders for name, kind in folder.KINDS.items()}


def kinds() -> Mapping[str, Kind]:
    return _known()


def register(name: str, kind: Kind) -> None:
    """Add a kind that lies outside this package."""
    _known()[name] = kind
