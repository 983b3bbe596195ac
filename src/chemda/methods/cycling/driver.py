"""The driver runs a method through its observations a block at a time, so that memory does not grow with them."""

import time
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.methods.cycling.system import CompiledMethod, CycleAnalysis, CycleWindow, Dynamics, Observed, Tally
from chemda.methods.resuming import RestartState, prefixed, under
from chemda.observations.instruments import CycledInstrument, Record
from chemda.trees import Tree

_MOST_CYCLES_IN_BLOCK = 256
_MOST_VALUES_IN_BLOCK = 2**18
_Fixed = tuple[CompiledMethod[Tree], Dynamics, CycledInstrument[Any], Array]  # and the random key


class AnalysedBlock(NamedTuple):
    ends: Integers  # (cycle,), the time at which each window ends
    analyses: CycleAnalysis  # each array has a first axis of cycles


def rows_for(lag: int) -> int:
    """Count the rows that hold a window's times, rounded up so that most lags share one compiled program."""
    return 32 * (lag // 32 + 1)


class Cycler(Generic[Tree]):
    """A cycler runs a method in compiled blocks of cycles.

    Give `assimilate` consecutive records, `block_length` times at once until the last, or until `failure` is set.
    """

    def __init__(
        self,
        method: CompiledMethod[Tree],
        dynamics: Dynamics,
        instrument: CycledInstrument[Any],
        ensemble: Floats,
        seed: int,
    ) -> None:
        self.method, self.dynamics, self.instrument = method, dynamics, instrument
        self.carried = method.begin(dynamics.bounded(jnp.asarray(ensemble, dtype=float)))
        self.time, self.compile_seconds = 0, 0.0
        self.failure: str | None = None
        self._cycles = int(np.clip(_MOST_VALUES_IN_BLOCK // dynamics.layout.size, 1, _MOST_CYCLES_IN_BLOCK))
        self.block_length = self._cycles * method.shift
        self._fixed = jax.device_put((method, dynamics, instrument, jax.random.key(seed)))
        self._past: list[np.ndarray] = []  # the leaves of the records that a window may reach back to

    @property
    def state(self) -> RestartState:
        """Return all that the next block depends on, apart from `time`."""
        leaves = {"carried": jax.tree.leaves(self.carried), "past": self._past}
        return prefixed(**{key: {str(index): leaf for index, leaf in enumerate(own)} for key, own in leaves.items()})

    def restore(self, time: int, state: RestartState) -> None:
        carried, past = (under(key, state) for key in ("carried", "past"))
        leaves = [jnp.asarray(carried[str(index)]) for index in range(len(carried))]
        self.time, self.carried = time, jax.tree.unflatten(jax.tree.structure(self.carried), leaves)
        self._past = [past[str(index)] for index in range(len(past))]

    def assimilate(self, records: Record) -> AnalysedBlock:
        leaves, structure = jax.tree.flatten(records)
        length, rows = len(leaves[0]), rows_for(self.method.lag)
        self._past = self._past or [np.zeros((rows, *array.shape[1:]), array.dtype) for array in leaves]

        def extended(past: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate([past, new, np.zeros((self.block_length - length, *new.shape[1:]), new.dtype)])

        held, first = jax.tree.unflatten(structure, map(extended, self._past, leaves)), self.time + 1 - rows
        self._past = [array[length : length + rows] for array in jax.tree.leaves(held)]
        if not self.compile_seconds:
            began = time.perf_counter()
            jax.block_until_ready(_cycles(self._fixed, self.carried, held, first, 0, 0, self._cycles))
            self.compile_seconds = time.perf_counter() - began
        stop, shift = self.time + length, self.method.shift
        done, self.carried, results = _cycles(self._fixed, self.carried, held, first, self.time, stop, self._cycles)
        ends = np.minimum(np.arange(self.time, stop, shift) + shift, stop)
        done, size = int(done), self.dynamics.layout.size
        self.time = int(ends[done - 1]) if done else self.time
        if done < len(ends):
            self.failure = self._diagnose(Observed(self.dynamics, self.instrument, held, first), int(ends[done]))
        results = np.asarray(results)[:done]
        moments = results[:, : 4 * size].reshape(done, 2, 2, size)
        return AnalysedBlock(ends[:done], CycleAnalysis(moments[:, 0], moments[:, 1], Tally(*results[:, 4 * size :].T)))

    def _diagnose(self, system: Observed, end: int) -> str:
        """Repeat the failed cycle's forecast a step at a time, to find the first value that is not finite."""
        (ensemble, *parts), start = jax.tree.leaves(self.carried), max(self.time - self.method.lag, 0)
        for now in () if parts else range(start, end + 1):  # offline coupling carries no whole ensemble
            ensemble = system.advance(ensemble, now - 1) if now > start else ensemble
            values = np.asarray(self.dynamics.physical(ensemble))
            faults = np.argwhere(~(np.isfinite(values) & np.isfinite(ensemble)))
            if len(faults):
                member, place = faults[0]
                name = self.dynamics.layout.marks("name")[place]
                return f"'{name}' is {values[member, place]} in member {member} at time {now}"
            if now > self.time and len(faults := np.argwhere(~np.isfinite(system.departures(ensemble, now)))):
                return f"the simulated observation {faults[0, 1]} is not finite in member {faults[0, 0]} at time {now}"
        return f"the analysis at time {end} is not finite"


@jax.jit(static_argnames="room")
def _cycles(
    fixed: _Fixed[Tree], carried: Tree, records: Record, first_record: Array, start: Array, stop: Array, room: int
) -> tuple[Array, Tree, Array]:
    """Run a block's cycles. Return how many succeeded, what the last carried, and a flat analysis from each."""
    method, dynamics, instrument, key = fixed
    system = Observed(dynamics, instrument, records, first_record)

    def cycle(loop: tuple[Array, Array, Tree, Array]) -> tuple[Array, Array, Tree, Array]:
        done, _, carried, results = loop
        previous = start + done * method.shift
        window = CycleWindow(previous, jnp.minimum(previous + method.shift, stop))
        after, analysis = method.cycle(system, carried, window, jax.random.fold_in(key, window.end))
        row = jnp.concatenate([analysis.filter.ravel(), analysis.smoother.ravel(), jnp.array(analysis.tally, float)])
        sound = jnp.isfinite(jnp.sum(row))
        after = jax.tree.map(lambda new, old: jnp.where(sound, new, old), after, carried)
        return done + sound, sound, after, results.at[done].set(row)

    results = jnp.zeros((room, 4 * dynamics.layout.size + len(Tally._fields)))
    done, _, carried, results = jax.lax.while_loop(
        lambda loop: loop[1] & (start + loop[0] * method.shift < stop),
        cycle,
        (jnp.asarray(0), jnp.asarray(True), carried, results),
    )
    return done, carried, results
