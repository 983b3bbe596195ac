"""Forward models: from the unknowns to simulated observations, with tangent and adjoint."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import CORES, team
from chemda.linalg.operators import LinearOperator

_MOST_THREADS = 8  # each run in flight holds its own working fields


@dataclass
class Effort:
    """Runs made so far, and the seconds spent compiling them."""

    runs: dict[str, int] = field(default_factory=lambda: {"forward": 0, "tangent": 0, "adjoint": 0})
    compile_seconds: float = 0.0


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
        self.effort.runs[kind] += int(np.prod(block.shape[:-1]))
        return block @ matrix

    def __call__(self, values: Floats) -> Floats:
        return self._product("forward", values, self.matrix.T) + self.constant

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        return self(values), LinearOperator(
            (self.matrix.shape[0], self.matrix.shape[1]),
            lambda block: self._product("tangent", block, self.matrix.T),
            lambda block: self._product("adjoint", block, self.matrix),
        )


class FunctionForward:
    """A JAX function `function(data, values)`. `data` is a tree of arrays, kept out of the compiled code.

    The vectors of a block run on separate threads through one compiled program, so the result does
    not depend on how many there are. A single run shares its compiled kernels among `threads`.
    """

    costly = True

    def __init__(
        self, function: Callable[[Any, Any], Any], data: Any = None, linear: bool = False, threads: int = 1
    ) -> None:
        self.function, self.data, self.linear, self.effort = function, data, linear, Effort()
        self.threads = threads
        self._programs: dict[str, Any] = {}

    def _program(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        if name not in self._programs:
            start = time.perf_counter()
            self._programs[name] = jax.jit(function).lower(*arguments).compile()
            self.effort.compile_seconds += time.perf_counter() - start
        return self._programs[name]

    def _alone(self, program: Any, *arguments: Any) -> Any:
        with team(self.threads):
            return jax.block_until_ready(program(*arguments))

    def __call__(self, values: Floats) -> Floats:
        self.effort.runs["forward"] += 1
        return np.asarray(self._alone(self._program("forward", self.function, self.data, values), self.data, values))

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        def linearized(data: Any, values: Any) -> Any:
            return jax.linearize(lambda inputs: self.function(data, inputs), values)

        def tangent(derivative: Any, direction: Any) -> Any:
            return derivative(direction)

        def adjoint(derivative: Any, weights: Any) -> Any:
            return jax.linear_transpose(derivative, jax.ShapeDtypeStruct(values.shape, float))(weights)[0]

        self.effort.runs["forward"] += 1
        program = self._program("linearize", linearized, self.data, values)
        simulated, derivative = self._alone(program, self.data, values)
        rows, columns = len(simulated), len(values)
        return np.asarray(simulated), LinearOperator(
            (rows, columns),
            lambda block: self._each("tangent", tangent, derivative, block, rows),
            lambda block: self._each("adjoint", adjoint, derivative, block, columns),
            costly=True,
        )

    def _each(self, kind: str, function: Callable[..., Any], derivative: Any, block: Floats, length: int) -> Floats:
        vectors = block.reshape(int(np.prod(block.shape[:-1])), block.shape[-1])
        results = np.empty((len(vectors), length))
        program = self._program(kind, function, derivative, np.zeros(block.shape[-1]))
        self.effort.runs[kind] += len(vectors)

        if len(vectors) == 1:
            return np.array(self._alone(program, derivative, vectors[0])).reshape(*block.shape[:-1], length)

        def run(index: int) -> None:
            results[index] = program(derivative, vectors[index])

        with ThreadPoolExecutor(min(CORES, _MOST_THREADS)) as pool:
            list(pool.map(run, range(len(vectors))))
        return results.reshape(*block.shape[:-1], length)
