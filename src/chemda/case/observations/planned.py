"""The values that a planned set is expected to measure."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from chemda.assimilation import AnalysisModel, Layout
from chemda.case.observations.screening import added_variance
from chemda.case.schema import ObservationsTable
from chemda.errors import InputError


def with_expected_values(model: AnalysisModel, tables: Mapping[str, ObservationsTable]) -> Layout:
    """Give each planned set the values that the prior simulates, and take its relative error of those."""
    layout, simulated, sets = model.layout, model.free_run(model.layout.prior.median), []
    for group in layout.sets:
        if group.planned and len(group):
            values, table, units = simulated[layout.rows[group.name]], tables[group.name], group.data.attrs["units"]
            own = group.data["error"].values ** 2 - added_variance(table, group.data["value"].values, units)
            error = np.sqrt(np.maximum(own, 0.0) + added_variance(table, values, units))
            if not error.all():
                raise InputError(f"observations.{group.name}: planned values need errors; add error.absolute")
            group = group.with_columns(value=values, error=error)
        sets.append(group)
    return replace(layout, sets=sets)
