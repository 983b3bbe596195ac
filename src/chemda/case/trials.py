"""What `chemda check` tries of a model that the engine runs, and what it expects the whole run to cost."""

from functools import partial

from chemda.assimilation import AnalysisModel
from chemda.assimilation.cycling import Cycling
from chemda.case.experiment import Trial
from chemda.case.summary import coverage
from chemda.methods.problem import Problem
from chemda.methods.riot import Riot
from chemda.methods.variational import Settings, choose_solver
from chemda.tables import Json

_TYPICAL_OUTER_ITERATIONS, _TYPICAL_INNER_ITERATIONS = 10, 30
_TYPICAL_ITERATIONS_IN_A_CYCLE = 25
_TYPICAL_MODES = 100


def trial_of(cycling: Cycling) -> Trial:
    """Offer the window that has the most observations, from the first state."""
    model, settings, unknowns = cycling.model, cycling.model.method.settings, cycling.model.layout.prior.median
    window, state, derivatives = model.window(model.busiest), model.initial(unknowns), []
    expected, solver = partial(_cost_of_cycles, model), str(model.method.kind)
    for component in window.background(state, unknowns).components if model.method.variational else ():
        problem = cycling.analysis.problem(window, component, unknowns)
        simulated, derivative = problem.forward.linearize(problem.prior.median)
        problem.misfit(simulated)  # refuses a model that is not finite
        parts = problem.prior.independent_controls if len(simulated) else []
        derivatives.append((derivative @ problem.prior.tangent(problem.prior.median), parts))
        if cycling.analysis.inverts:
            expected, solver = partial(_cost_of_inversion, problem, settings), choose_solver(problem, settings).name
    counts = model.variables.counts | {one.name: len(one.unknown) for one in model.layout.estimates if one.block}
    forward, observations = partial(window.run, state, unknowns), coverage(model.layout.sets)
    return Trial(forward, derivatives, expected, model.description, counts, observations, solver)


def _cost_of_cycles(model: AnalysisModel, seconds: dict[str, float]) -> Json:
    method = model.method
    runs = 1 + (method.members * (3 if method.kind == "ienks" else 1) if method.has_ensemble else 1)
    iterations = min(_TYPICAL_ITERATIONS_IN_A_CYCLE, method.settings.inner_iterations)
    each = runs * seconds["forward"] + iterations * (seconds.get("tangent", 0.0) + seconds.get("adjoint", 0.0))
    return {"cycles": model.windows, "seconds": model.windows * each + model.extra_runs * seconds["forward"]}


def _cost_of_inversion(problem: Problem, settings: Settings, seconds: dict[str, float]) -> Json:
    """Count the tangent and adjoint runs, roughly."""
    rank, solver = min(problem.shape[0], len(problem.prior.median)), choose_solver(problem, settings)
    loops = 1 if problem.quadratic else _TYPICAL_OUTER_ITERATIONS
    runs = 2 * (loops * min(rank, _TYPICAL_INNER_ITERATIONS) + min(rank, settings.inner_iterations))
    if solver.name == "exact":
        runs = rank * (1 if problem.forward.linear else loops)
    elif isinstance(solver, Riot) and problem.forward.linear:
        runs = min(3 * rank // 2 + 2, 2 * settings.inner_iterations, 2 * _TYPICAL_MODES)
    return {"cycles": 1, "runs": runs, "seconds": runs * (seconds["tangent"] + seconds["adjoint"]) / 2}
