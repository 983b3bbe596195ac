"""RIOT for a model that is linear in its unknowns, where no run need ever be repeated.

Between outer loops only the map from the control to the unknowns changes. So the rows WH that adjoint
runs have given stay exact, and with them the whole cost of the combinations W of the observations.
Each round minimises that cost without the model. A block of tangent runs then gives the true misfit
there and the images of random vectors, and a block of adjoint runs adds them to W. With the misfit in
W, the two costs have the same value and gradient, so the test of convergence is that of the true cost.
"""

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.methods.bases import Reached, require_symmetry
from chemda.methods.gauss_newton import GOOD_ENOUGH, Minimum, step_tolerance
from chemda.methods.hessian import Hessian, error_reduction, in_pieces
from chemda.methods.problem import Problem
from chemda.methods.quasi_newton import descend
from chemda.methods.riot import Riot, absorb

_FAR = 0.3  # a change in a logarithm, after which the modes are formed and tested again
_SHARE_LEFT = 1e-2  # of the gain that a round starts with; the next round's rows would undo more precise work
_PROBES_AGAIN = 4  # to confirm, after such a change, modes that sufficed before it
_WEAK = 0.01  # the eigenvalue under which a mode is left out of the aggregate error reduction


class _Known:
    """What the runs have shown of the model, and the Hessian that follows at the point of the last `move`."""

    def __init__(self, problem: Problem, most_modes: int) -> None:
        self.prior = problem.prior
        self.first_misfit, self.response = problem.response(problem.prior.median)
        self.reached = Reached(self.response, most_modes)
        self.move(self.prior.median)

    def move(self, values: Floats) -> None:
        self.values, self.tangent = values, self.prior.tangent(values)
        self.rows: Floats = np.empty((0, self.tangent.shape[1]))
        self.update()

    def update(self) -> None:
        """Take in the rows that were reached since."""
        new = in_pieces(self.tangent.transpose, self.reached.rows.array[len(self.rows) :], self.rows.shape[1])
        self.rows = np.concatenate([self.rows, new]) if len(self.rows) else new
        self.hessian = Hessian.of_rows(self.rows, complete=False)

    def distance(self, values: Floats) -> float:
        """Return the largest change in the logarithm of a log-normal unknown, since the last move."""
        changing = self.prior.lognormal & (self.values != 0)
        with np.errstate(divide="ignore"):
            return float(np.abs(np.log(values[changing] / self.values[changing])).max(initial=0.0))

    def problem(self) -> Problem:
        rows = self.reached.rows.array
        observed = rows @ self.prior.median - self.reached.basis.array @ self.first_misfit
        return Problem.whitened(rows, self.prior, observed)


def minimize_linear(problem: Problem, riot: Riot, max_iterations: int) -> Minimum:
    prior, known = problem.prior, _Known(problem, riot.most_modes)
    reached = known.reached
    control: Floats = np.zeros(problem.shape[1])
    trial = control
    costs, variance_ratios = [float(known.first_misfit @ known.first_misfit) / 2], np.ones(len(prior.median))
    complete, count, rounds = False, riot.block_size, 0
    # Where modes may run out, the last of them are kept for the minimum itself.
    most_probed = reached.most if reached.most == problem.shape[0] else 0.8 * reached.most
    with progress.task("RIOT") as advance:
        while True:
            values = prior.values(trial)
            if known.distance(values) > _FAR:
                explained = known.hessian.above(_WEAK).explained(prior.root)
                variance_ratios *= 1 - error_reduction(explained, prior.variances)
                known.move(values)
                complete = len(reached) == problem.shape[0]
            probes = riot.probes(known.hessian, 0 if complete or len(reached) >= most_probed else count)
            images = known.response.apply(np.vstack([values - prior.median, known.tangent.apply(probes)]))
            images[0] += known.first_misfit
            before = len(reached)
            missing = absorb(reached, images, leading=1)
            if len(reached) > before:
                known.update()
            require_symmetry(images[1:] @ reached.basis.array.T, known.rows, probes)
            complete = complete or riot.suffices(missing, known.hessian)
            count = _PROBES_AGAIN if complete else riot.block_size

            # A trial that the unseen observations reject still shows the next round why.
            cost = float(trial @ trial + images[0] @ images[0]) / 2
            if accepted := cost <= costs[-1] * (1 + 1e-13):
                control, costs = trial, [*costs, cost] if trial is not control else costs
            tolerance = step_tolerance(problem, costs[-1])
            unseen = np.sum(reached.basis.remainder(images[0]) ** 2) > 1e-12 * max(cost, 1.0)
            descent = descend(known.problem(), control, known.hessian, tolerance, _SHARE_LEFT)
            converged = descent.first_gain <= tolerance and not (accepted and unseen)
            rounds += not problem.quadratic
            stuck = len(reached) == before and (descent.control is control or not accepted)
            if stuck:  # rounding hides any further gain
                converged = descent.first_gain <= max(tolerance, GOOD_ENOUGH) and not unseen
            if (converged and complete) or stuck or (accepted and unseen) or rounds > max_iterations:
                break
            trial = descent.control
            advance(f"{len(reached)} modes, cost {costs[-1]:.6g}")
    if known.distance(values := prior.values(control)):
        known.move(values)
    lengths = [1.0] * (len(costs) - 1)
    return Minimum(control, known.hessian.judged(complete), converged, costs, lengths, variance_ratios)
