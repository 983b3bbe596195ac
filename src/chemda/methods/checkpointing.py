"""A forward model that runs one segment of its window at a time (Guerrette 2016, Sect. 2.4).

The state at the start of each segment is kept on disk. The adjoint takes the segments from last to first, and
runs each forward again to hold its trajectory in memory. The tangent runs beside the model, and holds none.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import FunctionForward, _Point
from chemda.scratch import Shelf
from chemda.trees import tree_of_fields


@tree_of_fields
@dataclass(frozen=True)
class Segment:
    """Some steps, and the data that only they need. Its arrays have the same shapes in every segment."""

    steps: int = field(metadata={"static": True})
    first: Any  # the time level at which it starts
    data: Any


class Stages(Protocol):
    """Pure JAX functions. The inputs hold throughout and the state changes; both are any trees of floats."""

    def __call__(self, data: Any, values: Any, /) -> Any:
        """Run the three stages over a window that is one segment."""

    def begin(self, data: Any, segment: Segment, values: Any, /) -> tuple[Any, Any]:
        """Return the inputs and the first state, given the first segment."""

    def advance(self, data: Any, segment: Segment, inputs: Any, state: Any, /) -> Any:
        """Return the state at the end of a segment."""

    def finish(self, data: Any, inputs: Any, state: Any, /) -> Any:
        """Return the simulated values."""


class _Trajectory(NamedTuple):
    inputs: Any
    checkpoints: Shelf | None  # a linear model has the same derivatives at every state, so `last` serves for all
    last: Any

    def state(self, index: int) -> Any:
        return self.last if self.checkpoints is None else self.checkpoints[index]


def _tangent(stage: Callable[..., Any], given: Any, point: Any, changes: Any) -> Any:
    return jax.jvp(partial(stage, *given), point, changes)[1]


def _adjoint(stage: Callable[..., Any], given: Any, point: Any, weights: Any) -> Any:
    return jax.vjp(partial(stage, *given), *point)[1](weights)


def _accumulating_adjoint(stage: Callable[..., Any], given: Any, point: Any, weights: Any) -> Any:
    of_inputs, of_state = _adjoint(stage, given, point, weights[1])
    return jax.tree.map(jnp.add, weights[0], of_inputs), of_state


def _plain(stage: Callable[..., Any], given: Any, point: Any) -> Any:
    return stage(*given, *point)


class SegmentedForward(FunctionForward):
    def __init__(self, stages: Stages, data: Any, segments: Shelf, linear: bool = False, threads: int = 1) -> None:
        super().__init__(stages, data, linear, threads)
        self.segments = segments

    def __reduce__(self) -> tuple[Any, ...]:
        return SegmentedForward, (self.function, self.data, self.segments, self.linear)

    def _stage(self, mode: Callable[..., Any], name: str, index: int | None, *arguments: Any) -> Any:
        """Run one stage and wait for it, so that no more than one segment is in memory."""
        segment = None if index is None else self.segments[index]
        given = (self.data, segment) if segment else (self.data,)
        key = f"{mode.__name__} {name} {segment.steps if segment else 0}"
        program = self.program(key, partial(mode, getattr(self.function, name)), given, *arguments)
        return jax.block_until_ready(program(given, *arguments))

    def _sweep(self, values: Floats, keep: bool) -> _Trajectory:
        inputs, state = self._stage(_plain, "begin", 0, (values,))
        checkpoints = Shelf() if keep else None
        for index in range(len(self.segments)):
            if checkpoints is not None:
                checkpoints.append(state)
            state = self._stage(_plain, "advance", index, (inputs, state))
        return _Trajectory(inputs, checkpoints, state)

    def _simulated(self, values: Floats, keep: bool) -> tuple[Floats, _Trajectory]:
        self.effort.count("forward", 1)
        trajectory = self._alone(self._sweep, values, keep)
        return np.asarray(self._stage(_plain, "finish", None, (trajectory.inputs, trajectory.last))), trajectory

    def __call__(self, values: Floats) -> Floats:
        return self._simulated(values, keep=False)[0]

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        simulated, trajectory = self._simulated(values, keep=not self.linear)
        return simulated, self._jacobian(_Point(np.array(values), uuid.uuid4(), trajectory), len(simulated))

    def _run(self, kind: str, point: _Point, vector: Floats, alone: bool = False) -> Floats:
        trajectory = self._derivative_at(point) if point.derivative is None else point.derivative
        run = partial(self._forward if kind == "tangent" else self._backward, point.values, trajectory, vector)
        return np.asarray(self._alone(run) if alone else run())

    def _forward(self, values: Floats, trajectory: _Trajectory, direction: Floats) -> Any:
        inputs = trajectory.inputs
        of_inputs, of_state = self._stage(_tangent, "begin", 0, (values,), (direction,))
        for index in range(len(self.segments)):
            of_state = self._stage(_tangent, "advance", index, (inputs, trajectory.state(index)), (of_inputs, of_state))
        return self._stage(_tangent, "finish", None, (inputs, trajectory.last), (of_inputs, of_state))

    def _backward(self, values: Floats, trajectory: _Trajectory, weights: Any) -> Any:
        inputs = trajectory.inputs
        weights = self._stage(_adjoint, "finish", None, (inputs, trajectory.last), weights)
        for index in reversed(range(len(self.segments))):
            weights = self._stage(_accumulating_adjoint, "advance", index, (inputs, trajectory.state(index)), weights)
        return self._stage(_adjoint, "begin", 0, (values,), weights)[0]

    def _derivative_at(self, point: _Point) -> Any:
        """Make a worker's own checkpoints. For a linear model it need not run at all."""
        with self._lock:
            if self._visited is None or self._visited.key != point.key:
                self._visited = None
                if self.linear:
                    inputs, state = self._stage(_plain, "begin", 0, (point.values,))
                    trajectory = _Trajectory(inputs, None, state)
                else:
                    trajectory = self._sweep(point.values, keep=True)
                self._visited = replace(point, derivative=trajectory)
            return self._visited.derivative
