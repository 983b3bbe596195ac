"""A surrogate gives the cost near its minimum without any further model run."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from chemda import progress
from chemda.arrays import Floats
from chemda.methods.posterior import Distribution
from chemda.methods.prior import Prior
from chemda.methods.problem import Problem

INFORMED = 1e-3  # modes with a smaller eigenvalue are left to the prior
_NODES = np.array([-3.0, -1.5, 0.0, 1.5, 3.0])  # posterior standard deviations


@dataclass(frozen=True, eq=False)
class _Curve:
    """A curve tabulates how the misfit and the response change with one parameter, such as a lifetime."""

    index: int
    lognormal: bool
    weights: CubicSpline  # of each node, as a function of the parameter or its logarithm
    tables: Floats  # (node, mode, 1 + unknown): the changes in the misfit, then in the response

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the nodes' weights and their derivatives, (chain, node). Beyond the ends they go on straight."""
        parameter = values[:, self.index]
        position = np.log(np.abs(parameter)) if self.lognormal else parameter
        nearest = np.clip(position, self.weights.x[0], self.weights.x[-1])
        slopes = self.weights(nearest, 1)
        weights = self.weights(nearest) + (position - nearest)[:, None] * slopes
        return weights, slopes / parameter[:, None] if self.lognormal else slopes


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A surrogate projects the misfit on the informed modes, and is linear in the proportional unknowns.

    That is exact for sources. Other parameters multiply the sources' effect, so the whole linear
    response is interpolated between a few values of each.
    """

    prior: Prior
    best: Floats
    table: Floats  # (mode, 1 + unknown): the misfit at the best estimate, then its response
    curves: list[_Curve]

    @classmethod
    def around(cls, problem: Problem, posterior: Distribution) -> "Surrogate":
        prior, best = problem.prior, posterior.best
        modes = posterior.hessian.above(INFORMED).modes
        basis = np.linalg.qr(problem.linearize(posterior.control)[1].apply(modes).T)[0].T
        curved = np.flatnonzero(~prior.proportional).tolist()

        def table_at(values: Floats) -> Floats:
            misfit, jacobian = problem.response(values)
            return np.column_stack([basis @ misfit, jacobian.transpose(basis) * prior.proportional])

        table, curves = table_at(best), []
        spreads = np.sqrt(prior.variances * (1 - posterior.error_reduction))
        with progress.task("Tabulating the parameters", len(curved) * len(_NODES)) as advance:
            for index in curved:
                lognormal = bool(prior.lognormal[index])
                # A normal parameter keeps its sign at every node.
                spread = spreads[index] if lognormal else min(spreads[index], abs(best[index]) / 3.3 or np.inf)
                positions = _NODES * spread + (np.log(abs(best[index])) if lognormal else best[index])
                tables = np.zeros((len(_NODES), *table.shape))
                for node, position in enumerate(positions):
                    if _NODES[node]:
                        values = best.copy()
                        values[index] = np.sign(best[index]) * np.exp(position) if lognormal else position
                        tables[node] = table_at(values) - table
                    advance("")
                curves.append(_Curve(index, lognormal, CubicSpline(positions, np.eye(len(_NODES))), tables))
        return cls(prior, best, table, curves)

    def cost_and_gradient(self, controls: Floats) -> tuple[Floats, Floats]:
        """Return the cost and its gradient for a block of controls (chain, control)."""
        values = self.prior.values(controls)
        change = np.column_stack([np.ones(len(values)), values - self.best])
        misfit = change @ self.table.T
        terms = [(curve, *curve.at(values), change @ curve.tables.swapaxes(1, 2)) for curve in self.curves]
        for _, weights, _, at_nodes in terms:
            misfit = misfit + np.einsum("cn,ncm->cm", weights, at_nodes)
        gradient = (misfit @ self.table)[:, 1:]
        for curve, weights, slopes, at_nodes in terms:
            gradient += np.einsum("cn,ncu->cu", weights, misfit @ curve.tables)[:, 1:]
            gradient[:, curve.index] += np.einsum("cn,ncm,cm->c", slopes, at_nodes, misfit)
        gradient = controls + self.prior.root.transpose(np.where(self.prior.lognormal, values, 1.0) * gradient)
        return (np.sum(controls**2, axis=1) + np.sum(misfit**2, axis=1)) / 2, gradient
