"""The files of a user's own model, and their copies that hold an analysis."""

import os
from functools import partial
from pathlib import Path

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.assimilation import State
from chemda.case.gridded.geometry import INSIDE
from chemda.case.gridded.places import Snapshot
from chemda.case.gridded.species import Species
from chemda.case.kinds.fields.schema import FieldsCase
from chemda.constants import AIR_GAS_CONSTANT, MOLAR_MASSES
from chemda.errors import InputError, located, suggest
from chemda.grids.weights import midpoints
from chemda.io.cropping import Window
from chemda.io.fields.air import read_air
from chemda.io.fields.copies import write_copy
from chemda.io.fields.model_file import ModelFile
from chemda.io.results import claim, write_together
from chemda.io.run_folder import ANALYSIS
from chemda.io.units import Amount, is_amount
from chemda.notes import Notes


class ModelFiles:
    """The background and the members, as states in the transport model's units."""

    def __init__(self, case: FieldsCase, notes: Notes) -> None:
        self.case, self.notes, model, window = case, notes, case.model, Window(case.start, case.end)
        wanted = {name: table.variable for name, table in case.species.items()}
        with located("model"):
            paths = [*filter(None, [model.background]), *(model.ensemble or ())]
            self.files = [ModelFile(path, wanted, window, model.time, notes) for path in paths]
            first = self.files[0]
            for other in self.files[1:]:
                other.require_like(first)
            self.air = Snapshot(first.grid, *read_air(first, model.meteorology or (), notes))
        self.species: dict[str, Species] = {}
        self.scales: dict[str, Floats | float] = {}  # the files' values in one of the transport model's units
        for name in case.species:
            with located(f"species.{name}"):
                self.species[name], self.scales[name] = self._species(name)
        for name, table in case.observations.items():
            if table.species not in self.species:
                raise InputError(
                    f"observations.{name}.species: '{table.species}' has no [species.{table.species}] table. "
                    f"{suggest(table.species, self.species)}"
                )
        fields: list[State] = []
        lowest: dict[str, Integers] = {}
        for file in self.files:
            read = {name: file.read(name) for name in self.species}
            fields.append({name: _padded(values / self.scales[name]) for name, (values, _) in read.items()})
            lowest = lowest or {name: layers for name, (_, layers) in read.items()}
        self.fields, members = fields, fields[bool(model.background) :]
        stacked = {name: np.stack([member[name] for member in members]) for name in self.species} if members else None
        background = (
            fields[0] if model.background or not stacked else {name: one.mean(0) for name, one in stacked.items()}
        )
        self.background, self.members = background, stacked
        self.lowest = {name: np.pad(layers, 1, mode="edge") for name, layers in lowest.items() if layers.any()}

    def _species(self, name: str) -> tuple[Species, Floats | float]:
        table, first = self.case.species[name], self.files[0]
        if not (units := table.units or first.units[name]):
            raise InputError(f"'{first.variables[name]}' in {first.path} has no units attribute; give `units`")
        if not (table.units or is_amount(units)):
            raise InputError(
                f"'{first.variables[name]}' in {first.path} is in '{units}', which is not plainly a mixing ratio or a "
                'concentration; say what it is, as in units = "mol mol-1"'
            )
        amount, molar_mass = Amount.of(units), table.molar_mass or MOLAR_MASSES.get(name.upper())
        if amount.per not in ("mole", "mass", "volume"):
            raise InputError(f"'{units}' is neither a mixing ratio nor a concentration; name another variable")
        species = Species(
            name, molar_mass, {}, transported=False, unit="mol" if amount.moles and not molar_mass else "kg"
        )
        density = midpoints(self.air.face_pressure) / (AIR_GAS_CONSTANT * self.air.temperature)
        return species, species.per_mass_fraction(amount) * (density if amount.per == "volume" else 1.0)

    def _copies(self, folder: Path) -> list[Path]:
        """Return the paths of the copies, which keep their names, and whatever folders tell them apart."""
        paths = [file.path.absolute() for file in self.files]
        common = os.path.commonpath([os.path.normpath(path.parent) for path in paths])
        apart = len({path.name for path in paths}) < len(paths)
        return [folder / ANALYSIS / (os.path.relpath(path, common) if apart else path.name) for path in paths]

    def require_room(self, folder: Path | None, replacing: bool) -> None:
        if folder is None:
            self.notes.warn("The run was given no folder, so it wrote no copy of the model's files.")
        elif taken := {path.resolve() for path in self._copies(folder)} & {one.path.resolve() for one in self.files}:
            raise InputError(f"the analysis would replace its own input, {taken.pop()}; choose another folder for it")
        else:
            claim(folder, [str(copy.relative_to(folder)) for copy in self._copies(folder)], replacing)

    def write(self, folder: Path | None, analysis: State, members: State) -> list[str]:
        """Write the copies, and return their names within the folder."""
        if folder is None:
            return []
        count = len(self.files) - bool(self.case.model.background)
        after = [analysis] * bool(self.case.model.background)
        after += [{name: field[member] for name, field in members.items()} for member in range(count)]
        copies, writers = self._copies(folder), {}
        for file, copy, old, new in zip(self.files, copies, self.fields, after, strict=True):
            changes = {name: (new[name] - old[name])[INSIDE] * self.scales[name] for name in self.species}
            writers[copy.relative_to(folder).as_posix()] = partial(write_copy, file, changes)
        write_together(folder, writers)
        return list(writers)


def _padded(field: Floats) -> Floats:
    """Give a field the transport model's halo. The air above holds what the highest layer does."""
    return np.pad(field, ((0, 1), (1, 1), (1, 1)), mode="edge")
