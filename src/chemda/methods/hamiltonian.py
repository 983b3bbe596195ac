"""Hamiltonian Monte Carlo draws from the posterior of log-normal unknowns.

Observations often fix a sum of sources and not its terms. In logarithms that sum is a curved
surface, and a Gaussian fitted at the minimum leaves it: its totals come out too high and too wide.
The sampler follows the surface.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.methods.hessian import Hessian

MIXED = 1.1  # the R-hat above which chains count as disagreeing
_WELL_MIXED = 1.02
_WARM_UP, _KEPT = 30, 80  # trajectories per chain
_TRAJECTORY = 2.5  # its length in time; a Gaussian forgets its start after π/2
_ACCEPTANCE = 0.8

CostAndGradient = Callable[[Floats], tuple[Floats, Floats]]


def sample(
    cost_and_gradient: CostAndGradient,
    watched: Callable[[Floats], Floats],
    minimum: Floats,
    hessian: Hessian,
    generator: np.random.Generator,
) -> tuple[Floats, float]:
    """Draw controls (draw, control) with the density exp(-cost), and give the worst R-hat of the watched quantities.

    `watched` maps controls (chain, control) to quantities (chain, quantity). While the chains disagree on
    those and the problem is small enough, they run twice as long and keep every second draw.
    """
    small = hessian.modes.size < 20_000
    chains, most_steps, budget = (64, 200, 60_000) if small else (24, 64, 8_000)
    # The Hessian holds only near the minimum: as a mass matrix it keeps chains out of a curved valley's arms.
    # So the mass is the prior's, raised only in the modes that are too stiff for the steps we can afford.
    stiffest = (most_steps / 5) ** 2
    metric = Hessian((1 + hessian.eigenvalues) / stiffest - 1, hessian.modes).above(0.0)
    walk = _trajectories(cost_and_gradient, minimum, metric, chains, most_steps, generator)
    draws: list[Floats] = []
    spent, thinning = 0, 1
    with progress.task("Sampling the posterior") as advance:
        while True:
            while len(draws) < _KEPT:
                for _ in range(thinning):
                    position, steps = next(walk)
                    spent += steps
                draws.append(position)
                advance(f"{len(draws) * thinning} trajectories")
            series = np.array([watched(draw) for draw in draws])
            worst = max(split_rhat(series[..., quantity]) for quantity in range(series.shape[-1]))
            if worst < _WELL_MIXED or 2 * spent > budget:
                return np.concatenate(draws), worst
            draws, thinning = draws[1::2], 2 * thinning


def _trajectories(
    cost_and_gradient: CostAndGradient,
    minimum: Floats,
    metric: Hessian,
    chains: int,
    most_steps: int,
    generator: np.random.Generator,
) -> Iterator[tuple[Floats, int]]:
    """Warm up from the minimum, then yield the chains' positions after each trajectory, and its number of steps.

    `metric` is the mass matrix. The motion under a Gaussian of that precision is solved exactly, as a
    rotation (Shahbaba et al. 2014), so the many unknowns that are hardly observed do not shorten the steps.
    """
    position, typical_step = np.tile(minimum, (chains, 1)), _TRAJECTORY / most_steps
    cost, gradient = cost_and_gradient(position)

    def energy(cost: Floats, velocity: Floats) -> Floats:
        return cost + np.sum(velocity * metric.power(1, velocity), axis=1) / 2

    for trajectory in itertools.count():
        # Steps of varied length let a chain leave a narrow place that rejects the typical one.
        step = typical_step * np.exp(generator.uniform(-0.9, 0.3, (chains, 1)))
        cosine, sine, steps = np.cos(step), np.sin(step), min(int(np.ceil(_TRAJECTORY / typical_step)), most_steps)
        velocity = metric.power(-0.5, generator.normal(size=position.shape))
        start, offset = energy(cost, velocity), position - minimum
        force = metric.power(-1, gradient) - offset
        with np.errstate(all="ignore"):  # a trajectory that blows up is rejected
            for _ in range(steps):
                velocity = velocity - step / 2 * force
                offset, velocity = cosine * offset + sine * velocity, cosine * velocity - sine * offset
                new_cost, new_gradient = cost_and_gradient(minimum + offset)
                force = metric.power(-1, new_gradient) - offset
                velocity = velocity - step / 2 * force
            chance = np.nan_to_num(np.exp(np.minimum(start - energy(new_cost, velocity), 0.0)))
        moved = generator.random(chains) < chance
        position = np.where(moved[:, None], minimum + offset, position)
        cost[moved], gradient[moved] = new_cost[moved], new_gradient[moved]
        if trajectory < _WARM_UP:
            typical_step = min(typical_step * np.exp(2 * (chance.mean() - _ACCEPTANCE)), 0.7)
        else:
            yield position, steps


def split_rhat(series: Floats) -> float:
    """Return the split R-hat of a quantity (draw, chain) by ranks, which is near 1 if mixed (Vehtari et al. 2021)."""
    if not np.ptp(series) > 0:
        return 1.0
    ranks = series.ravel().argsort().argsort().reshape(series.shape)
    halves = np.hstack(np.split(ranks, 2))
    return float(np.sqrt(halves.var() / halves.var(axis=0).mean()))
