"""How often the 90% intervals of totals hold the truth, over many small twin runs.

The twins share the demo's transport model and sources, on a coarser grid and with a sparse network,
so that much stays uncertain. Each draws its truth from the prior, and its observation noise.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from timing import verdict

from chemda.case.preparation import prepare
from chemda.methods.forward import MatrixForward
from chemda.methods.variational import Settings, solve
from chemda.studies.demo import write_inputs

TWINS = 200
TARGET = (0.85, 0.95)


def sparse_demo():
    """The problem with its model stored as a matrix, and the weights of each total."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_inputs(folder)
        for name, every in (("aircraft", 24), ("sites", 25)):
            table = pd.read_csv(folder / f"{name}.csv")
            table[every - 1 :: every].assign(error=0.05).to_csv(folder / f"{name}.csv", index=False)
        case = folder / "case.toml"
        case.write_text(case.read_text().replace('"0.15 deg"', '"0.3 deg"').replace('"3 h"', '"6 h"'))
        prepared = prepare(case)
    problem, layout = prepared.inversion.problem, prepared.inversion.layout
    simulated, jacobian = problem.forward.linearize(problem.prior.median)
    matrix, totals = jacobian.dense(), {}
    for region, shares in {"all": {}, **prepared.cycling.regions}.items():
        for source in layout.sources:
            name, weights = source.estimate.name, np.zeros(matrix.shape[1])
            weights[layout.columns[name]] = (source.weights * shares.get(name, 1)).ravel()[source.estimate.unknown]
            totals[f"{name}, {region}"] = weights
    return replace(problem, forward=MatrixForward(matrix, simulated - matrix @ problem.prior.median)), totals


def main():
    (problem, totals), generator = sparse_demo(), np.random.default_rng(0)
    print(f"Share of {TWINS} twins whose 90% interval holds the truth")
    print(f"{problem.shape[0]} observations, {len(problem.prior.median)} unknowns", flush=True)
    weights, held = np.array(list(totals.values())), {"auto": [], "laplace": []}
    noise = problem.errors.std * problem.errors.fitted
    for twin in range(TWINS):
        truth = problem.prior.values(generator.normal(size=problem.shape[1]))
        observed = problem.forward(truth) + noise * generator.normal(size=len(noise))
        for intervals, outcomes in held.items():
            posterior = solve(replace(problem, observed=observed), Settings(intervals=intervals, seed=twin)).posterior
            low, high = np.transpose([total.interval_90 for total in posterior.totals(weights, np.zeros(len(weights)))])
            outcomes.append((low <= weights @ truth) & (weights @ truth <= high))
    shares = pd.DataFrame({name: np.mean(outcomes, axis=0) for name, outcomes in held.items()}, index=list(totals))
    print(pd.concat([shares, shares.mean().to_frame("together").T]).round(3).to_string())
    met = bool(TARGET[0] <= shares["auto"].mean() <= TARGET[1])
    print(f"The target of {TARGET[0]:.0%} to {TARGET[1]:.0%} is {verdict(met)}")
    return met
