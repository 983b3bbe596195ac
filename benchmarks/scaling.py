"""The demo's case, and the same with ten times its cells, its observations or its hours, each in a fresh process."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from timing import verdict

from chemda import Result, progress
from chemda.case.kinds import kinds
from chemda.case.loading import read_tables
from chemda.case.running import run_tables
from chemda.io import machine
from chemda.notes import Notes
from chemda.studies.demo import write_inputs
from chemda.studies.synthetic import weather

FACTOR, MARGIN = 10, 1.3
START, HOURS = pd.Timestamp("2024-06-22T09:00Z"), 18
TABLES = ("aircraft", "sites", "withheld")
# None of them converges so soon, so that all make about as many runs.
FIXED_WORK = '[twin]\n[method]\nsolver = "lanczos"\nouter_iterations = 2\ninner_iterations = 8\nintervals = "laplace"\n'
PHASES = {"Reading the inputs": "reading", "Describing the posterior": "results", "Drawing the report": "results"}


def replace_in_case(folder, old, new):
    text = (folder / "case.toml").read_text()
    assert old in text
    (folder / "case.toml").write_text(text.replace(old, new))


def more_cells(folder):
    replace_in_case(folder, '"0.15 deg"', f'"{0.15 / FACTOR**0.5:.5f} deg"')


def more_observations(folder):
    generator = np.random.default_rng(0)
    for name in TABLES:
        table = pd.concat([pd.read_csv(folder / f"{name}.csv").assign(copy=copy) for copy in range(FACTOR)])
        table[["lat", "lon"]] += generator.uniform(-0.2, 0.2, (FACTOR, 2))[table["copy"]]
        if "site" in table:
            table["site"] += "-" + table["copy"].astype(str)
        table.drop(columns="copy").to_csv(folder / f"{name}.csv", index=False)


def more_hours(folder):
    """The same observations are spread over them."""
    times = pd.date_range(START, periods=FACTOR * HOURS + 1, freq="h")
    winds = weather(times.tz_localize(None).values, np.linspace(39, 34, 21), np.linspace(-123, -117, 25))
    winds.to_netcdf(folder / "meteorology.nc")
    replace_in_case(folder, "end = 2024-06-23T03:00:00Z", f"end = {times[-1].isoformat()}")
    for name in TABLES:
        table = pd.read_csv(folder / f"{name}.csv")
        delay = (FACTOR - 1) * (pd.to_datetime(table["time"]) - START)
        for column in {"time", "end"} & set(table):
            table[column] = pd.to_datetime(table[column]) + delay
        table.to_csv(folder / f"{name}.csv", index=False)


CHANGES = {"demo": lambda folder: None, "cells": more_cells, "observations": more_observations, "hours": more_hours}


def measure(case):
    kinds()  # imports the models, which count among the libraries
    seconds, notes, libraries = Counter(), Notes(), machine.resident()

    @contextmanager
    def timed(description, total):
        start = time.perf_counter()
        yield lambda remark: None
        if description in PHASES:
            seconds[PHASES[description]] += time.perf_counter() - start

    start = time.perf_counter()
    with progress.listening(timed):
        dataset, summary = run_tables(case, *read_tables(case, notes), notes)
        Result(dataset, summary).save(case.parent / "result")
    seconds["whole"] = time.perf_counter() - start
    return seconds | Counter(
        cells=summary["model"]["cells"],
        steps=summary["model"]["steps"],
        observations=sum(group["used"] for group in summary["observations"].values()),
        runs=sum(summary["runs"][kind] for kind in ("forward", "tangent", "adjoint")),
        compiling=summary["seconds"]["compile"],
        peak=machine.peak(),
        libraries=libraries,
        expected=notes.memory,
    )


def needs(row, demo):
    """Of time and of memory, as multiples of the demo's, if all of either went into what has grown."""
    cells, steps, observations = (row[key] / demo[key] for key in ("cells", "steps", "observations"))
    return max(cells * steps, observations), max(cells, observations, steps if cells == 1 else 1)


def main():
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(original := Path(scratch, "inputs"))
        with (original / "case.toml").open("a") as case:
            case.write(FIXED_WORK)
        for name, change in CHANGES.items():
            change(folder := shutil.copytree(original, Path(scratch, name)))
            output = subprocess.run(
                [sys.executable, __file__, folder / "case.toml"], stdout=subprocess.PIPE, check=True
            )
            rows[name] = row = json.loads(output.stdout)
            row |= {"work": row["whole"] - row["compiling"], "added": row["peak"] - row["libraries"]}
    print(
        "| Ten times the | Cells | Steps | Observations | Runs | Seconds | Reading | Results | Time | Needed ", end=""
    )
    print("| Peak GB | Expected | Memory | Needed |\n" + "|---" * 14 + "|")
    met, demo = True, rows["demo"]
    for name, row in rows.items():
        (time_needed, memory_needed), slower, larger = needs(row, demo), *(row[k] / demo[k] for k in ("work", "added"))
        met &= slower <= MARGIN * time_needed and larger <= MARGIN * memory_needed
        counts = " | ".join(f"{row[key]:,}" for key in ("cells", "steps", "observations", "runs"))
        times = " | ".join(f"{row[key]:.1f}" for key in ("work", "reading", "results"))
        print(
            f"| {name.replace('demo', '(the demo)')} | {counts} | {times} | {slower:.1f} | {time_needed:.0f} "
            f"| {row['peak'] / 1e9:.2f} | {row['expected'] / 1e9:.2f} | {larger:.1f} | {memory_needed:.0f} |"
        )
    print(f"Time and memory grow at most {MARGIN} times as fast as the job needs: {verdict(met)}")
    return met


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]))))
