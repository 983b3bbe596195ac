"""The one description of a run, whatever its model and method: the contents of result.nc and of summary.json."""

import numpy as np
import xarray as xr

from chemda import progress
from chemda.assimilation import Ending, Stage
from chemda.assimilation.cross_validation import folds_of, withheld_predictions
from chemda.assimilation.outcome import Outcome
from chemda.assimilation.planning import plans
from chemda.case import dataset as variables
from chemda.case.schema import Case
from chemda.case.summary import summarise
from chemda.case.truth import score
from chemda.case.warnings import warnings_of
from chemda.notes import Notes
from chemda.tables import Json


def describe(case: Case, outcome: Outcome, notes: Notes) -> tuple[xr.Dataset, Json]:
    model, inversion, posterior = outcome.cycling.model, outcome.inversion, outcome.posterior
    simulated = outcome.by_observation("free", "prior", "posterior")
    if inversion and (rule := case.diagnostics.cross_validation):
        withheld = withheld_predictions(
            inversion.problem, folds_of(inversion.layout, rule), model.method.settings, notes
        )
        simulated["withheld"] = np.where(np.isnan(withheld), simulated["posterior"], withheld)
    with progress.task("Describing the posterior"):
        summary, cycles = summarise(case.method, outcome, simulated), variables.of_cycles(outcome)
        last = outcome.cycled.cycles[-1].fields
        fields, own = model.describe(Ending(posterior.best, outcome.cycled.carried, outcome.numbers, last))
        estimates = variables.of_estimates(outcome)
        dataset = variables.joined(estimates, fields, [cycles, *variables.of_observations(outcome, simulated)])
    if model.times is not None:
        summary["species_totals"] = summary["species"]  # in an analysis with a state, `species` lists its fields
    summary |= own | {"method": summary["method"] | own.get("method", {})}
    if inversion:
        stages = {"prior": outcome.prior.best, "posterior": posterior.best}
        summary["species"] = summary.get("species_totals", summary["species"])
        summary["plans"] = plans(inversion, posterior, outcome.cycling.totals, notes)
        summary |= inversion.diagnose(dataset, {key: Stage(one, simulated[key]) for key, one in stages.items()})
    if outcome.truth is not None:
        notes.warn("This is a twin experiment: synthetic values took the place of the observed ones.")
        units = {source.total_units for source in model.layout.sources if source.species}
        summary["truth"] = score({name: estimates[name] for name in summary["sources"]}, len(units) > 1)
    runs = model.effort.runs | {"sequential": model.effort.sequential}
    return dataset, summary | {"warnings": list(warnings_of(outcome, summary)), "runs": runs}
