"""The [model_error] table: errors from the residuals of several configurations of the model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from chemda import progress
from chemda.case.loading import CaseFile, validate
from chemda.case.observations.screening import ObservationSet
from chemda.case.setup import Setup
from chemda.case.sweeps import merged
from chemda.errors import InputError, located
from chemda.notes import Notes
from chemda.statistics.error_model import model_variance, significance_weights

_LEAST_WEIGHT = 1e-12  # an observation that the prior hits exactly has none, and its error must stay finite


def with_model_error(setup: Setup, file: CaseFile, set_up: Callable[[CaseFile, Notes], Setup], notes: Notes) -> Setup:
    """Every configuration runs with its values as given. The case's own is the first."""
    table, runs = file.case.model_error, [_simulated(setup)]
    with progress.task("Running the model's configurations", len(table.configurations)) as advance:
        for number, changes in enumerate(table.configurations):
            with located(f"model_error.configurations[{number}]"):
                other = validate(file.path, file.text, merged(file.tables, changes))
                file.inputs.extend(path for path in other.inputs if path not in file.inputs)
                runs.append(_simulated(set_up(other, Notes())))
            advance("")
    sets = []
    for group in setup.layout.sets:
        if len(group) and not group.by_modes and not group.planned:
            own, observed = runs[0][group.name], group.data["value"].values
            simulated = np.array([run.get(group.name, own * np.nan).reindex(own.index) for run in runs])
            if gaps := int(np.isnan(simulated).any(axis=0).sum()):
                notes.warn(f"In '{group.name}', {gaps:,} observations lack a value in some configuration of the model.")
            error = group.data["error"].values
            if table.configurations:
                error = np.sqrt(error**2 + model_variance(simulated, observed))
            if table.weights.on and group.assimilated:
                weights = significance_weights(simulated - observed, error, table.weights.gamma, table.weights.beta)
                error = error / np.sqrt(np.maximum(weights, _LEAST_WEIGHT))
            group = replace(group, data=group.data.assign(error=group.data["error"].copy(data=error)))
        sets.append(group)
    notes.warn("[model_error] makes the errors depend on the prior's misfit, so χ² and the intervals are only a guide.")
    return replace(setup, layout=replace(setup.layout, sets=sets))


def _simulated(setup: Setup) -> dict[str, pd.Series]:
    values = setup.forward(setup.layout.given)
    if not np.isfinite(values).all():
        raise InputError("the model's values are not finite; check this configuration")
    return {group.name: pd.Series(values[setup.layout.rows[group.name]], _keys(group)) for group in setup.layout.sets}


def _keys(group: ObservationSet) -> pd.MultiIndex:
    """What tells an observation from the others, whichever of them a configuration drops."""
    columns = {key: group.data[key].values for key in ("row", "time", "level") if key in group.data}
    table = pd.DataFrame(columns or {"row": np.zeros(len(group))})
    return pd.MultiIndex.from_frame(table.assign(repeat=table.groupby(list(table), dropna=False).cumcount()))
