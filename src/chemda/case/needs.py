"""What the solvers hold at their peak. The factors count arrays, and were checked against measured peaks."""

from chemda.assimilation import AnalysisModel, InverseProblem
from chemda.case.memory import MemoryEstimate
from chemda.methods.problem import Problem
from chemda.methods.variational import Settings, choose_solver

_VECTORS = 40  # of unknowns or observations, in the minimisation and the result
_DRAWS, _MOST_SAMPLED = 6_000, 25_000  # copies of the unknowns that the sampler holds, and how many it takes unasked
_BLOCKS_OF_DRAWS = 16_000_000  # values, for the totals of log-normal unknowns that are not sampled
_ENSEMBLES_HELD, _FIELDS_HELD = 8, 40


def of_solver(solver: str, observations: int, unknowns: int, iterations: int) -> MemoryEstimate:
    """Estimate a solver's memory. The iterative ones are taken to need all their iterations."""
    rank, vectors = min(observations, unknowns), _VECTORS * (observations + unknowns)
    if solver == "exact":
        values = 2 * unknowns * (observations + rank) + 4 * rank**2
        return MemoryEstimate(vectors + values, "the exact solver", 'Use solver = "lanczos".')
    values = min(rank, iterations) * (5 * unknowns + 2 * observations)
    advice = "Lower inner_iterations, or use fewer unknowns."
    return MemoryEstimate(vectors + values, f"the solver's modes of {unknowns:,} unknowns", advice)


def of_inversion(problem: Problem, settings: Settings) -> MemoryEstimate:
    unknowns = max(problem.prior.root.shape)
    need = of_solver(choose_solver(problem, settings).name, problem.shape[0], unknowns, settings.inner_iterations)
    if not problem.prior.lognormal.any():
        return need
    sampled = settings.intervals == "sampled" or (settings.intervals == "auto" and unknowns <= _MOST_SAMPLED)
    draws = MemoryEstimate(
        _DRAWS * unknowns if sampled else _BLOCKS_OF_DRAWS, "the draws", 'Use intervals = "laplace".'
    )
    return max(need, draws)._replace(values=need.values + draws.values)


def of_run(model: AnalysisModel) -> list[MemoryEstimate]:
    method, layout, settings = model.method, model.layout, model.method.settings
    if isinstance(model, InverseProblem) and method.variational:
        runs = MemoryEstimate(model.working, "the model's runs", "Lower model.memory, or coarsen the grid.")
        return [of_inversion(model.problem, settings), runs]
    members = len(next(iter(model.members.values()))) if model.members else method.members
    cells, observations = sum(one.size for one in model.initial(layout.prior.median).values()), len(layout.observed)
    unknowns = sum(model.variables.counts.values()) + len(layout.prior.median)
    in_window = -(-observations // model.windows)
    ensemble = method.has_ensemble * _ENSEMBLES_HELD * members * (cells + len(layout.prior.median) + in_window)
    modes = settings.inner_iterations * (method.variational and settings.solver not in ("auto", "lbfgs"))
    return [
        MemoryEstimate(_FIELDS_HELD * (cells + observations), "the fields", "Use a coarser grid, or fewer species."),
        MemoryEstimate(model.working, "the model's runs", "Shorten method.window, or coarsen the grid."),
        MemoryEstimate(ensemble, "the ensemble", "Use fewer members."),
        of_solver(settings.solver if modes else "", in_window, unknowns, modes),
    ]
