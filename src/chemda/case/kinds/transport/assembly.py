"""The parts of a transport case, read and put on one grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from chemda import scratch
from chemda.arrays import Floats
from chemda.assimilation import Layout
from chemda.case.gridded.geometry import Geometry
from chemda.case.gridded.instrument import Instrument, Observer
from chemda.case.gridded.instruments import instruments_of
from chemda.case.gridded.places import Places
from chemda.case.gridded.species import Species
from chemda.case.kinds.transport.chemistry import with_chemistry
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.kinds.transport.sources import source_of
from chemda.case.kinds.transport.species import depositing_of, species_of
from chemda.case.kinds.transport.splitting import split
from chemda.case.kinds.transport.stages import Arrays, Simulation
from chemda.case.kinds.transport.weather import atmosphere_of
from chemda.case.limits import require_at_most
from chemda.errors import InputError, located
from chemda.grids.weights import bracket, midpoints
from chemda.io.cropping import Window
from chemda.models.monotone.advection import Monotone
from chemda.models.reacting import Reacting
from chemda.models.transport.airflow import airflow_of, count_steps, longest_step, stable_step_of
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.deposition import Depositing
from chemda.models.transport.model import Transport
from chemda.notes import Notes
from chemda.tables import Json

_FIELDS_HELD = 8  # per record, by the atmosphere and its mass fluxes
_RECORDS_IN_DERIVATIVE = 2  # the copy that it keeps, and what a run makes of that
_WORKING_FIELDS = 30  # per species, in a run that is under way


@dataclass(frozen=True, eq=False)
class Assembly:
    window: Window
    atmosphere: Atmosphere
    species: dict[str, Species]
    instruments: dict[str, Instrument]
    layout: Layout
    simulation: Simulation
    arrays: Arrays  # without a model or operators
    model_of: Callable[[slice], Transport | Reacting]  # for some of the atmosphere's records
    physics: tuple[float | None, bool, dict[str, Depositing]]  # the other arguments of `fluxes_of`
    edges: dict[str, Floats]  # of each source's periods
    reacting: bool
    curved: int  # the fields that an adjoint must hold at every step; none if the model is linear

    @property
    def step(self) -> float:
        return self.window.duration / self.simulation.steps

    @property
    def trajectory(self) -> int:
        """The values that an adjoint holds per step."""
        rows, columns = self.atmosphere.grid.shape
        return (self.curved * (len(self.atmosphere.layers) + 1) + 20) * (rows + 2) * (columns + 2)

    @property
    def working(self) -> int:
        """The values that one run holds, besides any trajectory."""
        return _WORKING_FIELDS * max(len(self.species), 1) * self.description["cells"]

    @property
    def records(self) -> int:
        """The values of the model for all the atmosphere's records."""
        atmosphere, (rows, columns) = self.atmosphere, self.atmosphere.grid.shape
        return _FIELDS_HELD * len(atmosphere.times) * (len(atmosphere.layers) + 1) * (rows + 2) * (columns + 2)

    def derivative(self, steps: int, whole: bool) -> float:
        """Count the values that a derivative over so many steps holds, with the records of a `whole` model."""
        return steps * self.trajectory + whole * _RECORDS_IN_DERIVATIVE * self.records

    def fits(self, steps: int, memory: float) -> bool:
        """Tell whether all records, and an adjoint's trajectory over so many steps, fit in so many bytes."""
        return not self.atmosphere.records_at_once and 8 * (steps * self.trajectory + self.records) <= memory

    @property
    def description(self) -> Json:
        grid, layers = self.atmosphere.grid, self.atmosphere.layers
        return {
            "kind": "transport",
            "text": f"transport on {grid.shape[1]} × {grid.shape[0]} columns ({grid}) and {len(layers)} layers up to "
            f"{layers.top_pressure / 100:g} hPa; {self.simulation.steps:,} steps of {self.step:.0f} s, "
            f"{self.window} UTC",
            "window": str(self.window),
            "domain": str(grid),
            "shape": [len(layers), *grid.shape],
            "top_hpa": layers.top_pressure / 100,
            "cells": len(layers) * grid.area.size,
            "steps": self.simulation.steps,
            "time_step": self.step,
        }

    @cached_property
    def geometry(self) -> Geometry:
        air, area = self.atmosphere, self.atmosphere.grid.area

        def face_pressure(seconds: float) -> Floats:
            (around,), (weights,) = bracket(air.times, np.array([seconds]))
            ground = [scratch.piece(air.surface_pressure, int(record)) for record in around]
            return air.layers.face_pressure(np.tensordot(weights, ground, 1))

        heights = np.average(air.mean(air.face_heights).reshape(-1, area.size), 1, area.ravel())
        terrain = air.mean(air.surface_altitude)
        return Geometry(air.grid, self.window, self.species, face_pressure, terrain, midpoints(heights), air.layers)


