"""Steps under error control in plain JAX, with dense matrices: the kernel's reference, and the path of a GPU."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from chemda.chemistry import rosenbrock
from chemda.chemistry.mechanism import Mechanism, Scalars
from chemda.trees import Numeric

LEAST_STEP = 1e-30  # of the duration
_LEVELS = 3  # of checkpoints
_Progress = tuple[Array, Array, Array]  # each cell's concentrations, time and next step


def integrate(
    mechanism: Mechanism,
    terms: Sequence[int],
    tableau: rosenbrock.Tableau,
    relative: float,
    absolute: float,
    inputs: Array,
) -> Array:
    """Integrate inputs shaped (row, cell), as `solver` packs them, from time 0 to 1; return (species, cell)."""
    count, reactants = len(mechanism.species), np.array(mechanism.reactant_table)
    stoichiometry = np.zeros((count, len(reactants)))
    for number, (_, change) in enumerate(mechanism.indexed):
        stoichiometry[list(change), number] = list(change.values())
    rows = np.array(terms[:-1]) + np.arange(max(np.diff(terms)))[::-1, None]
    rows = np.where(rows < np.array(terms[1:]), rows, len(inputs))

    def step(cell: Array, state: Array, time: Array, length: Array) -> tuple[Numeric, Array]:
        def tendency(states: Scalars, time: Numeric) -> Scalars:
            constants = jnp.polyval(jnp.append(cell, 0.0)[rows], time)
            one, two, three = jnp.append(states[0], 1.0)[reactants.T]
            return [stoichiometry @ (constants * one * two * three) + cell[count : 2 * count]]

        jacobian = jax.jacfwd(lambda state: tendency([state], time)[0])(state)
        factors = lu_factor(jnp.eye(count) / (length * tableau.gamma) - jacobian)
        (after,), (error,) = rosenbrock.through_stages(
            tableau, tendency, lambda right: [lu_solve(factors, right[0])], [state], time, length
        )
        return after, jnp.mean((error / (absolute + relative * jnp.maximum(jnp.abs(after), jnp.abs(state)))) ** 2)

    def attempt(carry: _Progress) -> _Progress:
        state, time, length = carry
        excess = jax.vmap(step)(*jax.lax.stop_gradient((inputs.T, state, time, length)))[1]
        good = (length > 0) & (excess <= 1)
        # A rejected step may overflow, which would spoil the gradient; so the step that counts is taken apart.
        after = jax.vmap(step)(inputs.T, state, time, jnp.where(good, length, LEAST_STEP))[0]
        time = jnp.where(good, jnp.where(length >= 1 - time, 1.0, time + length), time)
        length = length * rosenbrock.growth(excess, tableau.order)
        length = jnp.where((length > LEAST_STEP) & (time + length > time), jnp.minimum(length, 1 - time), 0.0)
        return jnp.where(good[:, None], after, state), time, length

    attempts: Callable[[_Progress], _Progress] = attempt
    for _ in range(_LEVELS):
        attempts = _repeated(attempts)
    zero = jnp.zeros(inputs.shape[1])
    state, time, _ = attempts((inputs[:count].T, zero, zero + rosenbrock.FIRST_STEP))
    return state.T * jnp.where(time < 1, jnp.nan, 1.0)


def _repeated(body: Callable[[_Progress], _Progress]) -> Callable[[_Progress], _Progress]:
    """Repeat a step in a loop of bounded length, since JAX cannot reverse one of unknown length."""

    @jax.checkpoint
    def if_unfinished(carry: _Progress, _: None) -> tuple[_Progress, None]:
        return jax.lax.cond(jnp.any(carry[2] > 0), body, lambda carry: carry, carry), None

    return lambda carry: jax.lax.scan(if_unfinished, carry, length=round(rosenbrock.MOST_STEPS ** (1 / _LEVELS)))[0]
