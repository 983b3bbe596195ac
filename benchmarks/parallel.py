"""Sequential model runs of Lanczos and RIOT, and the speed-up of a block of runs on worker processes."""

import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from derivatives import CASE, write_inputs
from timing import take_turns, verdict

from chemda.assimilation.cycling import Cycling
from chemda.case.preparation import prepare
from chemda.linalg.kernels import CORES
from chemda.methods.forward import Effort
from chemda.methods.independent import on_one_core, on_workers
from chemda.methods.variational import Settings, solve

TARGET = 10  # times fewer sequential runs (Guerrette 2016, Sect. 4.3.1)
WORKERS = 2
PROJECTED = (4, 16, 64)
BLOCK = 16


class Blocks(Effort):
    """Also counts the blocks of each size."""

    def __init__(self):
        super().__init__()
        self.sizes = Counter()

    def count(self, kind, runs):
        super().count(kind, runs)
        self.sizes[runs] += 1

    def turns(self, workers):
        return sum(-(-size // workers) * count for size, count in self.sizes.items())


def twin(folder, resolution, layers):
    write_inputs(folder)
    text = CASE.format(lifetime='"5 d"').replace('"0.16 deg"', f'"{resolution} deg"')
    (folder / "case.toml").write_text(text.replace("layers = 42", f"layers = {layers}"))
    model = prepare(folder / "case.toml").inversion
    twin = Cycling(model, twin_seed=0)
    return replace(model, layout=model.layout.with_observed(twin.observed(model.window(0), twin.begin())[0]))


def sequential_runs(model):
    problem, efforts = model.problem, {}
    print(f"A log-normal inversion of {len(problem.prior.median):,} unknowns from {problem.shape[0]} observations")
    projections = "".join(f"{f'{count} workers':>12}" for count in PROJECTED)
    print(f"  {'':42}projection: time in runs, with\n  {'':10}{'dofs':>7}{'runs':>7}{'sequential':>12}{projections}")
    converged = True
    for solver in ("lanczos", "riot"):
        model.forward.effort = efforts[solver] = effort = Blocks()
        minimum = solve(problem, Settings(solver, intervals="laplace")).minimum
        converged &= minimum.converged and minimum.hessian.complete
        counts = f"{minimum.hessian.degrees_of_freedom:7.2f}{sum(effort.runs.values()):7}{effort.sequential:12}"
        print(f"  {solver:10}{counts}{''.join(f'{effort.turns(count):12}' for count in PROJECTED)}")
    ratio = efforts["lanczos"].sequential / efforts["riot"].sequential
    met = converged and ratio >= TARGET
    print(f"  RIOT takes {ratio:.1f} times fewer sequential runs; the target of {TARGET}, converged, is {verdict(met)}")
    print("  The projections leave out linear algebra and communication.")
    return met


def speed_up(model):
    simulated, jacobian = model.forward.linearize(model.problem.prior.median)
    weights = np.random.default_rng(0).normal(size=(BLOCK, len(simulated)))

    def seconds():
        return take_turns({"block": lambda: jacobian.transpose(weights)}, turns=3)["block"]

    with on_one_core():
        times = {"one core": seconds()}
    times[f"threads on {CORES} cores"] = seconds()
    with on_workers(WORKERS, None):
        start = time.perf_counter()
        jacobian.transpose(weights)
        first = time.perf_counter() - start
        times[f"{WORKERS} worker processes"] = last = seconds()
    print(f"A block of {BLOCK} adjoint runs on {model.description['cells']:,} cells, measured")
    for name, value in times.items():
        print(f"  {name:24}{value:7.2f} s, a speed-up of {times['one core'] / value:.2f}")
    print(f"  Starting the workers, sending the meteorology and compiling took {first - last:.1f} s, once.")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        met = sequential_runs(twin(Path(scratch), 0.4, 8))
        speed_up(twin(Path(scratch), 0.16, 42))
    return met
