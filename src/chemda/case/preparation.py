"""From a case file to an experiment. All bad input is refused here, before any long run."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from chemda import progress
from chemda.assimilation import AnalysisModel, InverseProblem
from chemda.assimilation.background_check import checked
from chemda.assimilation.cross_validation import folds_of
from chemda.assimilation.cycling import Cycling
from chemda.assimilation.outcome import Outcome
from chemda.case import needs
from chemda.case.description import describe
from chemda.case.experiment import Experiment, Trial
from chemda.case.loading import CaseFile, load_case
from chemda.case.memory import require_peak
from chemda.case.model_error import with_model_error
from chemda.case.observations.planned import with_expected_values
from chemda.case.refusals import refuse_senseless
from chemda.case.regions import shares_in_regions
from chemda.case.schema import Case
from chemda.case.trials import trial_of
from chemda.errors import InputError, located
from chemda.io.restarts import Store
from chemda.notes import Notes
from chemda.tables import Json


@dataclass(frozen=True, eq=False)
class Prepared:
    """The experiment of any kind of model that the engine runs."""

    case: Case
    cycling: Cycling
    notes: Notes

    @property
    def model(self) -> AnalysisModel:
        return self.cycling.model

    @property
    def inversion(self) -> InverseProblem:
        assert isinstance(self.model, InverseProblem)
        return self.model

    @property
    def compile_seconds(self) -> float:
        return self.model.effort.compile_seconds

    def solve(self, store: Store) -> Outcome:
        self.model.write_to(store.folder, store.replacing)
        return Outcome(self.cycling, self.cycling.run(store))

    def describe(self, solved: Outcome) -> tuple[xr.Dataset, Json]:
        return describe(self.case, solved, self.notes)

    def trial(self) -> Trial:
        return trial_of(self.cycling)


def prepare(case: Path | CaseFile) -> Prepared:
    """Read and build a case that the engine runs."""
    with located(case if isinstance(case, Path) else case.path):
        notes = Notes()
        experiment = build(load_case(case, notes) if isinstance(case, Path) else case, notes)
    assert isinstance(experiment, Prepared)
    return experiment


def build(file: CaseFile, notes: Notes, trial: bool = False) -> Experiment:
    """Read a case's files. What is built for a `trial` may be good for nothing else."""
    with progress.task("Reading the inputs"):
        built = (file.kind.build_trial if trial and file.kind.build_trial else file.kind.build)(file.case, notes)
        return _prepared(file, built, notes) if isinstance(built, AnalysisModel) else built


def _prepared(file: CaseFile, model: AnalysisModel, notes: Notes) -> Prepared:
    case = file.case
    assert isinstance(case, Case)
    inverts = Cycling(model).analysis.inverts
    if not inverts:
        refuse_senseless(file.tables, file.kind.abilities - {"inversion"})
    if unused := case.method.unused(model.method, inverts):
        notes.warn(f"As it is set up, '{model.method.kind}' takes no {' or '.join(unused)}; what was given is ignored.")
    _require_fitting(model)
    if inverts and isinstance(model, InverseProblem) and not case.twin:
        model = checked(model)
    for group in (group for group in model.layout.sets if group.name in case.observations):
        group.announce(notes)
    if any(group.planned for group in model.layout.sets):
        model = replace(model, layout=with_expected_values(model, case.observations))
    if case.model_error and (file.configurations or case.model_error.weights.on):
        others = [partial(_configured, other) for other in file.configurations]
        model = replace(model, layout=with_model_error(model, case.model_error, others, notes))
    if rule := case.diagnostics.cross_validation:
        with located("diagnostics.cross_validation"):
            folds_of(model.layout, rule)
    if isinstance(model, InverseProblem):
        model.require_diagnosable()
    regions = shares_in_regions(case.regions, model.layout.sources, notes)
    require_peak(notes, *needs.of_run(model))
    return Prepared(case, Cycling(model, regions, case.twin_seed), notes)


def _configured(file: CaseFile) -> AnalysisModel:
    if not isinstance(model := file.kind.build(file.case, Notes()), AnalysisModel):
        raise InputError("this kind of model has no sources; keep model.kind as it is")
    return model


def _require_fitting(model: AnalysisModel) -> None:
    """Refuse a method that cannot keep the prior's bounds, or cannot localise as it must."""
    method, layout, variables = model.method, model.layout, model.variables
    bounded = any(np.isfinite(block.lowest).any() and not block.lognormal for block in layout.prior.blocks)
    if bounded and not (method.settings.solver == "lbfgs" and method.variational):
        raise InputError('non_negative needs method.solver = "lbfgs"; set that, or use a factor as the uncertainty')
    if not method.has_ensemble:
        return
    on_a_map = bool(variables.layers) and np.isfinite(variables.columns).all()
    if not method.localisation:
        if on_a_map and (method.kind == "letkf" or method.hybrid or method.localisation_depth):
            raise InputError(
                'method.localisation is missing, and this ensemble needs it; add a radius such as "1000 km"'
            )
        return
    if not (on_a_map if variables.layers else any(np.isfinite(one.places).any() for one in layout.estimates)):
        raise InputError("method.localisation: nothing that is estimated has a lat and a lon; remove it")
    for group in layout.sets:
        if group.assimilated and not np.isfinite(layout.places[layout.rows[group.name]]).all():
            raise InputError(f"method.localisation: '{group.name}' lacks a lat or a lon; add them, or remove the key")
