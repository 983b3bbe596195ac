"""The transport model as the setting of cycled analyses."""

from typing import Any

import jax
import numpy as np

from chemda import scratch
from chemda.arrays import Floats
from chemda.case.analysis.setting import Fields, Setting
from chemda.case.kinds.transport.assembly import assemble
from chemda.case.kinds.transport.segments import records_between
from chemda.case.limits import require_at_most
from chemda.case.schema import TransportCase
from chemda.constants import HOUR
from chemda.errors import InputError, located
from chemda.grids.weights import bracket, midpoints
from chemda.io.cropping import Window
from chemda.models.transport.atmosphere import Atmosphere
from chemda.notes import Notes

_USUAL_WINDOW = 6 * HOUR


def setting_of(case: TransportCase, notes: Notes) -> tuple[Setting, Atmosphere]:
    method, duration = case.method, Window(case.start, case.end).duration
    length = method.window or (duration if method.kind == "4dvar" else min(duration, _USUAL_WINDOW))
    if not (cycles := round(duration / length)) or abs(duration / length - cycles) > 1e-9:
        raise InputError(
            f"method.window: the run's {duration / HOUR:g} h are no whole number of windows of {length / HOUR:g} h; "
            "change the window or the end"
        )
    with located("method.window"):
        require_at_most(cycles, "cycles", "lengthen it, or shorten the run")
    parts = assemble(case, notes, length / 2 if method.kind in ("3dvar", "fgat") else length)
    atmosphere, simulation, steps = parts.atmosphere, parts.simulation, parts.simulation.steps // cycles
    for estimate in simulation.layout.estimates:
        if estimate.block and estimate.name in [f"{name}_initial" for name in parts.species]:
            raise InputError(
                f"species.{estimate.name.removesuffix('_initial')}.initial: in cycled analyses it cannot have an "
                "uncertainty; give the species itself one"
            )
    if method.kind in ("3dvar", "fgat"):
        acting = [*(source.estimate for source in simulation.layout.sources), *simulation.layout.species_parameters]
        if estimated := [estimate.name for estimate in acting if estimate.block]:
            raise InputError(
                f"method.kind: {method.kind} does not run the model in its cost, so it cannot estimate "
                f"'{estimated[0]}'. "
                'Use "4dvar", "letkf" or "ienks", or remove that uncertainty.'
            )
    whole = jax.device_put(parts.model_of(slice(None))) if parts.fits(0, case.model.memory) else None
    records = records_between(atmosphere.times, np.arange(cycles + 1) * length)
    start_of = jax.jit(simulation.start)

    def model_of(index: int) -> Any:
        return whole or parts.model_of(records[index])

    def initial(unknowns: Floats) -> Fields:
        start = start_of(parts.arrays._replace(model=model_of(0)), unknowns)
        return {name: np.asarray(field) for name, field in start[0].items()}

    def face_pressure(seconds: float) -> Floats:
        (around,), (weights,) = bracket(atmosphere.times, np.array([seconds]))
        ground = [scratch.piece(atmosphere.surface_pressure, int(record)) for record in around]
        return atmosphere.layers.face_pressure(np.tensordot(weights, ground, 1))

    heights = np.average(
        atmosphere.mean(atmosphere.face_heights).reshape(len(atmosphere.layers) + 1, -1),
        1,
        atmosphere.grid.area.ravel(),
    )
    setting = Setting(
        grid=atmosphere.grid,
        window=parts.window,
        cycles=cycles,
        steps=steps,
        species=parts.species,
        instruments=parts.instruments,
        simulation=simulation,
        arrays=parts.arrays,
        model_of=model_of,
        initial=initial,
        face_pressure=face_pressure,
        terrain=atmosphere.mean(atmosphere.surface_altitude),
        heights=midpoints(heights),
        linear=not parts.curved,
        description=parts.description,
        layers=atmosphere.layers,
        working=parts.working + (method.kind == "4dvar") * parts.derivative(steps, whole is not None),
    )
    return setting, atmosphere
