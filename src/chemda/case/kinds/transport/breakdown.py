"""Saying where and when the chemistry failed."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.case.kinds.transport.stages import Segments
from chemda.errors import BreakdownError
from chemda.grids.grid import Grid
from chemda.io.cropping import Window
from chemda.models.interface import State
from chemda.models.reacting import Reacting
from chemda.models.transport.model import Parameters


@jax.jit
def _step(model: Reacting, state: State, parameters: Parameters, time: Array) -> State:
    return model.step(state, parameters, time)


@dataclass(frozen=True, eq=False)
class Watch:
    """A run carries no record of failures, so one that has failed is repeated step by step."""

    start: Callable[[Floats], tuple[State, Parameters]]  # from the unknowns
    segments: Segments
    grid: Grid
    window: Window

    def require_finite(self, unknowns: Floats, results: object) -> None:
        if all(np.isfinite(values).all() for values in jax.tree.leaves(results)):
            return
        state, parameters = self.start(unknowns)
        for segment in self.segments:
            model = jax.device_put(segment.data)
            for time in (int(segment.first) + np.arange(segment.steps)) * model.time_step:
                state = _step(model, state, parameters, time)
                failed = np.any([~np.isfinite(state[name]) for name, _ in model.species], axis=0)[:-1, 1:-1, 1:-1]
                if failed.any():
                    raise BreakdownError(self._message(np.argwhere(failed), time))

    def _message(self, cells: Integers, time: float) -> str:
        layer, row, column = cells[0]
        lat, lon = (np.broadcast_to(values, self.grid.shape)[row, column] for values in self.grid.centres)
        moment = self.window.times(np.array([time]))[0].astype("datetime64[s]")
        others = f", and in {len(cells) - 1:,} other cells" * (len(cells) > 1)
        return (
            f"the chemistry failed in the step from {moment}Z, at lon {lon:.6g}, lat {lat:.6g} in layer {layer + 1} "
            f"from the ground{others}. Check the emissions there, and that every rate is finite and not negative."
        )
