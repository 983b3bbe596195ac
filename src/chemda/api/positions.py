"""Localisation needs to know where the user's state and observations lie."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chemda.api.arguments import numbers
from chemda.arrays import Floats
from chemda.errors import InputError, suggest
from chemda.methods.cycling.layout import StateLayout
from chemda.methods.cycling.localisation import Positions


@dataclass(frozen=True, eq=False)
class Localisation:
    """This localises analyses with a Gaspari-Cohn taper, which is 0.64 at `radius`.

    `state` and `observed` are positions, shaped like the prior and like one time's observations, with a last
    axis for several coordinates. `period` is the length of any coordinate that wraps round.
    """

    radius: float
    state: ArrayLike | Mapping[str, ArrayLike]
    observed: ArrayLike
    period: ArrayLike = np.inf


def places_of(localisation: Localisation, layout: StateLayout, shape: tuple[int, ...]) -> Positions:
    def rows(positions: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
        array = numbers(positions, name)
        if array.shape[: len(shape)] != shape or array.ndim > len(shape) + 1:
            raise InputError(f"{name} is shaped {array.shape}; give {shape}, with any coordinates along a last axis")
        return array.reshape(int(np.prod(shape)), -1)

    observations, given = rows(localisation.observed, "observed", shape), localisation.state
    if not isinstance(given, Mapping):
        given = {one.name: given for one in layout.variables if not one.parameter}
    for name in set(given) - set(layout.parts):
        raise InputError(f"state: there is no '{name}'. {suggest(name, layout.parts)}")
    state = np.full((layout.size, observations.shape[1]), np.nan)
    for one in (one for one in layout.variables if one.name in given):
        positions = rows(given[one.name], f"state['{one.name}']", one.shape)
        if positions.shape[1] != state.shape[1]:
            raise InputError(
                f"the observations have {state.shape[1]} coordinates, and '{one.name}' {positions.shape[1]}"
            )
        state[layout.parts[one.name]] = positions
    periods = np.ravel(np.asarray(localisation.period, float))
    if not given or len(periods) not in (1, state.shape[1]) or not (periods > 0).all():
        raise InputError("give positions for some of the state, and one period above zero or one for each coordinate")
    return Positions(state, observations, periods)
