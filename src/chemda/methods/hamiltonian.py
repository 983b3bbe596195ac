"""Draws from the posterior of log-normal unknowns, by Hamiltonian Monte Carlo.

Observations often fix a sum of sources and not its terms. In logarithms that sum is a curved
surface, and a Gaussian fitted at the minimum leaves it: its totals come out too high and too wide.
The sampler follows the surface. It makes no model runs, since the model is linear in the sources
and only the informed combinations of observations matter.
"""

from dataclasses import dataclass

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.methods.hessian import Hessian
from chemda.methods.prior import Prior
from chemda.methods.problem import Problem

INFORMED = 1e-3  # modes with a smaller eigenvalue are left to the prior
_WARM_UP, _KEPT = 40, 100  # trajectories per chain
_MOST_STEPS = 48
_ACCEPTANCE = 0.8


@dataclass(frozen=True, eq=False)
class _Surrogate:
    """The cost with the misfit projected on the informed modes, and linear in the unknowns.

    It is exact for sources. For a parameter such as a lifetime it is linear in the logarithm.
    """

    prior: Prior
    best: Floats
    misfit: Floats  # (mode,)
    response: Floats  # (mode, unknown)

    @classmethod
    def around(cls, problem: Problem, control: Floats, hessian: Hessian) -> "_Surrogate":
        best = problem.prior.values(control)
        misfit, jacobian = problem.response(best)
        images = (jacobian @ problem.prior.tangent(best)).apply(hessian.modes)
        basis = np.linalg.qr(images.T)[0].T
        return cls(problem.prior, best, basis @ misfit, jacobian.transpose(basis))

    def cost_and_gradient(self, controls: Floats) -> tuple[Floats, Floats]:
        values = self.prior.values(controls)
        change, slope = values - self.best, np.where(self.prior.lognormal, values, 1.0)
        for block, part in zip(self.prior.blocks, self.prior.parts, strict=True):
            if block.lognormal and not block.proportional:
                change[:, part] = self.best[part] * np.log(values[:, part] / self.best[part])
                slope[:, part] = self.best[part]
        misfit = self.misfit + change @ self.response.T
        gradient = controls + self.prior.root.transpose(slope * (misfit @ self.response))
        return (_dot(controls, controls) + _dot(misfit, misfit)) / 2, gradient


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ci,ci->c", left, right)


def sample(problem: Problem, control: Floats, hessian: Hessian, generator: np.random.Generator) -> Floats:
    """Draws of the unknowns, shaped (draw, chain, unknown), from chains that start at the minimum.

    The Hessian is the mass matrix, and the Gaussian part of the motion is solved exactly as a rotation
    (Shahbaba et al. 2014). Steps are therefore only as short as the curvature demands.
    """
    informed, metric = hessian.above(INFORMED), hessian.above(0.3)
    surrogate = _Surrogate.around(problem, control, informed)
    chains = 64 if informed.modes.size < 20_000 else 24
    position = np.tile(control, (chains, 1))
    cost, gradient = surrogate.cost_and_gradient(position)
    draws, typical_step = [], 0.25

    def energy(cost: Floats, velocity: Floats) -> Floats:
        return cost + _dot(velocity, metric.power(1, velocity)) / 2

    with progress.task("Sampling the posterior", _WARM_UP + _KEPT) as advance, np.errstate(all="ignore"):
        for trajectory in range(_WARM_UP + _KEPT):
            # Steps of varied length let a chain leave a narrow place that rejects the typical one.
            step = typical_step * np.exp(generator.uniform(-1.0, 0.4, (chains, 1)))
            cosine, sine, steps = np.cos(step), np.sin(step), min(int(np.ceil(2.0 / typical_step)), _MOST_STEPS)
            velocity = metric.power(-0.5, generator.normal(size=position.shape))
            start, offset = energy(cost, velocity), position - control
            force = metric.power(-1, gradient) - offset
            for _ in range(steps):
                velocity = velocity - step / 2 * force
                offset, velocity = cosine * offset + sine * velocity, cosine * velocity - sine * offset
                new_cost, new_gradient = surrogate.cost_and_gradient(control + offset)
                force = metric.power(-1, new_gradient) - offset
                velocity = velocity - step / 2 * force
            chance = np.nan_to_num(np.exp(np.minimum(start - energy(new_cost, velocity), 0.0)))
            moved = generator.random(chains) < chance
            position[moved], cost[moved], gradient[moved] = (
                control + offset[moved],
                new_cost[moved],
                new_gradient[moved],
            )
            if trajectory < _WARM_UP:
                typical_step = min(typical_step * np.exp(1.5 * (chance.mean() - _ACCEPTANCE)), 0.7)
            else:
                draws.append(problem.prior.values(position))
            advance("")
    return np.array(draws)


def disagreement(series: Floats) -> float:
    """The split R-hat of one quantity shaped (draw, chain), by ranks (Vehtari et al. 2021). Near 1 if mixed."""
    ranks = series.ravel().argsort().argsort().reshape(series.shape)
    halves = np.hstack(np.split(ranks, 2))
    return float(np.sqrt(halves.var() / halves.var(axis=0).mean())) if np.ptp(series) > 0 else 1.0
