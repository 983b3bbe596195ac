"""Integrating a mechanism in many cells, with derivatives in both directions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.chemistry import dense, rosenbrock
from chemda.chemistry.compiled.kernel import ADJOINT, FORWARD, TANGENT, rosenbrock_kernel
from chemda.chemistry.compiled.tables import mechanism_tables, stage_table
from chemda.chemistry.mechanism import Mechanism
from chemda.errors import InputError
from chemda.linalg import kernels, lanes
from chemda.linalg.accelerated import Accelerated
from chemda.linalg.linear_map import LinearMap
from chemda.trees import Numeric, Tensor


@dataclass(frozen=True)
class Solver:
    """A Rosenbrock solver and its tolerances.

    Derivatives are those of the steps taken, with their lengths held fixed.
    """

    relative: float = 1e-3
    absolute: float = 1.0  # in the units of the concentrations
    tableau: rosenbrock.Tableau = rosenbrock.RODAS3
    degree: int = 1  # of the polynomial in time that a varying rate constant follows within one call
    compiled: bool = True

    @property
    def nodes(self) -> Floats:
        """Return the shares of the duration at which varying rate constants are given: Chebyshev's, with both ends."""
        return (1 - np.cos(np.pi * np.arange(self.degree + 1) / self.degree)) / 2

    def integrate(
        self,
        mechanism: Mechanism,
        concentrations: Tensor,
        constants: Tensor | list[Numeric],
        duration: Numeric,
        emissions: Numeric = 0.0,
        factors: Numeric = 1.0,
    ) -> Array:
        """Return the concentrations, (species, *cells), after `duration`. All are NaN in a cell that fails.

        `constants` are shaped (reaction, *cells); or are a list of fields, where one that varies has one more axis in
        front, along `nodes`. `factors` multiply them. These and `emissions` are steady, and broadcast to
        (reaction, *cells) and (species, *cells). No concentration is kept from going negative.
        """
        start = jnp.asarray(concentrations, dtype=float)
        count, cells, reactions = len(start), start.shape[1:], len(mechanism.reactions)
        if (count, len(constants)) != (len(mechanism.species), reactions):
            raise InputError(f"give {len(mechanism.species)} concentrations and {reactions} rate constants")
        varies = np.zeros(reactions, bool)
        if isinstance(constants, list):
            varies[:] = [np.ndim(value) > len(cells) for value in constants]
            varying = _stack(list(compress(constants, varies)), (self.degree + 1, *cells))
            constants = _stack(list(compress(constants, ~varies)), cells)
        # In units of the duration, so that it may be traced, and differ among cells.
        scale = jnp.broadcast_to(factors * duration, (reactions, *cells))
        rows = [start, jnp.broadcast_to(emissions * duration, start.shape), constants * scale[~varies]]
        if varies.any():
            powers = np.linalg.inv(np.vander(self.nodes, increasing=True))
            polynomials = jnp.einsum("pn,rn...->rp...", powers, varying) * scale[varies][:, None]
            rows.append(polynomials.reshape(-1, *cells))
        order = np.argsort(varies, kind="stable")
        ordered = Mechanism(mechanism.species, tuple(mechanism.reactions[number] for number in order))
        terms = tuple(np.cumsum([2 * count, *(1 + self.degree * varies[order])]).tolist())
        inputs = jnp.concatenate(rows).reshape(terms[-1], -1)
        return _integrator(self, ordered, terms)(inputs)[:count].reshape(start.shape)


def _stack(fields: list[Numeric], shape: tuple[int, ...]) -> Array:
    """Stack fields, broadcast to one shape.

    What is already known is stacked by NumPy, which spares XLA hundreds of operations.
    """
    library: ModuleType = jnp if any(isinstance(field, Array) for field in fields) else np
    common = np.broadcast_shapes((1,) * len(shape), *map(np.shape, fields))
    stacked = library.stack([library.broadcast_to(field, common) for field in fields]) if fields else 0.0
    return jnp.broadcast_to(stacked, (len(fields), *shape))


@cache
def _integrator(solver: Solver, mechanism: Mechanism, terms: tuple[int, ...]) -> Callable[[Array], Array]:
    """Build the differentiable function that integrates packed inputs.

    Its rows are the concentrations, the emissions, and from each of `terms` on a constant's coefficients. It keeps
    their shape, (row, cell): the results come first, and then zeros.
    """
    count = len(mechanism.species)

    def plain(inputs: Array) -> Array:
        end = dense.integrate(mechanism, terms, solver.tableau, solver.relative, solver.absolute, inputs)
        return jnp.pad(end, ((0, len(inputs) - count), (0, 0)))

    def compiled(mode: int, values: Array, inputs: Array) -> Array:
        settings = [mode, solver.relative, solver.absolute, solver.tableau.gamma, solver.tableau.order]
        settings += [rosenbrock.SAFETY, rosenbrock.LEAST_GROWTH, rosenbrock.MOST_GROWTH]
        settings += [dense.LEAST_STEP, rosenbrock.FIRST_STEP, rosenbrock.MOST_STEPS]
        tables = np.array(settings), stage_table(solver.tableau), np.array(terms), *mechanism_tables(mechanism)
        blocks = lanes.blocks(inputs.shape[1])
        result = kernels.call(rosenbrock_kernel, blocks, values[:, None], inputs[:, None], *tables)[0][:, 0]
        return jnp.pad(result, ((0, len(inputs) - len(result)), (0, 0)))

    forward = Accelerated(_stackable(plain), _stackable(lambda inputs: compiled(FORWARD, inputs[:count], inputs)))
    derivative = LinearMap(
        partial(compiled, TANGENT),
        partial(compiled, ADJOINT),
        lambda change, inputs: jax.jvp(plain, (inputs,), (change,))[1],
    )
    integrate = jax.custom_jvp(lambda inputs: forward(inputs))
    integrate.defjvp(lambda inputs, changes: (integrate(*inputs), derivative(*changes, *inputs)))
    return integrate if solver.compiled else plain


def _stackable(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Wrap a function of cells so that leading axes, such as an ensemble's members, become more cells."""

    def of_stack(inputs: Array) -> Array:
        rows = jnp.moveaxis(inputs, -2, 0)
        return jnp.moveaxis(function(rows.reshape(len(rows), -1)).reshape(rows.shape), 0, -2)

    return of_stack
