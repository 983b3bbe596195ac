"""The paper's experiments are run as twins. Its TES profiles, sondes and GEOS-Chem are replaced by synthetic ones."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from chemda import progress
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.loading import validate
from chemda.commands.stats.plumes import plume_lengths
from chemda.constants import HOUR
from chemda.notes import Notes
from chemda.report.plumes import plume_map
from chemda.studies.findings import Findings
from chemda.studies.singh import assimilation, costs, structure
from chemda.studies.singh.instruments import STATIONS
from chemda.studies.singh.world import OzoneWorld


def reproduce(full: bool) -> Findings:
    findings = Findings("Singh et al. (2011): correlated background errors in global ozone assimilation")
    with tempfile.TemporaryDirectory() as folder:
        periods = {"days": 62, "spin_up": 30, "scored": 31} if full else {"days": 11, "spin_up": 15, "scored": 5}
        world = OzoneWorld(Path(folder), np.datetime64("2006-07-01T00:00:00"), **periods)
        with progress.task("Making the two worlds"):
            retrievals = world.write()
        three, four = (assimilation.analyses(world, method) for method in assimilation.METHODS)
        assimilation.add_claims(findings, three, four)
        findings.data |= {"three": three, "four": four}
        findings.figures |= {
            "1": structure.matrices(),
            "2": structure.contours(),
            "3": assimilation.coverage(three, retrievals, world),
            "4": assimilation.profiles(three, "3D-Var"),
            "5": assimilation.corrections(three, "3D-Var", 1000),
            "6": assimilation.profiles(four, "4D-Var"),
            "7": assimilation.corrections(four, "4D-Var", 500),
        }
        _add_plumes(findings, world)
        for number, shown in findings.figures.items():
            findings.figures[number] = replace(shown, caption=f"Fig. {number}. {shown.caption}")
        with progress.task("Timing a day"):
            costs.add_costs(findings, world)
    findings.warnings += [
        f"This is one twin: {world.days} days of 3D-Var and 5 of 4D-Var, scored at {len(STATIONS)} sonde stations. Its "
        "ozone has sources and one lifetime in place of chemistry. The paper has GEOS-Chem and real observations.",
        "As in the paper, 3D-Var stops after 8 iterations and 4D-Var after 12, converged or not.",
    ]
    return findings


def _add_plumes(findings: Findings, world: OzoneWorld) -> None:
    """Add the adjoint plumes of Sect. 5.4, from 20:00 back to 12:00 on the first day."""
    tables = world.tables(world.start, world.start + np.timedelta64(1, "D"), "model.nc")
    case = validate(world.folder / "plumes.toml", "", tables).case
    assert isinstance(case, TransportCase)
    plumes = plume_lengths(case, Notes(), after=12 * HOUR)
    findings.figures["8"] = plume_map(plumes)
    findings.data["plumes"] = plumes[["zonal_length", "meridional_length", "zonal_cells", "meridional_cells"]]
    zonal, meridional, *cells = (float(values[0]) for values in findings.data["plumes"].values())
    findings.claim(
        "After 8 h, adjoint plumes at the ground cover one to two cells each way, on average.",
        "One to two cells, read as 500 to 1,000 km by 400 to 800 km (Fig. 8).",
        f"{cells[0]:.1f} by {cells[1]:.1f} cells lie above 1/e of the peak. Half of that width is {zonal / 1e3:.0f} by "
        f"{meridional / 1e3:.0f} km.",
        all(1 <= count <= 2 for count in cells),
    )
