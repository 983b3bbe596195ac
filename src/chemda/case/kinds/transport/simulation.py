"""An inversion with the transport model: one run through the whole window."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from chemda import scratch
from chemda.arrays import Floats
from chemda.case.gridded.instrument import Instrument
from chemda.case.kinds.transport.assembly import assemble
from chemda.case.kinds.transport.background import checked
from chemda.case.kinds.transport.breakdown import Watch, Watched
from chemda.case.kinds.transport.gradients import Gradients
from chemda.case.kinds.transport.segments import segments_of
from chemda.case.memory import SEGMENT_SHARE
from chemda.case.observations.bias import biased
from chemda.case.schema import TransportCase
from chemda.case.setup import Setup
from chemda.constants import HOUR
from chemda.linalg.kernels import CORES, threads_for
from chemda.methods.checkpointing import Segment, SegmentedForward
from chemda.methods.forward import FunctionForward
from chemda.notes import Notes

_MOST_SNAPSHOTS = 48
_MOST_IN_FLIGHT = round(1 / SEGMENT_SHARE)


def set_up(case: TransportCase, notes: Notes) -> Setup:
    parts = assemble(case, notes)
    window, atmosphere, species, simulation = parts.window, parts.atmosphere, parts.species, parts.simulation
    steps, step, instruments = simulation.steps, parts.step, parts.instruments
    if parts.fits(steps, case.model.memory):
        model, shelf = jax.device_put(parts.model_of(slice(None))), None
    else:
        most_steps = int(SEGMENT_SHARE * case.model.memory / (8 * parts.trajectory))
        model, shelf = None, scratch.Shelf(segments_of(parts.model_of, atmosphere, steps, step, most_steps))
    segments: Any = shelf or [Segment(steps, 0, model)]
    working = parts.derivative(segments[0].steps, not shelf) * (_MOST_IN_FLIGHT if shelf else 1)
    working += min(CORES, _MOST_IN_FLIGHT) * parts.working

    arrays, grid = parts.arrays._replace(model=model), atmosphere.grid
    watch = Watch(partial(simulation.first, arrays, segments), segments, grid, window) if parts.reacting else None
    description, terrain = parts.description | {"segments": len(segments)}, atmosphere.mean(atmosphere.surface_altitude)

    def fields(unknowns: Floats) -> xr.Dataset:
        every = round(HOUR * np.ceil(window.duration / HOUR / _MOST_SNAPSHOTS) / step)
        levels = np.append(np.arange(0, steps, max(every, 1))[1:], steps)
        dataset = xr.Dataset(coords={"snapshot": window.times(levels * step), **grid.coordinates})
        dataset["surface_altitude"] = grid.dimensions, terrain, {"standard_name": "surface_altitude", "units": "m"}
        dataset["cell_area"] = grid.dimensions, grid.area, {"standard_name": "cell_area", "units": "m2"}
        snapshots = list(simulation.snapshots(arrays, segments, unknowns, levels))
        if watch:
            watch.require_finite(unknowns, snapshots)
        for name in snapshots[0]:
            amount, unit = ("amount", "mol") if name in species and species[name].unit == "mol" else ("mass", "kg")
            views = np.array([snapshot[name] for snapshot in snapshots])
            for key, values, what, units in (
                ("surface", views[:, 0], f"{amount} mixing ratio in the lowest layer", f"{unit} kg-1"),
                ("column", views[:, 1] / grid.area, f"{amount} under the model top", f"{unit} m-2"),
            ):
                attributes = {"long_name": f"best-fit {name} {what}", "units": units}
                dataset[f"{name}_{key}"] = ("snapshot", *grid.dimensions), values, attributes
        return dataset

    def observed_by(instruments: dict[str, Instrument]) -> Setup:
        own = replace(simulation.layout, sets=[group for one in instruments.values() for group in one.sets])
        operators = jax.device_put({name: one.operator for name, one in instruments.items() if one.operator})
        linear = not parts.curved and all(one.linear for one in instruments.values())
        given = replace(simulation, layout=own), arrays._replace(operators=operators)
        threads = threads_for(description["cells"])
        forward = (
            SegmentedForward(*given, shelf, linear, threads) if shelf else FunctionForward(*given, linear, threads)
        )
        gradients = Gradients(*given, segments, parts.model_of, atmosphere, parts.physics, parts.edges, threads)
        return Setup(
            own,
            biased(Watched(forward, watch) if watch else forward, own),
            description,
            fields,
            gradients if case.diagnostics.sensitivities else None,
            working,
        )

    if limits := {name: entry.background_check for name, entry in case.observations.items() if entry.background_check}:
        instruments = checked(instruments, limits, observed_by(instruments), case.method.seed)
    for instrument in instruments.values():
        instrument.sets[0].announce(notes)
    return observed_by(instruments)
