"""A state to start from, since the idealised atmosphere has no analyses of its own."""

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.constants import DAY
from chemda.models.coupled.climate import LONG_LIVED, Climate
from chemda.models.coupled.programs import Runner
from chemda.models.interface import State

_NOISE = 2.0  # K at each point, of which the truncation keeps about half
_CLIMATE_DAYS = 5


def zonal_start(runner: Runner, climate: Climate, ozone: Floats, generator: np.random.Generator) -> State:
    """Build balanced jets, with noise for weather to grow from. `ozone` is (layer, lat), in ppb."""
    core = climate.core
    temperature, streamfunction = climate.balanced_start()
    zonal = {"temperature": core.variation(temperature), "streamfunction": streamfunction, "O3": ozone}
    zonal |= {name: climate.long_lived(name)[0] for name in LONG_LIVED}
    fields = {name: np.repeat(values[:, :, None], len(core.lon), axis=2) for name, values in zonal.items()}
    noise = generator.normal(size=fields["temperature"].shape) * (core.pressure > 2e4)[:, None, None]
    return runner.change(fields | {"temperature": fields["temperature"] + _NOISE * noise})


def spun_up(runner: Runner, state: State, first: int, count: int) -> tuple[State, Floats]:
    """Return the state after so many steps, and the zonal mean of ozone over their last days."""
    day, means = max(round(DAY / runner.model.time_step), 1), []
    with progress.task("Spinning up", count // day + 1) as advance:
        for step, state in enumerate(runner.steps(state, first, count)):  # noqa: B020
            if (count - step) % day == 0:
                means.append(runner.fields(state)["O3"].mean(axis=-1, dtype=float))
                advance("")
    return state, np.mean(means[-_CLIMATE_DAYS:], axis=0)
