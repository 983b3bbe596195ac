"""The transport model as one function of its unknowns, through the whole run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import jax
import numpy as np
import xarray as xr

from chemda import scratch
from chemda.arrays import Booleans, Floats, Integers
from chemda.assimilation import (
    Ending,
    InverseProblem,
    ObservationSet,
    Stage,
    State,
    StateVariables,
    WindowAnalysis,
    WindowRecord,
    with_corrections,
)
from chemda.case.gridded.output import FieldOutput, ground_of
from chemda.case.kinds.transport.assembly import Assembly, assemble
from chemda.case.kinds.transport.breakdown import Watch
from chemda.case.kinds.transport.gradients import Gradient, Gradients
from chemda.case.kinds.transport.receptors import require_receptors
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.kinds.transport.segments import segments_of
from chemda.case.kinds.transport.sensitivities import add_sensitivities
from chemda.case.kinds.transport.stages import Arrays, Segments
from chemda.case.memory import SEGMENT_SHARE
from chemda.case.observations.boxes import CELL_COLUMNS
from chemda.constants import HOUR
from chemda.linalg.kernels import CORES, threads_for
from chemda.methods.checkpointing import Segment, SegmentedForward
from chemda.methods.forward import Forward, FunctionForward
from chemda.methods.resuming import RestartState, prefixed
from chemda.methods.wrappers import Watched
from chemda.notes import Notes
from chemda.tables import Json

_MOST_SNAPSHOTS = 48
_MOST_IN_FLIGHT = round(1 / SEGMENT_SHARE)


@dataclass(eq=False, kw_only=True)
class TransportInversion(InverseProblem):
    """A case that names its window also shows the whole fields, as cycled analyses do."""

    case: TransportCase
    parts: Assembly
    arrays: Arrays
    segments: Segments
    watch: Watch | None
    kept: Integers  # the rows of `parts.layout` that are left
    notes: Notes

    def without(self, rows: Booleans, reason: str) -> Self:
        return replace(super().without(rows, reason), kept=self.kept[~rows])

    def require_diagnosable(self) -> None:
        require_receptors(self, self.case.diagnostics.sensitivities)

    def diagnose(self, dataset: xr.Dataset, stages: Mapping[str, Stage]) -> Json:
        gradients = Gradients(self.parts, self.arrays, self.segments, threads_for(self.description["cells"]))

        def gradient_of(unknowns: Floats, weights: Floats, meteorology: bool) -> Gradient:
            whole = np.zeros(len(self.parts.layout.observed))
            whole[self.kept] = weights
            return gradients(unknowns, whole, meteorology)

        found = add_sensitivities(dataset, self.case, self, gradient_of, stages, self.notes)
        return {"sensitivities": found} if found else {}

    def exported(self, group: ObservationSet) -> tuple[Json, dict[str, Floats]]:
        grid, instrument = self.parts.atmosphere.grid, self.parts.instruments.get(group.name)
        lat, lon = ([float(one.min()), float(one.max())] for one in grid.geographic(*grid.edges))
        period = {"start": f"{self.case.start}Z", "end": f"{self.case.end}Z"}
        keys = {**period, "model": {"domain": {"lat": lat, "lon": lon}}}
        if not instrument or not instrument.locate:
            return keys, {}
        position = instrument.locate(group.data)
        columns = zip((*CELL_COLUMNS, "height"), (*position.cells, position.layer, position.height), strict=True)
        return keys, {name: values for name, values in columns if values is not None}

    @cached_property
    def _output(self) -> FieldOutput:
        assert self.times is not None
        geometry = self.parts.geometry
        return FieldOutput(
            geometry, StateVariables(layers={}, columns=geometry.columns, heights=geometry.heights), self.times
        )

    def record(self, index: int, analysis: WindowAnalysis, carried: RestartState) -> WindowRecord:
        if self.times is None:
            return super().record(index, analysis, carried)
        simulation, prior = self.parts.simulation, self.layout.prior
        best = prior.of_gaussian(carried["gaussian"].copy())

        def first(unknowns: Floats) -> State:
            return jax.device_get(simulation.first(self.arrays, self.segments, unknowns)[0])

        def last(unknowns: Floats) -> State:
            ((state, _),) = simulation.snapshots(self.arrays, self.segments, unknowns, np.array([simulation.steps]))
            return jax.device_get(state)

        roles = {"analysis": best, "free": prior.median} | ({"truth": carried["truth"]} if "truth" in carried else {})
        states = prefixed(**{role: last(unknowns) for role, unknowns in roles.items()})
        record = self._output.record(index, replace(analysis, prior=first(prior.median), posterior=first(best)), states)
        return record._replace(carried=states)

    def describe(self, ending: Ending) -> tuple[xr.Dataset, Json]:
        dataset, summary = (xr.Dataset(), {}) if self.times is None else self._output.describe(ending)
        return dataset.merge(self.fields(ending.unknowns), compat="override", join="exact"), summary

    def fields(self, unknowns: Floats) -> xr.Dataset:
        """Show each species at the ground and as a column, about every hour."""
        parts, grid, steps = self.parts, self.parts.atmosphere.grid, self.parts.simulation.steps
        every = round(HOUR * np.ceil(parts.window.duration / HOUR / _MOST_SNAPSHOTS) / parts.step)
        levels = np.append(np.arange(0, steps, max(every, 1))[1:], steps)
        coordinates = {"snapshot": parts.window.times(levels * parts.step), **grid.coordinates}
        dataset = xr.Dataset(ground_of(grid, parts.atmosphere.mean(parts.atmosphere.surface_altitude)), coordinates)
        snapshots = [views for _, views in parts.simulation.snapshots(self.arrays, self.segments, unknowns, levels)]
        if self.watch:
            self.watch.require_finite(unknowns, snapshots)
        for name in snapshots[0]:
            in_moles = name in parts.species and parts.species[name].unit == "mol"
            amount, unit = ("amount", "mol") if in_moles else ("mass", "kg")
            views = np.array([snapshot[name] for snapshot in snapshots])
            for key, values, what, units in (
                ("surface", views[:, 0], f"{amount} mixing ratio in the lowest layer", f"{unit} kg-1"),
                ("column", views[:, 1] / grid.area, f"{amount} under the model top", f"{unit} m-2"),
            ):
                attributes = {"long_name": f"best-fit {name} {what}", "units": units}
                dataset[f"{name}_{key}"] = ("snapshot", *grid.dimensions), values, attributes
        return dataset


def inverse_problem(case: TransportCase, notes: Notes) -> TransportInversion:
    """Make the model. A run that does not fit in memory goes one segment at a time."""
    parts = assemble(case, notes)
    simulation, steps = parts.simulation, parts.simulation.steps
    if parts.fits(steps, case.model.memory):
        model, shelf = jax.device_put(parts.model_of(slice(None))), None
    else:
        most_steps = int(SEGMENT_SHARE * case.model.memory / (8 * parts.trajectory))
        model, shelf = None, scratch.Shelf(segments_of(parts.model_of, parts.atmosphere, steps, parts.step, most_steps))
    segments: Segments = shelf or [Segment(steps, 0, model)]
    working = parts.derivative(segments[0].steps, not shelf) * (_MOST_IN_FLIGHT if shelf else 1)

    operators = jax.device_put({name: one.operator for name, one in parts.instruments.items() if one.operator})
    arrays, watch = parts.arrays._replace(model=model, operators=operators), None
    linear = not parts.curved and all(one.linear for one in parts.instruments.values())
    threads = threads_for(parts.description["cells"])
    forward: Forward = (
        SegmentedForward(simulation, arrays, shelf, linear, threads)
        if shelf
        else FunctionForward(simulation, arrays, linear, threads)
    )
    if parts.reacting:
        watch = Watch(partial(simulation.first, arrays, segments), segments, parts.atmosphere.grid, parts.window)
        forward = Watched(forward, watch.require_finite)
    return TransportInversion(
        layout=parts.layout,
        description=parts.description | {"segments": len(segments)},
        method=case.method.method(inversion=True),
        times=parts.window.times(np.zeros(1)) if case.method.window else None,
        working=working + min(CORES, _MOST_IN_FLIGHT) * parts.working,
        forward=with_corrections(forward, parts.layout),
        case=case,
        parts=parts,
        arrays=arrays,
        segments=segments,
        watch=watch,
        kept=np.arange(len(parts.layout.observed)),
        notes=notes,
    )
