"""Run a twin experiment, or check one."""

import time
from typing import Any

import xarray as xr

from chemda import progress
from chemda.case.kinds.low_order.experiment import Experiment, set_up
from chemda.case.kinds.low_order.resuming import recall, remembered
from chemda.case.kinds.low_order.schema import TwinCase
from chemda.case.kinds.low_order.scores import Scores
from chemda.case.kinds.low_order.trajectory import Trajectory
from chemda.io.restarts import Store
from chemda.notes import Notes


def run_twin(case: TwinCase[Any], notes: Notes, store: Store) -> tuple[xr.Dataset, dict[str, Any]]:
    start = time.perf_counter()
    experiment = set_up(case, notes)
    cycler, scores, trajectory = experiment.cycler, Scores(experiment), Trajectory(experiment)
    memo = store.memo()
    for name, observer in experiment.observers.items():
        memo = memo.with_generator(f"noise/{name}", observer.generator)
    last = recall(memo.done, memo.carried, scores, trajectory) if memo.done else None
    with progress.task("Cycling", -(-(case.twin.cycles - memo.done) // cycler.block_length)) as advance:
        for stretch in experiment.run(case.twin.cycles, last):
            scores.add(stretch)
            trajectory.add(stretch)
            if not cycler.failure:
                memo.offer(cycler.time, lambda: remembered(scores, trajectory))
            advance("")
    by_variable = {name: scores.of_variable(name) for name in experiment.world.layout.parts}
    diverged = [name for name, entry in by_variable.items() if entry["diverged"]]
    analyses, observations = scores.bins.counts.sum(), scores.mean("observations")
    negatives = {
        "values": int(scores.total("negatives")),
        "share": scores.total("negatives") / max(analyses * _bounded_values(experiment), 1),
    }
    summary = {
        "kind": "twin",
        "converged": not diverged,
        "diverged": bool(diverged),
        "scores": by_variable,
        "parameters": {name: scores.of_parameter(name) for name in scores.last},
        "innovation_ratio": (
            scores.mean("squared_innovations") / (observations + scores.mean("forecast_variance"))
            if observations
            else None
        ),
        "negatives": negatives,
        "cycles": {"planned": case.twin.cycles, "done": cycler.time, "burn_in": case.twin.discarded},
        "observations": coverage(experiment),
        "model": description(experiment),
        "method": experiment.method | {"mean_iterations": scores.mean("iterations"), "mean_observations": observations},
        "seconds": {"compile": cycler.compile_seconds, "run": time.perf_counter() - start - cycler.compile_seconds},
        "warnings": _doubts(experiment, diverged, negatives),
    }
    return xr.merge([scores.dataset(), trajectory.dataset()], compat="override", join="exact"), summary


def _bounded_values(experiment: Experiment) -> int:
    return experiment.method.get("members", 1) * int(experiment.world.layout.marks("non_negative").sum())


def _doubts(experiment: Experiment, diverged: list[str], negatives: dict[str, Any]) -> list[str]:
    advice = "Try more members, more inflation, localisation, or a shorter lag."
    if "background" in experiment.method:
        advice = "Try a larger background, or a shorter lag."
    doubts = []
    if failure := experiment.cycler.failure:
        doubts.append(f"The method diverged and the run stopped: {failure}. The scores end there. {advice}")
    elif diverged:
        names = ", ".join(diverged)
        doubts.append(f"The method diverged: the error of {names} far exceeds its spread or the climate's. {advice}")
    if negatives["values"]:
        amount = f"{negatives['values']:,} concentrations ({100 * negatives['share']:.2g}%)"
        doubts.append(f"The analyses made {amount} negative. They were set to zero.")
    return doubts


def coverage(experiment: Experiment) -> dict[str, dict[str, Any]]:
    case = experiment.case
    return {
        name: {
            "variable": table.variable,
            "used": len(experiment.observers[name].shown_places) * (case.twin.cycles // table.period),
            "rejected": {},
            "use": "assimilate",
        }
        for name, table in case.observations.items()
    }


def description(experiment: Experiment) -> dict[str, Any]:
    world, case = experiment.world, experiment.case
    return {
        "kind": case.model.kind,
        "size": case.model.size,
        "cells": world.layout.size,
        "steps": world.dynamics.steps * case.twin.cycles,
        "time_step": world.dynamics.model.time_step,
        "interval": world.interval,
    }
