"""Optimal estimation retrieves one profile from its radiances (Rodgers 2000, Sects. 5.3-5.7)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemda.observations.retrievals.roots import DOUBLE_ROUNDING, roots, spread_of, whitened

_DampedSearch = tuple[Array, Array, Array, Array]  # the control, the damping, the steps, and whether converged


class OptimalEstimate(NamedTuple):
    value: Array  # (level,)
    jacobian: Array  # (channel, level), at the value
    covariance: Array  # (level, level), Eq. 3
    fitted: Array  # (channel,), the radiances of the value
    cost: Array  # twice the cost function: about the number of channels, if the covariances are right
    converged: Array


def optimal_estimate(
    forward: Callable[[Array], Array],
    radiances: Array,
    measurement_covariance: Array,
    prior: Array,
    prior_covariance: Array,
    iterations: int = 30,
    tolerance: float = 1e-8,
) -> OptimalEstimate:
    """Retrieve a profile by Gauss-Newton, with Levenberg and Marquardt's damping once a step has failed.

    `forward` maps (level) to (channel), and the measurement's covariance is a matrix or variances. The search
    has converged when an undamped step's squared length, in posterior standard deviations, is below `tolerance`.
    """
    _, root = roots(prior_covariance, spread_of(prior_covariance), DOUBLE_ROUNDING)
    identity = jnp.eye(len(prior))

    def misfit(control: Array) -> Array:
        return whitened(measurement_covariance, forward(prior + control @ root) - radiances)

    def cost(control: Array) -> Array:
        return jnp.sum(control**2) + jnp.sum(misfit(control) ** 2)

    def improve(state: _DampedSearch) -> _DampedSearch:
        control, damping, count, _ = state
        slope = jax.jacfwd(misfit)(control)
        gradient = control + slope.T @ misfit(control)
        hessian = identity + slope.T @ slope
        step = -jnp.linalg.solve(hessian + damping * identity, gradient)
        converged = gradient @ jnp.linalg.solve(hessian, gradient) < tolerance
        better = cost(control + step) < cost(control)  # false for NaN
        # The first damping is of the Hessian's size, since a smaller one would hardly shorten the step.
        raised = jnp.where(damping > 0, 5 * damping, jnp.trace(hessian) / (10 * len(prior)))
        return jnp.where(better, control + step, control), jnp.where(better, damping / 5, raised), count + 1, converged

    start = jnp.zeros(len(prior)), jnp.zeros(()), jnp.zeros((), int), jnp.zeros((), bool)
    control, _, _, converged = jax.lax.while_loop(lambda state: ~state[3] & (state[2] < iterations), improve, start)
    value = prior + control @ root
    jacobian = jax.jacfwd(forward)(value)
    slope = whitened(measurement_covariance, jacobian) @ root.T
    covariance = root.T @ jnp.linalg.solve(identity + slope.T @ slope, root)
    return OptimalEstimate(value, jacobian, (covariance + covariance.T) / 2, forward(value), cost(control), converged)
