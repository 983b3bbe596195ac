"""4D-Var from start to finish: choose a solver, minimise, and describe the posterior."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chemda.arrays import Floats
from chemda.methods import hamiltonian
from chemda.methods.bounded import minimize_bounded
from chemda.methods.conjugate_gradients import ConjugateGradients
from chemda.methods.exact import Exact
from chemda.methods.gauss_newton import Minimum, minimize
from chemda.methods.hessian import Hessian, InnerSolver
from chemda.methods.lanczos import Lanczos
from chemda.methods.posterior import Distribution
from chemda.methods.problem import Problem
from chemda.methods.recycling import minimize_linear
from chemda.methods.resuming import FORGETFUL, Checkpointer
from chemda.methods.riot import FixedRank, Riot
from chemda.methods.surrogate import INFORMED, Surrogate

SolverName = Literal["auto", "exact", "lanczos", "riot", "lbfgs"]
RiotVariant = Literal["adaptive", "56", "51", "51T"]
Intervals = Literal["auto", "sampled", "laplace"]

_LARGEST_JACOBIAN = 250_000_000  # entries
_RIOT_RANK, _RIOT_ENTRIES = 200, 20_000_000  # beyond both, a linear model's Jacobian is worth avoiding
_RIOT_VARIANCES = 0.1  # its estimate of what is left out lags a block behind, so the errors are far smaller
_LARGEST_SAMPLED = 500_000  # informed modes × unknowns; the sampler then takes about a minute
_BOUNDED_TOLERANCE = 1e-10
_CHECKED_DRAWS = 16
_SURROGATE_ERROR = 0.5  # in the cost, which is the logarithm of the density


@dataclass(frozen=True)
class Settings:
    solver: SolverName = "auto"
    outer_iterations: int = 100
    inner_iterations: int = 500
    intervals: Intervals = "auto"
    seed: int = 0
    variant: RiotVariant = "adaptive"
    block_size: int = 16
    subspace_iterations: int = 0
    variance_tolerance: float | None = None
    tolerance: float | None = None  # the share of the cost's fall at which to stop short, in place of at the minimum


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


def choose_solver(problem: Problem, settings: Settings, directions: Floats | None = None) -> InnerSolver:
    """Return the inner solver that the settings name, or for "auto" the cheapest that gives what they ask for.

    With a `tolerance` that is conjugate gradients, which find variances only along `directions`. Otherwise it is
    the exact solver, while that is likely to cost less than the others would for converged variances.

    A linear model pays for its Jacobian once, and a nonlinear one in every outer loop. RIOT is chosen only
    where it has room for a mode per observation, so that it cannot run out of them.
    """
    if settings.tolerance and settings.solver in ("auto", "lbfgs"):
        tolerance = settings.variance_tolerance or ConjugateGradients.variance_tolerance
        return ConjugateGradients(settings.inner_iterations, settings.tolerance, directions, tolerance)
    observations, unknowns = problem.shape[0], len(problem.prior.median)
    limit = 3000 if not problem.forward.costly else 1000 if problem.forward.linear else 100
    small = min(observations, unknowns) <= limit and observations * unknowns <= _LARGEST_JACOBIAN
    large = _RIOT_RANK < observations <= settings.inner_iterations and observations * unknowns > _RIOT_ENTRIES
    name = settings.solver
    if name == "auto":
        recycles = problem.forward.costly and problem.forward.linear
        name = "riot" if recycles and large else "exact" if small else "lanczos"
    if name == "exact":
        return Exact()
    if name in ("lanczos", "lbfgs"):  # L-BFGS-B gives no variances, so Lanczos finds them at its minimum
        tolerance = settings.variance_tolerance or Lanczos.variance_tolerance
        return Lanczos(settings.inner_iterations, tolerance, settings.seed)
    tolerance, generator = settings.variance_tolerance or _RIOT_VARIANCES, np.random.default_rng(settings.seed)
    riot = Riot(settings.block_size, settings.inner_iterations, tolerance, generator)
    return riot if settings.variant == "adaptive" else FixedRank(riot, settings.variant, settings.subspace_iterations)


def cheapest(problem: Problem, solver: InnerSolver) -> Problem:
    """Return the same cost through a stored matrix, where the solver would build that of a linear model anyway."""
    exact = isinstance(solver, Exact) and problem.forward.linear and 0 not in problem.shape
    return problem.tabulated() if exact else problem


def find_minimum(problem: Problem, solver: InnerSolver, settings: Settings, memo: Checkpointer = FORGETFUL) -> Minimum:
    """Minimise the cost of one window, and find the Hessian there. `memo` keeps the outer loops of Gauss-Newton."""
    control, ratios = np.zeros(problem.shape[1]), np.ones(len(problem.prior.median))
    no_modes = Hessian.of_rows(np.empty((0, len(control))))
    if 0 in problem.shape:
        return Minimum(control, no_modes, True, [problem.cost(control)], [], ratios)
    if settings.solver == "lbfgs":
        found = minimize_bounded(problem, settings.inner_iterations, settings.tolerance or _BOUNDED_TOLERANCE)
        hessian = no_modes
        if not isinstance(solver, ConjugateGradients) or solver.directions is not None:
            hessian = solver.solve(problem.linearize(found.control)[1], control, 1.0).finish()
        lengths = [1.0] * (len(found.costs) - 1)
        return Minimum(found.control, hessian, found.converged, found.costs, lengths, ratios, found.iterations)
    if isinstance(solver, Riot) and problem.forward.linear:
        return minimize_linear(problem, solver, settings.outer_iterations)
    if isinstance(random := solver.riot if isinstance(solver, FixedRank) else solver, Riot):
        memo = memo.with_generator("sketches", random.generator)
    return minimize(problem, solver, settings.outer_iterations, memo)


def solve(problem: Problem, settings: Settings, memo: Checkpointer = FORGETFUL) -> Solution:
    """Find the minimum, and describe the posterior around it, by samples where it is skewed."""
    observations, solver = problem.shape[0], choose_solver(problem, settings)
    problem = cheapest(problem, solver)
    minimum = find_minimum(problem, solver, settings, memo)
    warnings = _warnings(minimum)
    if held := problem.prior.count_at_bounds(minimum.control):
        warnings.append(
            f"{held:,} unknowns lie at their bound of zero. The intervals ignore bounds, and may cross them."
        )

    posterior = Distribution(problem.prior, minimum.control, minimum.hessian, settings.seed)
    informed = bool(len(minimum.hessian.above(INFORMED).eigenvalues))
    if informed and problem.prior.lognormal.any() and settings.intervals != "laplace":
        posterior = replace(posterior, draws=_draw(problem, posterior, settings, warnings))
    gaussian: Literal["exact", "laplace"] = "laplace" if informed and not problem.quadratic else "exact"
    return Solution(
        prior=Distribution.of_prior(problem.prior, settings.seed),
        posterior=posterior,
        minimum=minimum,
        solver="lbfgs" if settings.solver == "lbfgs" else solver.name,
        intervals=gaussian if posterior.draws is None else "sampled",
        chi2=2 * minimum.costs[-1] / observations if observations else None,
        warnings=warnings,
    )


def _draw(problem: Problem, posterior: Distribution, settings: Settings, warnings: list[str]) -> Floats | None:
    """Sample the true posterior, or warn and return None where that cannot be done."""
    prior, hessian = problem.prior, posterior.hessian.above(INFORMED)
    fallback = (
        "so intervals use Laplace's approximation, which overstates totals of log-normal unknowns that are seen "
        "only together."
    )
    tables = 1 + 5 * np.sum(~prior.proportional)
    if settings.intervals == "auto" and tables * max(len(hessian.modes), 20) * max(prior.root.shape) > _LARGEST_SAMPLED:
        warnings.append(f'The problem is too large to sample quickly, {fallback} Set intervals = "sampled" to wait.')
        return None
    surrogate = Surrogate.around(problem, posterior)

    def block_sums(controls: Floats) -> Floats:
        return np.add.reduceat(prior.values(controls), [part.start for part in prior.parts], axis=1)

    generator = np.random.default_rng(settings.seed)
    controls, worst = hamiltonian.sample(surrogate.cost_and_gradient, block_sums, posterior.control, hessian, generator)
    if not problem.forward.linear:
        last = controls[-_CHECKED_DRAWS:]
        errors = np.array([problem.cost(control) for control in last]) - surrogate.cost_and_gradient(last)[0]
        if not np.median(np.abs(errors - np.median(errors))) < _SURROGATE_ERROR:
            warnings.append(f"The model is too far from linear in its unknowns to be sampled, {fallback}")
            return None
    if worst > hamiltonian.MIXED:
        warnings.append(
            f"The sampler's chains disagree (R-hat {worst:.2f}), so the intervals are rough. Fewer unknowns "
            "or more realistic observation errors would help it."
        )
    return prior.values(controls)


def _warnings(minimum: Minimum) -> list[str]:
    warnings = []
    if not minimum.converged:
        warnings.append(
            f"The minimisation stopped after {len(minimum.step_lengths)} outer iterations without converging. "
            "Raise outer_iterations or inner_iterations, or check that the errors are not far too small."
        )
    if not minimum.hessian.complete:
        warnings.append(
            f"The variances have not converged after {len(minimum.hessian.eigenvalues)} modes: the uncertainties "
            'are too large and the degrees of freedom too few. Raise inner_iterations, or use solver = "exact".'
        )
    return warnings
