"""From a case file to a problem. All bad input is refused here, before any long run."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.case import needs
from chemda.case.analysis.keys import require_bounds_kept, require_inversion
from chemda.case.cross_validation import folds_of
from chemda.case.kinds.jacobian import model as jacobian_model
from chemda.case.kinds.transport import simulation
from chemda.case.kinds.transport.receptors import require_receptors
from chemda.case.loading import CaseFile, load_case
from chemda.case.memory import MemoryEstimate, require_peak
from chemda.case.model_error import with_model_error
from chemda.case.planning import with_expected_values
from chemda.case.regions import region_of
from chemda.case.schema import TransportCase
from chemda.case.setup import Setup
from chemda.errors import InputError, located
from chemda.notes import Notes


@dataclass(frozen=True, eq=False)
class Prepared:
    file: CaseFile
    setup: Setup
    regions: dict[str, dict[str, Floats]]  # the share of each source's values in each region
    notes: Notes


def prepare(path: Path) -> Prepared:
    notes = Notes()
    with located(path):
        return prepare_file(load_case(path, notes), notes)


def prepare_file(file: CaseFile, notes: Notes) -> Prepared:
    with progress.task("Reading the inputs"):
        case = file.case
        require_inversion(case)
        setup = _set_up(file, notes)
        if any(group.planned for group in setup.layout.sets):
            setup = with_expected_values(setup, case.observations)
        if case.model_error and (case.model_error.configurations or case.model_error.weights.on):
            setup = with_model_error(setup, file, _set_up, notes)
        if case.diagnostics.cross_validation:
            folds_of(setup.layout, case.diagnostics.cross_validation)
        require_receptors(setup, case.diagnostics.sensitivities)
        regions = {}
        for name, table in case.regions.items():
            with located(f"regions.{name}"):
                region = region_of(table, notes)
                placed = [(source.estimate.name, source.share_in) for source in setup.layout.sources]
                regions[name] = {source: share_in(region) for source, share_in in placed if share_in}
                if not regions[name]:
                    raise InputError("no source has lat and lon coordinates, so no total can be taken by region")
                if not any(np.any(shares) for shares in regions[name].values()):
                    notes.warn(f"The region '{name}' holds no part of any source. Check its longitudes and latitudes.")
        problem = setup.problem
        require_bounds_kept(problem.prior, case.method)
        model = MemoryEstimate(setup.working, "the model's runs", "Lower model.memory, or coarsen the grid.")
        require_peak(notes, needs.of_inversion(problem, case.method.settings), model)
    return Prepared(file, setup, regions, notes)


def _set_up(file: CaseFile, notes: Notes) -> Setup:
    return (simulation.set_up if isinstance(file.case, TransportCase) else jacobian_model.set_up)(file.case, notes)
