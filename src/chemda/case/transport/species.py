"""The properties of each species, fixed or estimated."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from chemda.arrays import Floats
from chemda.case.estimates import Estimate, scalar_estimate
from chemda.case.schema import Parameter, TransportCase
from chemda.case.schema import Species as SpeciesTable
from chemda.case.transport.weather import Nodes, on_layers
from chemda.constants import AIR_MOLAR_MASS, MOLAR_MASSES
from chemda.errors import InputError, located, suggest
from chemda.io import netcdf
from chemda.io.cropping import Box, Piece, Window, gather
from chemda.io.units import Amount
from chemda.models.transport.atmosphere import Atmosphere


@dataclass(frozen=True, eq=False)
class Property:
    """In the model's units, the property is the estimate × `scale` × any `pattern`."""

    estimate: Estimate
    scale: float
    pattern: Floats | None = None  # (time, layer + 1, lat + 2, lon + 2)


@dataclass(frozen=True, eq=False)
class Species:
    name: str
    molar_mass: float | None  # kg mol-1
    properties: dict[str, Property]  # by their keys in the case

    def known_molar_mass(self) -> float:
        if self.molar_mass is None:
            raise InputError(
                f'these units need the molar mass; set species.{self.name}.molar_mass, such as "46 g mol-1"'
            )
        return self.molar_mass

    def per_mass_fraction(self, amount: Amount) -> float:
        """The amount in 1 kg kg-1. For a concentration or a column, that is per kg of air."""
        air = AIR_MOLAR_MASS if amount.per == "mole" else 1.0
        return air / (self.known_molar_mass() if amount.moles else 1.0) / amount.scale


def species_of(case: TransportCase, atmosphere: Atmosphere, window: Window) -> dict[str, Species]:
    """Without a [species] table, those of the sources are carried as inert tracers."""
    tables = case.species or {source.species: SpeciesTable() for source in case.sources.values()}
    if not tables:
        raise InputError("there is nothing to carry; add a table such as [sources.stacks]")
    for group, users in (("sources", case.sources), ("observations", case.observations)):
        for name, user in users.items():
            if user.species not in tables:
                raise InputError(
                    f"{group}.{name}.species: '{user.species}' has no [species.{user.species}] table. "
                    f"{suggest(user.species, tables)}"
                )
    found = {}
    for name, table in tables.items():
        found[name] = species = Species(name, table.molar_mass or MOLAR_MASSES.get(name.upper()), {})
        for key in table.given("lifetime", "deposition_velocity", "background", "initial"):
            with located(f"species.{name}.{key}"):
                species.properties[key] = _property(species, key, getattr(table, key), atmosphere, window)
    return found


def _property(species: Species, key: str, table: Parameter, atmosphere: Atmosphere, window: Window) -> Property:
    name, rate_units = f"{species.name}_{key}", {"lifetime": "h", "deposition_velocity": "cm s-1"}.get(key)
    if table.file and not rate_units:
        span = window if key == "background" else Window(window.start, window.start)
        pattern = _pattern(species, table, atmosphere, window, span)
        return Property(scalar_estimate(name, 1.0, "1", table.uncertainty), 1.0, pattern)
    units = rate_units or table.units or "ppb"
    value = table.scalar(units)
    if value < 0 or (value == 0 and key == "lifetime"):
        raise InputError("it must be above zero")
    scale = {"lifetime": 3600.0, "deposition_velocity": 0.01}.get(key) or _mass_fraction(species, units)
    return Property(scalar_estimate(name, value, units, table.uncertainty, proportional=not rate_units), scale)


def _mass_fraction(species: Species, units: str) -> float:
    amount = Amount.of(units)
    if amount.per not in ("mole", "mass"):
        raise InputError(f"give a mixing ratio, such as 'ppb' or 'ug kg-1', not '{units}'")
    return 1 / species.per_mass_fraction(amount)


def _pattern(species: Species, table: Parameter, atmosphere: Atmosphere, window: Window, span: Window) -> Floats:
    """A field on pressure levels, such as a global model's, in kg kg-1. Outside cells copy their neighbours."""
    assert table.file and table.variable
    grid, pieces = atmosphere.grid, []
    with ExitStack() as files:
        for path in table.file:
            dataset = files.enter_context(netcdf.open_dataset(path))
            with located(path):
                variable = netcdf.with_standard_axes(netcdf.variable_of(dataset, table.variable))
                units = netcdf.units_of(variable, table.units)
                netcdf.require_axes(variable, ("pressure", "lat", "lon"), ("time", "pressure", "lat", "lon"))
                pieces.append(Piece(path, variable.assign_attrs(units=units)))
        units = pieces[0].variable.attrs["units"]
        field = gather(pieces, units, span, Box((grid.lat[0], grid.lat[-1]), (grid.lon[0], grid.lon[-1])))
    records = slice(None) if span == window else slice(1)
    times = window.times(atmosphere.times) if span == window else np.array([window.start])
    values = Nodes(times, grid.lat, grid.lon).take(field)
    layered = on_layers(values, field["pressure"].values, atmosphere.surface_pressure[records], atmosphere.layers, {})
    return np.pad(layered * _mass_fraction(species, units), ((0, 0), (0, 1), (1, 1), (1, 1)), mode="edge")
