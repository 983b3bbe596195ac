"""Forward models: from the unknowns to simulated observations, with tangent and adjoint."""

import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import team
from chemda.linalg.operators import LinearOperator
from chemda.methods.independent import MOST_THREADS, allowed_threads, run_each


@dataclass
class Effort:
    """Runs made so far, and the seconds spent compiling them."""

    runs: dict[str, int] = field(default_factory=lambda: {"forward": 0, "tangent": 0, "adjoint": 0})
    sequential: int = 0  # runs that must wait for one another; a block counts as one
    compile_seconds: float = 0.0

    def count(self, kind: str, runs: int) -> None:
        self.runs[kind] += runs
        self.sequential += bool(runs)


class Forward(Protocol):
    effort: Effort
    linear: bool  # up to a constant
    costly: bool  # whether a derivative takes a model run

    def __call__(self, values: Floats) -> Floats: ...

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]: ...


class MatrixForward:
    """matrix × values + constant. A product with the matrix or its transpose counts as a run."""

    linear = True
    costly = False

    def __init__(self, matrix: Floats, constant: Floats | float = 0.0) -> None:
        self.matrix, self.constant, self.effort = matrix, constant, Effort()

    def _product(self, kind: str, block: Floats, matrix: Floats) -> Floats:
        self.effort.count(kind, int(np.prod(block.shape[:-1])))
        return block @ matrix

    def __call__(self, values: Floats) -> Floats:
        return self._product("forward", values, self.matrix.T) + self.constant

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        return self(values), LinearOperator(
            (self.matrix.shape[0], self.matrix.shape[1]),
            lambda block: self._product("tangent", block, self.matrix.T),
            lambda block: self._product("adjoint", block, self.matrix),
        )


@dataclass(frozen=True, eq=False)
class _Point:
    """Where a model is linearised. The derivative may hold a whole trajectory, so it does not travel."""

    values: Floats
    key: uuid.UUID
    derivative: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Point, (self.values, self.key)


class FunctionForward:
    """A JAX function `function(data, values)`. `data` is a tree of arrays, kept out of the compiled code.

    The vectors of a block are independent runs of one compiled program, so the result does not depend
    on where they run or how many there are. A single run shares its compiled kernels among `threads`.
    """

    costly = True

    def __init__(
        self, function: Callable[[Any, Any], Any], data: Any = None, linear: bool = False, threads: int = 1
    ) -> None:
        self.function, self.data, self.linear, self.effort = function, data, linear, Effort()
        self.threads = threads
        self._programs: dict[str, Any] = {}
        self._visited: _Point | None = None  # on a worker, which keeps the last trajectory for the runs to come
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the compiled programs, which a worker makes for itself."""
        return FunctionForward, (self.function, self.data, self.linear)

    def with_data(self, data: Any) -> "FunctionForward":
        """Return the model for other data of the same shapes. It shares the programs and the count of runs."""
        other = FunctionForward(self.function, data, self.linear, self.threads)
        other._programs, other._lock, other.effort = self._programs, self._lock, self.effort
        return other

    def program(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Compile a function once under this name, for arguments like these."""
        with self._lock:
            if name not in self._programs:
                start = time.perf_counter()
                self._programs[name] = jax.jit(function).lower(*arguments).compile()
                self.effort.compile_seconds += time.perf_counter() - start
            return self._programs[name]

    def _alone(self, program: Any, *arguments: Any) -> Any:
        with team(allowed_threads(self.threads)):
            return jax.block_until_ready(program(*arguments))

    def __call__(self, values: Floats) -> Floats:
        self.effort.count("forward", 1)
        return np.asarray(self._alone(self.program("forward", self.function, self.data, values), self.data, values))

    def _linearized(self, data: Any, values: Any) -> Any:
        return jax.linearize(lambda inputs: self.function(data, inputs), values)

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        self.effort.count("forward", 1)
        program = self.program("linearize", self._linearized, self.data, values)
        simulated, derivative = self._alone(program, self.data, values)
        return np.asarray(simulated), self._jacobian(_Point(np.array(values), uuid.uuid4(), derivative), len(simulated))

    def _jacobian(self, point: _Point, rows: int) -> LinearOperator:
        columns = len(point.values)
        return LinearOperator(
            (rows, columns),
            lambda block: self._each("tangent", point, block, rows),
            lambda block: self._each("adjoint", point, block, columns),
            costly=True,
        )

    def _each(self, kind: str, point: _Point, block: Floats, length: int) -> Floats:
        vectors = block.reshape(int(np.prod(block.shape[:-1])), block.shape[-1])
        self.effort.count(kind, len(vectors))
        runs = [partial(type(self)._run, kind=kind, point=point, vector=vector) for vector in vectors]
        if len(runs) > 1:
            results = run_each(runs, f"{kind.capitalize()} runs", MOST_THREADS, self)
        else:
            results = [run(self, alone=True) for run in runs]
        return np.array(results).reshape(*block.shape[:-1], length)

    def _run(self, kind: str, point: _Point, vector: Floats, alone: bool = False) -> Floats:
        like = jax.ShapeDtypeStruct(point.values.shape, float)

        def run(derivative: Any, vector: Any) -> Any:
            return derivative(vector) if kind == "tangent" else jax.linear_transpose(derivative, like)(vector)[0]

        derivative = self._derivative_at(point) if point.derivative is None else point.derivative
        program = self.program(kind, run, derivative, vector)
        return np.asarray(self._alone(program, derivative, vector) if alone else program(derivative, vector))

    def _derivative_at(self, point: _Point) -> Any:
        """Linearise on a worker, without the simulated values, so that XLA leaves out what only they need."""
        with self._lock:
            if self._visited is None or self._visited.key != point.key:
                self._visited, arguments = None, (self.data, point.values)
                program = self.program("derivative", lambda *inputs: self._linearized(*inputs)[1], *arguments)
                self._visited = replace(point, derivative=program(*arguments))
            return self._visited.derivative
