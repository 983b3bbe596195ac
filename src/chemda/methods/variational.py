"""4D-Var from start to finish: choose a solver, minimise, and describe the posterior."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from chemda.arrays import Floats
from chemda.methods import hamiltonian
from chemda.methods.exact import Exact
from chemda.methods.gauss_newton import Minimum, minimize
from chemda.methods.hessian import InnerSolver
from chemda.methods.lanczos import Lanczos
from chemda.methods.posterior import Distribution
from chemda.methods.problem import Problem

SolverName = Literal["auto", "exact", "lanczos"]
Intervals = Literal["auto", "sampled", "laplace"]

_LARGEST_JACOBIAN = 250_000_000  # entries
_LARGEST_SAMPLED = 500_000  # informed modes × unknowns; the sampler then takes about a minute
_MIXED = 1.1


@dataclass(frozen=True)
class Settings:
    solver: SolverName = "auto"
    outer_iterations: int = 100
    inner_iterations: int = 500
    intervals: Intervals = "auto"
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    prior: Distribution
    posterior: Distribution
    minimum: Minimum
    solver: str
    intervals: Literal["exact", "sampled", "laplace"]
    chi2: float | None  # 2J per observation
    warnings: list[str]

    @property
    def aggregate_error_reduction(self) -> Floats:
        """Over all outer loops; a guide to what was seen, not a variance (Guerrette 2016, Eq. 3.33)."""
        return 1 - self.minimum.variance_ratios * (1 - self.posterior.error_reduction)


def choose_solver(problem: Problem, settings: Settings) -> InnerSolver:
    """The exact solver while it is likely to cost less than Lanczos would for converged variances.

    A linear model pays for its Jacobian once, and a nonlinear one in every outer loop.
    """
    observations, unknowns = problem.shape[0], len(problem.prior.median)
    limit = 3000 if not problem.forward.costly else 1000 if problem.forward.linear else 100
    small = min(observations, unknowns) <= limit and observations * unknowns <= _LARGEST_JACOBIAN
    if settings.solver == "exact" or (settings.solver == "auto" and small):
        return Exact()
    return Lanczos(settings.inner_iterations, seed=settings.seed)


def solve(problem: Problem, settings: Settings) -> Solution:
    observations, solver = problem.shape[0], choose_solver(problem, settings)
    prior = Distribution.of_prior(problem.prior, settings.seed)
    if 0 in problem.shape:
        cost = problem.cost(prior.control)
        minimum = Minimum(prior.control, prior.hessian, True, [cost], [], np.ones(len(prior.best)))
    else:
        if isinstance(solver, Exact) and problem.forward.linear:
            problem = problem.tabulated()
        minimum = minimize(problem, solver, settings.outer_iterations)
    warnings = _doubts(minimum)

    draws, informed = None, len(minimum.hessian.above(hamiltonian.INFORMED).eigenvalues)
    affordable = max(informed, 20) * max(problem.prior.root.shape) <= _LARGEST_SAMPLED
    if informed and problem.prior.lognormal.any() and settings.intervals != "laplace":
        if affordable or settings.intervals == "sampled":
            draws = _draw(problem, minimum, settings.seed, warnings)
        else:
            warnings.append(
                "The problem is too large to sample quickly, so intervals use Laplace's approximation. It "
                'overstates totals of log-normal unknowns that are seen only together. Set intervals = "sampled" '
                "to wait for the true ones."
            )
    return Solution(
        prior=prior,
        posterior=Distribution(problem.prior, minimum.control, minimum.hessian, settings.seed, draws),
        minimum=minimum,
        solver=solver.name,
        intervals="sampled" if draws is not None else "exact" if problem.quadratic or not informed else "laplace",
        chi2=2 * minimum.costs[-1] / observations if observations else None,
        warnings=warnings,
    )


def _draw(problem: Problem, minimum: Minimum, seed: int, warnings: list[str]) -> Floats:
    chains = hamiltonian.sample(problem, minimum.control, minimum.hessian, np.random.default_rng(seed))
    worst = max(hamiltonian.disagreement(chains[..., part].sum(axis=-1)) for part in problem.prior.parts)
    if worst > _MIXED:
        warnings.append(
            f"The sampler's chains disagree (R-hat {worst:.2f}), so the intervals are rough. Fewer unknowns "
            "or more realistic observation errors would help it."
        )
    return chains.reshape(-1, chains.shape[-1])


def _doubts(minimum: Minimum) -> list[str]:
    doubts = []
    if not minimum.converged:
        doubts.append(
            f"The minimisation stopped after {len(minimum.step_lengths)} outer iterations without converging. "
            "Raise outer_iterations or inner_iterations, or check that the errors are not far too small."
        )
    if not minimum.hessian.complete:
        doubts.append(
            f"The variances have not converged after {len(minimum.hessian.eigenvalues)} modes: the uncertainties "
            'are too large and the degrees of freedom too few. Raise inner_iterations, or use solver = "exact".'
        )
    return doubts
