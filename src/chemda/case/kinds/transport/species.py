"""The properties of each species, fixed or estimated."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.case.estimates import scalar_estimate
from chemda.case.gridded.species import Property, Species, mass_fraction
from chemda.case.kinds.transport.nodes import Nodes, on_layers
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.schema import ParameterTable, SpeciesTable
from chemda.constants import MOLAR_MASSES
from chemda.errors import InputError, located, suggest
from chemda.grids.grid import Grid
from chemda.grids.weights import bilinear, chord
from chemda.io import hybrid, netcdf
from chemda.io.cropping import Box, Piece, Window, gather, level_pressure, times_of
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.deposition import Depositing, Gas, Particle
from chemda.models.transport.model import hydrophobic
from chemda.models.transport.turbulence import ROUGHNESS_LENGTH

_RATES = {  # the units of each, and those in SI units
    "lifetime": ("h", 3600.0),
    "hydrophilic_lifetime": ("h", 3600.0),
    "deposition_velocity": ("cm s-1", 0.01),
}
_WATER_DIFFUSIVITY, _WATER_MOLAR_MASS = 2.5e-5, 0.018015  # m2 s-1 in air, and kg mol-1


def species_of(
    case: TransportCase, atmosphere: Atmosphere, window: Window, reacting: tuple[str, ...] = ()
) -> dict[str, Species]:
    """Make the species. Without a [species] table, those of the sources are carried as inert tracers."""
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
        molar_mass, ageing = _molar_mass(name, table), table.ageing if table.ageing.on else None
        unit = "mol" if name in reacting and not molar_mass else "kg"
        found[name] = species = Species(name, molar_mass, {}, ageing, table.transported, unit)
        if name in reacting and ageing:
            raise InputError(f"species.{name}.ageing: a species of the mechanism ages by its reactions; remove it")
        if name not in reacting and not table.transported:
            raise InputError(f"species.{name}.transported: only a species of the [chemistry] may stay; remove it")
        if species.ageing and hydrophobic(name) in tables:
            raise InputError(f"species.{hydrophobic(name)}: a form of {name} has this name; rename the species")
        if table.deposition:
            with located(f"species.{name}.deposition"):
                scale = scalar_estimate(f"{name}_deposition", 1.0, "1", table.deposition.uncertainty, False)
            species.properties["deposition_velocity"] = Property(scale, 1.0)
        for key in table.given(*_RATES, "background", "initial"):
            with located(f"species.{name}.{key}"):
                species.properties[key] = _property(species, key, getattr(table, key), atmosphere, window)
    return found


def _molar_mass(name: str, table: SpeciesTable) -> float | None:
    return table.molar_mass or MOLAR_MASSES.get(name.upper())


def depositing_of(case: TransportCase) -> dict[str, Depositing]:
    """List what deposits by resistances. A gas's diffusivity is by default water's, scaled by Graham's law."""
    found: dict[str, Depositing] = {}
    for name, species in case.species.items():
        if not (table := species.deposition):
            continue
        roughness, molar_mass = table.roughness_length or ROUGHNESS_LENGTH, _molar_mass(name, species)
        if table.diameter and table.density:
            found[name] = Particle(table.diameter, table.density, roughness)
        elif scaled := table.diffusivity or (
            molar_mass and _WATER_DIFFUSIVITY * (_WATER_MOLAR_MASS / molar_mass) ** 0.5
        ):
            found[name] = Gas(table.surface_resistance or 0.0, scaled, roughness)
        else:
            raise InputError(f"species.{name}.deposition: give the gas's diffusivity, or the species' molar_mass")
    return found


