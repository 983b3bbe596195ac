"""This study reproduces all of Haussaire and Bocquet (2015)."""

from chemda import progress
from chemda.studies.findings import Findings
from chemda.studies.haussaire_bocquet import chemistry, free_runs, tracer

_EXPERIMENTS = {
    "Figs. 1 and 4: daily cycles": free_runs.daily_cycles,
    "Fig. 2: ozone regimes": free_runs.regimes,
    "Fig. 3: continent and ocean": free_runs.continent_and_ocean,
    "Fig. 5: online and offline": tracer.coupling,
    "Fig. 6: scavenging": tracer.scavenging,
    "Fig. 7: tracer networks": tracer.networks,
    "Fig. 8: chemical networks": chemistry.networks,
    "Fig. 9: windows": chemistry.windows,
    "Fig. 10: parameters": chemistry.parameters,
    "Fig. 11: localisation": chemistry.localisation,
}


def reproduce(full: bool) -> Findings:
    findings = Findings("Haussaire and Bocquet (2015), reproduced")
    if not full:
        findings.warnings.append(
            "These runs have 1,000 to 3,000 cycles and fewer lags; the paper's have 100,000. Runs that are compared "
            "share their truth and noise, but a difference of a few percent may be chance. Use --full to settle it."
        )
    for description, experiment in _EXPERIMENTS.items():
        with progress.task(description):
            experiment(findings, full)
    findings.figures = dict(sorted(findings.figures.items(), key=lambda item: int(item[0])))
    return findings
