"""Sources that emit several species in fixed shares."""

from dataclasses import replace
from typing import NamedTuple

from chemda.case.gridded.species import Species
from chemda.case.kinds.transport.schema import SourceTable
from chemda.errors import InputError, located, suggest
from chemda.models.transport.emissions import Emitter
from chemda.notes import Notes


class Part(NamedTuple):
    """What an emitter takes of a source's rates."""

    source: str
    scale: float


def split(
    tables: dict[str, SourceTable], emitters: dict[str, Emitter], species: dict[str, Species], notes: Notes
) -> tuple[dict[str, Emitter], dict[str, Part]]:
    """Make an emitter for each species of each source."""
    found, parts = {}, {}
    for name, table in tables.items():
        with located(f"sources.{name}"):
            for member, share in (table.split or {table.species: 1.0}).items():
                if member not in species:
                    raise InputError(f"split: '{member}' is no species of this case. {suggest(member, species)}")
                if not species[member].transported:
                    raise InputError(f"{member} is not transported, so it cannot be emitted; remove its `transported`")
                key = f"{name}/{member}" if table.split else name
                ratio = species[member].per_mole() / species[table.species].per_mole() if table.split else 1.0
                found[key], parts[key] = replace(emitters[name], species=member), Part(name, share * ratio)
        if table.split and abs((total := sum(table.split.values())) - 1) > 1e-6:
            notes.warn(f"The split of '{name}' sums to {total:g} moles for each mole of {table.species}, not to 1.")
    return found, parts
