"""The analysis of one cycle, by each method."""

from dataclasses import dataclass, field, replace

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.case.analysis.ensembles import Ensembles, Members, Mixings
from chemda.case.analysis.setting import Fields
from chemda.case.analysis.sightings import Sightings
from chemda.case.analysis.stretches import Stretch
from chemda.case.cycles.solving import outer_iterations, solve_window
from chemda.case.gridded.background import BackgroundErrors
from chemda.case.gridded.variables import not_negative
from chemda.methods.prior import Prior
from chemda.methods.problem import Problem

_DRAWS = 20  # of the background's errors, for its check


@dataclass(frozen=True, eq=False)
class Update:
    prior: Fields  # at the time of the analysis
    posterior: Fields
    last: Fields  # at the cycle's end
    gaussian: Floats  # of the unknowns
    members: Members | None  # at the cycle's end
    values: dict[str, Floats]  # as a `Cycle` has them
    numbers: dict[str, float]
    spreads: dict[str, Floats] = field(default_factory=dict)  # of the variables' increments: prior_std, and any std
    unknown_variances: Floats | None = None


@dataclass(frozen=True, eq=False)
class Analyst:
    errors: BackgroundErrors
    ensembles: Ensembles
    sightings: Sightings

    @property
    def level(self) -> int:
        """The time level of each cycle at which the fields are changed."""
        steps = self.errors.setting.steps
        return {"4dvar": 0, "ienks": 0, "letkf": steps}.get(self.errors.method.kind, steps // 2)

    def _observed(self, stretch: Stretch, observed: Floats, background: Floats) -> Floats:
        return observed + background if self.sightings.case.single_observation else observed

    def _errors(self, stretch: Stretch, rejected: Booleans) -> Floats:
        used = self.sightings.assimilated[stretch.rows] & ~rejected
        return np.where(used, self.sightings.errors[stretch.rows], np.inf)

    def problem(
        self, stretch: Stretch, fields: Fields, gaussian: Floats, anomalies: Floats | None = None
    ) -> tuple[Problem, Fields]:
        """With the observations still to be put in, and the background at the time of the analysis."""
        errors, prior, samples = self.errors, self.ensembles.prior, stretch.nothing
        unknowns = prior.of_gaussian(gaussian.copy())
        if errors.method.kind == "fgat":
            fields, _, along = stretch.run(fields, unknowns, self.level)
            samples = {name: along[name] - own for name, own in stretch.sampled(fields).items()}
        else:
            fields = stretch.advance(fields, unknowns, 0, self.level)
        blocks = [replace(block, median=unknowns[part]) for block, part in zip(prior.blocks, prior.parts, strict=True)]
        blocks += [errors.block(errors.variables.take(fields), anomalies)] if errors.tables else []
        none = np.zeros(len(stretch.rows))
        return Problem(stretch.forward(fields, samples), Prior(blocks), none, none + np.inf), fields

    def variational(
        self, stretch: Stretch, fields: Fields, gaussian: Floats, members: Members | None, observed: Floats
    ) -> Update:
        """A hybrid's members take an LETKF's analysis, and are then centred on the variational one."""
        ensembles, variables, method, count = self.ensembles, self.errors.variables, self.errors.method, len(gaussian)
        if members:
            members, _, of_members = ensembles.run(stretch, members, self.level)
        problem, fields = self.problem(stretch, fields, gaussian, members and ensembles.anomalies(members.fields))
        prior, background = problem.prior, problem.forward(problem.prior.median)
        observed = self._observed(stretch, observed, background)

        def variances() -> Floats:
            controls = np.random.default_rng([method.seed, stretch.index]).normal(size=(_DRAWS, problem.shape[1]))
            return np.mean([(problem.forward(prior.values(one)) - background) ** 2 for one in controls], axis=0)

        rejected = self.sightings.failed(stretch.rows, observed - background, variances)
        problem = replace(problem, observed=observed, error=self._errors(stretch, rejected))
        solved, before = solve_window(problem, method), variables.take(fields)
        unknowns = solved.values[:count]
        values, raised = not_negative(variables.moved(before, solved.values[count:].reshape(before.shape)), before)
        analysis, gaussian = variables.put(fields, values), ensembles.prior.gaussian_of(unknowns)
        if method.kind == "4dvar":
            _, last, samples = stretch.run(analysis, unknowns)
            simulated = stretch.simulated(samples, unknowns)
        else:
            last = stretch.advance(analysis, unknowns, self.level, self.errors.setting.steps)
            increments = np.where(variables.in_logarithm, solved.values[count:].reshape(before.shape), values - before)
            simulated = problem.forward(np.append(unknowns, increments))
        if members:
            mixings = self._improved(
                {}, stretch, of_members, observed, problem.error, ensembles.reach(stretch, members)
            )
            members = ensembles.centred(ensembles.mixed(members, mixings)[0], analysis, gaussian)
            members = ensembles.advanced(stretch, members, self.level)
        found = {"prior_std": prior.variances} | ({} if solved.variances is None else {"std": solved.variances})
        return Update(
            prior=fields,
            posterior=analysis,
            last=last,
            gaussian=gaussian,
            members=members,
            values={"prior": background, "posterior": simulated, "observed": observed, "rejected": rejected * 1.0},
            numbers=solved.numbers | {"negatives": raised},
            spreads={key: np.sqrt(one[count:]).reshape(before.shape) for key, one in found.items()},
            unknown_variances=None if solved.variances is None else solved.variances[:count],
        )

    def _improved(
        self,
        mixings: Mixings,
        stretch: Stretch,
        simulated: Floats,
        observed: Floats,
        error: Floats,
        reach: Floats | None,
    ) -> Mixings:
        used = np.isfinite(error)
        departures, places = ((simulated - observed) / error)[:, used], self.sightings.places[stretch.rows[used]]
        return self.ensembles.improved(mixings, places, None if reach is None else reach[used], departures)

    def ensemble(self, stretch: Stretch, members: Members, observed: Floats) -> Update:
        """The LETKF mixes the members at the cycle's end. The IEnKS mixes them at its start, and runs them again."""
        ensembles, method = self.ensembles, self.errors.method
        members, _, simulated = ensembles.run(stretch, members, self.level)
        background, reach = simulated.mean(axis=0), ensembles.reach(stretch, members)
        observed = self._observed(stretch, observed, background)
        rejected = self.sightings.failed(stretch.rows, observed - background, lambda: simulated.var(axis=0, ddof=1))
        error = self._errors(stretch, rejected)
        mixings, iterations, converged = self._improved({}, stretch, simulated, observed, error, reach), 1, True
        while True:
            analysis, raised = ensembles.mixed(members, mixings)
            if method.kind == "letkf":
                last, after = (
                    analysis,
                    ensembles.mixed_values(simulated, mixings, self.sightings.places[stretch.rows], reach),
                )
                break
            _, last, after = ensembles.run(stretch, analysis, 0)
            better = self._improved(mixings, stretch, after, observed, error, reach)
            step = sum(np.sum((better[layer].weights - one.weights) ** 2) for layer, one in mixings.items())
            converged = bool(step <= method.tolerance * sum(np.sum(one.weights**2) for one in mixings.values()))
            if converged or iterations == outer_iterations(method):
                break
            mixings, iterations = better, iterations + 1
        innovation, residual = (observed - background) / error, (observed - after.mean(axis=0)) / error
        # At the minimum of a quadratic cost, 2J is the product of these two (Desroziers and Ivanov 2001).
        costs = {"cost_prior": innovation @ innovation / 2, "cost_posterior": innovation @ residual / 2}
        spreads = {"prior_std": members, "std": analysis}
        return Update(
            prior=members.mean,
            posterior=analysis.mean,
            last=last.mean,
            gaussian=analysis.gaussian.mean(axis=0),
            members=last,
            values={
                "prior": background,
                "posterior": after.mean(axis=0),
                "observed": observed,
                "rejected": rejected * 1.0,
            },
            numbers=costs | {"iterations": iterations, "converged": float(converged), "negatives": raised},
            spreads={key: ensembles.anomalies(one.fields).std(axis=0, ddof=1) for key, one in spreads.items()},
            unknown_variances=analysis.gaussian.var(axis=0, ddof=1),
        )