def assemble(case: TransportCase, notes: Notes, period: float | None = None) -> Assembly:
    """Read a case's files. The steps land on every multiple of `period` (s), which divides the window."""
    window = Window(case.start, case.end)
    atmosphere = atmosphere_of(case.model, window, notes)
    diffusivity = case.model.horizontal_diffusivity
    physics = case.model.vertical_diffusivity, case.model.mixing == "acm2", depositing_of(case)
    air = None if atmosphere.records_at_once else airflow_of(atmosphere, diffusivity, *physics)
    stable_step = air.stable_step if air else stable_step_of(atmosphere, diffusivity)
    if case.model.time_step and case.model.time_step > stable_step:
        raise InputError(f"model.time_step: these winds allow at most {int(stable_step)} s; shorten it or remove it")
    longest, period = case.model.time_step or min(stable_step, longest_step(atmosphere.grid)), period or window.duration
    steps = round(window.duration / period) * count_steps(period, longest)
    with located("model"):
        require_at_most(steps, "steps", "lengthen time_step, coarsen the grid or shorten the run")
    step = window.duration / steps
    case, chemistry = with_chemistry(case, atmosphere, window, notes)
    species = species_of(case, atmosphere, window, chemistry.species if chemistry else ())
    monotone = case.model.advection == "monotone" if case.model.advection else bool(chemistry)

    if (monotone or chemistry) and any(one.meteorology for one in case.diagnostics.sensitivities.values()):
        raise InputError(
            "diagnostics.sensitivities: chemistry and monotone advection have no derivative to the meteorology; "
            "remove meteorology = true"
        )

    sources, emitters, rates, sensitive = [], {}, {}, bool(case.diagnostics.sensitivities)
    for name, table in case.sources.items():
        with located(f"sources.{name}"):
            source, emitters[name], rates[name] = source_of(
                name, table, species[table.species], atmosphere, window, step, notes, hourly=sensitive
            )
            sources.append(source)
    edges = {name: np.asarray(emitter.edges) for name, emitter in emitters.items()}
    emitters, parts = split(case.sources, emitters, species, notes)
    instruments = instruments_of(case, species, Places(atmosphere, window, steps), notes)

    parameters = [item.estimate for one in species.values() for item in one.properties.values()]
    parameters += (rate_values := chemistry.estimates if chemistry else [])
    layout = Layout(sources, parameters, [group for one in instruments.values() for group in one.sets])
    boundary_patterns, initial_patterns = _patterns(species, atmosphere)

    def model_of(records: slice) -> Transport | Reacting:
        """Make the model for some records. All that it holds is cut to these, as a long run never has them all."""
        part = atmosphere.part(records)
        own = air if air and part is atmosphere else airflow_of(part, diffusivity, *physics)
        patterns: Json = {name: scratch.piece(pattern, records) for name, pattern in boundary_patterns.items()}
        model = (Monotone if monotone else Transport)(replace(own, stable_step=stable_step), emitters, patterns, step)
        return chemistry.added_to(model, part, species) if chemistry else model

    curved = sum(not estimate.block.proportional for estimate in layout.estimates if estimate.block)
    if monotone or chemistry:
        curved = len(species) + sum(bool(one.ageing) for one in species.values())
    fixed = {estimate.name: estimate.filled(np.zeros(1)).ravel() for estimate in layout.of_the_model}
    arrays = Arrays(None, {}, rates, fixed, {one.name: one.unknown for one in layout.of_the_model}, initial_patterns)
    light = {name: _without_patterns(one) for name, one in species.items()}
    return Assembly(
        window=window,
        atmosphere=atmosphere,
        species=species,
        instruments=instruments,
        layout=layout,
        simulation=Simulation(
            layout.columns, light, Observer.of(instruments, layout), steps, parts, [one.name for one in rate_values]
        ),
        arrays=jax.device_put(arrays),
        model_of=model_of,
        physics=physics,
        edges=edges,
        reacting=bool(chemistry),
        curved=curved,
    )


def _without_patterns(species: Species) -> Species:
    """Drop a species' patterns, which are in the arrays and must not travel to workers a second time."""
    return replace(species, properties={key: replace(item, pattern=None) for key, item in species.properties.items()})


def _patterns(species: dict[str, Species], atmosphere: Atmosphere) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the fields from files that shape each species' inflow, and its initial state."""
    boundary, initial = {}, {}
    for name, one in species.items():
        if (inflow := one.properties.get("background")) and inflow.pattern is not None:
            boundary[name] = inflow.pattern
        if (first := one.properties.get("initial", inflow)) and first.pattern is not None:
            share = -atmosphere.times[0] / (atmosphere.times[1] - atmosphere.times[0])
            initial[name] = (1 - share) * first.pattern[0] + share * first.pattern[:2][-1]
    return boundary, initial