def _property(species: Species, key: str, table: ParameterTable, atmosphere: Atmosphere, window: Window) -> Property:
    name, (rate_units, rate_scale) = f"{species.name}_{key}", _RATES.get(key, (None, None))
    if table.file and not rate_units:
        span = window if key == "background" else Window(window.start, window.start)
        pattern = _pattern(species, table, atmosphere, window, span)
        return Property(scalar_estimate(name, 1.0, "1", table.uncertainty), 1.0, pattern)
    units = rate_units or table.units or "ppb"
    value = table.scalar(units)
    if value < 0 or (value == 0 and key.endswith("lifetime")):
        raise InputError("it must be above zero")
    scale = rate_scale or mass_fraction(species, units)
    return Property(scalar_estimate(name, value, units, table.uncertainty, proportional=not rate_units), scale)


def _pattern(species: Species, table: ParameterTable, atmosphere: Atmosphere, window: Window, span: Window) -> Floats:
    """Read a field on pressure or hybrid levels, in kg kg-1. Outside cells copy their neighbours."""
    assert table.file and table.variable
    (lat, lon), pieces = atmosphere.grid.centres, []
    west, east = atmosphere.grid.edges[1][[0, -1]] if atmosphere.grid.periodic else (lon.min(), lon.max())
    box = Box((lat.min(), lat.max()), (west, east))
    with ExitStack() as files:
        for path in table.file:
            dataset = files.enter_context(netcdf.open_dataset(path))
            with located(path):
                if span != window and netcdf.variable_of(dataset, table.variable).dims == ("layer", "y", "x"):
                    return _earlier_result(species, table, dataset, atmosphere)
                piece = Piece.of(path, dataset, table.variable)
                variable = piece.variable
                units = netcdf.units_of(variable, table.units)
                netcdf.require_axes(variable, ("pressure", "lat", "lon"), ("time", "pressure", "lat", "lon"))
                pieces.append(replace(piece, variable=variable.assign_attrs(units=units)))
        units = pieces[0].variable.attrs["units"]
        scale = mass_fraction(species, units)

        def layered(part: Atmosphere) -> Floats:
            times = window.times(part.times) if span == window else np.array([window.start])
            own = Window(max(times[0], span.start), min(times[-1], span.end))
            field = gather(pieces, units, own, box)
            values = _at_centres(field, times, part.grid)
            ground = part.surface_pressure[: len(times)]  # hybrid levels follow the model's own
            values = on_layers(values, level_pressure(field, ground), ground, part.layers, {})
            return _padded(values * scale)

        if timed := [piece for piece in pieces if "time" in piece.variable.dims]:
            times_of(timed, span)  # so that a refusal names the whole window
        return atmosphere.series(layered) if span == window else layered(atmosphere.part(slice(2)))


def _earlier_result(species: Species, table: ParameterTable, dataset: xr.Dataset, atmosphere: Atmosphere) -> Floats:
    """Return the field of an analysis on a projected grid, which must be the model's own."""
    variable, grid = dataset[table.variable], atmosphere.grid
    levels = hybrid.levels_of(dataset, str(variable.name))
    alike = variable.shape[1:] == grid.shape and {"lat", "lon"} <= set(variable.coords)
    if not (levels and alike and chord(variable["lat"].values, variable["lon"].values, *grid.centres).max() < 1):
        raise InputError(
            f"'{variable.name}' is on a projected grid that is not this case's; use the same meteorology, domain and "
            "resolution, or a field on latitudes and longitudes"
        )
    ground = atmosphere.part(slice(2)).surface_pressure[:1]
    values = on_layers(variable.values[None], levels.centre_pressure(ground[0])[None], ground, atmosphere.layers, {})
    return _padded(values * mass_fraction(species, netcdf.units_of(variable, table.units)))


def _padded(values: Floats) -> Floats:
    return np.pad(values, ((0, 0), (0, 1), (1, 1), (1, 1)), mode="edge")


def _at_centres(field: xr.DataArray, times: Times, grid: Grid) -> Floats:
    """Interpolate a field bilinearly to the cells' centres, (time, level, row, column)."""
    lat, lon = grid.centres
    if lon.ndim == 1:
        return Nodes(times, lat.ravel(), lon, grid.periodic).take(field)
    nodes = Nodes(times, field["lat"].values, field["lon"].values)
    return bilinear(nodes.take(field), nodes.y, nodes.x, lat, lon)
