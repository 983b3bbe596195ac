"""Invert the user's own matrix or JAX function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, get_args

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from chemda.api.arguments import LogNormal, Normal, block_of, numbers
from chemda.api.caller import UserState
from chemda.arrays import Floats
from chemda.case import needs
from chemda.case.loading import validated
from chemda.case.memory import require_memory, require_peak
from chemda.case.schema import MethodTable
from chemda.errors import InputError, located, suggest
from chemda.methods.cycling.layout import StateLayout, StateVariable
from chemda.methods.forward import Forward, FunctionForward, MatrixForward
from chemda.methods.independent import idle_warnings, on_workers
from chemda.methods.observation_errors import IndependentErrors
from chemda.methods.posterior import Total
from chemda.methods.prior import Prior
from chemda.methods.problem import Problem
from chemda.methods.variational import Intervals, RiotVariant, Settings, Solution, SolverName, solve
from chemda.notes import Notes
from chemda.tables import Json

_Values = TypeVar("_Values", np.ndarray, jax.Array)
# A function takes an array or a dictionary, as the prior is given, and annotates it as it likes.
_Model = ArrayLike | Callable[[Any], ArrayLike]


@dataclass(frozen=True)
class _Shapes(StateLayout):
    """This gives the flat unknowns the form that the user gave: one array, or a dictionary of arrays."""

    named: bool

    def like_prior(self, flat: _Values) -> UserState:
        arrays = self.unpack(flat)
        return arrays if self.named else arrays[""]

    def flat_weights(self, weights: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        if not isinstance(weights, Mapping):
            weights = dict.fromkeys(self.parts, weights)
        for name in set(weights) - set(self.parts):
            raise InputError(f"weights: the prior has no '{name}'. {suggest(name, self.parts)}")
        return self.pack({one.name: numbers(weights.get(one.name, 0), "weights", one.shape) for one in self.variables})


class Posterior:
    """A posterior is the result of `invert`. Its arrays are shaped, and named, like the prior."""

    def __init__(self, solution: Solution, shapes: _Shapes) -> None:
        self._distribution, self._shapes = solution.posterior, shapes
        self.best = shapes.like_prior(solution.posterior.best)
        self.mean = shapes.like_prior(solution.posterior.mean)
        self.std = shapes.like_prior(solution.posterior.std)
        self.error_reduction = shapes.like_prior(solution.posterior.error_reduction)
        self.dofs = solution.minimum.hessian.degrees_of_freedom
        self.chi2 = solution.chi2
        self.converged = bool(solution.minimum.converged)
        self.variances_converged = bool(solution.minimum.hessian.complete)
        self.warnings = solution.warnings

    def __repr__(self) -> str:
        return f"<chemda.Posterior with {self.dofs:.3g} degrees of freedom and {len(self.warnings)} warnings>"

    def total(self, weights: ArrayLike | Mapping[str, ArrayLike] = 1.0) -> Total:
        """Return the `median`, `mean`, `std` and `interval_90` of a weighted sum. Names left out weigh nothing."""
        return self._distribution.totals(self._shapes.flat_weights(weights)[None], np.zeros(1))[0]

    def sample(self, count: int, *, seed: int = 0) -> UserState:
        """Draw samples from the posterior, along a new first axis."""
        return self._shapes.like_prior(self._distribution.sample(count, np.random.default_rng(seed)))


def invert(
    forward: _Model,
    observed: ArrayLike,
    error: ArrayLike,
    prior: Normal | LogNormal | Mapping[str, Normal | LogNormal],
    *,
    solver: SolverName = Settings.solver,
    intervals: Intervals = Settings.intervals,
    outer_iterations: int = Settings.outer_iterations,
    inner_iterations: int = Settings.inner_iterations,
    seed: int = Settings.seed,
    variant: RiotVariant = Settings.variant,
    block_size: int = Settings.block_size,
    subspace_iterations: int = Settings.subspace_iterations,
    variance_tolerance: float | None = Settings.variance_tolerance,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Posterior:
    """Estimate unknowns from observations with independent errors of standard deviation `error`.

    `forward` is a matrix with a row for each observation, or a JAX function that takes unknowns
    shaped like the prior and returns values shaped like `observed`. `workers` and `scheduler` are
    those of `run`, and the other arguments those of a case's [method] table.
    """
    for name, value, choices in (("solver", solver, SolverName), ("intervals", intervals, Intervals)):
        if value not in get_args(choices):
            raise InputError(f"{name}: '{value}' is unknown. {suggest(str(value), get_args(choices))}")
    if min(outer_iterations, inner_iterations) < 1 or seed < 0:
        raise InputError("outer_iterations and inner_iterations must be at least 1, and the seed at least 0")
    riot = {"variant": variant, "block_size": block_size, "subspace_iterations": subspace_iterations}
    keys = riot | {"solver": solver, "variance_tolerance": variance_tolerance}
    table = validated(MethodTable, {key: np.asarray(value).tolist() for key, value in keys.items()})
    limits: Json = {"outer_iterations": outer_iterations, "inner_iterations": inner_iterations}
    settings = replace(table.settings, intervals=intervals, seed=seed, **limits)
    observed = numbers(observed, "observed")
    error = numbers(error, "error", observed.shape)
    if (error <= 0).any():
        raise InputError("error: every standard deviation must be above zero")
    blocks, variables = [], []
    for name, part in (prior if isinstance(prior, Mapping) and prior else {"": prior}).items():
        with located(f"prior['{name}']" if name else "prior"):
            block, shape = block_of(part)
        blocks.append(block)
        variables.append(StateVariable(name, shape))
    layout, flat_prior = _Shapes(tuple(variables), isinstance(prior, Mapping)), Prior(blocks)
    with located("forward"):
        model = _forward(forward, layout, len(flat_prior.median), observed.shape)
    problem = Problem(model, flat_prior, observed.ravel(), IndependentErrors.of(error.ravel()))
    require_peak(Notes(), needs.of_inversion(problem, settings))
    with on_workers(workers, scheduler) as cluster:
        solution = solve(problem, settings)
    solution.warnings.extend(idle_warnings(cluster))
    return Posterior(solution, layout)


def _forward(forward: _Model, layout: _Shapes, unknowns: int, shape: tuple[int, ...]) -> Forward:
    rows = int(np.prod(shape))
    if not callable(forward):
        if sparse.issparse(forward):
            require_memory(2 * rows * unknowns, "the matrix, which is held dense,", "Give a JAX function instead.")
            forward = sparse.coo_array(forward).toarray()
        matrix = numbers(forward, "the matrix")
        if matrix.size != rows * unknowns or matrix.shape[:1] != (rows,):
            raise InputError(f"the matrix is shaped {matrix.shape}, for {rows} observations and {unknowns} unknowns")
        return MatrixForward(matrix.reshape(rows, unknowns))

    def flat(_: None, values: jax.Array) -> jax.Array:
        simulated = jax.numpy.asarray(forward(layout.like_prior(values)), dtype=float)
        if simulated.shape != shape:
            raise InputError(f"it returns the shape {simulated.shape}, but observed is shaped {shape}")
        return simulated.ravel()

    try:
        jax.eval_shape(flat, None, np.zeros(unknowns))
    except jax.errors.JAXTypeError as error:
        raise InputError(f"JAX cannot trace it; write it with jax.numpy. {str(error).splitlines()[0]}") from None
    return FunctionForward(flat)
