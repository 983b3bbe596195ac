"""Sects. 3-8 are run as twins. The paper's weather model and its real observations are not used."""

import tempfile
from functools import partial
from pathlib import Path

import xarray as xr

from chemda import progress
from chemda.methods.independent import run_each
from chemda.models.coupled.core import library
from chemda.studies.findings import Findings
from chemda.studies.menard import claims, figures
from chemda.studies.menard.design import DEFAULT, FULL, Size, Twin
from chemda.studies.menard.experiments import SECTIONS
from chemda.studies.menard.training import train

_TRAINING_SEED = 0
_MOST_THREADS = 3


def _of_seed(twin: Twin) -> dict[str, xr.Dataset]:
    return {name: section(twin).expand_dims(seed=[twin.seed]) for name, section in SECTIONS.items()}


def results_of(size: Size) -> dict[str, xr.Dataset]:
    library()
    with tempfile.TemporaryDirectory() as folder:
        with progress.task("Estimating the statistics"):
            statistics = train(Twin(size, Path(folder), _TRAINING_SEED))
        runs = [partial(_of_seed, Twin(size, Path(folder), seed)) for seed in size.seeds]
        seeds = run_each(runs, "Running the seeds", _MOST_THREADS)
    return {"statistics": statistics} | {name: xr.concat([one[name] for one in seeds], "seed") for name in SECTIONS}


def reproduce(full: bool) -> Findings:
    size = FULL if full else DEFAULT
    return findings_of(results_of(size), size)


def findings_of(results: dict[str, xr.Dataset], size: Size) -> Findings:
    findings = Findings("Ménard et al. (2019): coupled assimilation, in an idealised stratosphere", data=results)
    claims.of_statistics(findings, results["statistics"])
    claims.of_radiances(findings, results["radiances"])
    claims.of_heating(findings, results["heating"])
    claims.of_balance(findings, results["balance"])
    claims.of_winds(findings, results["winds"])
    findings.figures = figures.drawn(results)
    count = len(size.seeds)
    findings.warnings += [
        f"These are twins at T{size.truncation} with {size.layers} layers, over {size.cycles} cycles of 6 hours and "
        f"{size.cycles_of_4dvar} more of 4D-Var. The paper has real observations, a weather model at 1.5°, and weeks.",
        f"A difference counts if all {count} seeds show it, which chance alone does once in {2**count} times. The "
        "thresholds are this project's. The seeds share one set of statistics, estimated from other weather.",
    ]
    for name in SECTIONS:
        if unfinished := [str(run["run"].item()) for run in results[name]["converged"].min("seed") if run < 1]:
            runs = f"these runs on {name}: {'; '.join(unfinished)}"
            findings.warnings.append(f"Some minimisations stopped short of converging in {runs}.")
    return findings
