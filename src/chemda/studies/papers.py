"""`chemda reproduce` runs a paper's package, whose `study.reproduce(full)` returns its findings."""

import time
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from chemda.errors import InputError, suggest
from chemda.tables import Json

PAPERS = {
    "guerrette": "Guerrette (2016): black carbon over California, inverted by Lanczos and RIOT.",
    "haussaire-bocquet": "Haussaire and Bocquet (2015): low-order chemistry, online and offline, with the IEnKS.",
    "hoffman": "Hoffman: radiances, kernels, EOFs and interactive retrievals in a cycling LETKF.",
    "menard": "Ménard et al. (2019): weak and strong coupling of stratospheric chemistry and meteorology.",
    "singh": "Singh et al. (2011): correlated background errors in global 3D-Var and 4D-Var of ozone.",
}


def reproduce_paper(name: str, folder: Path, full: bool, force: bool) -> Json:
    """Write the figures, result.nc, summary.json and report.html, and return the summary."""
    import matplotlib
    import xarray as xr

    from chemda.api.cases import OUTPUTS
    from chemda.case.provenance import attributes
    from chemda.io import results
    from chemda.report.drawing import STYLE
    from chemda.report.page import render

    if name not in PAPERS:
        raise InputError(f"there is no paper '{name}'. {suggest(name, PAPERS)}")
    results.claim(folder, [*OUTPUTS, *(path.name for path in folder.glob("figure-*.png"))], force)
    start = time.perf_counter()
    with matplotlib.rc_context(STYLE):
        findings = import_module(f"chemda.studies.{name.replace('-', '_')}.study").reproduce(full)
    figures = {f"figure-{number}.png": picture for number, picture in findings.figures.items()}
    parts = [
        part.rename({key: f"{prefix}_{key}" for key in {*part.variables, *part.dims}})
        for prefix, part in findings.data.items()
    ]
    dataset = xr.merge(parts, combine_attrs="drop_conflicts")
    dataset.attrs = attributes(findings.title)
    summary = {
        "format": results.FORMAT,
        "kind": "reproduction",
        "title": findings.title,
        "full": full,
        "claims": [asdict(claim) for claim in findings.claims],
        "figures": {file: picture.caption for file, picture in figures.items()},
        "warnings": findings.warnings,
        "assumptions": [],
        "seconds": {"run": time.perf_counter() - start},
    }
    results.write_result(folder, dataset, summary, outdated=figures)
    results.write_together(folder, {file: picture.save for file, picture in figures.items()})
    results.write_text(folder / results.REPORT, render(dataset, summary, figures.values()))
    return summary
