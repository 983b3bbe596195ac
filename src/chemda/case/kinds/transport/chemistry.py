"""The [chemistry] table of a transport case."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from chemda.assimilation import Estimate
from chemda.case.chemistry import ROUGH_OZONE, SHARES_OF_AIR, defined, month_of
from chemda.case.estimates import scalar_estimate
from chemda.case.gridded.species import Species
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.schema import ChemistryTable, ParameterTable, SpeciesTable
from chemda.chemistry import linoz, sunlight
from chemda.chemistry.definitions import value_name
from chemda.chemistry.linearising import default_coefficients
from chemda.chemistry.scheme import Scheme
from chemda.chemistry.solver import Solver
from chemda.errors import InputError, located, suggest
from chemda.io.cropping import Window
from chemda.io.linoz import read_linoz
from chemda.io.mechanisms import read_scheme
from chemda.io.units import Amount
from chemda.models.reacting import Cells, LinearOzone, Photochemistry, Reacting
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.model import Transport
from chemda.notes import Notes

_LINOZ_BOTTOM = 23_700.0  # Pa: the tables' lowest level
_EPOCH = np.datetime64("1970-01-01")


@dataclass(frozen=True, eq=False)
class CaseChemistry:
    reactions: Photochemistry | LinearOzone
    species: tuple[str, ...]
    estimates: list[Estimate]  # of named values in the rates

    def added_to(self, transport: Transport, atmosphere: Atmosphere, species: dict[str, Species]) -> Reacting:
        faces = atmosphere.layers.face_pressure(atmosphere.surface_pressure).swapaxes(0, 1)
        records = Cells(atmosphere.temperature, (faces[:, 1:] + faces[:, :-1]) / 2, -np.diff(faces, axis=1))
        scales = tuple((name, species[name].per_mass_fraction(Amount.of("mol mol-1"))) for name in self.species)
        return Reacting(transport, self.reactions, records, scales)


def with_chemistry(
    case: TransportCase, atmosphere: Atmosphere, window: Window, notes: Notes
) -> tuple[TransportCase, CaseChemistry | None]:
    """Make the chemistry, and give the case a table for each species of its mechanism."""
    if (table := case.chemistry) is None:
        return case, None
    with located("chemistry"):
        if table.mechanism == "linoz":
            ozone = case.species.get("O3", SpeciesTable())
            if not (ozone.background or (ozone.initial and atmosphere.grid.periodic)):
                raise InputError("linearised ozone needs species.O3.background, for the start and the inflow")
            chemistry = CaseChemistry(_linear_ozone(table, atmosphere, window, notes), ("O3",), [])
        else:
            chemistry = _kinetics(table, atmosphere, window, notes)
    scheme = chemistry.reactions.scheme if isinstance(chemistry.reactions, Photochemistry) else None
    spelling = {name.upper(): name for name in chemistry.species}
    for name in case.species:
        if scheme and name.upper() in map(str.upper, scheme.fixed):
            raise InputError(f"species.{name}: the mechanism holds it fixed; give it under [chemistry.values]")
        if spelling.get(name.upper(), name) != name:
            raise InputError(f"species.{name}: the mechanism spells it '{spelling[name.upper()]}'")
        if name not in chemistry.species:
            notes.assume(f"{name} is not in the mechanism, so it is carried without reacting.")
    emitted = {name for source in case.sources.values() for name in source.split or [source.species]}
    staying = set(scheme.short_lived if scheme else ()) - emitted
    tables = dict.fromkeys(chemistry.species, SpeciesTable()) | case.species
    for name in staying:
        if not tables[name].given("transported") and not tables[name].needing_transport:
            tables[name] = tables[name].model_copy(update={"transported": False})
    if empty := [name for name in chemistry.species if not tables[name].given("background", "initial")]:
        notes.assume(f"The air was taken to start, and to flow in, without any {', '.join(empty)}.")
    return case.model_copy(update={"species": tables}), chemistry


def _kinetics(table: ChemistryTable, atmosphere: Atmosphere, window: Window, notes: Notes) -> CaseChemistry:
    # The real sun is always given, and a built-in day could not be sent to a worker.
    original = replace(read_scheme(table.mechanism, notes), daylight=sunlight.idealised_day)
    scheme = defined(original, table, notes)
    lat, lon = atmosphere.grid.centres
    kinetics = Photochemistry(lat, lon, scheme, Solver(table.rtol, table.atol), _since_1970(window.start))
    given = kinetics.conditions(Cells(1.0, 1.0, 1.0))
    needs = scheme.needs(given)
    needs.refuse_unknown("under [chemistry.functions] and [chemistry.values]")

    estimates = []
    for name, value in table.values.items():
        with located(f"values.{name}"):
            if value_name(name) in given:
                raise InputError("the model gives this in every cell; remove it")
            if value_name(name) not in needs.used:
                raise InputError(f"no rate uses this. {suggest(name, sorted(needs.used))}")
            if isinstance(value, ParameterTable) and value.uncertainty:
                estimates.append(scalar_estimate(name, value.scalar("1"), "1", value.uncertainty, proportional=False))
    fixed = {value_name(name) for name in scheme.fixed if name.upper() not in SHARES_OF_AIR}
    _note_fixed(scheme, original, fixed & needs.used, notes)
    if needs.used & {"SUN", "COSZEN"}:
        notes.assume("Photolysis was taken to be that under a clear sky.")
    return CaseChemistry(kinetics, scheme.species, estimates)


def _note_fixed(scheme: Scheme, original: Scheme, names: set[str], notes: Notes) -> None:
    if kept := sorted(name for name in names if scheme.definitions.values[name] is original.definitions.values[name]):
        notes.warn(
            f"The fixed species {', '.join(kept)} have the mechanism's concentrations at every height. To let one "
            f'follow the air, give it under [chemistry.values], as in {kept[0]} = "1e-6 * AIR_DENSITY".'
        )


def _since_1970(time: np.datetime64) -> float:
    return float((time - _EPOCH) / np.timedelta64(1, "s"))


def _linear_ozone(table: ChemistryTable, atmosphere: Atmosphere, window: Window, notes: Notes) -> LinearOzone:
    """Take the coefficients of the window's middle, at each cell's mean pressure."""
    pressure = atmosphere.layers.centre_pressure(atmosphere.mean(atmosphere.surface_pressure))
    if pressure.min() >= _LINOZ_BOTTOM:
        raise InputError(
            f"linearised ozone acts above {_LINOZ_BOTTOM / 100:g} hPa, where no layer has its middle; "
            "raise model.top or model.layers"
        )
    lat, middle = atmosphere.grid.centres[0], window.start + (window.end - window.start) / 2
    if table.table:
        coefficients = read_linoz(table.table, notes)
    else:
        notes.warn(ROUGH_OZONE)
        bands = np.arange(np.floor(lat.min() / 10), np.floor(lat.max() / 10) + 2).clip(-9, 9) * 10
        levels = np.geomspace(_LINOZ_BOTTOM, pressure.min(), int(8 * np.log10(_LINOZ_BOTTOM / pressure.min())) + 2)
        derived = default_coefficients(_since_1970(middle), np.unique(bands)[:, None], levels)
        coefficients = linoz.LinozTable(
            np.unique(bands), levels, jax.tree.map(lambda one: np.stack([one] * 12), derived)
        )
    found, aloft = coefficients.at(month_of(middle), lat, pressure), pressure < _LINOZ_BOTTOM
    rates = ("production", "by_ozone", "by_temperature", "by_column")
    return LinearOzone(found._replace(**{name: getattr(found, name) * aloft for name in rates}))
