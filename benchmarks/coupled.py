"""What coupling adds to dinosaur's own step, and what a gradient of 4D-Var costs in coupled forecasts."""

import tomllib
from pathlib import Path

import jax
import numpy as np
from timing import take_turns, verdict

from chemda.case.loading import merged, validate
from chemda.case.preparation import prepare
from chemda.studies.case_texts import case_text

MOST_ADDED, MOST_FORECASTS = 0.3, 5.0
SETTINGS = {
    "T21, 12 layers, single": {},
    "T21, 12 layers, double": {"model.precision": "double"},
    "T42, 24 layers, single": {"model.truncation": 42, "model.layers": 24},
}
MECHANISM = {"T21, 12 layers, single, full mechanism": {"chemistry.mechanism": "stratosphere"}}
ONE_WINDOW = {
    "end": "2003-08-17T06:00:00Z",
    "model.spin_up": "1 d",
    "twin": {"burn_in": 0, "lead": "0 d"},
    "method": {"kind": "4dvar", "coupling": "strong"},
}


def measure(changes):
    """Seconds for the example's first window. The gradient includes its forward run, the observations and B."""
    tables = {key: value for key, value in tomllib.loads(case_text("coupled")).items() if key != "forecasts"}
    cycling = prepare(validate(Path("case.toml"), "", merged(merged(tables, ONE_WINDOW), changes))).cycling
    model, unknowns = cycling.model, cycling.model.layout.prior.median
    runner, first, window = model.nature.runner, model.nature.first, model.window(0)
    problem = cycling.analysis.problem(window, window.background(first, unknowns).components[0], unknowns)
    step = jax.jit(runner.model.core.step)
    control = 0.1 * np.random.default_rng(0).normal(size=problem.shape[1])

    def alone():
        state = runner.model.carried(first)
        for _ in range(model.case.steps):
            state = step(state)
        return jax.block_until_ready(state)

    runs = {
        "dinosaur": alone,
        "forecast": lambda: jax.block_until_ready(runner.run(first, 0, model.case.steps)),
        "gradient": lambda: problem.cost_and_gradient(control),
    }
    return take_turns(runs)


def main():
    print("Six hours of the coupled model, in ms")
    print(f"  {'':40}{'dinosaur':>10}{'coupled':>10}{'gradient':>10}{'added':>8}{'gradient / coupled':>20}")
    added, ratios = {}, {}
    for name, changes in (SETTINGS | MECHANISM).items():
        seconds = measure(changes)
        added[name], ratios[name] = (
            seconds["forecast"] / seconds["dinosaur"] - 1,
            seconds["gradient"] / seconds["forecast"],
        )
        times = "".join(f"{1e3 * value:10.0f}" for value in seconds.values())
        print(f"  {name:40}{times}{added[name]:8.0%}{ratios[name]:20.2f}", flush=True)
    light, quick = max(added[name] for name in SETTINGS) <= MOST_ADDED, max(ratios.values()) <= MOST_FORECASTS
    print(f"  The target of adding at most {MOST_ADDED:.0%} is {verdict(light)} with linearised ozone")
    print(f"  The target of a gradient in at most {MOST_FORECASTS:g} forecasts is {verdict(quick)}")
    return light and quick
