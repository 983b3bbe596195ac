"""One parcel of air through time."""

import itertools
import math
from collections.abc import Iterator

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.chemistry.scheme import Conditions, Scheme, concentration_name
from chemda.chemistry.solver import Solver
from chemda.errors import InputError, RunError

DEGREE = 4
_PIECE = 600.0  # s. Pieces end on the clock's multiples of this, and so at the kinks of the idealised days.
_SHORT_PIECE = 30.0  # where rate constants hold concentrations, or the real sun rises when it will


def run_box(scheme: Scheme, conditions: Conditions, times: Floats, solver: Solver) -> Iterator[Floats]:
    """Yield the concentrations at each later time, from the initial values at the first. Times count from midnight."""
    needs = scheme.needs(conditions)
    needs.refuse_unknown()
    state = np.asarray(scheme.start(conditions))
    for name, value in zip(scheme.species, state, strict=True):
        if not 0 <= value < math.inf:
            raise InputError(f"{scheme.initial[name][0]}: {name} starts at {value:g}; give a value of zero or more")
    short = needs.used & set(map(concentration_name, scheme.species)) or any(map(callable, conditions.values()))
    piece = _SHORT_PIECE if short else _PIECE
    advance = jax.jit(lambda state, time, duration: scheme.advance(state, conditions, time, duration, solver))
    for start, end in itertools.pairwise(times):
        inside = piece * np.arange(math.floor(start / piece) + 1, math.ceil(end / piece))
        for time, later in itertools.pairwise([start, *inside, end]):
            before, state = state, np.asarray(advance(state, time, later - time))
            if not np.isfinite(state).all():
                constants = scheme.constants(before, conditions, time + solver.nodes * (later - time))
                for place, constant in zip(scheme.places, constants, strict=True):
                    if not np.isfinite(constant).all():
                        raise InputError(f"{place}: this rate is not a finite number at {time:g} s")
                raise RunError(
                    f"the chemistry could not be followed from {time:g} s to {later:g} s. "
                    "Look for a species that grows without bound or goes negative, or loosen --rtol and --atol."
                )
        yield state
