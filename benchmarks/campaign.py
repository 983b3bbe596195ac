"""The thesis's inversion at its own size, against the exact solver. Each runs in a fresh process."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from timing import take_turns, verdict

import chemda
from chemda.case.preparation import prepare
from chemda.studies.guerrette.areas import AREAS
from chemda.studies.guerrette.campaign import write_campaign

MOST_RUNS, MOST_GIGABYTES, TOTALS, SPREADS = 200, 4, 0.02, 0.10


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def inversion(case):
    return chemda.run(case).summary, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def forward_seconds(case):
    model = prepare(case).inversion
    return take_turns({"forward": lambda: model.forward(model.layout.given)})["forward"]


def model_runs(summary):
    return sum(summary["runs"][kind] for kind in ("forward", "tangent", "adjoint"))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        case = apart(write_campaign, Path(scratch), True)[0]
        found, gigabytes = apart(inversion, case)
        forward = apart(forward_seconds, case)
        case.with_name("exact.toml").write_text(f'{case.read_text()}\n[method]\nsolver = "exact"\n')
        exact, exact_gigabytes = apart(inversion, case.with_name("exact.toml"))
    print(
        f"{found['method']['unknowns']:,} unknowns, {found['model']['cells']:,} cells; one run takes {forward:.2f} s."
    )
    print(f"{'Solver':8}{'seconds':>9}{'in forward runs':>17}{'model runs':>12}{'GB':>6}{'dofs':>7}  converged")
    for summary, memory in ((found, gigabytes), (exact, exact_gigabytes)):
        seconds, runs = summary["seconds"]["run"], model_runs(summary)
        print(
            f"{summary['method']['solver']:8}{seconds:9.0f}{seconds / forward:17.0f}{runs:12}{memory:6.1f}"
            f"{summary['dofs']:7.1f}  {summary['converged'] and summary['variances_converged']}"
        )
    totals, spreads = [], []
    for area, source in AREAS.items():
        own, reference = (summary["regions"][area]["sources"][source] for summary in (found, exact))
        totals.append(abs(own["posterior"] / reference["posterior"] - 1))
        spreads.append(abs(own["posterior_total"]["std"] / reference["posterior_total"]["std"] - 1))
    targets = {
        f"At most {MOST_RUNS} model runs": model_runs(found) <= MOST_RUNS,
        f"In the time of {MOST_RUNS} forward runs": found["seconds"]["run"] / forward <= MOST_RUNS,
        f"At most {MOST_GIGABYTES} GB": gigabytes <= MOST_GIGABYTES,
        "Converged": found["converged"] and found["variances_converged"],
        f"Regional totals within {TOTALS:.0%} (worst {max(totals):.2%})": max(totals) <= TOTALS,
        f"Their standard deviations within {SPREADS:.0%} (worst {max(spreads):.1%})": max(spreads) <= SPREADS,
    }
    for target, met in targets.items():
        print(f"{target}: {verdict(met)}")
    return all(targets.values())
