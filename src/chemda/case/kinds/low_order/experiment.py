"""A low-order twin is solved, described and tried as any other kind of case is."""

import time
from copy import copy, deepcopy
from dataclasses import dataclass, replace

import jax
import numpy as np
import xarray as xr

from chemda import progress
from chemda.case.experiment import Experiment, Trial
from chemda.case.kinds.low_order.assembly import LowOrderTwin, set_up
from chemda.case.kinds.low_order.schema import TwinCase, WindModelTable
from chemda.case.kinds.low_order.scores import Scores
from chemda.case.kinds.low_order.trajectory import Trajectory, recall, remembered
from chemda.io.restarts import Store
from chemda.linalg.operators import LinearOperator
from chemda.notes import Notes
from chemda.tables import Json

_TRIAL_CYCLES = 64


def build(case: TwinCase[WindModelTable], notes: Notes) -> Experiment[tuple[Scores, Trajectory]]:
    """Spin up the truth, and make the observers and the method ready."""
    return LowOrderExperiment(set_up(case, notes), notes)


@dataclass(frozen=True, eq=False)
class LowOrderExperiment:
    twin: LowOrderTwin
    notes: Notes

    @property
    def compile_seconds(self) -> float:
        return self.twin.cycler.compile_seconds

    def solve(self, store: Store) -> tuple[Scores, Trajectory]:
        twin, cycler, cycles = self.twin, self.twin.cycler, self.twin.case.twin.cycles
        scores, trajectory, saved = Scores(twin), Trajectory(twin), store.memo()
        for name, observer in twin.observers.items():
            saved = saved.with_generator(f"noise/{name}", observer.generator)
        last = recall(saved.done, saved.carried, scores, trajectory) if saved.done else None
        with progress.task("Cycling", -(-(cycles - saved.done) // cycler.block_length)) as advance:
            for batch in twin.run(cycles, last):
                scores.add(batch)
                trajectory.batches.append(batch)
                if not cycler.failure:
                    saved.offer(cycler.time, lambda: remembered(scores, trajectory))
                advance("")
        return scores, trajectory

    def describe(self, solved: tuple[Scores, Trajectory]) -> tuple[xr.Dataset, Json]:
        twin, (scores, trajectory), table = self.twin, solved, self.twin.case.twin
        by_variable = {name: scores.of_variable(name) for name in twin.world.layout.parts}
        diverged = [name for name, entry in by_variable.items() if entry["diverged"]]
        observations, negatives = scores.mean("observations"), int(scores.total("negatives"))
        bounded = twin.method.get("members", 1) * twin.world.layout.marks("non_negative").sum()
        share = float(negatives / max(scores.bins.counts.sum() * bounded, 1))
        expected = observations and observations + scores.mean("forecast_variance")
        networks = self._coverage()
        for name in (name for name in networks if f"{name}_bias" in scores.last):
            networks[name]["bias"] = scores.of_bias(f"{name}_bias")
        summary = {
            "kind": "twin",
            "converged": not diverged,
            "diverged": bool(diverged),
            "scores": by_variable,
            "parameters": {name: scores.of_parameter(name) for name in scores.last if not twin.parameters[name].axes},
            "innovation_ratio": scores.mean("squared_innovations") / expected if expected else None,
            "negatives": {"values": negatives, "share": share},
            "cycles": {"planned": table.cycles, "done": twin.cycler.time, "burn_in": table.discarded},
            "observations": networks,
            "model": self._model(),
            "method": twin.method | {"mean_iterations": scores.mean("iterations"), "mean_observations": observations},
            "warnings": self._warnings(diverged, negatives, share),
        }
        return xr.merge([scores.dataset(), trajectory.dataset()], compat="override", join="exact"), summary

    def trial(self) -> Trial:
        """Offer the model's run of one state over one interval. The cost expected is timed from a few cycles."""
        twin, dynamics, state = self.twin, self.twin.world.dynamics, self.twin.first_truth
        forward = jax.jit(lambda state: dynamics.advance(state[None], 0)[0])
        tangent = jax.jit(lambda direction: jax.jvp(forward, (state,), (direction,))[1])
        adjoint = jax.jit(lambda weights: jax.vjp(forward, state)[1](weights)[0])
        jacobian = LinearOperator((state.size,) * 2, lambda x: np.asarray(tangent(x)), lambda y: np.asarray(adjoint(y)))
        if adaptive := getattr(twin.case.model, "chemistry_tolerance", None):
            self.notes.warn(
                "With a chemistry_tolerance the model has a tangent but no adjoint, which no method here needs."
            )
        return Trial(
            forward=lambda: np.asarray(forward(state)),
            derivatives=[(jacobian, list(dynamics.layout.parts.values()))],
            expected=lambda seconds: self._timed_cycles(),
            model=self._model(),
            unknowns={one.name: one.size for one in twin.cycler.dynamics.layout.variables},
            observations=self._coverage(),
            solver=twin.method["kind"],
            has_adjoint=not adaptive,
        )

    def _timed_cycles(self) -> Json:
        """Time a copy of the twin, so that this one can still be solved."""
        cycler, cycles = copy(self.twin.cycler), self.twin.case.twin.cycles
        cycler.block_length = min(cycler.block_length, _TRIAL_CYCLES * cycler.method.shift)
        twin = replace(self.twin, cycler=cycler, observers=deepcopy(self.twin.observers))
        ends = [time.perf_counter() for _ in twin.run(2 * cycler.block_length)]  # the first block compiles
        if cycler.failure:
            self.notes.warn(f"The method diverges at once: {cycler.failure}.")
        return {"cycles": cycles, "seconds": (ends[-1] - ends[0]) / cycler.block_length * cycles}

    def _warnings(self, diverged: list[str], negatives: int, share: float) -> list[str]:
        advice, warnings = "Try more members, more inflation, localisation, or a shorter lag.", []
        if "background" in self.twin.method:
            advice = "Try a larger background, or a shorter lag."
        if failure := self.twin.cycler.failure:
            warnings.append(f"The method diverged and the run stopped: {failure}. The scores end there. {advice}")
        elif names := ", ".join(diverged):
            warnings.append(
                f"The method diverged: the error of {names} far exceeds its spread or the climate's. {advice}"
            )
        if negatives:
            amount = f"{negatives:,} concentrations ({100 * share:.2g}%)"
            warnings.append(f"The analyses made {amount} negative. They were set to zero.")
        return warnings

    def _coverage(self) -> Json:
        case, coverage = self.twin.case, {}
        for name, table in case.observations.items():
            used = len(self.twin.observers[name].shown_places) * (case.twin.cycles // table.period)
            coverage[name] = {"variable": table.variable, "used": used, "rejected": {}, "use": "assimilate"}
        return coverage

    def _model(self) -> Json:
        world, table = self.twin.world, self.twin.case.model
        steps, step = world.dynamics.steps * self.twin.case.twin.cycles, world.dynamics.model.time_step
        text = f"{table.kind.upper()} on {table.size:,} points, with {world.layout.size:,} values"
        sizes = {"size": table.size, "cells": world.layout.size, "steps": steps, "time_step": step}
        text += f"; {steps:,} steps of {step:.3g}"
        return {"kind": table.kind, **sizes, "interval": world.interval, "text": text}
