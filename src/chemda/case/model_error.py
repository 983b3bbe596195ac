"""The [model_error] table: errors from the residuals of several configurations of the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from chemda import progress
from chemda.assimilation import AnalysisModel, Layout, ObservationSet
from chemda.case.schema import ModelError
from chemda.errors import InputError, located
from chemda.notes import Notes
from chemda.statistics.error_model import model_variance, significance_weights

_LEAST_WEIGHT = 1e-12  # an observation that the prior hits exactly has none, and its error must stay finite


def with_model_error(
    model: AnalysisModel, table: ModelError, others: Sequence[Callable[[], AnalysisModel]], notes: Notes
) -> Layout:
    """Widen the observations' errors. The model, and the `others` that are built in turn, run with values as given."""
    runs = [_simulated(model)]
    with progress.task("Running the model's configurations", len(others)) as advance:
        for number, other in enumerate(others):
            with located(f"model_error.configurations[{number}]"):
                runs.append(_simulated(other()))
            advance("")
    sets = []
    for group in model.layout.sets:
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
            group = group.with_columns(error=error)
        sets.append(group)
    notes.warn("[model_error] makes the errors depend on the prior's misfit, so χ² and the intervals are only a guide.")
    return replace(model.layout, sets=sets)


def _simulated(model: AnalysisModel) -> dict[str, pd.Series]:
    values = model.free_run(model.layout.given)
    if not np.isfinite(values).all():
        raise InputError("the model's values are not finite; check this configuration")
    return {group.name: pd.Series(values[model.layout.rows[group.name]], _keys(group)) for group in model.layout.sets}


def _keys(group: ObservationSet) -> pd.MultiIndex:
    """Return what tells an observation from the others, whichever of them a configuration drops."""
    columns = {key: group.data[key].values for key in ("row", "time", "level") if key in group.data}
    table = pd.DataFrame(columns or {"row": np.zeros(len(group))})
    return pd.MultiIndex.from_frame(table.assign(repeat=table.groupby(list(table), dropna=False).cumcount()))
